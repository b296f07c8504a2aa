"""The traces of a velocity analysis, and where each was taken."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from interpretation.velocity.options import Points
from storage.formats.radar.first_offset import nearest_offset_m
from storage.formats.radar.radargram import Radargram
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.section import Section


@dataclass(frozen=True)
class RecordedTraces:
    name: str
    samples: Floats
    dt_ns: float
    position_m: Floats | None
    """Each trace's distance along the line; in a gather, the growth in offset. None if the file doesn't say."""
    separation_m: float | None
    nearest_offset_m: float
    """If it is a gather."""
    offset_warning: str = ""
    """Why `nearest_offset_m` is in doubt."""
    offset_m: Floats | None = None
    """Each trace's own offset, where a stored run or an index gives it."""

    @classmethod
    def of_file(cls, radargram: Radargram) -> Self:
        nearest_m, warning = nearest_offset_m(radargram)
        position_m = None if radargram.position_m is None else np.abs(radargram.position_m)
        facts = (position_m, radargram.separation_m, nearest_m or 0.0, warning)
        return cls(radargram.name, radargram.samples, radargram.dt_ns, *facts)

    @classmethod
    def of_section(cls, section: Section) -> Self:
        offset_m = section.offset_m if section.kind in ("cmp", "warr") else None
        facts = (section.position_m, float(np.median(section.offset_m)), float(section.offset_m.min()), "", offset_m)
        return cls(f"{section.profile}, cycle {section.cycle}", section.samples, section.dt_ns, *facts)

    @property
    def end_ns(self) -> float:
        return (self.samples.shape[1] - 1) * self.dt_ns

    def positions_m(self, step_m: float | None) -> Floats:
        """Return each trace's distance along the line, by a given step or else as recorded."""
        if step_m is None:
            if self.position_m is None or not np.ptp(self.position_m) > 0:
                raise InputError(f"{self.name} doesn't give the step between its traces; give it with --step")
            return self.position_m
        if not 1e-4 <= abs(step_m) <= 100:
            raise InputError(f"the step must be from 0.0001 to 100 m, and is {step_m:g}; give it with --step")
        return np.arange(len(self.samples)) * step_m

    def offsets_m(self, first_m: float | None, step_m: float | None) -> Floats:
        """Return each trace's offset in a gather, by a given first offset and step or else as recorded."""
        growth_m = self.offset_m if self.offset_m is not None and step_m is None else self.positions_m(step_m)
        growth_m = growth_m - growth_m[0]
        if first_m is None:
            first_m = self.nearest_offset_m - growth_m.min()
        if not (math.isfinite(first_m) and 0 <= first_m + growth_m.min() + 1e-9 <= 1000):
            raise InputError("--first-offset and --step must put the nearest trace's offset between 0 and 1000 m")
        return first_m + growth_m

    def given_period_ns(self, pulse_mhz: float | None) -> float | None:
        highest = 500 / self.dt_ns
        lowest = 4 * highest / self.samples.shape[1]
        if pulse_mhz is not None and not lowest <= pulse_mhz <= highest:
            raise InputError(f"--pulse-mhz must be from {lowest:.3g} to {highest:.4g} for the samples of {self.name}")
        return None if pulse_mhz is None else 1000 / pulse_mhz

    def check_inside(self, points: Points, distance_m: Floats) -> None:
        """Refuse a pick that is more than one trace beyond the ends, or outside the record."""
        first_m, last_m, margin_m = distance_m.min(), distance_m.max(), np.ptp(distance_m) / len(distance_m)
        for at_m, time_ns in points:
            if not (first_m - margin_m <= at_m <= last_m + margin_m and 0 <= time_ns <= self.end_ns + self.dt_ns):
                raise InputError(
                    f"the point at {at_m:g} m and {time_ns:g} ns is outside {self.name}, "
                    f"which spans {first_m:.4g} to {last_m:.4g} m and 0 to {self.end_ns:.4g} ns"
                )
