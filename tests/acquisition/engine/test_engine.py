from types import SimpleNamespace

import numpy as np
import pytest

from acquisition.engine.states import LATCHED, TABLE, State
from storage.db.database import RAW, Database
from storage.db.log import Log
from survey_model.devices import RadarSettings
from survey_model.errors import InputError, PlanError, StateError
from survey_model.records import BETWEEN, BLOCK_TRACES, Kind, PositionSource
from survey_model.rig import Rig
from tests.support.engine import engine_bench
from tests.support.station import CMP, COP, STATIONS, small_plan, small_rig
from tests.support.waiting import until

WATER = {"actions": [{"at_s": 0, "output": "irrigation", "on": True}]}
SHORT = COP | {"end_m": [0.5, 0.4]}


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory):
    with engine_bench(tmp_path_factory.mktemp("engine")) as made:
        yield made


@pytest.fixture
def bench(shared_bench):
    yield shared_bench
    if shared_bench.engine.core.run_task:
        shared_bench.engine.stop()
    assert shared_bench.sim.report()["collisions"] == shared_bench.sim.report()["overtravel"] == []


def valve(bench):
    return bench.sim.report()["outputs"]["irrigation"]


def test_only_a_clear_leaves_a_latch_and_an_emergency_stop_works_from_every_state():
    assert set(TABLE["emergency_stop"]) == set(State)
    ways_out = {
        trigger
        for trigger, moves in TABLE.items()
        for old, new in moves.items()
        if old in LATCHED and new not in LATCHED
    }
    assert ways_out == {"clear", "clear_in_a_run", "clear_in_a_stop"}


def test_positions_are_within_3_mm_at_full_speed_in_real_time_with_drifting_clocks_and_an_unknown_lag(tmp_path):
    lag_s, line = 0.03, COP | {"step_m": 0.01, "direction": "forward"}
    profiles = [line, line | {"name": "back", "direction": "reverse"}, CMP | {"step_m": 0.01}]
    with engine_bench(tmp_path, 1, rig=small_rig(radar_lag_s=None), radar_lag_s=lag_s, drift_ppm=1000) as bench:
        bench.survey(small_plan(1, profiles=profiles, speed_m_s=0.5))
        blocks = [block.body["arrays"] for block in bench.records(kind=Kind.BLOCK)]
        stamps = np.concatenate([arrays["device_time_s"] for arrays in blocks])
        true = np.hstack(bench.sim.antennas_at(bench.sim.taken_s(stamps)))
        stored = np.concatenate([np.hstack([arrays["tx_m"], arrays["rx_m"]]) for arrays in blocks])
        assert bench.events("radar_lag")[0].body["lag_s"] == pytest.approx(lag_s, abs=0.004)
    assert len(stored) == 61 + 61 + 85
    assert np.abs(stored - true).max() < 0.003


def test_a_record_is_in_the_database_before_it_is_offered(tmp_path):
    offered = []

    def offer(record):
        with Database(tmp_path / RAW) as database:
            offered.append((record.seq, Log(database).confirms(record)))

    with engine_bench(tmp_path, publisher=SimpleNamespace(offer=offer)) as bench:
        bench.survey(small_plan(1))
        assert offered == [(record.seq, True) for record in bench.records()]


def test_a_run_keeps_every_station_its_plan_its_tracks_and_the_instruments_settings(bench):
    sections = bench.survey(small_plan(2, keep_between_stations=True))
    assert [(one.cycle, one.profile, len(one.samples)) for one in sections] == [
        (c, *pair) for c in (0, 1) for pair in STATIONS.items()
    ]
    assert sections[0].offset_m == pytest.approx(np.linspace(0.16, 1, 43), abs=0.011)
    assert sections[1].midpoint_m[:, 1] == pytest.approx(np.linspace(0.3, 0.9, 31), abs=0.011)
    assert bench.log.state(bench.run) == "completed"
    assert bench.log.run().plan.schedule.cycles == 2
    settings = bench.events("instruments")[0].body["instruments"]
    assert settings["gantry"]["firmware_settings"]["$110"].startswith("30000")
    assert max(block.traces for block in bench.records(kind=Kind.BLOCK)) <= BLOCK_TRACES
    assert sum(block.traces for block in bench.records(kind=Kind.BLOCK, label=BETWEEN)) > 2 * sum(STATIONS.values())


