import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import minimize_scalar
from scipy.signal import hilbert

from hil_sim.grounds import TankSpec, make_ground, piston
from survey_model.base import C_M_NS
from tests.support.tank_survey import tank_survey

QUIET = {"trigger_delay_ns": 0, "drift_ns": 0, "jitter_ns": 0, "wow_mv": 0, "noise_mv": 0}
LEVEL = QUIET | {"heterogeneity": 0, "unevenness": 0}
DT_NS = 0.02


def tank(**changes):
    return make_ground(TankSpec(**LEVEL | changes), 0.0)


def shoot(ground, time_s=0.0, offset_m=0.16, count=1, stacks=4):
    tx, rx = (np.tile([2, 2 + side * offset_m, 0], (count, 1)) for side in (-0.5, 0.5))
    return ground.traces(tx, rx, np.full(count, time_s), DT_NS, 1500, 2.0, stacks)


def arrival_ns(trace, near_ns):
    travel_ns = np.arange(len(trace)) * DT_NS - 2.9
    return travel_ns[np.argmax(np.abs(hilbert(trace)) * (np.abs(travel_ns - near_ns) < 1))]


def truth(ground, *times_s):
    return ground.truth(np.full((len(times_s), 2), 2.0), np.array(times_s, float))


def slowness(theta):
    return (theta + 0.1841) / 0.1181 / C_M_NS


@pytest.mark.parametrize("offset_m", [0.16, 1.0])
def test_the_base_reflection_follows_fermats_principle_under_a_front(offset_m):
    ground = tank(fringe_m=0, base_permittivity=2)
    ground.irrigate(True, 0)
    front_m = truth(ground, 600)["front_depth_m"][0]

    def two_way_ns(x):
        wet, dry = np.hypot(x, front_m), np.hypot(offset_m / 2 - x, 0.6 - front_m)
        return 2 * (wet * slowness(0.21) + dry * slowness(0.07))

    expected = minimize_scalar(two_way_ns, bounds=(0, offset_m / 2)).fun
    assert arrival_ns(shoot(ground, 600, offset_m)[0], expected) == pytest.approx(expected, abs=0.04)


def test_air_and_ground_waves_have_their_speeds_and_opposite_signs():
    trace = shoot(tank(depth_m=3), offset_m=1.0)[0]
    peaks = []
    for expected in (1 / C_M_NS, slowness(0.07)):
        assert arrival_ns(trace, expected) == pytest.approx(expected, abs=0.04)
        peaks.append(trace[round((expected + 2.9) / DT_NS)])
    assert peaks[0] < 0 < peaks[1]


def test_the_tank_stores_what_is_applied_and_keeps_it_while_the_front_sinks():
    ground = tank()
    ground.irrigate(True, 60)
    ground.irrigate(False, 360)
    found = truth(ground, 30, 210, 360, 900)
    assert found["storage_change_mm"] == pytest.approx([0, 3.56 * 2.5, 3.56 * 5, 3.56 * 5], abs=1e-6)
    assert np.isnan(found["front_depth_m"][0])
    assert np.all(np.diff(found["front_depth_m"][1:]) > 0)
    assert found["theta_wetted"][3] < found["theta_wetted"][2] - 0.02


def test_probes_agree_with_the_bulk_truth():
    ground = make_ground(TankSpec(), 0.0)
    ground.irrigate(True, 0)
    column = [ground.theta_at(2, 2, depth, 500) for depth in (np.arange(300) + 0.5) * 0.002]
    assert np.mean(column) == pytest.approx(truth(ground, 500)["theta_bulk"][0], abs=5e-4)


def test_a_draining_tank_loses_water_and_has_no_front():
    found = truth(tank(draining=True), 0, 600, 6000)
    assert found["storage_change_mm"][0] == pytest.approx(0)
    assert found["storage_change_mm"][2] < found["storage_change_mm"][1] < -10
    assert np.isnan(found["front_depth_m"]).all()


def test_months_of_switching_stay_continuous_physical_and_bounded(monkeypatch):
    monkeypatch.setattr(piston, "REMEMBERED_SWITCHES", 50)
    ground = make_ground(TankSpec(), 0.0)
    fronts = 0
    for number, time_s in enumerate(np.cumsum(10 ** np.random.default_rng(0).uniform(0, 5.2, 600))):
        ground.irrigate(number % 2 == 0, time_s)
        found = truth(ground, time_s - 1e-3, time_s + 1e-3, time_s + 0.9)
        assert found["theta_bulk"][0] == pytest.approx(found["theta_bulk"][1], abs=1e-4)
        assert 0.1 < found["theta_bulk"][2] < 0.24
        fronts += np.isfinite(found["front_depth_m"][2])
    assert time_s > 90 * 86_400 and fronts > 100
    assert len(ground._piston._intervals) == 50
    assert np.isfinite(shoot(ground, time_s)).all()


def test_noise_falls_with_stacks_and_time_zero_drifts():
    noisy = tank(noise_mv=1)
    assert shoot(noisy, count=20, stacks=16)[:, :50].std() == pytest.approx(0.25, rel=0.1)
    drifting = tank(drift_ns=1)
    early, late = (arrival_ns(shoot(drifting, time_s, 1.0)[0], 3.8) for time_s in (0, 1e5))
    assert late - early == pytest.approx(1, abs=0.03)


def test_dead_traces_decoys_shielding_and_height_show_in_the_traces():
    assert np.mean(~shoot(tank(dead_fraction=0.2), count=300).any(axis=1)) == pytest.approx(0.2, abs=0.07)
    plain = shoot(tank())[0]
    decoy = shoot(tank(decoys=[{"depth_m": 0.3, "reflectivity": 0.7}]))[0] - plain
    expected = np.hypot(0.6, 0.16) * slowness(0.07)
    assert arrival_ns(decoy, expected) == pytest.approx(expected, abs=0.04)
    assert np.abs(decoy).max() > np.abs(plain[500:]).max()
    assert not shoot(tank(air_wave=0), offset_m=1.0)[0, :380].any()
    raised = shoot(tank(antenna_height_m=0.05))[0]
    assert arrival_ns(raised, 10.5) - arrival_ns(plain, 10) == pytest.approx(0.1 / C_M_NS, abs=0.05)


@pytest.mark.parametrize(("depth_m", "antenna_mhz"), [(0.3, 250), (1.2, 1000)])
def test_a_survey_is_repeatable_and_has_truth_for_each_cycle(depth_m, antenna_mhz):
    spec = TankSpec(depth_m=depth_m, antenna_mhz=antenna_mhz)
    sections, truths = tank_survey(spec, cycles=4)
    assert [section.profile for section in sections[:4]] == ["CMP1", "CMP2", "CMP3", "COP"]
    assert np.array_equal(sections[-1].samples, tank_survey(spec, cycles=4)[0][-1].samples)
    assert np.all(truths[3]["storage_change_mm"] > 1) and not truths[0]["storage_change_mm"].any()


def test_a_front_drier_than_the_sand_is_refused():
    with pytest.raises(ValidationError, match="theta_wet must be above"):
        TankSpec(theta_initial=0.3)
