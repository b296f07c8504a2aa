import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import CubicSpline

from geophysics.repeats.registration import register
from geophysics.signal.filters import shift

TRACE = np.arange(160.0)
GROUND = CubicSpline(
    np.arange(-20, 180), ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(200, 120)), 2.5)
)


@pytest.mark.parametrize("count", [150, 160, 167])
def test_uneven_slip_drift_and_gain_are_undone(count):
    taken_at = np.linspace(0, 159, count) + 4 * np.sin(np.linspace(0, 3 * np.pi, count))
    repeat = 1.2 * shift(GROUND(taken_at), 0.4 * np.cos(taken_at / 15))
    match = register(GROUND(TRACE), repeat, np.ones(120))
    assert np.interp(match.source, np.arange(count), taken_at) == pytest.approx(TRACE, abs=0.15)
    assert np.std((match.samples - GROUND(TRACE))[:, 5:-5]) < 0.03 * np.std(GROUND(TRACE))


def test_registration_does_not_remove_a_real_change():
    change = np.zeros((160, 120))
    change[70:90, 50:60] = 0.5
    match = register(GROUND(TRACE), GROUND(TRACE) + change, np.ones(120))
    assert match.samples - GROUND(TRACE) == pytest.approx(change, abs=0.05)


def test_ground_that_a_late_start_missed_is_marked():
    covered = register(GROUND(TRACE), GROUND(TRACE + 6), np.ones(120)).covered
    assert not covered[:5].any()
    assert covered[7:].all()
