"""The water that a method has measured along one pass."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from survey_model.base import Floats
from survey_model.results import Result, Table


@dataclass(frozen=True)
class MeasuredWater:
    """Arrays of water are (3, positions): the value, and the low and high ends of its 95% interval."""

    profile: str
    cycle: int
    time_s: float
    position_m: Floats
    xy_m: Floats
    storage_change_mm: Floats
    theta: Floats
    """The mean from the surface to `depth_m`."""
    depth_m: float
    doubtful: bool
    """Most of the rows may be wrong by more than their intervals."""
    baseline: bool
    """Change is measured from this pass. A line's first pass always counts as one."""

    def result(self, table: Table, row: dict[str, Any], arrays: dict[str, Any] | None = None) -> Result:
        columns: dict[str, Any] = {name: [value] for name, value in row.items()}
        return Result(table.name, self.cycle, self.profile, columns, arrays or {})


def mean_of(values: Floats) -> float:
    """Return the mean of what was measured, or NaN."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else math.nan
