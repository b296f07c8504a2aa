"""Computes one traverse's rows from its traces and the gathers that calibrate it."""

import math
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
from scipy import ndimage

from geophysics.signal.trace_quality import Fault, clipped_between, clipped_samples, fill_traces
from geophysics.time_zero.air_wave import NOT_ALIGNED, AlignedTraces, align_on_air_wave
from geophysics.velocity.ground_wave import (
    REFRACTIVE_INDICES,
    WaveTemplates,
    depth_of_influence_m,
    fit_traces,
    mean_amplitude,
)
from geophysics.velocity.ground_wave_calibration import from_gather, from_half_space
from interpretation.flags import flag_words
from interpretation.methods.groundwave.settings import GroundWaveSettings
from interpretation.trace_faults import faults_of, station_numbers
from survey_model.base import C_M_NS, Floats
from survey_model.errors import InputError
from survey_model.section import Section

# Errors are in c/v, of which 0.085 is about 0.01 in θ.
_HALF_SPACE_ERROR = 0.07
_UNCHECKED_ERROR = 0.35
_HALF_SPACE_MISFIT = 0.04
_POOR_MISFIT = 0.1
_MAX_GATHERS = 3
_PIECE = 1000


class CalibrationGather(TypedDict):
    samples: Floats
    dt_ns: float
    offset_m: Floats
    place_m: Floats
    antenna_mhz: float


@dataclass(frozen=True)
class _Estimate:
    index: Floats
    misfit: Floats
    error: float


