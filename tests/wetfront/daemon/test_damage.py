"""Damaged and rolled-back storage, under a real daemon."""

import csv
import io
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from interpretation.analysis.offline import analyse_run
from interpretation.analysis.versions import latest_request
from storage.db.database import RAW, RESULTS
from storage.db.recovery.opening import read_log, write_log, write_results
from survey_model.records import Kind, Record
from tests.support.archives import contents, store_tank
from tests.support.cli import wetfront
from tests.support.damage import PAGE, flip, pages_of, records_by_page, zero_page
from tests.support.deployed import GuardedMosquitto
from tests.support.faults import BARE, ENDLESS, WATER, assert_equal_to_offline, start_wet, valve
from tests.support.logs import every_result
from tests.support.servers import Postgres, find_program
from tests.support.station import TIMELAPSE, small_plan, station
from tests.support.waiting import until

ROOM = {"warn_free_mb": 20, "stop_free_mb": 10}


def alert(site, event):
    return until(lambda: [one for one in site.get("/alerts")["alerts"] if one["event"] == event], event)[-1]["message"]


def analyse_as_planned(data, run):
    with read_log(data) as log, write_results(data) as store:
        reader = analyse_run(log, run, latest_request(log, run), store)
        return reader.analysis.id, every_result(store, reader.analysis.id)


def test_an_older_run_with_a_bad_page_is_analysed_without_its_records_and_new_runs_get_results(tmp_path):
    data = tmp_path / "data"
    old = store_tank(data, "test", cycles=4)
    store_tank(data, "test", cycles=1)
    page = pages_of(data / RAW, "log", "overflow")[60]
    ((_, seq),) = records_by_page(data / RAW)[page]
    zero_page(data / RAW, page)
    with station(tmp_path) as site:
        new = site.start(small_plan(2, analysis=TIMELAPSE))
        assert f"record {seq} (cycle" in alert(site, "storage_damaged")
        for run in (old.id, new):
            assert_equal_to_offline(site, run, tmp_path / run)
        assert f"record {seq} is lost" in site.http.get(f"/runs/{old.id}/tables/problems.csv").text
        assert f"record {seq} " in site.get(f"/runs/{old.id}/overview")["events"][0]["message"]
        assert (
            site.await_status(lambda status: not status["processor"].get("failures", 1))["processor"]["restarts"] == 0
        )
    assert len(list(data.glob(f"damaged/*/{RAW}"))) == 1


def test_a_run_that_cannot_be_analysed_holds_up_no_other(tmp_path):
    data = tmp_path / "data"
    old = store_tank(data, "test", cycles=1)
    with write_log(data) as log:
        log.append([Record(old.id, log.head(old.id).seq + 1, Kind.CORRECTION, 0.0, {"of": "a later release"})])
    with station(tmp_path) as site:
        site.await_processed(site.start(small_plan(2, analysis=TIMELAPSE)))
        assert old.id in alert(site, "analysis_failed")
        assert (list(site.status()["processor"]["failures"]), site.status()["processor"]["restarts"]) == ([old.id], 0)


@pytest.mark.parametrize("name", [RESULTS, RAW])
def test_after_a_kill_with_the_valve_open_a_file_of_garbage_is_set_aside_and_recording_goes_on(tmp_path, name):
    with station(tmp_path) as site:
        start_wet(site, analysis=TIMELAPSE)
        site.kill_all()
        for file in site.data.glob(f"{name}-*"):
            file.unlink()
        (site.data / name).write_bytes(garbage := np.random.default_rng(0).bytes(10 * PAGE))
        assert wetfront("backup", site.data, tmp_path / "backup", check=False).returncode == 1
        assert (tmp_path / "backup" / RAW).exists() and valve(site)
        site.serve()
        assert not valve(site) and f"{name} is damaged" in alert(site, "storage_damaged")
        assert [path.read_bytes() for path in site.data.glob(f"damaged/*/{name}")] == [garbage]
        site.await_processed(site.start(small_plan(2, analysis=TIMELAPSE)))


