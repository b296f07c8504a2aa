import shutil
import sqlite3
from contextlib import closing

import numpy as np

from storage.db.recovery.pages import PAGE_BYTES, Pages
from tests.support.damage import zero_page


def test_every_row_is_read_as_sqlite_reads_it_without_the_header_and_the_inner_pages(tmp_path):
    chance, path = np.random.default_rng(0), tmp_path / "file.db"
    sizes = [*range(4000, 4110), *range(8140, 8200), 0, 100_000]
    numbers = [0, 1, -1, 200, -40_000, 2**23, 2**31, -(2**47), 2**63 - 1, None, 0.1]
    rows = [(numbers[size % 11], f"θ{size}", chance.bytes(size)) for size in sizes]
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript("PRAGMA journal_mode=WAL; CREATE TABLE t (a, b, c); CREATE INDEX i ON t (b)")
        connection.executemany("INSERT INTO t VALUES (?, ?, ?)", rows[:100])
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        connection.executemany("INSERT INTO t VALUES (?, ?, ?)", rows[100:])
        assert connection.execute("PRAGMA page_size").fetchone() == (PAGE_BYTES,)
        for ending in ("", "-wal"):
            shutil.copy(f"{path}{ending}", tmp_path / f"copy.db{ending}")
    for page in (1, 2):
        zero_page(tmp_path / "copy.db", page)
    with Pages(tmp_path / "copy.db") as pages:
        assert {tuple(values) for values in pages.table_entries() if len(values) == 3} == set(rows)
        assert {values[0] for values in pages.index_entries()} == {row[1] for row in rows}
