"""Settings and trace preparation for the methods that look for buried bodies on parallel lines."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import ndimage

from geophysics.diffractions.linking import LinkingLimits
from geophysics.signal.filters import envelope, sample_at
from geophysics.signal.spikes import despike
from geophysics.signal.trace_quality import Fault, fill_traces
from geophysics.time_zero.air_wave import NOT_ALIGNED, AlignedTraces, align_on_air_wave
from interpretation.trace_faults import faults_of, station_numbers
from survey_model.base import C_M_NS, Array, Floats, Model
from survey_model.errors import InputError
from survey_model.section import Section

MIN_TRACES = 20
PLACE_COLUMNS = {
    "x_m": "x in the survey's coordinates",
    "y_m": "y in the survey's coordinates",
    "time_s": "UTC, in seconds since 1970",
}
FOCUS_COLUMN = {"focus": "Semblance along the worse limb of its hyperbola, from 0 to 1"}
FILLED_COLUMN = {"filled_traces": "The number of missing, dead, repeated or noisy traces that were interpolated"}
IMAGE_ARRAYS = {
    "image": "(positions, depths), migrated",
    "position_m": "The position of each row",
    "depth_m": "The depth of each column",
    "ends_m": "The line's first and last (x, y)",
}
_MAX_IMAGE_TRACES = 1000


class BuriedSettings(Model):
    velocity_m_ns: float | None = Field(None, ge=0.03, le=0.29, description="The soil's radar velocity")
    permittivity: float | None = Field(
        None, ge=1.1, le=90, description="The soil's relative permittivity, instead of its velocity"
    )
    time_zero_shift_ns: float = Field(0.0, ge=-100, le=100, description="Moves time zero later, and so all depths up")
    least_depth_m: float | None = Field(
        None,
        ge=0,
        title="Minimum depth",
        description="Nothing shallower is reported; by default 0.05, or a quarter of a shorter wavelength",
    )
    most_depth_m: float | None = Field(None, gt=0, title="Maximum depth", description="Nothing deeper is reported")
    least_focus: float = Field(
        0.5, ge=0, le=1, title="Minimum focus", description="How well both limbs must follow a hyperbola, from 0 to 1"
    )
    link_window_m: float | None = Field(
        None, gt=0, description="How far a branch may stray from line to line; by default 0.8 of the lines' spacing"
    )
    missed_lines: int = Field(1, ge=0, le=10, description="How many lines without a detection a link may bridge")

    @model_validator(mode="after")
    def _has_one_velocity(self) -> Self:
        if self.velocity_m_ns and self.permittivity:
            raise ValueError("give the soil's velocity or its permittivity, not both")
        return self

    @property
    def given_velocity_m_ns(self) -> float | None:
        return C_M_NS / math.sqrt(self.permittivity) if self.permittivity else self.velocity_m_ns

    @property
    def linking_limits(self) -> LinkingLimits:
        return LinkingLimits(self.link_window_m, self.missed_lines)

    def least_reported_m(self, wavelength_m: float) -> float:
        """What is left of the direct waves makes false targets near the surface."""
        return min(0.05, wavelength_m / 4) if self.least_depth_m is None else self.least_depth_m

    def reports(self, depth_m: float, wavelength_m: float) -> bool:
        return self.least_reported_m(wavelength_m) <= depth_m <= (self.most_depth_m or math.inf)


@dataclass(frozen=True)
class Transect:
    """A line aligned on its air wave, with a trace at every station."""

    aligned: AlignedTraces
    position_m: Floats
    places_m: Floats
    """Each station's (x, y)."""
    filled: Array
    """True where the trace was missing or bad, and comes from its neighbours."""
    separation_m: float
    height_m: float

    def sampled(self, velocity_m_ns: float) -> Array:
        """Return False in runs of filled traces that are too long to interpolate: a quarter of a wavelength or more."""
        step_m = np.ptp(self.position_m) / (len(self.position_m) - 1)
        run = max(2, round(velocity_m_ns * self.aligned.period_ns / 4 / step_m))
        return ~ndimage.binary_opening(self.filled, np.ones(run, bool))

    def depth_flags(self, velocity_m_ns: float) -> dict[str, bool]:
        """Return the flags that apply to all of the line's depths.

        Depths assume that the first lobe is the air wave. If it is, the ground wave follows it by d·(1/v − 1/c). If it
        is the ground wave itself, as under shielded antennas, depths are too shallow by up to half the separation d.
        Antennas at a height h add up to h·v/c to every depth.
        """
        line = self.aligned
        times_ns = line.time_zero_ns(self.separation_m) + self.separation_m / np.array([C_M_NS, velocity_m_ns])
        first, second = sample_at(envelope(np.median(line.samples, axis=0)), times_ns / line.dt_ns)
        return {
            "one_direct_wave": bool(second < 0.3 * first),
            "raised_antennas": self.height_m / C_M_NS > line.period_ns / 16,
        }


def align(section: Section, period_ns: float | None = None) -> Transect:
    """Fill in missing and bad traces, remove spikes, and align the line. Give a repeat its first survey's period."""
    if len(section.samples) < MIN_TRACES or not np.ptp(section.position_m) > 0:
        raise InputError(f"{section.profile} needs at least {MIN_TRACES} traces along a line")
    faults = faults_of(section)
    noisy = faults & Fault.NOISY > 0
    # If many traces look noisy, the cause is the soil's clutter under a strong gain, so they are kept.
    bad = (faults & (Fault.DEAD | Fault.REPEATED).value > 0) | (noisy & (noisy.mean() < 0.1))
    station = station_numbers(section.position_m)
    every = np.arange(station[-1] + 1)
    samples, filled = np.zeros((len(every), section.samples.shape[1]), np.float32), np.ones(len(every), bool)
    samples[station[~bad]], filled[station] = despike(section.samples[~bad]), bad
    line = align_on_air_wave(fill_traces(samples, filled), section.dt_ns, period_ns)
    if line is None:
        raise InputError(f"{section.profile} {NOT_ALIGNED}")
    position_m, *xy_m = (np.interp(every, station, part) for part in (section.position_m, *section.midpoint_m.T[:2]))
    separation_m = float(np.median(section.offset_m))
    return Transect(line, position_m, np.column_stack(xy_m), filled, separation_m, section.antenna_height_m)


def place(position_m: float, positions_m: Floats, places_m: Floats) -> dict[str, float]:
    x_m, y_m = (float(np.interp(position_m, positions_m, along)) for along in places_m.T)
    return {"position_m": position_m, "x_m": x_m, "y_m": y_m}


def image_arrays(image: Floats, position_m: Floats, depth_m: Floats, places_m: Floats) -> dict[str, Any]:
    rows = slice(None, None, math.ceil(len(image) / _MAX_IMAGE_TRACES))
    picture = image[rows, ::2].astype(np.float32)
    return {"image": picture, "position_m": position_m[rows], "depth_m": depth_m[::2], "ends_m": places_m[[0, -1]]}