def test_positions_can_be_worked_out_again_from_the_log(bench):
    bench.survey(small_plan(1, profiles=[COP]))
    end = bench.records(kind=Kind.ATTEMPT_END, label="complete")[0]

    def host_s(stamps, fit):
        return stamps + fit["offset_s"] + fit["drift"] * (stamps - fit["origin_s"]) - fit.get("lag_s", 0)

    tracks = [
        one.body for one in bench.records(kind=Kind.TRACK, attempt=end.attempt) if one.body["encoder"] == "rx_encoder"
    ]
    times = np.concatenate([host_s(track["arrays"]["device_time_s"], tracks[-1]["clock"]) for track in tracks])
    places = np.concatenate([track["arrays"]["position_m"] for track in tracks])
    arrays = bench.records(kind=Kind.BLOCK, attempt=end.attempt)[-1].body["arrays"]
    again = np.interp(host_s(arrays["device_time_s"], end.body["radar_clock"]), times, places)
    assert again == pytest.approx(arrays["rx_m"][:, 1], abs=0.005)


@pytest.mark.parametrize("policy", ["keep", "close"])
def test_a_pause_finishes_its_profile_and_treats_the_valve_as_planned(bench, policy):
    bench.start(small_plan(50, water={"on_pause": policy}, **WATER))
    until(lambda: valve(bench) and bench.records(kind=Kind.BLOCK))
    with pytest.raises(StateError, match="can't start while running"):
        bench.start(small_plan())
    bench.engine.pause()
    bench.await_state("paused")
    until(lambda: bench.log.state(bench.run) == "paused" and valve(bench) == (policy == "keep"))
    before = len(bench.records(kind=Kind.ATTEMPT_END, label="complete"))
    bench.engine.resume()
    until(lambda: valve(bench) and len(bench.records(kind=Kind.ATTEMPT_END, label="complete")) > before + 1)
    assert not bench.records(kind=Kind.ATTEMPT_END, label="interrupted")
    bench.engine.stop()
    done = [(end.cycle, end.profile) for end in bench.records(kind=Kind.ATTEMPT_END, label="complete")]
    assert done == [(cycle, name) for cycle in range(50) for name in STATIONS][: len(done)]
    assert (bench.engine.core.machine.state, bench.log.state(bench.run), valve(bench)) == ("idle", "stopped", False)
    assert len(bench.records(kind=Kind.ATTEMPT_START)) == len(bench.records(kind=Kind.ATTEMPT_END))


def test_a_driver_that_breaks_as_it_is_stopped_latches_a_fault_and_the_run_can_go_on(bench, monkeypatch):
    radar = bench.engine.core.instruments.get("radar", object)

    def stop():
        monkeypatch.undo()
        raise RuntimeError("the client has been closed")

    bench.start(small_plan(50, **WATER))
    until(lambda: valve(bench) and bench.records(kind=Kind.BLOCK))
    monkeypatch.setattr(radar, "stop", stop)
    bench.engine.pause()
    bench.await_state("fault")
    assert "the client has been closed" in bench.engine.core.machine.cause
    until(lambda: not valve(bench))
    bench.engine.clear()
    before = len(bench.records(kind=Kind.ATTEMPT_END, label="complete"))
    bench.engine.resume()
    until(lambda: len(bench.records(kind=Kind.ATTEMPT_END, label="complete")) > before)


