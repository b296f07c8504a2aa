"""Whether a rain record covers a given time. Outside the record, the rain is unknown rather than zero."""

import numpy as np
from numpy.typing import ArrayLike

RECENT_READINGS = 8
"""The number of readings from which a gauge's interval is estimated."""
_MIN_TOLERANCE_S = 900.0


def covers(times_s: ArrayLike, time_s: float) -> bool:
    """Return whether a time is within one and a half of a record's longest intervals from its first and last rows."""
    times = np.sort(np.asarray(times_s, float))
    tolerance_s = max(_MIN_TOLERANCE_S, 1.5 * np.diff(times).max(initial=0))
    return bool(times[0] - tolerance_s <= time_s <= times[-1] + tolerance_s)