def test_a_start_that_fails_on_the_data_has_closed_the_valve_first(tmp_path):
    with station(tmp_path, arguments=BARE) as site:
        start_wet(site)
        site.kill_all()
        with write_results(site.data) as store, store.database.writing() as connection:
            connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        assert "upgrade wetfront" in wetfront("serve", site.config, check=False).stderr
        assert not valve(site)


def test_a_flipped_result_is_withheld_and_a_new_version_replaces_it(tmp_path):
    data = tmp_path / "data"
    run = store_tank(data, "test")
    first, truth = analyse_as_planned(data, run)
    theta = truth["timelapse", 2, "COP"][0]["theta_bulk"][5]
    flip(data / RESULTS, (data / RESULTS).read_bytes().index(np.float64(theta).tobytes()) + 6, 4)
    assert [
        one["analysis"] for one in json.loads(wetfront("verify", data, "--json", check=False).stdout)["damaged"]
    ] == [first]
    with station(tmp_path) as site:
        for route in ("results", "tables/timelapse.csv", "history?table=timelapse"):
            reply = site.http.get(f"/runs/{run.id}/{route}{'&' if '?' in route else '?'}analysis={first}")
            assert (reply.status_code, "withheld" in reply.json()["detail"]) == (503, True)
        assert first in alert(site, "results_replaced")
        second = site.await_processed(run.id)["id"]
        assert second != first and every_result(site.results, second) == truth
        site.kill(signal.SIGTERM)
        site.serve()
        assert [bool(one["damaged"]) for one in site.get(f"/runs/{run.id}/analyses")["analyses"]] == [True, False]


@pytest.mark.parametrize("witness", ["heads", "results"])
def test_a_lost_write_ahead_log_is_reported_results_follow_the_log_and_a_copy_restores_it(tmp_path, witness):
    (copy := tmp_path / "second disk").mkdir()
    plan = small_plan(ENDLESS, analysis=TIMELAPSE, recovery={"resume_after_restart": True}, **WATER)
    with station(tmp_path, storage=ROOM | {"copy_to": str(copy)}) as site:
        run = site.start(plan)
        until(lambda: site.ends(run, "complete")[1:])
        site.checkpoint()
        kept = site.ends(run)[-1].cycle + 1
        until(lambda: site.get(f"/runs/{run}/results", table="timelapse", cycle=kept + 1)["results"])
        site.post("/pause")
        site.await_state("paused")
        until(lambda: contents(copy)["log"] == contents(site.data)["log"])
        site.post("/resume")
        lost_cycle = site.ends(run, "complete")[-1].cycle
        site.kill_all()
        (site.data / f"{RAW}-wal").unlink()
        if witness == "results":
            (site.data / f"{RAW}.heads").unlink()
        assert wetfront("verify", site.data, check=False).returncode == 1

        site.serve()
        assert "are lost" in alert(site, "storage_damaged")
        site.await_state("paused")
        assert not valve(site) and site.status()["resume_opens"] == []
        head = site.log.head(run).seq
        site.post("/resume")
        until(lambda: [end for end in site.ends(run, "complete") if end.seq > head and end.profile == "COP"])
        site.post("/stop")
        assert_equal_to_offline(site, run, tmp_path / "offline")
        rows = csv.DictReader(io.StringIO(site.http.get(f"/runs/{run}/tables/timelapse.csv").text))
        logged = {end.cycle for end in site.ends(run, "complete") if end.profile == "COP"}
        assert {int(row["cycle"]) for row in rows} == logged and kept + 1 not in logged
        if witness == "results":  # they don't say how far the log had got beyond them, so the copy may be a fork
            return
        until(
            lambda: site.status()["copy"]["caught_up"] and contents(site.data)["results"] <= contents(copy)["results"]
        )
        site.kill(signal.SIGTERM)
    done = json.loads(wetfront("repair", site.data, "--out", tmp_path / "sound", "--backup", copy, "--json").stdout)
    with read_log(tmp_path / "sound") as log:
        passes = [(one.cycle, len(one.samples)) for one in log.sections(run) if one.profile == "COP"]
    assert {(cycle, 31) for cycle in {*range(lost_cycle), *logged}} <= set(passes) and done["restored"]


