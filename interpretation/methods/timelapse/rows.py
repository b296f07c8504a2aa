"""From a line's state to the rows of its tables."""

import math
from typing import Any

import numpy as np

from geophysics.petrophysics import Relation
from geophysics.signal.trace_quality import Fault, fault_words
from interpretation.methods.timelapse.intervals import Z95, theta_at, theta_columns
from interpretation.methods.timelapse.line import Line
from interpretation.methods.timelapse.soil import Soil
from interpretation.methods.timelapse.tables import BASELINE, TIMELAPSE
from interpretation.trace_faults import clipped_at
from survey_model.base import Array, Floats
from survey_model.results import Result
from survey_model.section import Correction, Section

Columns = dict[str, Any]
Doubts = dict[str, Array | bool]

TOLERANCE = 0.015
"""A θ whose interval reaches farther than this is flagged."""


def unanswered(section: Section) -> Columns:
    midpoint_m, count = section.midpoint_m, len(section.position_m)
    return {name: np.full(count, np.nan) for name in TIMELAPSE.columns} | {
        "position_m": section.position_m,
        "x_m": midpoint_m[:, 0],
        "y_m": midpoint_m[:, 1],
        "time_s": section.time_s,
        "flags": [""] * count,
        "front_flags": [""] * count,
    }


def water_columns(
    line: Line, soil: Soil, section: Section, relations: tuple[Relation, Relation], corrections: list[Correction]
) -> tuple[Columns, Doubts]:
    """`relations` holds for the baseline and for now, which differ if the water's temperature does."""
    baseline, echo, grid, relation = line.baseline, line.echo, line.grid, relations[1]

    def at(values: Array) -> Floats:
        return grid.spread(values, section.position_m)

    found = at(echo.found & baseline.seen & ~line.fixed) > 0.5
    automatic_ns = np.where(found, line.time_zero_ns + at(echo.time_ns), np.nan)
    base_ns, corrected = apply_corrections(automatic_ns, section, corrections, "base_ns")
    known_m = at(baseline.depth_m)
    depth_m = np.nan_to_num(known_m, nan=soil.depth_m)
    path_m = np.hypot(2 * depth_m, grid.antennas.offset_m)
    first = np.nan_to_num(at(baseline.slowness_ns_m), nan=soil.mean_ns_m)
    before = np.nan_to_num(at(baseline.reference_ns_m), nan=soil.mean_ns_m)
    slowness = first + at(line.column_ns) / depth_m + (base_ns - line.time_zero_ns - at(echo.time_ns)) / path_m

    change_error = at(line.error_ns) / depth_m
    error = Z95 * np.hypot(change_error, baseline.error_ns / path_m)
    shallow, deep = baseline.depth_range
    # A given velocity holds whatever the depth.
    leverage = slowness - first if baseline.source in ("velocity", "theta") else slowness
    known = slowness + 0 * known_m
    least, most = (
        known - np.hypot(error, leverage * (1 - 1 / deep)),
        known + np.hypot(error, leverage * (1 / shallow - 1)),
    )
    columns = theta_columns("theta_bulk", relation, known, least, most)

    storage_error = error if baseline.source == "run" else Z95 * change_error
    thetas = theta_at(relation, slowness + np.array([[0], [-1], [1]]) * storage_error)
    storage_mm = 1000 * depth_m * (thetas - theta_at(relations[0], before))
    columns |= dict(
        zip(("storage_change_mm", "storage_change_low_mm", "storage_change_high_mm"), storage_mm, strict=True)
    )
    columns |= {
        "velocity_m_ns": 1 / known.clip(0.1),
        **_depth_columns(known_m, baseline.depth_range),
        "time_zero_ns": np.full(len(found), line.time_zero_ns),
        "base_ns": base_ns,
        "quality": at(echo.quality),
    }
    theta = columns["theta_bulk"]
    # The ground wave's tail pulls on an echo that follows it closely.
    clearance_ns = at(echo.time_ns) - grid.antennas.offset_m * np.maximum(soil.surface_ns_m, slowness)
    first_clearance_ns = at(baseline.echo_ns) - grid.antennas.offset_m * soil.surface_ns_m
    sought_ns = np.where(corrected, base_ns, line.time_zero_ns + at(echo.time_ns))
    doubts: Doubts = dict.fromkeys(baseline.flags, True)
    doubts |= {
        "off_line": np.isnan(at(echo.time_ns)),
        "lost": ~found & ~corrected,
        "corrected": corrected & np.isfinite(base_ns),
        "discarded": corrected & np.isnan(base_ns),
        "leapt": at(echo.leapt) > 0,
        "cmp_disagrees": (at(line.disputed) > 0.5) | ("cmp_disagrees" in baseline.flags),
        "near_ground_wave": np.minimum(clearance_ns, first_clearance_ns) < grid.period_ns,
        "fixed_echo": (at(line.fixed) >= 0.5) & ~corrected,
        "time_zero_lost": line.drift.error_ns > 0.15 * grid.period_ns,
        "uncertain": np.maximum(columns["theta_bulk_high"] - theta, theta - columns["theta_bulk_low"]) > TOLERANCE,
        "below_dry": theta < 0,
        "clipped": clipped_at(section, sought_ns, grid.period_ns) | (at(baseline.clipped) > 0.5),
    }
    return columns, doubts


