from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hil_sim.forward_model.fdtd import WaveSolver
from hil_sim.forward_model.key_frames import misfit
from hil_sim.forward_model.scenario import Scenario
from hil_sim.forward_model.shot_plan import Shot
from hil_sim.forward_model.shots import AntennaPairs, WaveModel
from hil_sim.grounds import TankSpec, make_ground
from hil_sim.grounds.electronics import FIELD_MV
from tests.support.line_source import lag_ns, layered_field

OFFSETS_M = np.array([0.16, 0.505, 1.0])


def permittivity(theta):
    return ((np.array(theta) + 0.1841) / 0.1181) ** 2


def shoot_layers(thetas, height_m=0.0, conductivity_ms_m=1.0, **waves):
    """Shoot over 0.6 m of equally thick layers."""
    waves |= {"margin_m": 0.1, "base_conductivity_ms_m": conductivity_ms_m}
    scenario = Scenario(domain={"to_m": 1.0}, soil={"conductivity_ms_m": conductivity_ms_m}, waves=waves)
    model = WaveModel(scenario, AntennaPairs(mhz=1000, height_m=height_m, window_ns=27), 0, 1)
    theta = np.tile(np.repeat(thetas, 120 // len(thetas)), (50, 1))
    return model.solver.time_ns, model.shoot(model.medium(theta), Shot(0.0, OFFSETS_M, np.arange(3)))


@pytest.mark.parametrize("thetas", [[0.21, 0.07, 0.38], [0.38]], ids=["a front over a fringe", "saturated"])
def test_the_default_grid_times_the_base_reflection_to_a_thirtieth_of_a_period(thetas):
    time_ns, traces = shoot_layers(thetas)
    exact = layered_field(time_ns, OFFSETS_M, [*permittivity(thetas), 4.5], [0.6 / len(thetas)] * len(thetas), 1e-3)
    base = time_ns > 1.2 * np.sqrt(permittivity(thetas)).mean() / 0.3 - 1.5
    assert np.abs(lag_ns(traces * base, exact * base, time_ns)).max() < 0.033
    assert misfit(traces, exact).max() < (0.15 if len(thetas) > 1 else 0.35)


def test_a_finer_grid_converges_on_the_exact_field_of_a_lossy_ground():
    errors = []
    for cells in (6, 12):
        time_ns, traces = shoot_layers([0.21], conductivity_ms_m=20, cells_per_wavelength=cells)
        errors.append(misfit(traces, layered_field(time_ns, OFFSETS_M, [permittivity(0.21), 4.5], [0.6], 0.02)).max())
    assert errors[1] < min(0.04, errors[0] / 3)


def test_raised_antennas_record_the_base_later_by_the_time_in_the_air():
    time_ns, low = shoot_layers([0.21], cells_per_wavelength=5)
    high = shoot_layers([0.21], height_m=0.1, cells_per_wavelength=5)[1]
    assert lag_ns(high[0] * (time_ns > 8), low[0] * (time_ns > 8), time_ns) == pytest.approx(0.67, abs=0.05)


def test_the_edges_absorb_and_the_field_dies_away():
    solver = WaveSolver(0.02, 1000, 60)
    small = solver.shoot(np.ones((9, 40)), 0.0, [0.05, 0.08], [[0.7, 0.08]])
    exact = layered_field(solver.time_ns[:200], [0.65], [1.0])
    assert misfit(small[:, :200], exact) < 0.02
    assert np.abs(small[:, 400:]).max() < 1e-4 * np.abs(small).max()


def test_source_and_receiver_may_change_places_and_threads_share_a_solver():
    solver = WaveSolver(0.01, 1000, 8)
    rough = np.random.default_rng(0).uniform(3, 12, (30, 50))
    ends = [[0.103, 0.057], [0.391, 0.2]]
    with ThreadPoolExecutor(2) as threads:
        there, back = threads.map(lambda way: solver.shoot(rough, 0.005, way[0], way[1:]), [ends, ends[::-1]])
    assert misfit(there, back) < 1e-3
    assert np.array_equal(there, solver.shoot(rough, 0.005, ends[0], ends[1:]))


def test_an_antenna_off_the_grid_is_refused():
    with pytest.raises(ValueError, match="outside the grid"):
        WaveSolver(0.01, 1000, 2).shoot(np.ones((10, 10)), 0.0, [0, 0], [[0.2, 0]])


def test_the_ray_tank_gives_the_exact_field_of_a_uniform_tank():
    quiet = dict.fromkeys(["trigger_delay_ns", "drift_ns", "jitter_ns", "wow_mv", "noise_mv", "heterogeneity"], 0)
    tank = make_ground(TankSpec(theta_initial=0.2, fringe_m=0, **quiet), 0.0)
    trace = tank.traces(np.zeros((1, 3)), np.array([[0, 0.16, 0]]), np.zeros(1), 0.1, 200, 1.1, 1) / FIELD_MV
    assert misfit(trace, layered_field(np.arange(200) * 0.1 - 2, [0.16], [permittivity(0.2), 4.5], [0.6], 1e-3)) < 0.2
