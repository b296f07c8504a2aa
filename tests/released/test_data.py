"""A data folder that a release stored opens whole, and can be exported and analysed again."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from unittest import mock

import numpy as np
import pytest
from sqlalchemy import select

import wetfront
from interpretation.analysis import outputs
from interpretation.analysis.offline import run_results
from interpretation.analysis.runner import tables_of
from interpretation.method import find_method
from storage.db import schema
from storage.db.database import RAW, RESULTS, Database
from storage.db.log import Log
from storage.db.recovery.opening import read_results, write_results
from storage.db.results import ResultStore
from storage.db.tally import add_checksums
from streaming.follower import Follower
from survey_model.rig import Rig
from tests.support.archives import contents
from tests.support.cli import wetfront as command
from tests.support.engine import engine_bench
from tests.support.logs import every_result
from tests.support.waiting import until
from wetfront.archive.repair import repair

CONTENTS = {"1": {"runs": 2, "traces": 424, "analyses": 3}}
"""What each release's folder holds. A new release needs an entry."""

THETA_TOLERANCE = 0.005
"""A better method may move θ, but by less than the tank's accuracy."""


@pytest.fixture
def data(release, tmp_path):
    """A copy that can be written to, since opening it may migrate it."""
    (tmp_path / "data").mkdir()
    for path in (release / "data").iterdir():
        shutil.copyfile(path, tmp_path / "data" / path.name)
    return tmp_path / "data"


def count_rows(path, table):
    """Count as the release left them, without wetfront."""
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(f"select count(*) from {table}").fetchone()[0]


def run_ids(data):
    with Database(data / RAW) as database:
        return Log(database).run_ids()


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def theta_by_place(rows):
    return {(row["profile"], row["cycle"], row["position_m"]): float(row["theta_bulk"] or "nan") for row in rows}


def write_stored_tables(data, analysis, out):
    with Database(data / RAW) as raw, Database(data / RESULTS) as results:
        log = Log(raw)
        out.mkdir()
        outputs.write_tables(run_results(log, log.run(analysis.run), analysis, ResultStore(results)), out)


def stored_analyses(data):
    with Database(data / RESULTS) as database:
        return ResultStore(database).analyses()


def test_every_record_verifies_and_is_read(release, data):
    records, expected = count_rows(data / RAW, "log"), CONTENTS[release.name]
    verdict = json.loads(command("verify", data, "--json").stdout)
    assert verdict["ok"] and verdict["records"] == records
    assert (verdict["runs"], verdict["traces"]) == (expected["runs"], expected["traces"])
    with Database(data / RAW) as database:
        log = Log(database)
        assert sum(1 for run in log.runs() for _ in log.read(run.id)) == records


def test_every_stored_analysis_is_read_and_written_as_tables(release, data, tmp_path):
    rows = count_rows(data / RESULTS, "results")
    analyses = stored_analyses(data)
    assert len(analyses) == CONTENTS[release.name]["analyses"]
    with Database(data / RESULTS) as database:
        store = ResultStore(database)
        read = [list(store.results(each.id, table.name)) for each in analyses for table in tables_of(each.method)]
    assert sum(map(len, read)) == rows
    for analysis in analyses:
        write_stored_tables(data, analysis, tmp_path / analysis.id)
        theta = theta_by_place(read_csv(tmp_path / analysis.id / "timelapse.csv"))
        assert np.isfinite(list(theta.values())).mean() > 0.9


def test_every_run_is_exported_with_its_samples(data, tmp_path):
    for run in run_ids(data):
        stored = list(wetfront.read_sections(data, run=run))
        assert wetfront.export_run(data, tmp_path / run, "netcdf", run=run) == len(stored) > 0
        for before, after in zip(stored, wetfront.read_sections(tmp_path / run / "index.csv"), strict=True):
            assert (before.profile, before.cycle) == (after.profile, after.cycle)
            np.testing.assert_array_equal(before.samples, after.samples)


