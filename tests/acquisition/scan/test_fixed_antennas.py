"""A profile of one station, repeated in time."""

import numpy as np
import pytest

from acquisition.scan.fixed_survey import FixedSurvey
from survey_model.errors import PlanError
from survey_model.plan import make_plan
from survey_model.rig import Rig
from survey_model.section import Reading
from tests.support.engine import engine_bench
from tests.support.station import COP, small_plan, small_rig
from tests.support.tanks import rows_of, simple_survey, timelapse, worst
from tests.support.waiting import until

RING = {"name": "Ring", "kind": "cop", "fixed": True, "start_m": [0.5, 0.6], "offset_m": 0.16}
IN_PLACE = {"motion": None, "tx_m": (0.5, 0.52, 0), "rx_m": (0.5, 0.68, 0), "antenna_mhz": 1000}


def assert_one_trace_a_cycle(sections, cycles):
    assert [(one.cycle, one.kind, len(one.samples)) for one in sections] == [(n, "cop", 1) for n in range(cycles)]
    for section in sections:
        assert section.midpoint_m[0, :2] == pytest.approx([0.5, 0.6], abs=0.002)
        assert section.offset_m[0] == pytest.approx(0.16, abs=0.002) and np.abs(section.samples).max() > 1


@pytest.mark.parametrize("radar", ["spidar", "librevna"])
def test_without_a_gantry_each_cycle_has_a_trace_at_its_time(tmp_path, radar):
    with engine_bench(tmp_path, rig=Rig(fixed=True, **IN_PLACE), radar=radar) as bench:
        with pytest.raises(PlanError, match="profile COP must be a cop with fixed = true"):
            bench.start(small_plan(profiles=[COP]))
        sections = bench.survey(small_plan(profiles=[RING], schedule={"at_s": [0, 6, 12], "when_late": "run"}))
        assert_one_trace_a_cycle(sections, 3)
        assert sections[-1].time_s[0] - bench.log.run(bench.run).started_s >= 12


def test_a_gantry_takes_it_between_other_profiles(tmp_path):
    with engine_bench(tmp_path, rig=small_rig()) as bench:
        sections = bench.survey(small_plan(profiles=[COP, RING]))
        assert_one_trace_a_cycle([one for one in sections if one.profile == "Ring"], 2)


def test_a_hand_pulled_rig_takes_it_when_the_operator_begins(tmp_path):
    def answer(action):
        until(lambda: action in (bench.engine.status()["run"]["prompt"] or {}).get("actions", ()), "the prompt")
        bench.engine.answer({"action": action})

    with engine_bench(tmp_path, rig=Rig(wheel="wheel", **IN_PLACE)) as bench:
        bench.start(small_plan(1, profiles=[RING]))
        answer("begin")
        answer("accept")
        bench.await_state("idle")
        assert_one_trace_a_cycle(list(bench.log.sections(bench.run)), 1)


def test_only_a_fixed_profile_may_stay_in_place():
    plan = make_plan(small_plan(profiles=[RING]))
    assert plan.changed().profiles == plan.profiles
    with pytest.raises(PlanError, match="can't end elsewhere"):
        make_plan(small_plan(profiles=[RING | {"end_m": [0.5, 0.9]}]))
    with pytest.raises(PlanError, match="shorter than one step"):
        make_plan(small_plan(profiles=[COP | {"end_m": COP["start_m"]}]))


@pytest.mark.parametrize("cmps", [0, 1])
def test_one_trace_a_cycle_gives_the_water_content(cmps):
    sections, truth = simple_survey(16, cmps=cmps)
    table = timelapse([rows_of(one, [25]) if one.kind == "cop" else one for one in sections])
    truth = {name: values[:, [25]] for name, values in truth.items()}
    assert worst(table, truth) < 0.006 and worst(table, truth, "storage_change_mm") < 3


def test_a_run_that_ends_while_it_is_held_names_the_profile_that_it_left_out(tmp_path, monkeypatch):
    wind = {"name": "wind", "sensor": "mast", "quantity": "wind_m_s", "above": 15, "hold": True}
    plan = small_plan(
        profiles=[RING, RING | {"name": "Again"}], schedule={"duration_s": 60, "interval_s": 500}, rules=[wind]
    )
    with engine_bench(tmp_path, rig=Rig(fixed=True, **IN_PLACE)) as bench:
        record = FixedSurvey._record_in_place

        def record_and_then_blow(*given):
            record(*given)
            bench.engine.add_readings([Reading(bench.clock.now(), "mast", "wind_m_s", 30.0)])

        monkeypatch.setattr(FixedSurvey, "_record_in_place", record_and_then_blow)
        bench.start(plan)
        bench.await_state("idle")
        assert [(event.cycle, event.profile) for event in bench.events("skipped")] == [(0, "Again")]
