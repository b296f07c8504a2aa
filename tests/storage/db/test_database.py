import json
import os
import sqlite3
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import delete, text, update

from storage.db import schema
from storage.db.database import RAW, Database
from storage.db.log import Log
from storage.db.recovery.backup import backup
from storage.db.recovery.verify import verify
from storage.db.results import Analysis, AnalysisProgress, ResultStore
from survey_model.errors import InputError, NotFoundError, StorageError
from survey_model.records import Kind
from survey_model.results import Result
from tests.support.cli import wetfront
from tests.support.logs import line, new_run, records_of

SCHEMAS = Path(__file__).with_name("schemas")


@pytest.fixture(params=["sqlite", "postgres"])
def place(request, tmp_path):
    return tmp_path / RAW if request.param == "sqlite" else request.getfixturevalue("postgres_url")


@pytest.fixture
def database(place):
    with Database(place, create=True) as opened:
        yield opened


def stored(database, sections):
    log, run = Log(database), new_run()
    log.add_run(run, records_of(run, sections))
    return log, run


def test_the_migrations_make_the_schema_that_the_code_uses(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_file_is_durable_and_lets_readers_in(tmp_path):
    name = "a #%.db" if os.name == "nt" else "a ?#%.db"
    with Database(tmp_path / name, create=True) as database, database.reading() as connection:
        assert [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")] == [
            "wal",
            2,
        ]


def test_traces_come_back_as_they_were_and_names_stay_text(database):
    name = "a'); DROP TABLE log; -- %_ 沙"
    log, run = stored(database, [line(cycle, name) for cycle in range(60)])
    back = list(log.sections(run.id))
    assert [(one.cycle, one.profile) for one in back] == [(cycle, name) for cycle in range(60)]
    np.testing.assert_array_equal(back[7].samples, line(7).samples)
    assert (log.head(run.id).traces, log.state(run.id), log.run(run.id[:8])) == (2400, "completed", run)
    with pytest.raises(NotFoundError):
        log.run("%")


@pytest.mark.parametrize("step", [0, 2])
def test_the_log_takes_no_gap_and_no_repeat(database, step):
    log, run = stored(database, [line()])
    last = list(log.read(run.id))[-1]
    with pytest.raises(ValueError, match="doesn't follow"):
        log.append([replace(last, seq=last.seq + 1), replace(last, seq=last.seq + 1 + step)])
    assert log.head(run.id).seq == last.seq


def test_verify_names_a_damaged_block_and_a_missing_one_and_the_rest_stays_readable(database, place):
    log, run = stored(database, [line(0), line(1)])
    assert (verify(log).ok, verify(log).traces) == (True, 80)
    first, *_, last = log.rows(run.id, kind=Kind.BLOCK)
    with database.writing() as connection:
        connection.execute(
            update(schema.log).where(schema.log.c.seq == first.seq).values(body=first.body[:-9] + b"\x07" * 9)
        )
        connection.execute(delete(schema.log).where(schema.log.c.seq == last.seq))
    done = wetfront("verify", place, "--json", check=False)
    verdict = json.loads(done.stdout)
    assert (done.returncode, verdict["traces"]) == (1, 40)
    assert [(fault["seq"], fault.get("profile")) for fault in verdict["damaged"]] == [
        (first.seq, "COP"),
        (last.seq, None),
    ]
    assert [len(section.samples) for section in log.sections(run.id)] == [8, 32]


def test_results_cursor_and_state_commit_together_or_not_at_all(database):
    store = ResultStore(database)
    store.add(Analysis("a", None, "index.csv", "m", {"depth_m": 0.6}, "1", 0.0))
    rows = [
        Result("t", cycle, "COP", {"theta": np.array([0.1, np.nan]), "flags": ["", "lost"]}) for cycle in range(250)
    ]
    store.commit("a", rows, AnalysisProgress(9, 250), {"kept": np.arange(3)})
    with pytest.raises(StorageError):
        store.commit("a", [replace(rows[0], cycle=999)], AnalysisProgress(None, 251), {})
    store.commit("a", [replace(rows[0], columns={"theta": [0.2]})], AnalysisProgress(12, 251), {"kept": np.arange(4)})
    assert [result.cycle for result in store.results("a", "t")] == list(range(250))
    assert [(revision, result.plain_columns()["theta"]) for revision, result in store.since("a", 249, 9)] == [
        (250, [0.1, None]),
        (251, [0.2]),
    ]
    assert (store.progress("a").cursor, len(store.checkpoint("a").state["kept"])) == (12, 4)


def test_a_newer_schema_is_refused_untouched(place):
    with Database(place, create=True) as database, database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    before = place.read_bytes() if isinstance(place, Path) else None
    with pytest.raises(StorageError, match=r"schema 9999.*upgrade wetfront") as refusal:
        Database(place, create=True)
    assert "password" not in str(refusal.value)
    assert before is None or place.read_bytes() == before


def test_someone_elses_file_is_refused_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs.db")) as connection:
        connection.execute("CREATE TABLE theirs (a)")
    (tmp_path / "text.db").write_text("not a database at all, but long enough to have a header" * 9)
    for path in tmp_path.iterdir():
        before = path.read_bytes()
        with pytest.raises(StorageError, match=path.name):
            Database(path, create=True)
        assert path.read_bytes() == before


@pytest.mark.parametrize("revision", schema.REVISIONS)
def test_a_database_of_each_released_schema_opens_whole(tmp_path, revision):
    with closing(sqlite3.connect(tmp_path / RAW)) as connection:
        connection.executescript((SCHEMAS / f"{revision}.sql").read_text(encoding="utf-8"))
    with Database(tmp_path / RAW) as database:
        log, store = Log(database), ResultStore(database)
        run = log.run()
        assert (verify(log).ok, verify(log).traces, run.plan.profiles[0].name) == (True, 6, "COP")
        assert {record.kind for record in log.read(run.id)} == set(Kind)
        assert log.section(run.id, 1, "COP").midpoint_m[:, 1] == pytest.approx([0.3, 0.32, 0.34], abs=0.005)
        assert [len(store.keys(one.id, "timelapse")) for one in store.analyses(run.id)] == [2, 2]


def test_a_backup_in_mid_run_is_whole_and_overwrites_nothing(tmp_path):
    run, writing, done = new_run(), threading.Event(), threading.Event()
    records = records_of(run, [line(cycle) for cycle in range(500)])
    with Database(tmp_path / RAW, create=True) as database:
        Log(database).add_run(run, records[:50])

        def write():
            for record in records[50:]:
                Log(database).append([record])
                writing.set()
                if done.is_set():
                    return

        writer = threading.Thread(target=write)
        writer.start()
        writing.wait(60)
        backup(tmp_path, tmp_path / "copy")
        done.set()
        writer.join()
    with Database(tmp_path / "copy" / RAW) as copy:
        assert verify(Log(copy)).ok and Log(copy).head(run.id).seq > 50
    with pytest.raises(InputError, match="holds a database already"):
        backup(tmp_path, tmp_path / "copy")