def test_every_run_is_analysed_again_to_the_water_content_that_was_stored(data, tmp_path):
    latest = {analysis.run: analysis for analysis in stored_analyses(data)}
    assert set(latest) == set(run_ids(data))
    for run, analysis in latest.items():
        write_stored_tables(data, analysis, tmp_path / analysis.id)
        wetfront.analyse(analysis.method, data, run=run, out=tmp_path / run, figures=False)
        stored, again = (theta_by_place(read_csv(tmp_path / name / "timelapse.csv")) for name in (analysis.id, run))
        assert stored and set(stored) <= set(again)
        assert np.median([abs(again[place] - stored[place]) for place in stored]) < THETA_TOLERANCE


def test_an_unfinished_analysis_keeps_its_results_and_gets_a_state_of_the_present_version(data):
    with Database(data / RAW) as raw, Database(data / RESULTS) as results:
        log, store = Log(raw), ResultStore(results)
        run = log.runs()[-1]
        (analysis,) = store.analyses(run.id)
        before = every_result(store, analysis.id)
        assert before and not store.progress(analysis.id).finished
        # A processor that is killed while it reads the log again must not change them either.
        with mock.patch("streaming.follower._TIME_SLICE_S", 0):
            while (follower := Follower(run, log, store, lambda *_: None)).poll() or follower.is_behind:
                for _ in range(7):
                    follower.catch_up()
        after = every_result(store, analysis.id)
        assert {key: after[key] for key in before} == before
        assert store.checkpoint(analysis.id).state["version"] == find_method(analysis.method).state_version
        assert store.progress(analysis.id).cursor == log.head(run.id).seq


def served(place):
    with read_results(place) as store:
        return {one.id: (one, store.progress(one.id), every_result(store, one.id)) for one in store.analyses()}


def test_results_get_checksums_without_a_change_and_a_flipped_bit_is_then_noticed(data):
    before = served(data)
    with write_results(data) as store:
        add_checksums(store.database)
    assert served(data) == before and command("verify", data).returncode == 0
    with closing(sqlite3.connect(data / RESULTS)) as connection, connection:
        rowid, body = connection.execute("SELECT rowid, body FROM results WHERE table_name = 'timelapse'").fetchone()
        flipped = body[:-40] + bytes([body[-40] ^ 1]) + body[-39:]
        connection.execute("UPDATE results SET body = ? WHERE rowid = ?", (flipped, rowid))
    assert "withheld" in command("verify", data, check=False).stdout


def test_a_server_that_the_release_filled_is_read_takes_no_row_twice_and_repairs_the_folder(
    data, postgres_url, tmp_path
):
    with Database(postgres_url, create=True) as server, server.writing() as connection:
        for name, tables in (
            (RAW, (schema.runs, schema.log)),
            (RESULTS, (schema.analyses, schema.progress, schema.results)),
        ):
            with Database(data / name) as file:
                for table in tables:
                    columns = (column for column in table.c if column.name != "state")
                    server.put(connection, table, [row._asdict() for row in file.fetch(select(*columns))])
    before, records = served(data), contents(data)["log"]
    assert served(postgres_url) == before and command("verify", postgres_url).returncode == 0
    with write_results(data) as store:
        add_checksums(store.database)
    assert json.loads(command("sync", data, postgres_url, "--json").stdout)["bytes"] == 0
    for name in (RAW, RESULTS):
        with (data / name).open("r+b") as file:
            file.truncate((data / name).stat().st_size // 2)
    assert not repair(data, tmp_path / "repaired", [postgres_url]).missing
    assert (served(tmp_path / "repaired"), contents(tmp_path / "repaired")["log"]) == (before, records)


def test_the_interrupted_run_is_resumed_with_its_cycles_and_its_water(data):
    with Database(data / RAW) as database:
        run = Log(database).runs()[-1]
        stopped_s = Log(database).head(run.id).time_s
    with engine_bench(data, 10, rig=Rig.model_validate(run.details["rig"]), site=run.site) as bench:
        bench.run, before = run.id, bench.log.valid_attempts(run.id)
        bench.clock.step(stopped_s + 30 - bench.clock.now())
        assert bench.engine.status()["resume_opens"] == ["irrigation"]
        bench.engine.resume()
        until(lambda: (3, "COP") in bench.log.valid_attempts(run.id) and bench.sim.report()["outputs"]["irrigation"])
        assert before.items() <= bench.log.valid_attempts(run.id).items()
        times_s = [event.time_s for event in bench.events("cycle")]
        assert times_s == sorted(times_s)
