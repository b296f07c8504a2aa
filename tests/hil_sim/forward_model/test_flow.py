import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.optimize import brentq

from hil_sim.forward_model import water as water_module
from hil_sim.forward_model.flow import Flow
from hil_sim.forward_model.scenario import Domain, Scenario
from hil_sim.forward_model.soil import HydraulicState, Soils, centres_m, soil_grid, sprinkler_fluxes
from hil_sim.forward_model.water import solve_water
from survey_model.errors import InputError

COLUMN = {"to_m": 0.02}
STRIP = {"to_m": 0.6, "depth_m": 0.4, "cell_width_m": 0.04, "cell_height_m": 0.01}
LOAM = {"theta_r": 0.078, "theta_s": 0.43, "alpha_per_m": 3.6, "n": 1.56, "ks_mm_min": 0.17}
CLAY = {"theta_r": 0.068, "theta_s": 0.38, "alpha_per_m": 0.8, "n": 1.09, "ks_mm_min": 0.033}
GRAVEL = {"theta_r": 0.01, "theta_s": 0.35, "alpha_per_m": 35, "n": 3.2, "ks_mm_min": 2000}
OPEN = [(0.0, True)]


def sand(suction_m):
    """θ and K in m/s, written out apart from the solver's own."""
    m = 1 - 1 / 4.09
    saturation = (1 + (5.8 * suction_m) ** 4.09) ** -m
    return 0.06 + 0.32 * saturation, 46 / 60e3 * saturation**0.5 * (1 - (1 - saturation ** (1 / m)) ** m) ** 2


def test_a_front_takes_the_shape_and_speed_of_philips_travelling_wave():
    domain = COLUMN | {"depth_m": 1.5, "floor": "free-drainage", "initial_suction_m": 0.5}
    water = solve_water(Scenario(domain=domain, sprinklers=[{"flux_mm_min": 3.6}]), OPEN, 3000)
    suction_m = np.linspace(brentq(lambda s: sand(s)[1] - 6e-5, 0.01, 0.5), 0.5, 20_001)
    theta, k = sand(suction_m)
    speed_m_s = (k[0] - k[-1]) / (theta[0] - theta[-1])
    inside = np.s_[1:-1]
    slope = k[inside] / (k[-1] + speed_m_s * (theta[inside] - theta[-1]) - k[inside])
    depth_m = cumulative_trapezoid(slope, suction_m[inside], initial=0)
    # The wave lies where it holds the water that was applied.
    depth_m += 3000 * speed_m_s + trapezoid(depth_m, theta[inside]) / (theta[0] - theta[-1])
    error = water.section(3000)[0] - np.interp(water.depth_m, depth_m, theta[inside])
    assert np.sqrt(np.mean(error**2)) < 0.001
    half_m = np.interp(-(theta[0] + theta[-1]) / 2, -theta[inside], depth_m)
    assert water.truth(np.zeros(1), np.array([3000.0]))["front_depth_m"] == pytest.approx(half_m, abs=0.002)


class Gardner(Soils):
    def hydraulic_state(self, head_m):
        saturation = np.exp(self.alpha_per_m * head_m)
        k = self.ks_m_s * saturation
        return HydraulicState(saturation, self.alpha_per_m * saturation, k, self.alpha_per_m * k)

    def head_m(self, saturation):
        return np.log(saturation) / self.alpha_per_m


def test_steady_flow_from_a_strip_to_a_seepage_face_matches_the_fourier_series():
    """With K = Ks·exp(αh), steady flow is linear: ∇²K = α·∂K/∂z (Gardner 1958)."""
    domain = Domain(to_m=1.0, depth_m=0.5, cell_width_m=0.025, cell_height_m=0.0125)
    scenario = Scenario(domain=domain, sprinklers=[{"flux_mm_min": 20, "to_m": 0.3}])
    flow = Flow(domain, Gardner(**vars(soil_grid(scenario))))
    for _ in range(200):
        flow.step(sprinkler_fluxes(scenario)[0], 1e4)
    x, z = np.meshgrid(*centres_m(domain), indexing="ij")
    alpha, flux = 5.8, 20 / 46
    exact = 0.3 * flux + (1 - 0.3 * flux) * np.exp(alpha * (z - 0.5))
    for wave in np.pi * np.arange(1, 200):
        grows, fades = alpha / 2 + np.array([1, -1]) * np.hypot(alpha / 2, wave)
        image = np.exp((fades - grows) * 0.5)
        shape = np.exp(fades * z) - np.exp(fades * 0.5 + grows * (z - 0.5))
        inflow = 1 - fades / alpha - image * (1 - grows / alpha)
        exact += 2 * flux * np.sin(0.3 * wave) / wave * np.cos(wave * x) * shape / inflow
    assert np.abs(flow.head_m - np.log(exact) / alpha).max() < 0.003


