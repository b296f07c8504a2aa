"""How alike two passes are, once one has been moved onto the other."""

import numpy as np
from scipy import ndimage

from survey_model.base import Floats


def structural_similarity(first: Floats, second: Floats, sigma: tuple[float, float]) -> Floats:
    """Return (2·σ₁₂ + c) / (σ₁² + σ₂² + c) in a Gaussian window: 1 where echoes are equal, −1 where they are opposite.

    This is the contrast and structure terms of the structural similarity index, for traces with a mean of zero. The
    constant c, a tenth of the median power, keeps stretches without echoes near 1. `sigma` is in traces and samples.
    """
    shared, power = (ndimage.gaussian_filter(part, sigma) for part in (2 * first * second, first**2 + second**2))
    floor = 0.1 * float(np.median(power)) + 1e-30
    return (shared + floor) / (power + floor)


def nrms(first: Floats, second: Floats) -> float:
    """Return 2·RMS(a − b) / (RMS(a) + RMS(b)): 0 for equal traces, √2 for unrelated ones and 2 for opposite ones."""
    sizes = [float(np.linalg.norm(part)) for part in (first - second, first, second)]
    return 2 * sizes[0] / (sizes[1] + sizes[2]) if sizes[1] + sizes[2] > 0 else np.nan