def test_the_valve_opens_on_time_in_mid_move_and_closes_at_its_limit(bench):
    slow = COP | {"speed_m_s": 0.02}
    action = {"at_s": 2, "output": "irrigation", "on": True}
    bench.start(small_plan(50, profiles=[slow], actions=[action], water={"max_open_s": 10}))
    until(lambda: len(bench.events("output")) == 2 and bench.events("open_too_long"))
    logged, real = bench.events("output"), bench.sim.report()["switches"][-2:]
    anchor_s = bench.events("cycle")[0].body["schedule"]["anchor_s"]
    assert [event.body["on"] for event in logged] == [switch["on"] for switch in real] == [True, False]
    assert real[0]["time_s"] >= anchor_s + 2 and real[1]["time_s"] >= anchor_s + 12
    assert logged[0].seq < min((end.seq for end in bench.records(kind=Kind.ATTEMPT_END)), default=np.inf)
    assert [event.time_s for event in logged] == pytest.approx([switch["time_s"] for switch in real], abs=5)


def test_a_hold_that_outlasts_the_run_moves_nothing_and_records_what_is_left(bench):
    bench.start(small_plan(profiles=[COP | {"speed_m_s": 0.05}, CMP], schedule={"duration_s": 1}))
    until(lambda: bench.records(kind=Kind.BLOCK))
    bench.engine.set_pace("hold", None)
    bench.await_state("idle")
    assert {start.profile for start in bench.records(kind=Kind.ATTEMPT_START)} == {"COP"}
    assert [event.profile for event in bench.events("skipped")] == ["CMP"]


def test_the_gantry_parks_off_the_plot_between_cycles(bench):
    bench.start(small_plan(profiles=[SHORT], park=True, schedule={"on_demand": True, "cycles": 2}))
    bench.engine.take_cycle()
    parked = pytest.approx({"bridge": 0.3, "tx": 0, "rx": 1.2}, abs=0.002)
    until(lambda: bench.records(kind=Kind.ATTEMPT_END) and bench.sim.report()["axes_m"] == parked)
    assert bench.engine.core.machine.state == "running"


def test_jogging_keeps_to_the_soft_limits_and_the_gap(bench):
    manual = bench.engine
    manual.home()
    manual.jog({"tx": 0.5, "rx": 0.7}, relative=False)
    for move, cause in [
        ({"tx": 0.1}, "within 0.100 m"),
        ({"tx": 0.5}, "within 0.000 m"),
        ({"bridge": 1}, "leaves the rig"),
    ]:
        with pytest.raises(InputError, match=cause):
            manual.jog(move)
    manual.jog({"rx": -0.08})
    assert bench.sim.report()["axes_m"] == pytest.approx({"bridge": 0.3, "tx": 0.5, "rx": 0.62}, abs=0.002)
    samples, dt_ns = manual.trace(RadarSettings(window_ns=10, dt_ns=0.05))
    assert (len(samples), dt_ns, bench.engine.core.machine.state) == (200, 0.05, "idle")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"actions": [{"at_s": 0, "output": "pump", "on": True}]}, "outputs are: irrigation"),
        ({"radar": {"stacks": 3}}, "profile CMP.*power of two"),
        ({"radar": {"stacks": 64}}, "profile CMP: it outruns the radar"),
        ({"analysis": {"reflector_dept_m": 1}}, "reflector_dept_m: unknown setting"),
        ({"schedule": {"end": "2001-01-01T00:00:00Z"}}, "is past"),
        ({"schedule": {"start": "2001-01-01T00:00:00Z", "cycles": 1}} | WATER, "start.* is past"),
    ],
)
def test_a_plan_that_cant_run_makes_no_run(bench, change, cause):
    runs = bench.log.run_ids()
    with pytest.raises(PlanError, match=cause):
        bench.start(small_plan(**change))
    assert (bench.log.run_ids(), bench.engine.core.machine.state) == (runs, "idle")


@pytest.mark.parametrize(("encoders", "source"), [({"tx"}, PositionSource.DERIVED), (set(), PositionSource.COMMANDED)])
def test_axes_without_encoders_follow_the_commanded_line_and_say_so(tmp_path, encoders, source):
    axes = {
        name: axis.model_dump() | ({} if name in encoders else {"encoder": None})
        for name, axis in small_rig().axes.items()
    }
    with engine_bench(tmp_path, rig=small_rig(axes=axes)) as bench:
        (section,) = bench.survey(small_plan(1, profiles=[SHORT]))
        assert set(bench.records(kind=Kind.BLOCK)[-1].body["arrays"]["position_source"]) == {source}
    assert section.rx_m[:, 1] == pytest.approx(np.linspace(0.38, 0.48, 6), abs=0.011)


