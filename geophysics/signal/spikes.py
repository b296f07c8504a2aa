"""Removes single wrong samples, as from a radio or a poor connector."""

import numpy as np
from scipy import ndimage

from geophysics.signal.filters import noise_level
from survey_model.base import Floats


def despike(samples: Floats) -> Floats:
    """Replace lone samples that jump far from both neighbours, and from the rest of the waveform's steps."""
    median = ndimage.median_filter(samples, (1, 3), mode="nearest")
    steps = ndimage.maximum_filter1d(ndimage.median_filter(np.abs(np.gradient(median, axis=1)), (1, 5)), 5)
    return np.where(np.abs(samples - median) > 3 * steps + 6 * noise_level(samples)[:, None], median, samples)
