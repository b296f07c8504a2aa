import numpy as np
import pytest

from geophysics.signal.spikes import despike
from geophysics.velocity import borehole
from survey_model.base import C_M_NS

DEPTH_M = np.arange(1, 41) * 0.1
TIME_NS = np.arange(300) * 0.5


def pulses(arrival_ns, strength=1.0, noise=0.002):
    age = np.maximum(TIME_NS - np.asarray(arrival_ns)[:, None], 0) / 10
    clean = np.reshape(strength, (-1, 1)) * 20 * age * np.exp(-2.5 * age) * np.sin(2 * np.pi * age)
    return clean + np.random.default_rng(0).normal(0, noise, clean.shape)


def test_the_near_field_matches_the_thesis():
    assert borehole.near_field_m(1.5, 3.0) == pytest.approx((0.66, 1.5), abs=0.005)
    reactive_m, _ = borehole.near_field_m(1.5, np.array([0.15, 0.13, 0.07, 0.06]) / 0.1)
    assert reactive_m == pytest.approx([0.93, 1.0, 1.36, 1.47], abs=0.005)


def test_the_longest_sample_interval_matches_the_thesis():
    assert borehole.longest_sample_ns(400) == 1.25


@pytest.mark.parametrize(
    ("x_m", "before", "after", "shift_ns"), [(0.98, 0.125, 0.15, -1.307), (1.17, 0.1, 0.12, -1.95)]
)
def test_the_tie_matches_the_thesis_despite_a_wild_pick(x_m, before, after, shift_ns):
    time_ns = np.full(40, x_m / before)
    time_ns[25] += 9
    assert borehole.matching_shift_ns(DEPTH_M, time_ns, x_m / after, 2, 4) == pytest.approx(shift_ns, abs=1e-3)
    assert np.isnan(borehole.matching_shift_ns(DEPTH_M, time_ns, time_ns, 7, 11))


@pytest.mark.parametrize(
    ("feature", "lag_ns", "error_ns"), [("first-break", 0, 0.6), ("tangent", 0.5, 0.4), ("zero-crossing", 5, 0.1)]
)
def test_picks_follow_weak_and_strong_arrivals_on_a_sloping_baseline(feature, lag_ns, error_ns):
    arrival_ns = np.array([30.1, 44.35, 61.8, 80.0])
    traces = pulses(arrival_ns, [1, -0.3, 0.05, 0]) + 3 + 2e-4 * TIME_NS
    picks_ns = borehole.pick_arrivals(traces, 0.5, 10, feature)
    assert picks_ns[:3] - lag_ns == pytest.approx(arrival_ns[:3], abs=error_ns)
    assert np.isnan(picks_ns[3])


def test_despiking_removes_a_spike_and_keeps_the_pulse():
    clean = pulses([40.0])
    spiked = clean.copy()
    spiked[0, 30] = 5
    assert despike(spiked) == pytest.approx(clean, abs=0.01)


def test_the_air_waves_slope_gives_the_soils_velocity_near_the_surface():
    head_ns = 4 / C_M_NS + 2 * DEPTH_M * np.sqrt(9**2 - C_M_NS**-2)
    slowness, refracted = borehole.correct_refractions(DEPTH_M, np.minimum(head_ns, 36), np.full(40, 4.0))
    assert slowness == pytest.approx(9, rel=0.03)
    assert refracted[:11].all()
    assert not refracted[14:].any()


def test_a_slow_layer_between_fast_ones_is_recovered():
    inside_m = np.maximum(np.minimum(DEPTH_M - 1.5, 2.7 - DEPTH_M), 0)
    time_ns = 8 * 7 + 2 * inside_m * np.sqrt(11**2 - 7**2)
    slowness, _ = borehole.correct_refractions(DEPTH_M, time_ns, np.full(40, 8.0))
    assert time_ns.max() / 8 < 8.5
    assert np.median(slowness[inside_m > 0.05]) == pytest.approx(11, rel=0.01)


def test_a_pick_that_jumps_once_is_no_head_wave():
    assert not borehole.correct_refractions(DEPTH_M, np.where(DEPTH_M > 2, 24.0, 21), np.full(40, 3.0))[1].any()


def test_a_vertical_profiles_slope_is_unbiased_and_needs_no_time_zero():
    range_m = np.hypot(1, DEPTH_M)
    assert 1 / borehole.slope_slowness(DEPTH_M, range_m, 17 + range_m / 0.14, 0.6)[0] == pytest.approx(0.14)


def test_storage_is_carried_up_to_the_surface():
    assert borehole.storage_mm(DEPTH_M, np.where(DEPTH_M < 1, np.nan, 0.05), 0, 3) == pytest.approx(150)


def test_resampling_neither_extrapolates_nor_crosses_a_long_gap():
    values = borehole.resample(np.array([0.5, 1.25, 3, 6]), np.array([1, 1.5, 5]), np.array([1.0, 2, 3]))
    assert values == pytest.approx([np.nan, 1.5, np.nan, np.nan], nan_ok=True)