def test_a_rig_with_a_fixed_transmitter_takes_a_warr(tmp_path):
    rig = Rig(
        axes={"rx": small_rig().axes["rx"].model_dump() | {"letter": "X", "min_m": 0.15}},
        rx_m=(0, 0, 0),
        radar_lag_s=0.012,
    )
    warr = {"name": "W", "kind": "warr", "fixed_m": [0, 0], "offsets_m": [0.2, 1], "step_m": 0.05}
    with engine_bench(tmp_path, rig=rig) as bench:
        (section,) = bench.survey(small_plan(1, profiles=[warr]))
    assert not section.tx_m.any()
    assert section.offset_m == pytest.approx(np.linspace(0.2, 1, 17), abs=0.02)


def test_a_network_analyser_is_triggered_at_each_station_and_its_sweep_is_kept(tmp_path):
    with engine_bench(tmp_path, radar="copper-mountain") as bench:
        (section,) = bench.survey(small_plan(1, profiles=[SHORT | {"step_m": 0.01}], radar={"stacks": 1}))
        block = bench.records(kind=Kind.BLOCK)[-1].body
    assert section.midpoint_m[:, 1] == pytest.approx(np.linspace(0.3, 0.4, 11), abs=0.0051)
    assert block["arrays"]["sweep"].shape[1] == len(block["axes"]["sweep"]["values"])


def test_a_controller_fires_the_radar_by_distance_and_a_missed_pulse_is_retried(tmp_path):
    with engine_bench(tmp_path, radar="oscilloscope", controller="grblhal", trigger_cable=True) as bench:
        bench.sim.inject("drop", traces=1)
        (section,) = bench.survey(small_plan(1, profiles=[SHORT], radar={"stacks": 1}))
        assert [end.body["outcome"] for end in bench.records(kind=Kind.ATTEMPT_END)] == ["spoiled", "complete"]
        assert bench.records(kind=Kind.ATTEMPT_START)[-1].body["mode"] == "pulsed"
        assert sum(block.traces for block in bench.records(kind=Kind.BLOCK, label=BETWEEN)) == 5
    assert len(section.samples) == 6


def test_a_person_is_prompted_for_each_line_and_can_redo_it(tmp_path):
    line = COP | {"elevations_m": [[0, 10], [0.6, 10.3]]}
    with engine_bench(tmp_path, rig=Rig(motion=None, wheel="wheel", gnss="gnss", radar_lag_s=0.012)) as bench:
        bench.start(small_plan(1, profiles=[line]))
        context = bench.engine.core.run_task.context

        def answer(action):
            until(lambda: context.prompt and action in context.prompt["actions"], action)
            bench.engine.answer({"action": action})

        for decision in ("redo", "accept"):
            answer("begin")
            until(lambda: context.prompt and "end" in context.prompt["actions"])
            arrival_s = bench.sim.pull((0.5, 0.3), (0.5, 0.9), 0.16, 0.3)
            until(lambda arrival_s=arrival_s: bench.clock.monotonic() > arrival_s and context.phase != "profile")
            answer(decision)
        bench.await_state("idle")
        assert bench.log.valid_attempts(bench.run) == {(0, "COP"): 2}
        fix = bench.events("fixes")[-1].body["fixes"][0]
        section = bench.log.section(bench.run, 0, "COP")
    assert section.midpoint_m[:, 1:] == pytest.approx(np.linspace([0.3, 10], [0.9, 10.3], 31), abs=0.011)
    assert fix["latitude_deg"] == pytest.approx(39.75, abs=0.001)
    assert fix["time_s"] == pytest.approx(section.time_s[0], abs=600)  # on the traces' clock
