"""Whether a repeat's echoes have the sign of an earlier pass's, whatever their delays."""

import numpy as np
from numba import njit

from geophysics.repeats.sampling import PER_PERIOD
from survey_model.base import Array

_WINDOW = 3 * PER_PERIOD
_MAX_DELAY = 4 * PER_PERIOD
_MAX_WINDOWS = 24
_PLACES = 12
_MIN_CORRELATION = 0.85
"""Band-limited noise reaches about this correlation at its best delay."""
_PRIOR_WEIGHT = 0.15
"""The weight of a neutral vote at each position, in perfect windows. It keeps a few chance matches from deciding."""


def echo_polarity(earlier: Array, repeat: Array) -> float:
    """Return from 1 for the same polarity to −1 for the opposite, and about 0 where the echoes are ambiguous.

    Both are balanced analytic traces on one sampling. A delay moves the peak of the correlation's envelope, and leaves
    the phase at that peak at 0. A reversal makes it π. Each window votes with the cosine of that phase.
    """
    rows = np.unique(np.linspace(0, len(earlier) - 1, _PLACES).astype(int))
    padded = np.pad(repeat[rows], ((0, 0), (_MAX_DELAY, _MAX_DELAY)))
    votes, weight = _votes(np.ascontiguousarray(earlier[rows]), padded)
    return votes / (weight + _PRIOR_WEIGHT * len(rows))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _votes(earlier: Array, padded: Array) -> tuple[float, float]:
    votes = weights = 0.0
    correlation = np.zeros(2 * _MAX_DELAY + 1, np.complex128)
    for row in range(len(earlier)):
        for start in range(0, min(earlier.shape[1] - _WINDOW + 1, _MAX_WINDOWS * _WINDOW // 2), _WINDOW // 2):
            piece = earlier[row, start : start + _WINDOW]
            own = (piece.real**2 + piece.imag**2).sum()
            for delay in range(len(correlation)):
                product, energy, other = np.complex64(0), np.float32(0), padded[row, start + delay :]
                for k in range(np.uint64(_WINDOW)):
                    product += other[k] * piece[k].conjugate()
                    energy += other[k].real * other[k].real + other[k].imag * other[k].imag
                correlation[delay] = 2 * product / (own + energy + 1e-30)
            size = np.sqrt(correlation.real**2 + correlation.imag**2)
            best = 1 + size[1:-1].argmax()
            before, peak, after = size[best - 1], size[best], size[best + 1]
            if peak > _MIN_CORRELATION and before < peak > after:
                between = 0.5 * (before - after) / (before - 2 * peak + after)
                turn = np.angle(correlation[best + 1] * correlation[best - 1].conjugate()) / 2
                weight = ((peak - _MIN_CORRELATION) / (1 - _MIN_CORRELATION)) ** 2
                votes, weights = votes + weight * np.cos(np.angle(correlation[best]) + between * turn), weights + weight
    return votes, weights
