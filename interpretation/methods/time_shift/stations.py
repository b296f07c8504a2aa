"""The places along a line at which rows are given."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from survey_model.base import Floats
from survey_model.section import Section

MAX_STATIONS = 5000
_SLOPE_M = 1.0
"""The ground's slope is its mean over this length, since an echo's footprint doesn't follow every bump."""


@dataclass(frozen=True)
class Stations:
    position_m: Floats
    place_m: Floats
    """(stations, 3): x, y and the ground's elevation."""
    cosine: Floats
    """The cosine of the slope. The radar measures normal to the ground, so a vertical depth z is at z·cos."""

    @classmethod
    def along(cls, section: Section, step_m: float | None) -> Self:
        """Take the multiples of the step that the pass covers, or its middle if there are none."""
        order = np.argsort(section.position_m, kind="stable")
        recorded_m, midpoint_m = section.position_m[order], section.midpoint_m[order]
        start_m, end_m = recorded_m[[0, -1]]
        step_m = step_m or (0.05 if end_m - start_m <= 10 else 0.1)
        step_m *= max(math.ceil((end_m - start_m) / step_m / MAX_STATIONS), 1)
        multiples = np.arange(math.ceil(start_m / step_m - 0.01), math.floor(end_m / step_m + 0.01) + 1)
        position_m = np.round(multiples * step_m if len(multiples) else np.array([(start_m + end_m) / 2]), 6)

        def places(at_m: Floats) -> Floats:
            return np.column_stack([np.interp(at_m, recorded_m, axis) for axis in midpoint_m.T])

        chord_m = places(position_m + _SLOPE_M / 2) - places(position_m - _SLOPE_M / 2)
        cosine = np.cos(np.arctan2(chord_m[:, 2], np.hypot(chord_m[:, 0], chord_m[:, 1])))
        # A line without coordinates has no horizontal run, and counts as level.
        return cls(position_m, places(position_m), np.where(cosine > 0.1, cosine, 1.0))
