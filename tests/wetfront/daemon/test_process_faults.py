"""Faults of the laptop and of its services, against real processes."""

import os
import signal
import sys
from contextlib import closing

import pytest

from storage.db.database import Database
from storage.db.log import Log
from storage.db.recovery.verify import verify
from storage.db.results import ResultStore
from streaming.topics import decode_record
from survey_model.records import Kind
from tests.support.cli import wetfront
from tests.support.faults import (
    BARE,
    ENDLESS,
    WATER,
    assert_equal_to_offline,
    assert_orderly,
    await_whole_pass,
    posix_only,
    start_wet,
    valve,
)
from tests.support.logs import every_result
from tests.support.mqtt import subscriber
from tests.support.servers import Postgres
from tests.support.station import CMP, COP, TIMELAPSE, small_plan, station
from tests.support.waiting import until


def test_after_sigkill_committed_traces_survive_the_valve_closes_and_the_run_waits_to_be_resumed(tmp_path):
    with station(tmp_path, arguments=BARE) as site, subscriber(site.mqtt_url) as received:
        received.await_json("status")
        run = start_wet(site)
        counted = site.status()["traces"]
        site.kill()
        received.await_json("status", lambda status: status["state"] == "offline")
        assert valve(site)
        site.serve()
        status = site.status()
        assert (status["state"], status["run"]["state"], valve(site)) == ("idle", "interrupted", False)
        assert status["traces"] == verify(site.log).traces >= counted
        assert all(site.log.confirms(decode_record(payload)) for payload in received.payloads("traces"))
        assert site.events(run, "output")[-1].body["cause"] == "restart"
        site.post("/resume")
        await_whole_pass(site, run)
        assert valve(site)
        site.post("/stop")
        assert_orderly(site, run)


def test_a_plan_that_says_so_resumes_by_itself_homes_and_keeps_its_schedule_and_baseline(tmp_path):
    schedule = {"cycles": 4, "interval_s": 15}
    plan = small_plan(
        profiles=[CMP, COP | {"speed_m_s": 0.1}],
        schedule=schedule,
        analysis=TIMELAPSE,
        recovery={"resume_after_restart": True},
    )
    with station(tmp_path) as site:
        run = site.start(plan)
        until(lambda: site.records(run, kind=Kind.BLOCK, cycle=1, profile="COP"))
        site.kill()
        site.serve()
        site.await_state("idle")
        assert site.log.state(run) == "completed"
        assert len(site.events(run, "homed")) == 2
        moments = [event.body["schedule"] for event in site.events(run, "cycle")]
        slots = [(moment["due_s"] - moments[0]["anchor_s"]) / 15 for moment in moments]
        assert slots == pytest.approx([moment["slot"] - 1 for moment in moments], abs=0.01)
        assert moments[-1]["slot"] == 4 + sum(event.body["count"] for event in site.events(run, "missed"))
        assert_orderly(site, run)
        assert_equal_to_offline(site, run, tmp_path / "offline")


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_stops_motion_closes_the_valve_and_flushes(tmp_path, name):
    with station(tmp_path, arguments=BARE) as site:
        run = start_wet(site)
        assert site.kill(getattr(signal, name)) == 0
        assert (site.sim.report()["moving"], valve(site), site.log.state(run)) == (False, False, "interrupted")
        assert site.events(run, "output")[-1].body["on"] is False
        assert_orderly(site, run)
        assert "Traceback" not in site.output()


@posix_only
def test_a_dead_processor_a_dead_broker_and_a_frozen_processor_cost_nothing(tmp_path):
    with station(tmp_path) as site:
        run = site.start(small_plan(ENDLESS, analysis=TIMELAPSE, **WATER))
        until(lambda: site.get(f"/runs/{run}/results", table="timelapse")["results"])
        for part in ("processor", "broker"):
            os.kill(site.status()[part]["pid"], signal.SIGKILL)
            site.await_status(lambda status, part=part: status[part]["restarts"] == 1 and status["processor"]["online"])
            assert until(lambda part=part: site.events(run, f"{part}_died"))
        frozen = site.status()["processor"]["pid"]
        os.kill(frozen, signal.SIGSTOP)
        site.await_traces(100)
        os.kill(frozen, signal.SIGCONT)
        site.post("/stop")
        assert_orderly(site, run)
        assert_equal_to_offline(site, run, tmp_path / "offline")


