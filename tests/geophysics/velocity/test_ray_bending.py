import numpy as np
import pytest
from scipy.optimize import minimize

from geophysics.velocity.ray_bending import RayGeometry, margin, trace_back

DEPTH_M, SLOWNESS, WET_M, SPACING_M = 0.6, 7.0, 0.3, 0.02
KNOTS_M = np.arange(51) * SPACING_M


def hot_spot_ns(x_m):
    return 1.5 * np.exp(-0.5 * ((x_m - 0.5) / 0.17) ** 2)


def fermat_ns(midpoint_m, antennas):
    """The least time over free polylines, found by a general optimiser."""
    depth_m = DEPTH_M - np.abs(np.linspace(-DEPTH_M, DEPTH_M, 17))
    wet = (depth_m[1:] + depth_m[:-1]) / 2 < WET_M
    straight_m = midpoint_m + np.linspace(-0.5, 0.5, 17) * antennas.along_m

    def time_ns(bend_m):
        x_m = straight_m + np.pad(bend_m, 1)
        length_m = np.sqrt(np.diff(x_m) ** 2 + np.diff(depth_m) ** 2 + (antennas.across_m / 16) ** 2)
        return length_m @ (SLOWNESS + wet * hot_spot_ns((x_m[1:] + x_m[:-1]) / 2) / WET_M)

    return minimize(time_ns, np.full(15, -0.05), tol=1e-3).fun


@pytest.mark.parametrize("antennas", [RayGeometry(0.16), RayGeometry(0, 0.16)], ids=["along", "across"])
def test_tracing_back_restores_a_hot_spot_that_straight_rays_understate(antennas):
    half_ns = [fermat_ns(x_m, antennas) for x_m in KNOTS_M[:26]]
    delay_ns = np.array(half_ns + half_ns[-2::-1]) - antennas.echo_ns(SLOWNESS, DEPTH_M)
    pad = margin(antennas, DEPTH_M, SPACING_M, bins=100)
    start_ns = np.pad(delay_ns / 2, pad, "edge")
    ground = {"slowness_ns_m": SLOWNESS, "depth_m": DEPTH_M, "spacing_m": SPACING_M, "smoothing_m": 0.02}
    column_ns, _ = trace_back(
        delay_ns, np.ones(51), start_ns, 0 * start_ns, lambda rest: WET_M + 0 * rest, antennas, **ground, rounds=4
    )
    straight_error_ns = np.abs(delay_ns / 2 - hot_spot_ns(KNOTS_M)).max()
    assert np.abs(column_ns[pad:-pad] - hot_spot_ns(KNOTS_M)).max() < min(straight_error_ns / 2, 0.06)


@pytest.mark.parametrize("height_m", [0, 0.05])
def test_time_slowness_and_depth_undo_each_other(height_m):
    antennas = RayGeometry(0.3, 0.4, height_m)
    time_ns = antennas.echo_ns(9.0, 0.7)
    assert antennas.slowness_ns_m(time_ns, 0.7) == pytest.approx(9)
    assert antennas.depth_m(time_ns, 9.0) == pytest.approx(0.7)


def test_the_air_under_raised_antennas_is_crossed_at_the_speed_of_light():
    assert RayGeometry(0.5).echo_ns(9.0, 0.6) == pytest.approx(9 * 1.3)
    assert RayGeometry(0, 0, 0.15).echo_ns(9.0, 0.6) == pytest.approx(9 * 1.2 + 0.3 / 0.299792458)
