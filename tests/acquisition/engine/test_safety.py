"""The engine never moves or opens a valve without a command. These tests use the simulator's ports."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from acquisition.engine import log_writer
from survey_model.errors import StateError, WetfrontError
from survey_model.records import Kind
from survey_model.section import Reading
from tests.support.engine import blocked, emergency_stop, engine_bench
from tests.support.station import COP, small_plan, small_rig
from tests.support.waiting import until

SHORT, SLOW = COP | {"end_m": [0.5, 0.4]}, COP | {"speed_m_s": 0.01}
OUTPUTS = {"irrigation": {"device": "gantry"}, "mist": {"device": "relay"}}
RESUMING = {"recovery": {"resume_after_restart": True}}


def water(*outputs):
    return {"actions": [{"at_s": 0, "output": name, "on": True} for name in outputs or ["irrigation"]]}


def waiting_plan(**changes):
    return small_plan(profiles=[SHORT], schedule={"cycles": 5, "interval_s": 100_000}, **changes)


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory):
    with engine_bench(tmp_path_factory.mktemp("safety"), speed=10, rig=small_rig(outputs=OUTPUTS)) as made:
        yield made


@pytest.fixture
def bench(shared_bench):
    yield shared_bench
    shared_bench.sim.heal()
    for command in (shared_bench.engine.stop, shared_bench.engine.clear):
        with suppress(StateError):
            command()
    until(lambda: all(one["ok"] for one in status(shared_bench)["devices"].values()))
    shared_bench.await_state("idle")
    assert shared_bench.sim.report()["collisions"] == shared_bench.sim.report()["overtravel"] == []


def status(bench):
    return bench.engine.status()


def outputs(bench):
    return bench.sim.report()["outputs"]


def start_and_wait(bench, **changes):
    bench.start(waiting_plan(**changes))
    until(lambda: status(bench)["run"].get("phase") == "waiting" and bench.events("cycle"))


def restart(bench, while_down=lambda: None):
    bench.engine.close()
    while_down()
    bench.open()


@pytest.mark.parametrize("when", ["waiting", "paused", "idle"])
def test_a_limit_switch_at_rest_latches_a_fault_and_nothing_moves(bench, when):
    start_and_wait(bench)
    if when != "waiting":
        bench.engine.pause() if when == "paused" else bench.engine.stop()
        bench.await_state(when)
    before_m, homings = bench.sim.report()["axes_m"], len(bench.events("homed"))
    bench.sim.inject("limit", axis="tx")
    until(lambda: status(bench)["state"] == "fault")
    assert "tx" in status(bench)["cause"] and "alarm 1" in status(bench)["cause"]
    bench.sim.heal()
    bench.engine.clear()
    until(
        lambda: (
            status(bench)["state"] == ("idle" if when == "idle" else "paused") and not bench.engine.core.worker.waiting
        )
    )
    assert bench.sim.report()["axes_m"] == before_m and len(bench.events("homed")) == homings


def test_no_run_starts_until_a_stopped_jog_has_come_to_rest(bench, monkeypatch):
    engine, braked, may_go_on = bench.engine, threading.Event(), threading.Event()
    engine.home()
    with ThreadPoolExecutor() as pool:
        jog = pool.submit(engine.jog, {"bridge": 0.3}, True, 0.002)
        until(lambda: bench.sim.report()["moving"])
        come_to_rest = engine.core.rig_devices.come_to_rest
        monkeypatch.setattr(
            engine.core.rig_devices, "come_to_rest", lambda: braked.set() or (may_go_on.wait() and come_to_rest())
        )
        try:
            emergency_stop(engine)
            braked.wait()
            engine.clear()
            with pytest.raises(StateError, match="can't start while stopping"):
                bench.start(waiting_plan(name="A"))
        finally:
            may_go_on.set()
        assert "stopped" in str(jog.exception())
    bench.start(waiting_plan(name="B"))
    with pytest.raises(StateError, match="can't start while running"):
        bench.start(waiting_plan(name="C"))
    assert status(bench)["run"]["name"] == "B"


def test_an_emergency_stop_closes_all_and_is_saved_with_the_disk_and_the_loop_blocked(bench, monkeypatch):
    bench.start(small_plan(500, **water(*OUTPUTS)))
    until(lambda: all(outputs(bench).values()) and bench.sim.report()["moving"])
    disk, append = threading.Event(), bench.log.append_rows
    monkeypatch.setattr(log_writer, "MAX_WAITING", 2)
    monkeypatch.setattr(bench.log, "append_rows", lambda *given: disk.wait() and append(*given))
    try:
        until(lambda: len(bench.engine.log_writer._waiting) >= 2)
        with blocked(bench.engine):
            bench.engine.hold()
            until(lambda: not any(outputs(bench).values()) and not bench.sim.report()["moving"])
            latch = bench.config.data / "latch.json"
            assert json.loads(until(lambda: latch.exists() and latch.read_text()))["state"] == "emergency_stop"
        assert status(bench)["state"] == "emergency_stop"
    finally:
        disk.set()


def test_a_pause_that_is_cut_short_by_a_restart_stays_a_pause(bench):
    bench.start(small_plan(50, profiles=[SLOW], **water(), **RESUMING))
    until(lambda: outputs(bench)["irrigation"] and bench.records(kind=Kind.BLOCK))
    bench.engine.pause()
    assert status(bench)["state"] == "pausing" and bench.events("state")[-1].body["intent"] == "pause"
    homings = len(bench.events("homed"))
    restart(bench)
    bench.await_state("paused")
    until(lambda: bench.log.state(bench.run) == "paused")
    assert not outputs(bench)["irrigation"] and len(bench.events("homed")) == homings
    assert status(bench)["resume_opens"] == ["irrigation"]


@pytest.mark.parametrize("when", ["before the restart", "while down"])
def test_a_clock_that_is_set_back_keeps_no_valve_open_past_its_limit(bench, when):
    start_and_wait(bench, water={"max_open_s": 120}, **water(), **RESUMING)
    until(lambda: outputs(bench)["irrigation"])
    opened_s = bench.sim.report()["switches"][-1]["time_s"]
    if when == "while down":
        restart(bench, lambda: bench.clock.step(-3600))
        assert "earlier than the run's last record" in bench.alerts("not_resumed")[0]
        with pytest.raises(StateError, match=r"the clock is 3,\d\d\d s earlier"):
            bench.engine.resume()
    else:
        bench.clock.step(-3600)
        until(lambda: bench.events("clock"))
        restart(bench)
        bench.clock.skip(opened_s + 120 - bench.clock.monotonic())
        until(lambda: bench.alerts("open_too_long"))
    until(lambda: not outputs(bench)["irrigation"])
    assert bench.clock.monotonic() < opened_s + 1800


def test_a_reading_dated_in_the_future_doesnt_mask_a_later_wind_reading(bench):
    gale = {"name": "gale", "sensor": "mast", "quantity": "wind_m_s", "above": 15, "hold": True}
    breeze = gale | {"name": "breeze", "above": 5, "hold": False, "pace": "fast"}
    start_and_wait(bench, rules=[gale, breeze], paces={"fast": {"interval_s": 50_000}})
    now_s = bench.clock.now()
    bench.engine.add_readings([Reading(now_s + 3000, "mast", "wind_m_s", 2.0)])
    bench.engine.add_readings([Reading(now_s, "mast", "wind_m_s", 30.0)])
    until(lambda: status(bench)["run"]["hold"])
    assert status(bench)["run"]["because"] == ["gale"] and "check its clock" in bench.alerts("sensor_clock")[0]


def test_after_an_emergency_stop_the_wanted_water_is_shown_and_can_be_switched_off(bench):
    start_and_wait(bench, **water(*OUTPUTS))
    until(lambda: all(outputs(bench).values()))
    emergency_stop(bench.engine)
    bench.engine.clear()
    assert status(bench)["outputs_wanted"] == {"irrigation": True, "mist": True} and not any(outputs(bench).values())
    bench.engine.switch("mist", False)
    assert status(bench)["resume_opens"] == ["irrigation"]
    bench.engine.resume()
    until(lambda: outputs(bench)["irrigation"])
    assert not outputs(bench)["mist"] and bench.alerts("reopening")[-1] == "resuming opens irrigation"


def test_the_water_of_an_interrupted_run_can_be_switched_off_for_good(bench):
    start_and_wait(bench, **water())
    restart(bench)
    assert status(bench)["resume_opens"] == ["irrigation"]
    bench.engine.switch("irrigation", False)
    restart(bench)
    assert status(bench)["resume_opens"] == [] and not status(bench)["outputs_wanted"]["irrigation"]


def test_an_emergency_stop_that_does_not_reach_the_controller_says_so(bench):
    start_and_wait(bench, **water())
    until(lambda: outputs(bench)["irrigation"])
    bench.sim.inject("cable", device="gantry")
    emergency_stop(bench.engine)
    assert status(bench)["stop_not_delivered"] == ["gantry"] and "didn't reach the controller" in status(bench)["cause"]
    assert bench.alerts("stop_not_delivered") and outputs(bench)["irrigation"]
    bench.sim.heal()
    until(lambda: not status(bench)["stop_not_delivered"] and not outputs(bench)["irrigation"])


def test_a_homing_that_loses_its_controller_is_not_retried(bench):
    with ThreadPoolExecutor() as pool:
        bench.engine.home()
        bench.engine.jog({"bridge": 0.35})
        bench.clock.set_speed(0.2)
        try:
            homing = pool.submit(bench.engine.home)
            until(lambda: bench.sim.report()["moving"])
            bench.sim.inject("cable", device="gantry")
            assert isinstance(homing.exception(), WetfrontError)
        finally:
            bench.clock.set_speed(10)
    assert status(bench)["state"] == "fault" and "homing failed" in status(bench)["cause"]


def test_the_events_record_a_pause_its_missed_cycle_and_the_end(bench):
    start_and_wait(bench)
    bench.engine.pause()
    bench.await_state("paused")
    bench.clock.skip(260_000)
    bench.engine.resume()
    assert until(lambda: bench.events("missed"))[0].body["message"].endswith("missed: the run was paused")
    bench.engine.stop()
    assert [event.body["message"] for event in bench.events("state")] == [
        *("the operator asks for a pause", "the run is paused", "the run is resumed"),
        "the run is stopping",
    ]
    assert bench.log.state(bench.run) == "stopped"
