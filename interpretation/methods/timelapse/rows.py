"""From a line's state to the rows of the `timelapse`, `baseline` and `notes` tables."""

import math
from functools import partial
from typing import Any

import numpy as np

from geophysics.petrophysics import Relation
from interpretation.flags import flag_words
from interpretation.interval_columns import interval_columns
from interpretation.methods.timelapse.intervals import theta_at, theta_columns
from interpretation.methods.timelapse.line import LineState
from interpretation.methods.timelapse.parameters import PARAMETERS
from interpretation.methods.timelapse.tables import BASELINE, FLAG_NOTES, NOTES, TIMELAPSE
from interpretation.trace_faults import clipped_at
from survey_model.base import Z95, Array, Floats
from survey_model.results import Result
from survey_model.section import Correction, Section

Columns = dict[str, Any]
QualityFlags = dict[str, Array | bool]
"""For each flag word, where it holds."""


def empty_columns(section: Section) -> Columns:
    count, (x_m, y_m) = len(section.position_m), section.midpoint_m[:, :2].T
    place = {"position_m": section.position_m, "x_m": x_m, "y_m": y_m, "time_s": section.time_s}
    return {name: np.full(count, np.nan) for name in TIMELAPSE.columns} | place | {"front_flags": [""] * count}


def water_columns(
    line: LineState, section: Section, first_relation: Relation, relation: Relation, corrections: list[Correction]
) -> tuple[Columns, QualityFlags]:
    """The mean slowness is s = s₀ + τ/h, for a one-way delay τ and a depth h. Storage is h·(θ(s) − θ(s₀)).

    The baseline has its own relation, since the water's temperature may have changed.
    """
    baseline, grid, soil = line.baseline, line.grid, line.soil
    at = partial(grid.at, position_m=section.position_m)
    found, picked_ns = at(line.measured) > 0.5, line.time_zero_ns + at(line.picks.time_ns)
    base_ns, corrected = _corrected(np.where(found, picked_ns, np.nan), section, corrections, "base_ns")
    known_m = at(baseline.depth_m)
    depth_m = np.nan_to_num(known_m, nan=soil.depth_m)
    path_m = np.hypot(2 * depth_m, grid.antennas.offset_m)
    first, reference = np.nan_to_num([at(baseline.slowness_ns_m), at(baseline.reference_ns_m)], nan=soil.mean_ns_m)
    slowness = first + at(line.delay_ns) / depth_m + (base_ns - picked_ns) / path_m

    change_error = Z95 * at(line.delay_error_ns) / depth_m
    error = np.hypot(change_error, Z95 * baseline.error_ns / path_m)
    # A given velocity holds whatever the depth.
    leverage = slowness - first if baseline.source in ("velocity", "theta") else slowness
    above, below = (np.hypot(error, leverage * (1 / end - 1)) for end in baseline.depth_range)
    known = np.where(np.isnan(known_m), np.nan, slowness)
    columns = theta_columns("theta_bulk", relation, known, known - below, known + above)
    theta, low, high = columns.values()
    thetas = theta_at(relation, slowness + np.outer([0, -1, 1], error if baseline.source == "run" else change_error))
    columns |= interval_columns(
        "storage_change", "_mm", 1000 * depth_m * (thetas - theta_at(first_relation, reference))
    )
    columns |= interval_columns("reflector_depth", "_m", np.outer([1, *baseline.depth_range], known_m))
    columns |= {"velocity_m_ns": 1 / known.clip(0.1), "base_ns": base_ns, "quality": at(line.picks.quality)}
    columns["time_zero_ns"] = np.full(len(found), line.time_zero_ns)

    # The ground wave's tail pulls on a reflection that follows it closely.
    clearance_ns = np.minimum(
        at(line.picks.time_ns) - grid.antennas.offset_m * np.maximum(soil.surface_ns_m, slowness),
        at(baseline.reflector_ns) - grid.antennas.offset_m * soil.surface_ns_m,
    )
    return columns, dict.fromkeys(baseline.flags, True) | {
        "off_line": np.isnan(picked_ns),
        "lost": ~found & ~corrected,
        "corrected": (corrected & np.isfinite(base_ns)) | line.time_zero_corrected,
        "discarded": corrected & np.isnan(base_ns),
        "leapt": at(line.picks.cycle_skip) > 0,
        "cmp_disagrees": (at(line.disputed) > 0.5) | ("cmp_disagrees" in baseline.flags),
        "near_ground_wave": clearance_ns < grid.period_ns,
        "fixed_echo": (at(line.fixed) >= 0.5) & ~corrected,
        "time_zero_lost": Z95 * line.drift.drift_error_ns > grid.period_ns / 2,
        "uncertain": np.maximum(high - theta, theta - low) > PARAMETERS.theta_tolerance,
        "below_dry": theta < 0,
        "clipped": clipped_at(section, np.where(corrected, base_ns, picked_ns), grid.period_ns)
        | (at(baseline.clipped) > 0.5),
    }


