"""One interpreted pass, with its rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from interpretation.water.measured import MeasuredWater, mean_of
from survey_model.base import Array, Floats
from survey_model.results import Result, Table
from survey_model.section import Section

_UNRELIABLE = frozenset({"leapt", "cmp_disagrees", "ambiguous_reflector", "time_zero_lost", "above_porosity", "frozen"})
"""The flags of the time-lapse's rows that mean an error beyond their intervals."""


@dataclass(frozen=True)
class InterpretedPass:
    section: Section
    time_zero_ns: float
    period_ns: float
    depth_m: float
    """Of the reflector; NaN if it isn't known."""
    columns: Mapping[str, Any]
    """This pass's rows of the `timelapse` table."""
    faults: Array
    """Each trace's `Fault` bits."""
    baseline: bool = False
    """Change is measured from this pass. A line's first pass always counts as one."""

    def column(self, name: str) -> Floats:
        return np.asarray(self.columns[name], dtype=np.float64)

    def result(self, table: Table, columns: dict[str, Any], arrays: dict[str, Any] | None = None) -> Result:
        return Result(table.name, self.section.cycle, self.section.profile, columns, arrays or {})

    def water(self) -> MeasuredWater:
        storage, theta = (
            np.array([self.column(name.format(end)) for end in ("", "_low", "_high")])
            for name in ("storage_change{}_mm", "theta_bulk{}")
        )
        unreliable = sum(bool(_UNRELIABLE.intersection(row.split(";"))) for row in self.columns.get("flags", ()))
        where = self.section.profile, self.section.cycle, self.time_s, self.section.position_m, self.xy_m
        return MeasuredWater(*where, storage, theta, self.depth_m, 2 * unreliable > len(self.xy_m), self.baseline)

    @cached_property
    def xy_m(self) -> Floats:
        return self.section.midpoint_m[:, :2]

    @cached_property
    def time_s(self) -> float:
        return float(self.section.time_s.mean())

    @cached_property
    def wavelength_m(self) -> float:
        """In the soil as it is now. It sets every length by which features are judged."""
        return self.period_ns * mean_of(self.column("velocity_m_ns"))


def interpolate_gaps(values: Floats, position_m: Floats, at_m: Floats) -> Floats:
    """Interpolate across what wasn't measured; NaN if nothing was."""
    known = np.isfinite(values)
    return np.interp(at_m, position_m[known], values[known]) if known.any() else np.full(len(at_m), np.nan)
