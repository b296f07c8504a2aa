"""The ground wave's delay in a repeat. It measures the shallow soil, whose echoes the direct waves hide."""

import numpy as np
from scipy import ndimage

from geophysics.repeats.sampling import PER_PERIOD
from geophysics.signal.filters import peak_between
from survey_model.base import Floats

_AFTER_LOBE_PERIODS = 0.25
_LENGTH_PERIODS = 1.0


def ground_wave_delay(baseline: Floats, repeat: Floats, lag_periods: float, max_periods: float) -> Floats:
    """Return each aligned trace's delay in periods, or NaN where nothing matches.

    `lag_periods` is the ground wave's time behind the air wave in the baseline. The window begins after the air wave's
    first lobe, and holds the ground wave's strongest part.
    """
    start = round(PER_PERIOD * (1 + _AFTER_LOBE_PERIODS + lag_periods / 2))
    stop = start + round(PER_PERIOD * (_LENGTH_PERIODS + lag_periods / 2))
    reach = max(round(PER_PERIOD * max_periods), 2)
    lags = np.arange(-min(reach // 2 + 1, start), reach + 2)
    if stop + lags[-1] > repeat.shape[1]:
        return np.full(len(baseline), np.nan)
    window = baseline[:, start:stop]
    moved = np.stack([repeat[:, start + lag : stop + lag] for lag in lags], axis=1)
    product = np.einsum("tk,tlk->tl", window, moved)
    norm = np.sqrt((window**2).sum(axis=1, keepdims=True) * (moved**2).sum(axis=2)) + 1e-30
    place, height = peak_between(ndimage.uniform_filter1d(product / norm, 3, axis=0), 1, len(lags) - 2)
    return np.where(height > 0.6, (place + lags[0]) / PER_PERIOD, np.nan)
