"""A line's first pass: time zero, which echo is the reflector's, and the ground from which change is measured."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geophysics.signal.filters import sample_at
from geophysics.time_zero.direct_arrival import fit_ground_wave
from interpretation.methods.timelapse.drift import Drift, start_drift
from interpretation.methods.timelapse.echo import Anchors, Echo, find_echo
from interpretation.methods.timelapse.intervals import moveout_depth_range_m, theta_at
from interpretation.methods.timelapse.scan import PER_PERIOD, Grid, Scan
from interpretation.methods.timelapse.settings import Settings, Station
from interpretation.methods.timelapse.sounding import Sounding, witness_of
from interpretation.trace_faults import clipped_at
from survey_model.base import C_M_NS, Array, Floats
from survey_model.section import Section

_LEAST_SHARE_FOUND = 0.25
"""Of a line. A shorter stretch of echo may be a chance run of noise, and says nothing about a reflector."""


@dataclass(frozen=True)
class Baseline:
    """Arrays have an entry a knot. Without a depth or a velocity, both are NaN and only storage can be followed."""

    echo_ns: Floats
    seen: Array
    """Where the echo stood out. Elsewhere its time is a guess, from which no change can be measured."""
    clipped: Array
    """Where the echo reached the receiver's limit."""
    slowness_ns_m: Floats
    """In the first pass."""
    reference_ns_m: Floats
    """The slowness from which storage is counted."""
    depth_m: Floats
    depth_range: list[float]
    """The ends of its 95% interval, as multiples of it."""
    error_ns: float
    """Of the echo's travel time."""
    surface_ns_m: float
    surface_measured: bool
    """Whether a gather gave it. Otherwise it comes from the profile's own direct arrival, and is rough."""
    source: str
    flags: list[str]
    cycle: int
    passes: int = 1


@dataclass(frozen=True)
class Clues:
    """What is known to a pass besides its traces."""

    settings: Settings
    soundings: list[Sounding]
    """This cycle's gathers."""
    time_zero_ns: float | None
    anchors: list[tuple[float, float]]
    """A user's picks: position, and time from the first sample."""


