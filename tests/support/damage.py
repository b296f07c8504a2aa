"""Damages database files, and says from SQLite's own statistics which records a page holds."""

import shutil
import sqlite3
import tempfile
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from tests.support.servers import missing

PAGE = 4096
WAL_HEADER, FRAME = 32, 24 + PAGE


def overwrite(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def zero_page(path, number):
    overwrite(path, (number - 1) * PAGE, bytes(PAGE))


def flip(path, offset, bit=0):
    overwrite(path, offset, bytes([path.read_bytes()[offset] ^ 1 << bit]))


def pages_of(path, name, kind="leaf"):
    """Return the numbers of a table's or an index's pages, in the order of their keys."""
    return [row[0] for row in _statistics(path, name) if row[2] == kind]


def records_by_page(path):
    """Return, by page number, the run and the number of each record that has a byte on that page."""
    statistics = _statistics(path, "log")
    records = iter(_query(path, "SELECT run, seq FROM log ORDER BY rowid"))
    held, cells = defaultdict(set), {}
    for number, where, kind, count in statistics:
        if kind == "leaf":
            for cell in range(count):
                cells[f"{where}{cell:03x}"] = record = next(records)
                held[number].add(record)
        elif kind == "overflow":
            held[number].add(cells[where.partition("+")[0]])
    return held


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".db-shm"}


def _statistics(path, name):
    try:
        return _query(path, "SELECT pageno, path, pagetype, ncell FROM dbstat WHERE name = ? ORDER BY path", name)
    except sqlite3.OperationalError:
        return missing("this SQLite has no dbstat")


def _query(path, statement, *values):
    """It reads a copy, since closing the last connection would empty the write-ahead log."""
    with tempfile.TemporaryDirectory() as scratch:
        for file in path.parent.glob(f"{path.name}*"):
            shutil.copy(file, scratch)
        with closing(sqlite3.connect(Path(scratch, path.name))) as connection:
            return connection.execute(statement, values).fetchall()
