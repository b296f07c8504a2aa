"""Time zero and polarity of a repeat, from fitting the baseline's first lobe to each of its traces."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import njit
from scipy import ndimage

from geophysics.signal.filters import sample_at
from survey_model.base import Floats

_PER_PERIOD = 16
_WINDOW_PERIODS = np.arange(-_PER_PERIOD, 2) / _PER_PERIOD
"""The window around the lobe's peak. It includes the quiet before the lobe, and ends before the ground wave."""
_HEIGHT_PENALTY = 0.06
"""The penalty per squared logarithm of height over expected height. Wet ground changes the height about twofold."""
_EARLIER_BONUS = 0.2
"""Favours the earlier of two lobes, since a first lobe blurred by wet ground fits up to 0.1 worse than the second."""
_OVERSAMPLING = 2.0
"""The window's samples are not independent, so its residual understates the error of a fit by about this."""
_STACKED = 9
_MIN_ARRIVAL_SHARE = 0.25
"""The weakest arrival, as a share of the lobe's expected height. Filtering leaves a weaker precursor."""
_MIN_FIT = 0.5
CLEAR_FIT = 0.95
"""The next lobe, which has the other sign, fits by up to about 0.92."""


@dataclass(frozen=True)
class FirstLobe:
    """The shape of the baseline's first lobe."""

    shape: Floats
    share: float
    """The lobe's height divided by the trace's peak amplitude."""
    period_ns: float

    @classmethod
    def of(cls, traces: Floats, dt_ns: float, period_ns: float, lobe_ns: Floats) -> Self:
        """Measure the lobe from conditioned traces and the time of its peak in each."""
        shape = np.median(sample_at(traces, (lobe_ns[:, None] + period_ns * _WINDOW_PERIODS) / dt_ns), axis=0)
        height = float(np.abs(shape).max()) or 1.0
        return cls(shape / height, height / float(np.median(np.abs(traces).max(axis=1))), period_ns)


@dataclass(frozen=True)
class Onsets:
    """The best fit of the lobe with one sign."""

    lobe_ns: Floats
    height: Floats
    fit: float
    """The median share of the window's variance that the lobe explains, less a penalty for an unlikely height."""

    @property
    def found(self) -> bool:
        return self.fit > _MIN_FIT


def find_onsets(traces: Floats, dt_ns: float, lobe: FirstLobe) -> tuple[Onsets, Onsets]:
    """Fit the lobe to conditioned traces, as they are and with their polarity reversed."""
    step_ns = lobe.period_ns / _PER_PERIOD
    peak = np.abs(traces).max(axis=1)
    # An echo may also be a lobe after a quiet stretch, so the search ends one period after the first arrival.
    latest_ns = dt_ns * _first_arrivals(traces, lobe.share * peak) + lobe.period_ns
    count = int(latest_ns.max() / step_ns) + len(lobe.shape)
    fine = sample_at(traces, (np.arange(count) * step_ns - lobe.period_ns) / dt_ns)
    shape = (lobe.shape - lobe.shape.mean()).astype(np.float32)
    fits = _fits(fine.astype(np.float32), shape, lobe.share * peak + 1e-30, latest_ns / step_ns)
    return _refined(traces, dt_ns, lobe, fits[0]), _refined(-traces, dt_ns, lobe, fits[1])


def reversal_margin(as_is: Onsets, negated: Onsets) -> float:
    """Return how much better the reversed polarity fits, with a bonus for the polarity whose lobe is earlier."""
    earlier = np.sign(np.median(as_is.lobe_ns - negated.lobe_ns))
    return negated.fit - as_is.fit + _EARLIER_BONUS * float(earlier)


def _first_arrivals(traces: Floats, expected: Floats) -> Floats:
    """Return the sample at which a stack of neighbouring traces first rises above its noise."""
    noise = 1.05 * np.median(np.abs(np.diff(traces[:: max(len(traces) // 16, 1)], axis=0))) if len(traces) > 1 else 0
    stacked = np.abs(ndimage.uniform_filter1d(traces, _STACKED, axis=0))
    level = np.maximum(_MIN_ARRIVAL_SHARE * expected, 5 * noise / np.sqrt(min(_STACKED, len(traces))))
    return (stacked >= np.minimum(level, stacked.max(axis=1) / 2)[:, None]).argmax(axis=1)


def _refined(traces: Floats, dt_ns: float, lobe: FirstLobe, fits: Floats) -> Onsets:
    """Pick each trace's lobe near the line's median time, unless another fits clearly, then refine time and height."""
    period_ns = lobe.period_ns
    median_place = np.median(fits.argmax(axis=1))
    near = np.where(np.abs(np.arange(fits.shape[1]) - median_place) <= _PER_PERIOD / 4, fits, -2)
    place = np.where(fits.max(axis=1) > CLEAR_FIT, fits.argmax(axis=1), near.argmax(axis=1))
    lobe_ns, window_ns = place * period_ns / _PER_PERIOD, period_ns * _WINDOW_PERIODS
    basis = np.column_stack([lobe.shape, np.gradient(lobe.shape, window_ns), np.ones(len(window_ns))])
    solver = np.linalg.pinv(basis)
    for _ in range(3):
        pieces = sample_at(traces, (lobe_ns[:, None] + window_ns) / dt_ns).T
        height, lead, _ = fitted = solver @ pieces
        lobe_ns = lobe_ns - np.clip(lead / np.maximum(height, 1e-30), -period_ns / 16, period_ns / 16)
    noise = _OVERSAMPLING * np.median((pieces - basis @ fitted).std(axis=0))
    error_ns = float(noise * np.linalg.norm(solver[1]) / max(np.median(height), 1e-30))
    return Onsets(_shrink_jitter(lobe_ns, error_ns), height, float(np.median(fits[np.arange(len(fits)), place])))


def _shrink_jitter(lobe_ns: Floats, error_ns: float) -> Floats:
    """Shrink the jitter between traces by the share of its variance that the picks' own noise explains."""
    smooth_ns = ndimage.gaussian_filter1d(ndimage.median_filter(lobe_ns, 7, mode="mirror"), 2)
    jitter_ns = lobe_ns - smooth_ns
    real = max(1 - error_ns**2 / max(float(np.mean(jitter_ns**2)), 1e-30), 0)
    return smooth_ns + jitter_ns * np.where(np.abs(jitter_ns) > 5 * error_ns, 1, real)


@njit(cache=True, nogil=True, fastmath=True)
def _fits(fine: Floats, shape: Floats, expected: Floats, latest: Floats) -> Floats:
    """Return the fit by (sign, trace, place)."""
    width, energy = len(shape), (shape * shape).sum()
    fits = np.full((2, len(fine), fine.shape[1] - width + 1), -1.0)
    for row in range(len(fine)):
        for start in range(min(int(latest[row]) + 1, fits.shape[2])):
            product = total = squares = 0.0
            for k in range(width):
                value = fine[row, start + k]
                product, total, squares = product + value * shape[k], total + value, squares + value * value
            variance = squares - total * total / width
            if variance > 0 and product != 0:
                penalty = _HEIGHT_PENALTY * np.log(abs(product) / energy / expected[row]) ** 2
                fits[int(product < 0), row, start] = max(product * product / (energy * variance) - penalty, -1)
    return fits