def establish(scan: Scan, section: Section, clues: Clues) -> tuple[Baseline, Drift, Echo] | None:
    """Return None if the pass shows no direct arrival, or no reflection above its noise."""
    if not scan.lobes:
        return None
    grid, settings = scan.grid, clues.settings
    earlier = (settings.baseline or {}).get(section.profile, [])
    flags = ["not_in_baseline"] if settings.baseline and not earlier else []
    surface = _surface_ns_m(clues.soundings, earlier, math.nan)
    given = _given_ns_m(settings)
    depth_m = np.full(len(grid.bin_centres_m), settings.reflector_depth_m or math.nan)
    if earlier and not settings.reflector_depth_m:
        depth_m = _on_knots(earlier, "reflector_depth_m", grid)

    lead_ns = next((station.lead_ns for station in earlier if station.lead_ns is not None), None)
    drift = start_drift(scan, witness_of(clues.soundings), bool(clues.soundings), clues.time_zero_ns, lead_ns, surface)
    time_zero_ns, error_ns = drift.time_zero_ns, drift.first_error_ns
    traces = scan.aligned(time_zero_ns)
    anchors = [(grid.nearest(position_m), time_ns - time_zero_ns) for position_m, time_ns in clues.anchors]
    seconds = [one for one in sorted(clues.soundings, key=lambda one: one.doubt) if one.fit]
    offset_m = grid.antennas.offset_m
    votes = [(nearest_knot(one, section, grid)[0], one.echo_ns(offset_m) - time_zero_ns) for one in seconds]
    chosen_by_user = bool(anchors)
    if not anchors and votes:
        anchors = votes
    elif not anchors:
        likely = given if math.isfinite(given) or not earlier else 1 / np.median([s.velocity_m_ns for s in earlier])
        span = (0.5 + grid.antennas.offset_m * np.nan_to_num(surface, nan=7) / grid.period_ns) * grid.period_ns
        anchors, sure = _pick_from_profile(
            traces, grid, settings, float(np.median(depth_m)), float(likely), surface, (span, scan.end_ns(time_zero_ns))
        )
        flags += [] if sure else ["ambiguous_reflector"]
        flags += (
            ["cmp_disagrees"]
            if settings.reflector_depth_m and any(one.doubt < math.inf and not one.base for one in clues.soundings)
            else []
        )
    anchors = [(knot, time_ns) for knot, time_ns in anchors if 0 < time_ns < grid.time_ns[-1]]
    if not anchors:
        return None
    echo = find_echo(traces, scan.live, grid, anchors, scan.aligned_noise(time_zero_ns))
    if echo.found.sum() < _LEAST_SHARE_FOUND * scan.live.sum():
        return None
    agreeing = [
        one for one, (knot, ns) in zip(seconds, votes, strict=True) if abs(echo.time_ns[knot] - ns) < grid.period_ns
    ]
    if votes and not chosen_by_user and 2 * sum(not one.ambiguous for one in agreeing) <= len(votes):
        flags.append("ambiguous_reflector")

    if agreeing and settings.reflector_depth_m:
        excess = _moveout_depth(agreeing, section.antenna_height_m)[0] / settings.reflector_depth_m
        flags += [] if 0.88 < excess < 1.2 else ["cmp_disagrees"]

    source, depth_range = "run" if earlier else "depth", [1.0, 1.0]
    if settings.reflector_depth_m:
        share = settings.reflector_depth_error_m / settings.reflector_depth_m
        depth_range = [1 - share, 1 + share]
    if math.isfinite(given):
        source, slowness = (
            "theta" if settings.baseline_velocity_m_ns is None else "velocity",
            np.full_like(depth_m, given),
        )
        if np.isnan(depth_m).all():
            depth_m = grid.antennas.depth_m(echo.time_ns, given).clip(grid.wavelength_m / 10)
            share = min(2 * error_ns / float(np.median(echo.time_ns)), 0.5)
            depth_range = [1 - share, 1 + share]
        elif abs(np.median(grid.antennas.echo_ns(given, depth_m) - echo.time_ns)) > grid.period_ns / 2 + 2 * error_ns:
            flags.append("baseline_disagrees")
        error_ns = 0.0
    else:
        if np.isnan(depth_m).all() and agreeing:
            source, (depth_m[:], depth_range) = "cmp", _moveout_depth(agreeing, section.antenna_height_m)
            flags.append("depth_from_cmp")
        slowness = grid.antennas.slowness_ns_m(echo.time_ns, depth_m)
        error_ns = math.hypot(error_ns, _shape_error_ns(traces, echo, grid))
    if np.isnan(depth_m).all():
        source = ""
        flags.append("no_depth")
        flags += ["poor_fit"] if any(one.base and not one.fit for one in clues.soundings) else []
    surface = _surface_ns_m(
        clues.soundings, earlier, drift.first_witness.time_zero_ns if drift.first_witness else time_zero_ns
    )
    if not (measured := math.isfinite(surface)):
        surface = _surface_from_profile(traces, echo, grid, float(np.median(slowness)))
    reference = 1 / _on_knots(earlier, "velocity_m_ns", grid) if earlier else slowness
    baseline = Baseline(
        echo.time_ns,
        echo.found,
        _clipped_knots(section, grid, time_zero_ns + echo.time_ns),
        slowness,
        reference,
        depth_m,
        depth_range,
        error_ns,
        surface,
        measured,
        source,
        flags,
        section.cycle,
    )
    return baseline, drift, echo


def nearest_knot(sounding: Sounding, section: Section, grid: Grid) -> tuple[int, bool]:
    """Return the knot nearest a gather's midpoint, and whether the gather is on the line."""
    apart_m = np.hypot(*(section.midpoint_m[:, :2] - sounding.place_m).T)
    station = int(apart_m.argmin())
    return grid.nearest(section.position_m[station]), bool(apart_m[station] < max(grid.wavelength_m, grid.spacing_m))


def _pick_from_profile(
    traces: Array,
    grid: Grid,
    settings: Settings,
    depth_m: float,
    likely_ns_m: float,
    surface_ns_m: float,
    span_ns: tuple[float, float],
) -> tuple[Anchors, bool]:
    """Choose among the echoes in the middle of the line, and tell whether the choice was clear."""
    middle, times = len(traces) // 2, grid.time_ns
    near = np.abs(np.arange(len(traces)) - middle) <= 3 * grid.per_wavelength
    stack = np.abs(ndimage.uniform_filter1d(traces[near], 1 + 2 * round(grid.per_wavelength / 2), axis=0)).mean(axis=0)
    tops = (stack == ndimage.maximum_filter1d(stack, PER_PERIOD - 1)) & (times > span_ns[0]) & (times < span_ns[1])
    tops &= stack > 0
    time_ns = times[tops]
    if not len(time_ns):
        return [], False
    cost = -np.log(stack[tops] / stack[tops].max())
    if settings.reflector_time_ns:
        cost += ((time_ns - settings.reflector_time_ns) / grid.period_ns) ** 2
    elif math.isfinite(depth_m):
        slowness = grid.antennas.slowness_ns_m(time_ns, depth_m).clip(0.1)
        theta = theta_at(settings.relation, slowness)
        cost += (np.maximum(0.02 - theta, theta - settings.pore_space).clip(0) / 0.015) ** 2
        if math.isfinite(likely_ns_m):
            cost += (np.log(slowness / likely_ns_m) / 0.12) ** 2
        elif math.isfinite(surface_ns_m):
            cost += (np.log(slowness / surface_ns_m / 1.15) / 0.3) ** 2
    order = np.argsort(cost)
    clear = cost[order[0]] < 4 and (len(order) == 1 or cost[order[1]] - cost[order[0]] > 1.2)
    return [(middle, float(time_ns[order[0]]))], bool(clear)