def front_columns(line: LineState, section: Section, relation: Relation, corrections: list[Correction]) -> Columns:
    """The slowness above a front at depth z is that of the dry soil there, plus τ/z."""
    front, grid, soil = line.front, line.grid, line.soil
    at = partial(grid.at, position_m=section.position_m)
    masks = front.wet, front.ended, front.known, front.shallow, front.contrast.measured, front.past_layer, line.measured
    wet, ended, known, shallow, measured, past_layer, found = (at(mask) > 0.5 for mask in masks)
    shown, delay_ns = wet & known & ~ended & found, at(line.delay_ns - front.rest_delay_ns)
    depth_m = np.where(shown, at(front.depth_m), np.nan)
    front_ns = line.time_zero_ns + soil.echo_ns(depth_m, delay_ns, grid.antennas)
    front_ns, corrected = _corrected(front_ns, section, corrections, "front_ns")
    if corrected.any():
        depth_m[corrected] = soil.front_depth_m(
            front_ns[corrected] - line.time_zero_ns, delay_ns[corrected], grid.antennas
        )
    dry_error = PARAMETERS.ground_wave_error if soil.measured else PARAMETERS.velocity_error
    error_m = Z95 * np.hypot(at(front.error_m), dry_error * depth_m)
    depths_m = np.array([depth_m, np.maximum(depth_m - error_m, depth_m / 4), depth_m + error_m])
    # The water below the front fills about half of its toe.
    filled_m = (depths_m + soil.toe_depth_m(depths_m)) / 2
    slowness, most, least = np.minimum(soil.above_ns_m(depths_m) + delay_ns / filled_m, soil.saturated_ns_m)
    error = Z95 * np.hypot(at(line.delay_error_ns) / depth_m, dry_error * slowness)
    least, most = slowness - np.hypot(slowness - least, error), slowness + np.hypot(most - slowness, error)

    # Dix (1955), as Lytle (2019) applies it: the baseline's velocity is taken for the soil below the front.
    first = np.nan_to_num(at(line.baseline.slowness_ns_m), nan=soil.mean_ns_m)
    bulk = first + at(line.delay_ns) / soil.depth_m
    base_t0, front_t0 = 2 * soil.depth_m * bulk, 2 * soil.toe_depth_m(depth_m) * slowness
    squared = (base_t0 / bulk**2 - (base_t0 - front_t0) / first**2) / front_t0
    dix = np.where(squared > 0, squared, np.nan) ** -0.5
    automatic = wet & ~corrected
    flags = flag_words(
        len(wet),
        too_shallow=automatic & ~ended & shallow,
        not_seen=automatic & ~ended & ~known & ~shallow,
        at_fringe=automatic & ended,
        inferred=automatic & shown & ~measured,
        past_layer=automatic & shown & past_layer,
        no_ground_wave=shown & (not soil.measured),
        corrected=(corrected | line.time_zero_corrected) & np.isfinite(front_ns),
        discarded=corrected & np.isnan(front_ns),
        clipped=clipped_at(section, front_ns, grid.period_ns),
    )
    return {
        **interval_columns("front_depth", "_m", depths_m),
        **theta_columns("theta_wetted", relation, slowness, least, most),
        **theta_columns(
            "theta_wetted_dix", relation, dix, np.minimum(dix - error, least), np.maximum(dix + error, most)
        ),
        "front_speed_m_min": np.where(np.isnan(depth_m), np.nan, at(front.speed_m_min)),
        "wetted_velocity_m_ns": 1 / slowness,
        "front_ns": front_ns,
        "front_flags": flags,
    }


def baseline_result(line: LineState, section: Section, relation: Relation) -> Result:
    baseline, count = line.baseline, len(section.position_m)
    at = partial(line.grid.at, position_m=section.position_m)
    slowness, depth_m, lost = at(baseline.reference_ns_m), at(baseline.depth_m), at(baseline.found) <= 0.5
    given = baseline.source in ("velocity", "theta")
    # Where the reflection wasn't found, whichever of the two came from its time is unknown.
    (depth_m if given else slowness)[lost & (baseline.source != "run")] = np.nan
    error = Z95 * baseline.error_ns / np.hypot(2 * depth_m, line.grid.antennas.offset_m)
    shallow, deep = (1, 1) if given else baseline.depth_range
    flags = dict.fromkeys(baseline.flags, True)
    columns: Columns = {
        "position_m": section.position_m,
        **interval_columns("reflector_depth", "_m", np.outer([1, *baseline.depth_range], depth_m)),
        "velocity_m_ns": 1 / slowness.clip(0.1),
        **theta_columns("theta_bulk", relation, slowness, slowness / deep - error, slowness / shallow + error),
        "surface_velocity_m_ns": np.full(count, 1 / baseline.surface_ns_m if baseline.surface_measured else np.nan),
        "lead_ns": np.full(count, line.drift.lead_ns),
        "source": [baseline.source] * count,
        "flags": flag_words(count, **flags, lost=lost, clipped=at(baseline.clipped) > 0.5),
    }
    return Result(BASELINE.name, baseline.cycle, section.profile, columns)


def notes_result(section: Section, flags: list[str]) -> Result:
    """Return a row for each of the flags that the user can do something about."""
    explained = [flag for flag in FLAG_NOTES if flag in flags]
    columns: Columns = {"flag": explained, "note": [FLAG_NOTES[flag] for flag in explained]}
    return Result(NOTES.name, section.cycle, section.profile, columns)


def _corrected(picks_ns: Floats, section: Section, corrections: list[Correction], name: str) -> tuple[Floats, Array]:
    """Return the picks with the user's in their place, and which those are."""
    picks_ns, corrected = picks_ns.copy(), np.zeros(len(picks_ns), bool)
    for fix in (fix for fix in corrections if fix.pick == name):
        station = np.abs(section.position_m - fix.position_m).argmin()
        picks_ns[station], corrected[station] = math.nan if fix.time_ns is None else fix.time_ns, True
    return picks_ns, corrected
