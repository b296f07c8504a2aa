import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_sim.mechanics import SimulatedGantry
from hil_sim.steppers import Steppers
from hil_sim.trajectory import MAX_PIECES, Phase, Trajectory, time_to, trapezoid
from survey_model.rig import gantry_rig

START_S = 1.8e9
places = st.floats(0, 4).map(lambda value: round(value, 3))


def steppers_at(**start_m):
    steppers = Steppers("XYZ", SimulatedGantry(gantry_rig(), {"bridge": 0} | start_m))
    steppers.max_speed_m_s = np.full(3, 0.5)
    steppers.stop(START_S, steppers.gantry.path.position(START_S))
    return steppers


def run_out(steppers):
    while steppers.blocks and not steppers.step():
        pass
    end_s = steppers.counted.rests_from_s
    steppers.gantry.inspect(end_s)
    return end_s


@given(st.floats(1e-4, 10), st.floats(0.01, 1), st.floats(0.1, 10), st.floats(0.01, 1))
def test_a_trapezoid_covers_its_length_within_its_limits(length_m, top_m_s, acceleration, share):
    phases = trapezoid(length_m, 0, top_m_s, acceleration)
    path = Trajectory(np.zeros(1))
    path.follow(10.0, np.ones(1), phases)
    times_s = np.linspace(10, path.rests_from_s, 200)
    assert path.position(1e6)[0] == pytest.approx(length_m)
    assert (np.diff(path.at(times_s)[:, 0]) / np.diff(times_s)).max() <= top_m_s * (1 + 1e-6)
    assert path.position(10 + time_to(phases, share * length_m))[0] == pytest.approx(share * length_m, abs=1e-6)


@given(places, places, places, places)
def test_a_collision_is_recorded_exactly_where_the_path_has_one(tx_m, rx_m, to_tx_m, to_rx_m):
    steppers = steppers_at(tx=tx_m, rx=rx_m)
    steppers.add(START_S, np.array([0, to_tx_m, to_rx_m]), 0.5)
    tx, rx = steppers.gantry.antennas_at(np.linspace(START_S, run_out(steppers), 4000))
    gaps_m = np.abs(rx - tx)[:, 1]
    if gaps_m[0] > 0.12 and abs(gaps_m.min() - 0.12) > 0.002:
        assert len(steppers.gantry.collisions) == (gaps_m.min() < 0.12)


def test_a_stalled_carriage_is_run_into():
    steppers = steppers_at(tx=1.0, rx=1.2)
    steppers.gantry.stalled.add("Z")
    steppers.add(START_S, np.array([0, 1.1, 1.3]), 0.5)
    run_out(steppers)
    assert [each["gap_m"] for each in steppers.gantry.collisions] == [pytest.approx(0.1)]


def test_a_carriage_that_passes_its_soft_limit_meets_the_switch_and_is_recorded():
    steppers = steppers_at(tx=1.0, rx=3.9)
    steppers.add(START_S, np.array([0, 1.0, 4.5]), 0.5)
    hit_s = steppers.event_s
    assert steppers.step()
    steppers.stop(hit_s)
    assert steppers.gantry.on_switch(hit_s) == ["Z"]
    assert [each["axis"] for each in steppers.gantry.overtravel] == ["rx"]


def test_blocks_in_a_line_are_run_as_one_and_a_corner_is_taken_at_rest():
    steppers = steppers_at(tx=1.0, rx=3.0)
    for x_m in np.linspace(0.1, 1, 10):
        steppers.add(START_S, np.array([x_m, 1.0, 3.0]), 0.5)
    steppers.add(START_S, np.array([1.0, 2.0, 3.0]), 0.5)
    assert run_out(steppers) - START_S == pytest.approx(2 * (1 / 0.5 + 0.5), abs=1e-4)


def test_a_hold_brakes_at_the_axis_s_rate_and_the_move_resumes():
    steppers = steppers_at(tx=1.0, rx=3.0)
    steppers.add(START_S, np.array([2.0, 1.0, 3.0]), 0.5)
    steppers.hold(START_S + 1)
    assert steppers.counted.position(START_S + 9)[0] == pytest.approx(0.5, abs=1e-5)
    steppers.resume(START_S + 9)
    assert steppers.gantry.path.position(run_out(steppers))[0] == pytest.approx(2.0, abs=1e-5)


def test_the_history_is_bounded():
    path = Trajectory(np.zeros(1))
    path.follow(1.0, np.ones(1), [Phase(1, 1, 0)] * (2 * MAX_PIECES))
    assert path.rests_from_s - path.known_from_s < MAX_PIECES
    assert path.position(path.rests_from_s - 0.5)[0] == 2 * MAX_PIECES - 0.5