def test_damage_where_the_next_record_goes_costs_no_new_trace_and_does_not_stop_the_run(tmp_path):
    with station(tmp_path, arguments=BARE) as site:
        run = start_wet(site)
        # The daemon has the file's newest pages in its cache, so the damage is done through SQLite.
        with closing(sqlite3.connect(site.data / RAW, timeout=60, isolation_level=None)) as connection:
            connection.execute("PRAGMA writable_schema = ON")
            connection.execute("UPDATE sqlite_schema SET rootpage = 2 WHERE name = 'log_by_kind'")
            connection.execute("PRAGMA schema_version = 999")
        assert "no record is lost" in alert(site, "storage_damaged")
        site.await_traces(20)
        assert site.status()["state"] == "running" and valve(site)
        site.post("/stop")
        assert wetfront("verify", site.data).returncode == 0
        assert [end.body["outcome"] for end in site.ends(run)][:-1] == ["complete"] * (len(site.ends(run)) - 1)


def test_a_server_that_is_restored_or_stopped_while_the_daemon_rests_is_refilled_or_reported(tmp_path):
    with (
        closing(Postgres()) as postgres,
        station(tmp_path, storage=ROOM | {"postgres_url": (url := postgres.new_database())}) as site,
    ):

        def await_copy():
            site.await_status(lambda status: status["postgres"]["caught_up"] and contents(url) == contents(site.data))

        run = site.start(small_plan(ENDLESS, analysis=TIMELAPSE))
        until(lambda: site.status()["postgres"]["connected"] and contents(url)["results"])
        subprocess.run([find_program("pg_dump"), "--format=custom", "--file", tmp_path / "dump", url], check=True)
        site.await_traces(100)
        site.post("/stop")
        site.await_processed(run)
        await_copy()
        restore = [find_program("pg_restore"), "--clean", "--single-transaction", "--dbname", url, tmp_path / "dump"]
        subprocess.run(restore, check=True)
        await_copy()
        postgres.stop()
        status = site.await_status(lambda status: not status["postgres"]["connected"])["postgres"]
        assert not status["caught_up"] and "PostgreSQL" in status["error"]


def test_a_second_disk_that_goes_and_comes_back_empty_is_reported_and_filled_again(tmp_path):
    store_tank(tmp_path / "data", analysed=True)
    copy = tmp_path / "second disk"
    with station(tmp_path, arguments=BARE, storage=ROOM | {"copy_to": "second disk"}) as site:
        for _ in range(2):
            site.await_status(lambda status: "attach its disk" in (status["copy"]["error"] or ""))
            copy.mkdir()
            site.await_status(lambda status: status["copy"]["caught_up"])
            assert contents(copy) == contents(site.data) and wetfront("verify", copy).returncode == 0
            if os.name == "nt":  # where open files can't be deleted
                break
            shutil.rmtree(copy)


def test_a_site_whose_name_the_broker_does_not_allow_is_told_so(tmp_path):
    with closing(GuardedMosquitto()) as broker:
        mqtt = {"url": broker.url("tank"), "ca_file": str(broker.ca_file)}
        with station(tmp_path, arguments=BARE, site="tank-2", mqtt=mqtt) as site:
            message = alert(site, "broker_refuses")
            assert "wetfront/v1/tank-2/#" in message and "the user tank " in message and "secret" not in message
            assert site.status()["broker"]["error"] == message
            acl = broker.folder / "acl"
            acl.write_text(acl.read_text().replace("v1/tank/", "v1/tank-2/"))
            broker.stop()
            broker.start()
            site.await_status(lambda status: status["broker"]["connected"] and not status["broker"]["error"])


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_and_a_setting_that_the_radar_lacks_get_their_own_status_codes(tmp_path):
    import resource

    with station(tmp_path, arguments=BARE) as site:
        reply = site.http.post("/scope", json={"stacks": 3})
        assert (reply.status_code, "power of two" in reply.json()["detail"]) == (422, True)
        site.http.put("/plans/a", json=small_plan(1))
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (10, resource.RLIM_INFINITY))
        reply = site.http.put("/plans/a", json=small_plan(2))
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
        assert (reply.status_code, "File too large" in reply.json()["detail"]) == (503, True)
        assert json.loads(site.get("/plans/a")["text"]) == small_plan(1)
        assert [path.name for path in (site.data / "plans").iterdir()] == ["a.toml"]