def test_while_mosquitto_and_postgres_are_down_recording_goes_on_and_then_every_record_arrives_once(
    tmp_path, mosquitto
):
    with closing(Postgres()) as postgres:
        storage = {"postgres_url": postgres.new_database(), "warn_free_mb": 20, "stop_free_mb": 10}
        with station(tmp_path, mqtt={"url": mosquitto.url}, storage=storage) as site:
            run = site.start(small_plan(ENDLESS, analysis=TIMELAPSE))
            site.await_status(
                lambda status: status["traces"] and status["postgres"]["connected"] and status["processor"]["online"]
            )
            for server in (mosquitto, postgres):
                server.stop()
            site.await_status(lambda status: not status["broker"]["connected"] and status["postgres"]["error"])
            until(lambda: site.events(run, "broker_lost") and site.events(run, "postgres_lost"))
            site.await_traces(100)
            for server in (mosquitto, postgres):
                server.start()
            site.await_status(lambda status: status["broker"]["connected"] and status["postgres"]["connected"])
            site.post("/stop")
            assert_equal_to_offline(site, run, tmp_path / "offline")
            analysis = site.await_processed(run)["id"]
            with Database(storage["postgres_url"]) as central, subscriber(site.url) as browser:
                until(
                    lambda: (
                        Log(central).head(run) == site.log.head(run)
                        and ResultStore(central).progress(analysis).finished
                    )
                )
                assert [tuple(row) for row in Log(central).rows(run)] == [tuple(row) for row in site.log.rows(run)]
                assert every_result(ResultStore(central), analysis) == every_result(site.results, analysis)
                browser.await_json("status", lambda status: status["state"] == "idle")


def test_a_filling_disk_gives_a_warning_and_then_a_clean_stop_that_can_be_resumed(tmp_path):
    with station(tmp_path, arguments=BARE, storage={"quota_mb": 60, "warn_free_mb": 30, "stop_free_mb": 10}) as site:
        run = start_wet(site)
        (site.data / "filler").write_bytes(bytes(25_000_000))
        until(lambda: any("left for data" in event.body["message"] for event in site.events(run, "disk_low")))
        assert site.status()["state"] == "running"
        (site.data / "more").write_bytes(bytes(20_000_000))
        site.await_state("idle")
        assert (site.log.state(run), valve(site), len(site.events(run, "disk_full"))) == ("interrupted", False, 1)
        assert_orderly(site, run)
        assert "make room" in site.http.post("/resume").json()["detail"]
        (site.data / "filler").unlink()
        site.post("/resume")
        site.await_traces()


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_when_writes_fail_without_warning_the_run_stops_and_its_last_records_wait_in_memory(tmp_path):
    import resource

    with station(tmp_path, arguments=BARE) as site:
        run = start_wet(site)
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
        until(lambda: any(alert["event"] == "storage_failed" for alert in site.get("/alerts")["alerts"]))
        until(lambda: not valve(site) and not site.sim.report()["moving"])
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
        until(lambda: site.log.state(run) == "interrupted")
        assert_orderly(site, run)
        assert sum(end.body["traces"] for end in site.ends(run)) == verify(site.log).traces


def test_a_latch_outlasts_a_restart_and_stops_a_run_from_resuming_by_itself(tmp_path):
    with station(tmp_path, arguments=BARE) as site:
        start_wet(site, recovery={"resume_after_restart": True})
        assert "emergency_stop" in wetfront("emergency-stop", "--url", site.url).stdout
        site.kill()
        site.serve()
        assert (site.status()["state"], valve(site)) == ("emergency_stop", False)
        assert site.post("/clear")["run"]["state"] == "interrupted"
