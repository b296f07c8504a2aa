"""Tells when a pick has stayed on something fixed, such as the instrument's banding, while the real echo has moved."""

import numpy as np
from scipy import ndimage

from geophysics.signal.filters import sample_at
from interpretation.methods.timelapse.scan import PER_PERIOD, Grid
from survey_model.base import Array, Floats

_WINDOW = np.arange(-3 * PER_PERIOD // 2, 3 * PER_PERIOD // 2 + 1)
_MOST_MOVE_PERIODS = 0.3
"""A weaker echo that moves under a fixed one pulls the pick by less than this."""
_LEAST_CHANGE = 0.25
"""Of the echo's amplitude. A reflector that has hardly moved keeps its shape better."""
_LEAST_SHARE = 0.3
"""Of a line. The edges of a wet patch change a true reflector's echo too, but only over a wavelength or two."""


def about_echo(traces: Array, echo_ns: Floats, grid: Grid) -> Array:
    return sample_at(traces, grid.index(echo_ns)[:, None] + _WINDOW).astype(np.complex64)


def is_fixed(first: Array, now: Array, delay_ns: Floats, seen: Array, noise: Floats, grid: Grid) -> Array:
    """Take `about_echo` of the baseline and of a repeat, where both saw an echo, and its RMS noise.

    Return the knots where the pick has hardly moved, although its surroundings are no scaled copy of the baseline's.
    """
    before, after = ((np.abs(part) ** 2).mean(axis=1) for part in (first, now))
    # The best complex factor also takes up a small error in time zero.
    unexplained = after - np.abs((now * first.conj()).mean(axis=1)) ** 2 / (before + 1e-30) - 4 * noise**2
    changed = (
        ndimage.gaussian_filter1d(seen * (unexplained - _LEAST_CHANGE**2 * after), max(grid.per_wavelength, 1)) > 0
    )
    fixed = seen & changed & (np.abs(delay_ns) < _MOST_MOVE_PERIODS * grid.period_ns)
    return fixed & (fixed.mean() > _LEAST_SHARE)