def _clipped_knots(section: Section, grid: Grid, echo_ns: Floats) -> Array:
    clipped = clipped_at(section, grid.spread(echo_ns, section.position_m), grid.period_ns)
    return np.isin(np.arange(len(echo_ns)), [grid.nearest(position_m) for position_m in section.position_m[clipped]])


def _shape_error_ns(traces: Array, echo: Echo, grid: Grid) -> float:
    """An echo's envelope never quite matches a direct wave's, and a neighbour that overlaps it pulls on its peak."""
    around = grid.index(echo.time_ns)[:, None] + np.array([-0.75, 0, 0.75]) * PER_PERIOD
    size = np.abs(sample_at(traces, around).sum(axis=0))
    beside = max(size[0], size[2]) / max(size[1], 1e-30)
    return grid.period_ns * float(np.clip(0.3 * (beside - 0.2), 0.02, 0.15))


def _moveout_depth(soundings: list[Sounding], height_m: float) -> tuple[float, list[float]]:
    """Return the gathers' median depth, less the air under raised antennas by Dix's equation, and its range."""
    fits = [one.fit for one in soundings if one.fit]
    air_ns = 2 * height_m / C_M_NS
    depths_m = [
        math.sqrt(max((fit.velocity_m_ns**2 * fit.t0_ns - C_M_NS**2 * air_ns) * (fit.t0_ns - air_ns), 1e-4)) / 2
        for fit in fits
    ]
    depth_m = float(np.median(depths_m))
    error_m = math.hypot(np.median([fit.depth_error_m for fit in fits]), np.std(depths_m))
    return depth_m, [float(end / depth_m) for end in moveout_depth_range_m(depth_m, error_m)]


def _given_ns_m(settings: Settings) -> float:
    if settings.baseline_theta is not None:
        return 1 / float(settings.relation.velocity(settings.baseline_theta))
    return 1 / (settings.baseline_velocity_m_ns or math.nan)


def _surface_ns_m(soundings: list[Sounding], earlier: list[Station], time_zero_ns: float) -> float:
    """A ground wave's time at mid-spread is surer than its slope, provided that it does start at time zero."""
    speeds = []
    for one in soundings:
        if ground := one.direct.ground:
            middle_m = (ground.first_offset_m + ground.last_offset_m) / 2
            if math.isnan(time_zero_ns):
                speeds.append(ground.velocity_m_ns)
            elif abs(ground.intercept_ns - time_zero_ns) < min(0.7 * one.direct.period_ns, middle_m / C_M_NS):
                speeds.append(middle_m / (float(ground.time_ns(middle_m)) - time_zero_ns))
    speeds = speeds or [station.surface_velocity_m_ns for station in earlier if station.surface_velocity_m_ns]
    return 1 / float(np.median(speeds)) if speeds else math.nan


def _surface_from_profile(traces: Array, echo: Echo, grid: Grid, mean_ns_m: float) -> float:
    if grid.antennas.offset_m < grid.wavelength_m / 2 or grid.antennas.height_m > grid.wavelength_m / 4:
        return math.nan
    slowest = 1.05 * float(np.nan_to_num(mean_ns_m, nan=13))
    stack = traces.mean(axis=0) / grid.gain
    return fit_ground_wave(stack, grid.time_ns, echo.wavelet, grid.period_ns, grid.antennas.offset_m, slowest)


def _on_knots(stations: list[Station], name: str, grid: Grid) -> Floats:
    return np.interp(
        grid.bin_centres_m, *np.transpose(sorted((one.position_m, getattr(one, name)) for one in stations))
    )
