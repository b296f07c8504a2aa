import numpy as np
import pytest
from scipy import integrate, optimize

from geophysics.hydrology.richards import Column, Floor, solve
from geophysics.hydrology.van_genuchten import conductivity_mm_min, pressure_head_m, water_content

SAND, LOAM = np.array([0.06, 0.38, 5.8, 4.09, 46]), np.array([0.078, 0.43, 3.6, 1.56, 0.173])


def column(soil, floor, depth_m=0.6, cells=60):
    edges_m = np.linspace(0, depth_m, cells + 1)
    return Column(edges_m, np.tile(soil, (cells, 1)), floor), (edges_m[1:] + edges_m[:-1]) / 2


def steady(flux_mm_min, minutes):
    return np.array([[0, 0], [60 * minutes, flux_mm_min * minutes]], float)


def test_the_curves_have_their_published_values():
    assert water_content(LOAM, -1.0) == pytest.approx(0.2421, abs=1e-4)
    assert pressure_head_m(LOAM, 0.2421) == pytest.approx(-1, abs=1e-3)
    assert conductivity_mm_min(LOAM, 0.43) == pytest.approx(0.173, rel=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_mass_is_conserved_in_any_soil_over_any_floor(seed):
    random = np.random.default_rng(seed)
    soils = np.exp(random.normal(np.log([0.055, 0.4, 5, 1.7, 4]), [0.3, 0.1, 0.7, 0.7, 1.8], (2, 5))) + np.array(
        [0, 0, 0, 1, 0]
    )
    soil, depth_m = column(SAND, Floor(seed % 3))
    soil.soil[:] = soils[(depth_m > 0.3).astype(int)]
    initial = water_content(soil.soil, depth_m - 0.6)
    supply, times_s = np.array([[0, 0], [180, 0], [1800, 65], [4000, 65], [5000, 130.0]]), np.arange(0, 7200, 60.0)
    flow = solve(soil, initial, supply, times_s)
    found_mm = 10 * (flow.theta - initial).sum(axis=1) + flow.drained_mm + flow.runoff_mm
    assert found_mm == pytest.approx(np.interp(times_s, *supply.T), abs=1e-5 * 130)
    assert (flow.theta >= soil.soil[:, 0] - 1e-3).all() and (flow.theta <= soil.soil[:, 1] + 1e-3).all()


@pytest.mark.parametrize(("soil", "flux_mm_min", "minutes"), [(SAND, 3.5, 600), (LOAM, 0.02, 100_000)])
def test_steady_flow_to_a_water_table_matches_darcys_law_integrated(soil, flux_mm_min, minutes):
    """The height of a head h above the table is ∫ dh / (1 − q / K(h)), from h to 0."""
    tank, depth_m = column(soil, Floor.WATER_TABLE, cells=120)
    flow = solve(
        tank, water_content(tank.soil, depth_m - 0.6), steady(flux_mm_min, minutes), np.array([60.0 * minutes])
    )

    def slope(_, head_m):
        return flux_mm_min / conductivity_mm_min(soil, water_content(soil, head_m)) - 1

    exact = integrate.solve_ivp(slope, (0, 0.6), [0.0], t_eval=0.6 - depth_m[::-1], rtol=1e-8, atol=1e-10).y[0, ::-1]
    assert flow.theta[0] == pytest.approx(water_content(soil, exact), abs=3e-4)


def test_a_wetting_front_has_the_speed_and_the_shape_of_philips_travelling_wave():
    """It moves at u = (K₁ − K₀) / (θ₁ − θ₀), and along it dz = K dh / (K − K₀ − u (θ − θ₀))."""
    flux, dry = 3.0, 0.1
    wet = optimize.brentq(lambda theta: conductivity_mm_min(SAND, theta) - flux, dry, 0.38)
    k_dry = conductivity_mm_min(SAND, dry)
    speed = (flux - k_dry) / (wet - dry)
    tank, depth_m = column(SAND, Floor.FREE_DRAINAGE, 3.0, 600)
    early, late = solve(tank, np.full(600, dry), steady(flux, 100), np.array([4200.0, 6000.0])).theta

    def depth_of(profile, share):
        return np.interp(-(dry + share * (wet - dry)), -np.minimum.accumulate(profile), depth_m)

    assert depth_of(late, 0.5) - depth_of(early, 0.5) == pytest.approx(30 * speed / 1000, rel=0.005)
    theta = dry + np.linspace(0.2, 0.8, 2000) * (wet - dry)
    k = conductivity_mm_min(SAND, theta)
    thickness_m = -integrate.trapezoid(k / (k - k_dry - speed * (theta - dry)), pressure_head_m(SAND, theta))
    assert depth_of(late, 0.2) - depth_of(late, 0.8) == pytest.approx(thickness_m, rel=0.03)


def test_a_seepage_face_holds_water_back_until_the_floor_is_saturated():
    drained_mm = {}
    for floor in (Floor.SEEPAGE, Floor.FREE_DRAINAGE):
        tank, _ = column(SAND, floor)
        drained_mm[floor] = solve(tank, np.full(60, 0.12), steady(0, 10), np.array([600.0])).drained_mm[0]
    assert drained_mm[Floor.SEEPAGE] == 0 and drained_mm[Floor.FREE_DRAINAGE] > 1


def test_a_supply_above_the_soils_capacity_runs_off():
    tank, depth_m = column(LOAM, Floor.FREE_DRAINAGE)
    flow = solve(
        tank, water_content(tank.soil, -1 + 0 * depth_m), steady(1, 2000), np.array([60.0 * 1900, 60.0 * 2000])
    )
    assert np.diff(flow.runoff_mm)[0] / 100 == pytest.approx(1 - 0.173, rel=0.01)
