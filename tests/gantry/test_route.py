import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gantry.kinematics import Kinematics
from gantry.moves import plan_move
from gantry.route import RadarCapabilities, Route
from survey_model.errors import PlanError
from survey_model.plan import load_plan, make_plan
from survey_model.rig import Rig, gantry_rig
from tests.support.station import CMP, COP, small_plan

RIG = gantry_rig()
INTERLEAVED = load_plan(Path(__file__).parents[2] / "examples/plans/interleaved.toml")
POSES = st.tuples(*[st.floats(-0.5, 4.5)] * 3).map(np.array)


def route(rig=RIG, radar=None, **changes):
    return Route(rig, make_plan(small_plan(**changes)), radar)


@given(POSES, POSES)
def test_an_accepted_move_keeps_the_gap_all_the_way_and_ends_on_the_rig(start, end):
    start[2] = max(start[2], start[1] + 0.12)
    path = np.linspace(start, end, 501)
    is_safe = (path[:, 2] - path[:, 1]).min() >= 0.12 - 1e-6 and (end >= -1e-6).all() and (end <= 4 + 1e-6).all()
    try:
        Kinematics(RIG).check_move(start, end)
    except PlanError:
        assert not is_safe
    else:
        assert is_safe


def test_carriages_may_not_swap_places_though_both_ends_are_far_apart():
    with pytest.raises(PlanError, match=r"within 0\.000 m"):
        Kinematics(RIG).check_move(np.array([1, 1, 2.0]), np.array([1, 2, 1.0]))


def test_the_feed_is_along_the_vector_and_moves_are_trapezoids():
    together = plan_move(RIG, np.array([0, 1, 2.0]), np.array([0, 2, 3.0]))
    assert together.speed_m_s == pytest.approx(0.5 * 2**0.5)
    assert together.duration_s == pytest.approx(1 / 0.5 + 0.5)
    assert plan_move(RIG, np.zeros(3), np.array([0.04, 0, 0])).duration_s == pytest.approx(2 * 0.04**0.5)


def test_alternating_directions_give_the_shortest_of_all_cycles():
    planned = Route(RIG, INTERLEAVED)
    drives = [planned.forward(profile) for profile in INTERLEAVED.all_profiles] * 2

    def loop_s(turns):
        ways = [drive.reversed() if turn else drive for drive, turn in zip(drives, turns, strict=True)]
        transits = [plan_move(RIG, ways[i - 1].end, way.start).duration_s for i, way in enumerate(ways)]
        return sum(transits) + sum(map(planned.duration_s, ways))

    shortest = min(map(loop_s, itertools.product([False, True], repeat=8))) / 2
    assert (planned.cycle_time_s(1) + planned.cycle_time_s(2)) / 2 == pytest.approx(shortest)
    assert shortest < 15 < Route(RIG, INTERLEAVED.changed(directions="fixed")).cycle_time_s(1) + 2


def test_a_single_profile_is_driven_back_and_forth_unless_it_is_fixed():
    assert [route(profiles=[COP]).passes(cycle)[0].reverse for cycle in range(3)] == [False, True, False]
    assert all(route(profiles=[COP | {"direction": "reverse"}]).passes(cycle)[0].reverse for cycle in range(3))


def test_a_run_up_is_taken_only_where_there_is_room():
    drive = route(profiles=[CMP | {"midpoint_m": [1, 1]}], run_up_m=0.125).passes(0)[0]
    assert drive.start[2] - drive.start[1] == pytest.approx(0.12, abs=1e-3)
    assert drive.end[2] - drive.end[1] == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        (COP | {"end_m": [0.5, 3.95]}, "COP: it leaves the rig: axis rx would be at 4.0"),
        (CMP | {"offsets_m": [0.1, 1]}, r"CMP: the antennas would come within 0\.100 m"),
        (COP | {"speed_m_s": 0.6}, "COP: 0.6 m/s outruns the steppers"),
        (COP | {"speed_m_s": 0.5, "step_m": 0.002}, "COP: 0.5 m/s outruns the radar.*most is 0.2 m/s"),
        (CMP | {"antennas_along": "x"}, "CMP: the rig's axes can't bring"),
    ],
)
def test_an_impossible_profile_is_refused_by_name(profile, cause):
    with pytest.raises(PlanError, match=cause):
        route(profiles=[profile])


def test_the_controllers_step_rate_limits_the_speed():
    with pytest.raises(PlanError, match=r"allows 0\.25 m/s"):
        route(gantry_rig(max_step_rate_hz=5000), speed_m_s=0.5)


def test_with_no_speed_given_a_pass_is_as_fast_as_the_radar_allows():
    assert route(profiles=[COP | {"step_m": 0.002}]).passes(0)[0].speed_m_s == pytest.approx(0.2)


@pytest.mark.parametrize(("sweep_s", "mode"), [(0.01, "triggered"), (1.0, "stop")])
def test_the_gantry_stops_for_a_slow_sweep(sweep_s, mode):
    assert route(radar=RadarCapabilities("triggered", lambda _: sweep_s)).passes(0)[1].mode == mode


def test_a_sled_with_one_axis_and_no_encoder_stops_at_stations_and_takes_no_gather():
    sled = RIG.axes["tx"].model_dump() | {"moves": ["tx.y", "rx.y"], "encoder": None}
    rig = Rig(axes={"sled": sled}, tx_m=(0.5, -0.08, 0), rx_m=(0.5, 0.08, 0))
    assert route(rig, profiles=[COP]).passes(0)[0].mode == "stop"
    with pytest.raises(PlanError, match="CMP"):
        route(rig)
