"""Whether a record of rain reaches a given time. Beyond its ends, no rain in it doesn't mean that none fell."""

import numpy as np
from numpy.typing import ArrayLike

RECENT_READINGS = 8
"""Enough to learn a gauge's interval."""
_LEAST_PATIENCE_S = 900.0


def covers(times_s: ArrayLike, time_s: float) -> bool:
    """Tell whether a time is within one and a half of a record's longest intervals from its first and last rows."""
    times = np.sort(np.asarray(times_s, float))
    patience_s = max(_LEAST_PATIENCE_S, 1.5 * np.diff(times).max(initial=0))
    return bool(times[0] - patience_s <= time_s <= times[-1] + patience_s)
