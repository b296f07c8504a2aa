"""A gather's nearest offset, from a header that may give two."""

import numpy as np

from storage.formats.radar.radargram import Radargram
from survey_model.base import C_M_NS

_TIME_ZERO_SLACK_NS = 15.0
"""A header's time zero can be wrong by this much."""
_FIRST_BREAK_SHARE = 0.1
"""The first break's threshold, as a share of the trace's peak. At short offsets the air wave exceeds it."""


def nearest_offset_m(radargram: Radargram) -> tuple[float | None, str]:
    """Return the offset, and a warning if the header leaves it uncertain.

    A gather's positions are its offsets, unless the operator left them at zero or went on from an earlier line. In the
    second case the first arrival comes sooner after time zero than light could cross the first position.
    """
    start_m, separation_m = (m if m and m > 0 else None for m in (radargram.start_m, radargram.separation_m))
    if start_m and _longest_air_path_m(radargram) < start_m:
        instead = f"its antenna separation, {separation_m:g} m, is used" if separation_m else "it isn't known"
        return (
            separation_m,
            f"its first position, {start_m:g} m, is too far for its first arrival to be the offset: {instead}",
        )
    if start_m and separation_m and abs(start_m - separation_m) > 0.01:
        return (
            start_m,
            f"its first position, {start_m:g} m, is taken as the offset, but its antenna separation is {separation_m:g} m",
        )
    return start_m or separation_m, "" if start_m or separation_m else "its header gives no first offset"


def _longest_air_path_m(radargram: Radargram) -> float:
    ends = radargram.samples[[0, -1]]
    size = np.abs(ends - np.median(ends, axis=1, keepdims=True))
    arrivals = (size > _FIRST_BREAK_SHARE * size.max(axis=1, keepdims=True)).argmax(axis=1)
    first_ns = radargram.dt_ns * int(arrivals[arrivals > 0].min(initial=size.shape[1]))
    return C_M_NS * (max(first_ns - (radargram.time_zero_ns or 0), 0) + _TIME_ZERO_SLACK_NS)