def interpret(
    section: Section, gathers: dict[str, CalibrationGather], settings: GroundWaveSettings
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the traverse's columns, and its calibration's row. The gathers are those of its antennas."""
    separation_m, count = float(np.median(section.offset_m)), len(section.samples)
    if not separation_m > 0:
        raise InputError(f"{section.profile} has no antenna separation, which the ground wave needs; give offset_m")
    faults = faults_of(section)
    dead = faults & Fault.DEAD > 0
    line = align_on_air_wave(fill_traces(section.samples, dead), section.dt_ns)
    if line is None:
        raise InputError(f"{section.profile} {NOT_ALIGNED}")
    by_gathers, used, gather_index = _by_gathers(line, separation_m, section, gathers, settings)
    by_theory = None
    if settings.calibration != "gather":
        estimate = _fit(line, from_half_space(line, separation_m), _HALF_SPACE_ERROR)
        by_theory = estimate if np.median(estimate.misfit) < _HALF_SPACE_MISFIT else None
    chosen, source, conditions = _choose(by_gathers, by_theory, count)
    index, misfit_share, error = chosen.index, chosen.misfit, chosen.error

    lost = dead | np.isnan(line.lobe_ns)
    unfitted = (misfit_share > 0.4) | (index <= REFRACTIVE_INDICES[0]) | (index >= REFRACTIVE_INDICES[-1])
    blur_m = separation_m / 3 if settings.smoothing_m is None else settings.smoothing_m
    velocity = C_M_NS / _smooth(np.where(lost | unfitted, np.nan, index), section.position_m, blur_m)
    relation = settings.relation
    per_index = -relation.slope(velocity) * velocity**2 / C_M_NS
    # An echo that holds a share m of the energy can turn the phase by √m radians.
    own_error = np.sqrt(misfit_share) * line.period_ns / (2 * np.pi) * C_M_NS / separation_m
    travel_ns = separation_m / velocity
    amplitude = mean_amplitude(line, line.time_zero_ns(separation_m) + np.nan_to_num(travel_ns))
    fitted_until_ns = line.lobe_ns + np.nan_to_num(travel_ns) - separation_m / C_M_NS + line.period_ns
    columns = {
        "position_m": section.position_m,
        "x_m": section.midpoint_m[:, 0],
        "y_m": section.midpoint_m[:, 1],
        "time_s": section.time_s,
        "theta": np.maximum(relation.theta(velocity), 0),
        "theta_error": per_index * np.hypot(error, own_error),
        "velocity_m_ns": velocity,
        "permittivity": (C_M_NS / velocity) ** 2,
        "travel_time_ns": travel_ns,
        "influence_depth_m": depth_of_influence_m(velocity, separation_m, line.period_ns),
        "air_wave_ns": np.where(dead, np.nan, line.lobe_ns),
        "amplitude": np.where(np.isfinite(velocity), amplitude, np.nan),
        "misfit": np.where(lost, np.nan, misfit_share),
        "flags": flag_words(
            count,
            **conditions,
            dead=dead,
            no_air_wave=lost & ~dead,
            no_ground_wave=unfitted & ~lost,
            repeated=faults & Fault.REPEATED,
            clipped=clipped_between(clipped_samples(section.samples), section.dt_ns, 0, fitted_until_ns),
            noisy=faults & Fault.NOISY,
            poor_fit=(misfit_share > _POOR_MISFIT) & ~unfitted & ~lost,
            overlap=travel_ns - separation_m / C_M_NS < 0.25 * line.period_ns,
            below_range=relation.below_range(velocity),
        ),
    }

    def median_theta(estimate: _Estimate | None) -> float:
        return float(relation.theta(C_M_NS / np.median(estimate.index))) if estimate else math.nan

    return columns, {
        "source": source,
        "gathers": ";".join(used),
        "gather_velocity_m_ns": C_M_NS / gather_index,
        "gather_theta": median_theta(by_gathers),
        "half_space_theta": median_theta(by_theory),
        "theta_error": error * np.nanmedian(per_index) if np.isfinite(per_index).any() else math.nan,
        "pulse_mhz": 1000 / line.period_ns,
        "flags": flag_words(1, **conditions)[0],
    }


def _smooth(values: Floats, position_m: Floats, blur_m: float) -> Floats:
    known, station = np.isfinite(values), station_numbers(position_m)
    length_m = float(np.ptp(position_m))
    blur = min(blur_m / length_m, 1) * station[-1] if length_m else 0
    total, weight = (
        ndimage.gaussian_filter(np.bincount(station, part), blur, mode="constant")[station]
        for part in (np.nan_to_num(values), 1.0 * known)
    )
    return total / np.where(known, weight, np.nan)


def _fit(line: AlignedTraces, templates: WaveTemplates, error: float) -> _Estimate:
    pieces = np.array_split(line.samples, math.ceil(len(line.samples) / _PIECE))
    fits = (fit_traces(piece, line.dt_ns, line.period_ns, templates) for piece in pieces)
    index, misfit = np.concatenate([(fit.index, fit.misfit) for fit in fits], axis=1)
    return _Estimate(index, misfit, error)


def _by_gathers(
    line: AlignedTraces,
    separation_m: float,
    section: Section,
    gathers: dict[str, CalibrationGather],
    settings: GroundWaveSettings,
) -> tuple[_Estimate | None, list[str], float]:
    """Fit with the best of the nearest gathers, and shift that fit to the weighted mean of all their fits."""

    def distance_m(name: str) -> float:
        return float(np.linalg.norm(section.midpoint_m - gathers[name]["place_m"], axis=1).min())

    found = {}
    for name in sorted(gathers, key=distance_m)[:_MAX_GATHERS] if settings.calibration != "half-space" else ():
        if calibrated := _by_gather(line, separation_m, gathers[name]):
            found[name] = calibrated
    if not found:
        return None, [], math.nan
    gather_index, best = min(found.values(), key=lambda pair: pair[1].error)
    offsets = [np.median(other.index - best.index) for _, other in found.values()]
    level = np.average(offsets, weights=[other.error**-2 for _, other in found.values()])
    return replace(best, index=best.index + level), list(found), gather_index


def _by_gather(line: AlignedTraces, separation_m: float, gather: CalibrationGather) -> tuple[float, _Estimate] | None:
    """Return the gather's c/v and the traverse's fit. An antenna that is turned round inverts the gather's traces."""
    best, least = None, math.inf
    for sign in (1, -1):
        if slope := from_gather(sign * gather["samples"], gather["dt_ns"], gather["offset_m"], line, separation_m):
            estimate = _fit(line, slope.templates(separation_m, line.dt_ns), slope.index_error)
            misfit = float(np.median(estimate.misfit))
            if sign == 1 or misfit < min(least / 3, _POOR_MISFIT):
                best, least = (slope.index, estimate), misfit
        if least < _POOR_MISFIT / 3:
            break
    return best


def _choose(
    by_gathers: _Estimate | None, by_theory: _Estimate | None, count: int
) -> tuple[_Estimate, str, dict[str, Any]]:
    """Average the calibrations by their errors. If they clearly disagree, use the gather: the theory may not hold."""
    if by_gathers is None:
        if by_theory is None:
            return _Estimate(np.full(count, np.nan), np.full(count, np.nan), math.nan), "none", {"no_calibration": True}
        return replace(by_theory, error=_UNCHECKED_ERROR), "half-space", {"no_gather": True}
    if by_theory is None:
        return by_gathers, "gather", {"weak_calibration": by_gathers.error > 0.2}
    gap = float(np.median(by_gathers.index - by_theory.index))
    spread = math.hypot(by_gathers.error, by_theory.error)
    if abs(gap) > 3.5 * spread:
        return replace(by_gathers, error=math.hypot(by_gathers.error, gap / 2)), "gather", {"calibrations_differ": True}
    share = (by_theory.error / spread) ** 2
    error = math.hypot(by_theory.error * by_gathers.error / spread, gap / 2)
    return (
        _Estimate(by_theory.index + share * gap, by_theory.misfit, error),
        "both",
        {"calibrations_differ": abs(gap) > 0.25},
    )