@pytest.mark.parametrize(
    ("changes", "flux_mm_min", "runs_off"),
    [
        ({"soil": {"ks_sd_mm_min": 30}, "domain": STRIP | {"similar_media": True}}, 3.6, False),
        ({"bodies": [{"soil": LOAM, "top_m": 0.1, "bottom_m": 0.15, "from_m": 0.1, "to_m": 0.4}]}, 3.6, False),
        ({"bodies": [{"soil": GRAVEL, "top_m": 0.1, "bottom_m": 0.2}]}, 3.6, False),
        ({"soil": LOAM, "domain": STRIP | {"floor": "free-drainage", "initial_suction_m": 3}}, 3.6, True),
        ({"soil": CLAY, "domain": STRIP | {"water_table_m": 5}}, 1.0, True),
        ({"bodies": [{"soil": CLAY, "top_m": 0.1, "bottom_m": 0.2}]}, 100, True),
        ({}, 100, True),
    ],
    ids=["random", "lens", "capillary barrier", "dry loam", "clay", "perched", "flood"],
)
def test_mass_is_conserved_through_wetting_and_drainage(changes, flux_mm_min, runs_off):
    sprinkler = {"flux_mm_min": flux_mm_min, "from_m": 0.11, "to_m": 0.41}
    water = solve_water(Scenario(**{"domain": STRIP, "sprinklers": [sprinkler]} | changes), [*OPEN, (600, False)], 1200)
    _, drained_m2, runoff_m2, mass_error = water.balance
    stored_m2 = (water.theta[-1] - water.theta[0]).mean(dtype=float) * 0.6 * 0.4
    assert stored_m2 + drained_m2 == pytest.approx(flux_mm_min * 0.01 * 0.3 - runoff_m2, rel=1e-3)
    assert mass_error < 1e-3
    assert (runoff_m2 > 0) == runs_off
    assert np.all(water.theta <= water.porosity + 1e-6)


def test_a_seepage_face_holds_a_fringe_that_free_drainage_lets_go():
    held, freed = (
        solve_water(Scenario(domain=COLUMN | {"floor": floor}), [], 3600) for floor in ("seepage", "free-drainage")
    )
    assert np.abs(held.theta[-1] - held.theta[0]).max() < 1e-6
    assert freed.theta[-1, 0, -1] < 0.2 < held.theta[-1, 0, -1]


def test_sprinklers_follow_the_valve_and_their_own_times():
    sprinklers = [
        {"flux_mm_min": 1.0},
        {"flux_mm_min": 2.0, "start_s": 90, "end_s": 600},
        {"flux_mm_min": 0.5, "valve": False, "start_s": -120, "end_s": 30},
    ]
    water = solve_water(Scenario(domain=COLUMN, sprinklers=sprinklers), [(60, True), (120, False)], 180)
    truth = water.truth(np.zeros(5), np.array([0, 60, 90, 120, 180.0]))
    assert truth["storage_change_mm"] == pytest.approx([0, 0.25, 0.75, 2.25, 2.25], abs=0.002)
    assert water.theta[0, 0, 0] > sand(0.6)[0] + 0.02


def test_the_front_has_no_truth_before_wetting_or_in_the_fringe():
    water = solve_water(Scenario(domain=COLUMN, sprinklers=[{"flux_mm_min": 3.6}]), [(60, True)], 1200)
    front_m = water.truth(np.zeros(4), np.array([30, 360, 660, 1200.0]))["front_depth_m"]
    assert np.isnan(front_m[[0, 3]]).all()
    assert (front_m[2] - front_m[1]) / 5 == pytest.approx(0.02, abs=0.005)  # m/min, as Lytle (2019) found


def test_random_fields_have_the_asked_spread_and_follow_their_seed():
    scenario = Scenario(soil={"ks_sd_mm_min": 3.3}, sprinklers=[{"flux_mm_min": 2.2, "unevenness": 0.5}])
    ks_mm_min, flux_mm_min = soil_grid(scenario).ks_m_s * 60e3, sprinkler_fluxes(scenario) * 60e3
    assert (ks_mm_min.mean(), ks_mm_min.std()) == pytest.approx((46, 3.3), rel=0.03)
    assert flux_mm_min.mean() == pytest.approx(2.2) and flux_mm_min.std() == pytest.approx(1.1, rel=0.3)
    other = soil_grid(scenario.model_copy(update={"domain": Domain(seed=1)}))
    assert np.array_equal(soil_grid(scenario).ks_m_s * 60e3, ks_mm_min)
    assert abs(np.corrcoef(other.ks_m_s.ravel(), ks_mm_min.ravel())[0, 1]) < 0.2


def test_a_history_that_outgrows_its_limit_is_refused(monkeypatch):
    monkeypatch.setattr(water_module, "MAX_BYTES", 5000)
    with pytest.raises(InputError, match="larger cells or a shorter plan"):
        solve_water(Scenario(domain=COLUMN, sprinklers=[{"flux_mm_min": 3.6}]), OPEN, 600)
