import numpy as np
import pytest

from geophysics.velocity.gathers import direct_waves, dix_layers, fit_hyperbola, reflections, semblance
from tests.support.gathers import random_gather
from tests.support.pulses import radargram

OFFSET_M = np.linspace(0.16, 1, 43)


@pytest.fixture(scope="module")
def sweep():
    gathers = [random_gather(seed) for seed in range(1000, 1060)]
    return [(gather, direct_waves(gather.samples, gather.dt_ns, gather.offset_m)) for gather in gathers]


def is_right(direct, gather):
    return direct.ground is not None and direct.ground.velocity_m_ns == pytest.approx(gather.speed, rel=0.04)


def test_the_direct_waves_are_found_on_all_sorts_of_ground(sweep):
    assert np.mean([is_right(direct, gather) for gather, direct in sweep]) >= 0.9
    assert np.mean([abs(direct.time_zero_ns - g.zero_ns) < 0.1 * g.period_ns for g, direct in sweep]) >= 0.9
    assert np.mean([direct.air is not None for gather, direct in sweep if gather.air]) >= 0.95


def test_no_air_wave_is_invented(sweep):
    assert {direct.air for gather, direct in sweep if not gather.air} == {None}


def test_a_wrong_first_offset_doesnt_lose_the_ground_wave(sweep):
    found = [is_right(direct_waves(g.samples, g.dt_ns, g.offset_m - g.offset_m[0]), g) for g, _ in sweep]
    assert np.mean(found) >= 0.9


def test_reflections_give_their_depths(sweep):
    hits = []
    for gather, direct in sweep:
        depths = np.array([fit.depth_m for fit in reflections(gather.samples, gather.dt_ns, gather.offset_m, direct)])
        hits += [np.any(np.abs(depths / (t0 * speed / 2) - 1) < 0.05) for t0, speed in gather.layers]
    assert np.mean(hits) >= 0.9


@pytest.mark.parametrize(
    "traces",
    [
        np.zeros((43, 250), np.float32),
        radargram([(OFFSET_M, 0.0)], noise=1.0),
        radargram([(np.full(43, 4.0), 1.0)], noise=0.01),
        radargram([(3 + OFFSET_M[:3] / 0.1, 1.0)]),
    ],
    ids=["flat", "noise", "common offset", "three traces"],
)
def test_what_is_no_gather_has_no_waves(traces):
    direct = direct_waves(traces, 0.1, OFFSET_M[: len(traces)])
    assert (direct.air, direct.ground) == (None, None)
    assert reflections(traces, 0.1, OFFSET_M[: len(traces)], direct) == []


def test_semblance_peaks_at_the_reflections_time_and_velocity():
    traces = radargram([(3 + np.hypot(9, OFFSET_M / 0.12), 1.0)], noise=0.2)
    velocities = np.linspace(0.06, 0.2, 71)
    panel = semblance(traces, 0.1, OFFSET_M, 3.0, velocities, 1.0)
    row, column = np.unravel_index(panel.argmax(), panel.shape)
    assert (velocities[row], column * 0.1) == pytest.approx((0.12, 12), rel=0.03)


def test_a_hyperbolas_fit_ignores_outliers_and_knows_its_error():
    rng = np.random.default_rng(0)
    fits = []
    for _ in range(200):
        time_ns = np.hypot(10, OFFSET_M / 0.12) + rng.normal(0, 0.03, 43)
        time_ns[[5, 30]] += (1.0, np.nan)
        fits.append(fit_hyperbola(OFFSET_M, time_ns))
    depths = [fit.depth_m for fit in fits]
    assert np.mean(depths) == pytest.approx(0.6, abs=0.002)
    assert np.mean([fit.depth_error_m for fit in fits]) == pytest.approx(np.std(depths), rel=0.3)
    assert not any(fit.poor for fit in fits)


def test_picks_without_moveout_are_a_poor_fit():
    assert fit_hyperbola(OFFSET_M, 10 - OFFSET_M).poor
    assert fit_hyperbola(OFFSET_M, np.hypot(10, OFFSET_M / 0.4)).poor


def test_dix_recovers_layers_and_refuses_impossible_ones():
    rms = np.sqrt((0.14**2 * 4 + 0.08**2 * 6) / 10)
    velocity, depth = dix_layers([4, 10, 11], [0.14, rms, 0.05])
    assert (*velocity[:2], *depth[:2]) == pytest.approx((0.14, 0.08, 0.28, 0.52))
    assert np.isnan([velocity[2], depth[2]]).all()


def test_a_dense_finely_sampled_gather_is_thinned_without_bias():
    offset_m = np.linspace(0.16, 1, 340)
    events = [(3 + offset_m / 0.2998, 0.5), (3 + offset_m / 0.08, 1.0), (3 + np.hypot(14, offset_m / 0.09), 0.5)]
    traces = radargram(events, dt_ns=0.04, samples=600, noise=0.1)
    direct = direct_waves(traces, 0.04, offset_m)
    assert direct.prepared.waves.size < traces.size / 6
    assert (direct.ground.velocity_m_ns, direct.time_zero_ns) == pytest.approx((0.08, 3), rel=0.007)
    assert [fit.depth_m for fit in reflections(traces, 0.04, offset_m, direct)] == pytest.approx([0.63], rel=0.01)