def front_columns(
    line: Line, soil: Soil, section: Section, relation: Relation, corrections: list[Correction]
) -> Columns:
    front, grid, antennas = line.front, line.grid, line.grid.antennas

    def at(values: Array) -> Floats:
        return grid.spread(values, section.position_m)

    delay_ns = at(line.column_ns - front.rest_ns)
    wet, lost, ended = (
        at(front.wet) > 0.5,
        at(line.echo.found & line.baseline.seen & ~line.fixed) < 0.5,
        at(front.ended) > 0.5,
    )
    known = at(front.known) > 0.5
    shown = wet & known & ~ended & ~lost
    depth_m = np.where(shown, at(front.depth_m), np.nan)
    front_ns = line.time_zero_ns + soil.echo_ns(depth_m, delay_ns, antennas)
    front_ns, corrected = apply_corrections(front_ns, section, corrections, "front_ns")
    if corrected.any():
        depth_m[corrected] = soil.front_depth_m(front_ns[corrected] - line.time_zero_ns, delay_ns[corrected], antennas)
    error_m = Z95 * np.hypot(at(front.error_m), depth_m * (0.02 if soil.measured else 0.07))
    depths_m = np.array([depth_m, np.maximum(depth_m - error_m, depth_m / 3), depth_m + error_m])
    # The water below the front fills about half of its toe: the gain there stays near a half until a steep end.
    filled_m = depths_m + (soil.toe_depth_m(depths_m) - depths_m) / 2
    slowness, most, least = np.minimum(soil.above_ns_m(depths_m) + delay_ns / filled_m, 1.1 * soil.saturated_ns_m)
    blur = Z95 * np.hypot(at(line.error_ns) / depth_m, (0.02 if soil.measured else 0.05) * slowness)
    least, most = slowness - np.hypot(slowness - least, blur), slowness + np.hypot(most - slowness, blur)

    # Dix (1955), as Lytle (2019) applies it: the baseline's velocity is taken for the soil below the front.
    first = np.nan_to_num(at(line.baseline.slowness_ns_m), nan=soil.mean_ns_m)
    bulk = first + at(line.column_ns) / soil.depth_m
    base_t0, front_t0 = 2 * soil.depth_m * bulk, 2 * soil.toe_depth_m(depth_m) * slowness
    squared = (base_t0 / bulk**2 - (base_t0 - front_t0) / first**2) / front_t0
    dix = np.where(squared > 0, squared, np.nan) ** -0.5
    doubts: Doubts = {
        "too_shallow": wet & ~ended & (at(front.shallow) > 0.5) & ~corrected,
        "not_seen": wet & ~ended & ~known & (at(front.shallow) <= 0.5) & ~corrected,
        "at_fringe": wet & ended & ~corrected,
        "inferred": shown & (at(front.seen) < 0.5) & ~corrected,
        "past_layer": shown & (at(front.layered) > 0.5) & ~corrected,
        "no_ground_wave": shown & (not soil.measured),
        "corrected": corrected & np.isfinite(front_ns),
        "discarded": corrected & np.isnan(front_ns),
        "clipped": clipped_at(section, front_ns, grid.period_ns),
    }
    return {
        **dict(zip(("front_depth_m", "front_depth_low_m", "front_depth_high_m"), depths_m, strict=True)),
        "front_speed_m_min": at(front.speed_m_min) + 0 * depth_m,
        **theta_columns("theta_wetted", relation, slowness, least, most),
        **theta_columns("theta_wetted_dix", relation, dix, np.minimum(dix - blur, least), np.maximum(dix + blur, most)),
        "wetted_velocity_m_ns": 1 / slowness,
        "front_ns": front_ns,
        "front_flags": words(doubts, len(wet)),
    }


