import numpy as np
import pytest

from geophysics.migration.algorithms import kirchhoff, kirchhoff_3d, phase_shift, split_step, stolt, to_zero_offset
from geophysics.signal.filters import envelope
from tests.support.pulses import radargram, ricker

X_M = np.arange(121) * 0.01
DEPTH_M = np.arange(160) * 0.005
METHODS = {
    "kirchhoff": lambda traces: kirchhoff(traces, 0.1, X_M, 0.1, DEPTH_M),
    "stolt": lambda traces: stolt(traces, 0.1, 0.01, 0.1, DEPTH_M),
    "phase shift": lambda traces: phase_shift(traces, 0.1, 0.01, np.full(160, 0.1), 0.005),
    "split step": lambda traces: split_step(traces, 0.1, 0.01, np.full((121, 160), 0.1), 0.005),
}


def focus(image):
    """Return the brightest point's position and depth, and the share of the energy within 0.05 m of it."""
    strength = envelope(image)
    row, column = np.unravel_index(strength.argmax(), strength.shape)
    near = np.hypot(X_M[:, None] - X_M[row], DEPTH_M - DEPTH_M[column]) < 0.05
    return X_M[row], DEPTH_M[column], (strength[near] ** 2).sum() / (strength**2).sum()


@pytest.mark.parametrize("method", METHODS)
def test_a_diffraction_collapses_to_its_point(method):
    x_m, depth_m, share = focus(METHODS[method](radargram([(2 * np.hypot(X_M - 0.5, 0.4) / 0.1, 1.0)])))
    assert (x_m, depth_m) == pytest.approx((0.5, 0.4), abs=0.006)
    assert share > 0.75


@pytest.mark.parametrize("method", METHODS)
def test_a_level_reflector_keeps_its_pulse_and_amplitude(method):
    image = METHODS[method](radargram([(np.full(121, 6.0), 1.0)]))
    assert np.abs(image[60] - ricker(2 * DEPTH_M / 0.1 - 6, 1.0))[40:80].max() < 0.08


def test_kirchhoff_allows_for_separation_and_uneven_positions():
    x_m = X_M + np.random.default_rng(0).uniform(-0.004, 0.004, 121)
    traces = radargram([((np.hypot(x_m - 0.75, 0.2) + np.hypot(x_m - 0.45, 0.2)) / 0.1, 1.0)])
    image = kirchhoff(traces, 0.1, x_m, 0.1, DEPTH_M, separation_m=0.3, aperture_m=0.5)
    assert focus(image)[:2] == pytest.approx((0.6, 0.2), abs=0.006)


def test_kirchhoff_images_from_a_sloping_surface():
    elevation_m = 100 - 0.2 * X_M
    traces = radargram([(2 * np.hypot(X_M - 0.7, elevation_m - 99.5) / 0.1, 1.0)])
    image = kirchhoff(traces, 0.1, X_M, 0.1, DEPTH_M, elevation_m=elevation_m)
    assert focus(image)[:2] == pytest.approx((0.7, 0.5), abs=0.006)
    assert not image[-1, DEPTH_M < 0.235].any()


def test_kirchhoff_in_three_dimensions_finds_a_point_between_traces():
    grid = np.stack(np.meshgrid(np.arange(25) * 0.03, np.arange(25) * 0.03), axis=-1).reshape(-1, 2)
    traces = radargram([(2 * np.hypot(np.hypot(*(grid - (0.315, 0.405)).T), 0.3) / 0.1, 1.0)])
    image = envelope(kirchhoff_3d(traces, 0.1, grid, 0.1, grid + 0.015, DEPTH_M))
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert (*grid[row] + 0.015, DEPTH_M[column]) == pytest.approx((0.315, 0.405, 0.3), abs=0.006)


def test_phase_shift_puts_a_reflector_under_a_wet_layer_at_its_depth():
    traces = radargram([(np.full(121, 2 * (0.2 / 0.07 + 0.4 / 0.14)), 1.0)])
    image = phase_shift(traces, 0.1, 0.01, np.where(DEPTH_M < 0.2, 0.07, 0.14), 0.005)
    assert DEPTH_M[image[60].argmax()] == pytest.approx(0.6, abs=0.006)


def test_split_step_levels_a_base_that_an_uneven_front_has_pushed_down():
    front_m = 0.2 + 0.1 * np.tanh((X_M - 0.6) / 0.4)
    traces = radargram([(2 * (front_m / 0.08 + (0.6 - front_m) / 0.14), 1.0)])
    image = split_step(traces, 0.1, 0.01, np.where(front_m[:, None] > DEPTH_M + 0.0025, 0.08, 0.14), 0.005)
    assert DEPTH_M[envelope(image)[15:-15].argmax(axis=1)] == pytest.approx(0.6, abs=0.011)


def test_moveout_is_removed():
    traces = radargram([([np.hypot(4, 0.3 / 0.1)], 1.0)])
    assert to_zero_offset(traces, 0.1, 0.3, 0.1).argmax() == 40


def test_spreading_the_waves_every_few_depths_gives_nearly_the_same_image():
    traces = radargram([(2 * np.hypot(X_M - 0.5, 0.4) / 0.1, np.exp(-(((X_M - 0.5) / 0.3) ** 2)))])
    exact, quick = (split_step(traces, 0.1, 0.01, np.full((121, 160), 0.1), 0.005, stride) for stride in (1, 5))
    assert np.corrcoef(exact.ravel(), quick.ravel())[0, 1] > 0.99
