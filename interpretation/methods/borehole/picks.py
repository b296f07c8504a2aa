"""From recorded traces to arrival times."""

import math
from typing import Any, TypedDict

import numpy as np

from geophysics.signal.filters import dominant_period
from geophysics.signal.spikes import despike
from geophysics.signal.trace_quality import Fault, clipped_between, clipped_samples, find_faults
from geophysics.velocity import borehole
from interpretation.flags import flag_words
from interpretation.methods.borehole.settings import AIR, BoreholeSettings
from survey_model.base import C_M_NS, Array, Floats
from survey_model.errors import InputError
from survey_model.results import Result
from survey_model.section import Correction, Section, TraceFlag

TIMING_PERIODS = {"first-break": 0.06, "tangent": 0.03, "zero-crossing": 0.03}
"""The error of timing a feature in air and in the ground alike. A first break also moves with the signal's strength."""
_LEVEL = 0.035  # the sine of 2°


class WellPicks(TypedDict):
    kind: str
    time_s: float
    rain_mm: float
    """The gauge's total by then, or NaN."""
    well_m: Floats
    depth_m: Floats
    range_m: Floats
    pick_ns: Floats
    clipped: Array
    period_ns: float
    antenna_mhz: float | None
    undersampled: bool


class AirShot(TypedDict):
    """What an air shot says of time zero."""

    cycle: int
    zero_ns: float
    antenna_mhz: float | None
    clipped: bool


def pick_well(
    section: Section, settings: BoreholeSettings, corrections: tuple[Correction, ...], rain_mm: float
) -> WellPicks:
    """Stack and pick a profile. Of a crosshole survey with rays at many angles, only the level ones are used."""
    range_m = np.linalg.norm(section.rx_m - section.tx_m, axis=1)
    depth_m = settings.surface_z_m - (section.midpoint_m if section.kind == "zop" else section.rx_m)[:, 2]
    use = (depth_m > -0.05) & (range_m > 0)
    if section.kind == "zop":
        use &= np.abs(section.rx_m[:, 2] - section.tx_m[:, 2]) <= _LEVEL * range_m
    if not use.any():
        raise InputError(f"{section.profile} has no level ray below the surface; z is up, so depths are negative z")
    samples = despike(np.nan_to_num(section.samples[use]))
    depth_m, range_m, position_m = depth_m[use], range_m[use], section.position_m[use]
    faults = find_faults(samples)
    dead = (faults & Fault.DEAD > 0) | _has_holes(section)[use]
    depth_m, stacks, cell = borehole.stack_by_depth(np.where(dead[:, None], 0, samples), depth_m, settings.depth_step_m)
    period_ns = dominant_period(stacks, section.dt_ns)
    feature = settings.pick if section.kind == "zop" else "tangent"
    pick_ns = borehole.pick_arrivals(stacks, section.dt_ns, period_ns, feature)
    for fix in corrections:
        if (fix.cycle, fix.profile, fix.pick) == (section.cycle, section.profile, "pick_ns"):
            pick_ns[cell[np.abs(position_m - fix.position_m).argmin()]] = np.nan if fix.time_ns is None else fix.time_ns
    return WellPicks(
        kind=section.kind,
        time_s=float(section.time_s.min()),
        rain_mm=rain_mm,
        well_m=section.midpoint_m[0, :2],
        depth_m=depth_m,
        range_m=np.bincount(cell, range_m) / np.bincount(cell),
        pick_ns=pick_ns,
        clipped=np.bincount(cell, _clipped_pick(samples, section.dt_ns, pick_ns[cell], period_ns) & ~dead) > 0,
        period_ns=period_ns,
        antenna_mhz=section.antenna_mhz,
        undersampled=section.dt_ns > borehole.longest_sample_ns(2500 / period_ns),
    )


def pick_air(section: Section, settings: BoreholeSettings) -> tuple[AirShot | None, Result]:
    """Return the shot, unless it can't be trusted, and its row. Clipping moves a pick by up to half a period."""
    samples = despike(np.nan_to_num(section.samples))
    period_ns = dominant_period(samples, section.dt_ns)
    time_ns = borehole.pick_arrivals(samples, section.dt_ns, period_ns, settings.pick)
    apart = section.offset_m > 0
    known = np.isfinite(time_ns) & apart & ~_has_holes(section)
    unclipped = known & ~_clipped_pick(samples, section.dt_ns, time_ns, period_ns)
    clipped = bool(known.any() and not unclipped.any())
    known = known if clipped else unclipped
    time_ns, separation_m = time_ns[known], section.offset_m[known]
    zero_ns = borehole.air_time_zero_ns(time_ns, separation_m)
    speed = math.nan
    if len(time_ns) > 2 and np.ptp(separation_m) > 0.5:
        speed = 1 / max(np.polyfit(separation_m, time_ns, 1)[0], 1e-3)
    not_air = abs(speed / C_M_NS - 1) > 0.2
    columns: dict[str, Any] = {
        "time_zero_ns": [zero_ns],
        "scatter_ns": [float(np.std(time_ns - separation_m / C_M_NS)) if len(time_ns) > 1 else math.nan],
        "air_velocity_m_ns": [speed],
        "flags": flag_words(
            1, no_separation=not apart.any(), no_pick=apart.any() and not known.any(), not_air=not_air, clipped=clipped
        ),
    }
    shot = AirShot(cycle=section.cycle, zero_ns=zero_ns, antenna_mhz=section.antenna_mhz, clipped=clipped)
    return shot if known.any() and not not_air else None, Result(AIR.name, section.cycle, section.profile, columns)


def in_wells(section: Section, settings: BoreholeSettings) -> bool:
    """Tell a survey of the ground from an air shot."""
    lifted = section.kind == "zop" and section.midpoint_m[:, 2].min() > settings.surface_z_m
    return section.kind in ("zop", "vrp") and not lifted and section.profile != settings.air_profile


def _clipped_pick(samples: Floats, dt_ns: float, pick_ns: Floats, period_ns: float) -> Array:
    """Every kind of pick lies on the first lobe, and the next one pulls on it through the filter."""
    return clipped_between(clipped_samples(samples), dt_ns, 0, pick_ns + period_ns)


def _has_holes(section: Section) -> Array:
    return section.flags & TraceFlag.HOLES.value > 0
