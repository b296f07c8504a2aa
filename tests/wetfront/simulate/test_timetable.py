import numpy as np
import pytest

from gantry.route import Route
from survey_model.errors import PlanError
from survey_model.rig import Rig, gantry_rig
from tests.support.rehearsal import CMP, COP, small_plan
from wetfront.simulate import timetable
from wetfront.simulate.timetable import make_timetable

CYCLE_S = Route(gantry_rig(), small_plan(profiles=[COP])).cycle_time_s(0)


def timed(**changes):
    return make_timetable(small_plan(**changes), gantry_rig(), "irrigation")


def action(at_s, on, output="irrigation"):
    return {"at_s": at_s, "output": output, "on": on}


@pytest.mark.parametrize(
    ("schedule", "starts_s"),
    [
        ({"cycles": 3}, [0, CYCLE_S, 2 * CYCLE_S]),
        ({"duration_s": 100, "interval_s": 45}, [0, 45, 90]),
        ({"cycles": 3, "interval_s": 0.6 * CYCLE_S}, [0, 1.2 * CYCLE_S, 2.4 * CYCLE_S]),
        ({"cycles": 2, "interval_s": 0.9 * CYCLE_S}, [0, CYCLE_S]),
        ({"at_s": [0, 10, 500]}, [0, 10, 500]),
        ({"at_s": [0, 0.1, 0.2, 9]}, [0, CYCLE_S, 9]),
        ({"at_s": [0, 0.1, 0.2], "when_late": "run"}, [0, CYCLE_S, 2 * CYCLE_S]),
        ({"at_s": [5], "after_mark": True, "cycles_before_mark": 2}, [0, CYCLE_S, 2 * CYCLE_S + 5]),
    ],
)
def test_cycles_start_when_the_schedule_and_the_gantry_allow(schedule, starts_s):
    visits = timed(profiles=[COP], schedule=schedule).visits
    assert [visit.time_s.min() for visit in visits] == pytest.approx(starts_s, abs=1e-6)


def test_a_profile_driven_backwards_passes_its_last_station_first():
    there, back = timed(profiles=[COP], schedule={"cycles": 2}).visits
    assert np.all(np.diff(there.time_s) * np.diff(back.time_s) < 0)


def test_the_valve_follows_its_own_actions_and_closes_at_the_plans_limit():
    actions = [action(50, False), action(10, True), action(20, True), action(70, True, "lamp"), action(200, True)]
    found = timed(actions=[*actions, action(9999, True)], water={"max_open_s": 100})
    assert found.valve == [(10, True), (50, False), (200, True), (300, False)]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"schedule": {"on_demand": True}}, "on demand"),
        ({"schedule": {"end": "2030-01-01T00:00:00Z"}}, "no date"),
        ({"schedule": {"cycles": 10_000_000}}, "limited to"),
        ({"profiles": [CMP]}, "needs a COP"),
        ({"profiles": [COP | {"elevations_m": [[0, 1], [1, 2]]}]}, "level ground"),
        ({"profiles": [COP | {"end_m": [2, 9]}]}, "profile COP"),
    ],
)
def test_a_plan_that_cannot_be_rehearsed_is_refused_with_the_cause(changes, cause, monkeypatch):
    monkeypatch.setattr(timetable, "MOST_TRACES", 1000)
    with pytest.raises(PlanError, match=cause):
        timed(**changes)


def test_a_hand_pulled_rig_has_no_timetable():
    with pytest.raises(PlanError, match="rig with axes"):
        make_timetable(small_plan(), Rig(motion=None), "irrigation")
