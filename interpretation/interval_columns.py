"""The three columns of a value with its 95% interval, such as `depth_m`, `depth_low_m` and `depth_high_m`."""

import numpy as np
from numpy.typing import ArrayLike

from survey_model.base import Floats


def ranged(stem: str, unit: str, meaning: str = "") -> dict[str, str]:
    """Declare them in a `Table`."""
    return {
        stem + unit: meaning,
        f"{stem}_low{unit}": "Lower end of its 95% interval",
        f"{stem}_high{unit}": "Upper end of its 95% interval",
    }


def interval_columns(stem: str, unit: str, values: ArrayLike) -> dict[str, Floats]:
    """Name a value and the two ends of its interval."""
    return dict(zip(ranged(stem, unit), np.asarray(values), strict=True))