def baseline_result(line: Line, section: Section, relation: Relation) -> Result:
    baseline, position_m = line.baseline, section.position_m
    slowness, depth_m = (line.grid.spread(values, position_m) for values in (baseline.reference_ns_m, baseline.depth_m))
    # Where the echo wasn't seen, whichever of the two came from its time is unknown.
    unseen = line.grid.spread(baseline.seen, position_m) <= 0.5
    if baseline.source in ("depth", "cmp"):
        slowness[unseen] = np.nan
    elif baseline.source != "run":
        depth_m[unseen] = np.nan
    error = Z95 * baseline.error_ns / np.hypot(2 * depth_m, line.grid.antennas.offset_m)
    shallow, deep = (1, 1) if baseline.source in ("velocity", "theta") else baseline.depth_range
    doubts: Doubts = {"lost": unseen, "clipped": line.grid.spread(baseline.clipped, position_m) > 0.5}
    columns: Columns = {
        "position_m": position_m,
        **_depth_columns(depth_m, baseline.depth_range),
        "velocity_m_ns": 1 / slowness.clip(0.1),
        **theta_columns("theta_bulk", relation, slowness, slowness / deep - error, slowness / shallow + error),
        "surface_velocity_m_ns": np.full(
            len(position_m), 1 / baseline.surface_ns_m if baseline.surface_measured else np.nan
        ),
        "lead_ns": np.full(len(position_m), line.drift.lead_ns),
        "source": [baseline.source] * len(position_m),
        "flags": words({**dict.fromkeys(baseline.flags, True), **doubts}, len(position_m)),
    }
    return Result(BASELINE.name, baseline.cycle, section.profile, columns)


def apply_corrections(
    picks_ns: Floats, section: Section, corrections: list[Correction], name: str
) -> tuple[Floats, Array]:
    """Return the picks with the user's in their place, and which those are."""
    picks_ns, corrected = picks_ns.copy(), np.zeros(len(picks_ns), bool)
    for fix in corrections:
        if fix.pick == name:
            station = np.abs(section.position_m - fix.position_m).argmin()
            picks_ns[station], corrected[station] = math.nan if fix.time_ns is None else fix.time_ns, True
    return picks_ns, corrected


def fault_doubts(faults: Array) -> Doubts:
    """Clipping is left out: it matters only where it touches a pick, which the columns' own flags say."""
    return {fault_words(fault): faults & fault.value != 0 for fault in Fault if fault is not Fault.CLIPPED}


def words(doubts: Doubts, count: int) -> list[str]:
    """Return each row's flags. Rows share a few combinations, so each is spelled once."""
    table = np.empty((len(doubts), count), bool)
    for row, holds in zip(table, doubts.values(), strict=True):
        row[:] = holds
    codes = ((1 << np.arange(len(doubts), dtype=np.int64)) @ table).tolist()
    spelled = {code: ";".join(word for bit, word in enumerate(doubts) if code >> bit & 1) for code in set(codes)}
    return [spelled[code] for code in codes]


def _depth_columns(depth_m: Floats, depth_range: list[float]) -> Columns:
    return {
        "reflector_depth_m": depth_m,
        "reflector_depth_low_m": depth_m * depth_range[0],
        "reflector_depth_high_m": depth_m * depth_range[1],
    }
