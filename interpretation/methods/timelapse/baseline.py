"""A line's first pass: time zero, which reflection is the reflector's, and the ground from which change is measured."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from geophysics.time_zero.direct_arrival import fit_ground_wave
from interpretation.methods.timelapse.binning import PER_PERIOD, BinGrid, BinnedPass
from interpretation.methods.timelapse.gathers import GatherFit, choose, gathers_time_zero
from interpretation.methods.timelapse.intervals import moveout_depth_range_m, theta_at
from interpretation.methods.timelapse.parameters import PARAMETERS
from interpretation.methods.timelapse.reflector import (
    Anchors,
    ReflectorPicks,
    around_pick,
    find_reflector,
    overlap_error_ns,
)
from interpretation.methods.timelapse.settings import Settings, Station
from interpretation.methods.timelapse.time_zero import DirectArrival, TimeZeroEstimate, TimeZeroFilter, first_time_zero
from interpretation.trace_faults import clipped_at
from survey_model.base import C_M_NS, Z95, Array, Floats
from survey_model.section import Section


@dataclass(frozen=True)
class Priors:
    """What is known of a pass besides its traces. A user's picks are (position, time from the first sample)."""

    settings: Settings
    gathers: list[GatherFit]
    time_zero_ns: float
    """The user's pick, or NaN."""
    reflector_picks: list[tuple[float, float]]
    front_picks: list[tuple[float, float]]


@dataclass(frozen=True)
class Baseline:
    """Arrays have an entry a bin. Without a depth or a velocity, both are NaN and only storage can be followed."""

    cycle: int
    reflector_ns: Floats
    found: Array
    clipped: Array
    window: Array
    """The traces about the reflector."""
    slowness_ns_m: Floats
    """In the first pass."""
    reference_ns_m: Floats
    """The slowness from which storage is counted."""
    depth_m: Floats
    depth_range: list[float]
    """The ends of its 95% interval, as multiples of it."""
    error_ns: float
    """Of the reflection's travel time."""
    surface_ns_m: float
    surface_measured: bool
    """Whether a gather gave it. Otherwise it comes from the profile's own direct arrival, and is rough."""
    source: str
    flags: list[str]
    passes: int = 1


def start_time_zero(section: Section, faults: Array, grid: BinGrid, priors: Priors) -> TimeZeroFilter | None:
    """Time zero is the user's if given. An earlier run's lead over the first lobe stands in for missing gathers."""
    if (arrival := DirectArrival.find(section, faults, grid.period_ns)) is None:
        return None
    earlier, measured, period_ns = _earlier(section, priors), gathers_time_zero(priors.gathers), grid.period_ns
    given_ns = priors.time_zero_ns if math.isfinite(priors.time_zero_ns) else priors.settings.time_zero_ns
    given = None if given_ns is None else TimeZeroEstimate(given_ns, PARAMETERS.timing_floor_periods * period_ns)
    if not measured and earlier and (lead_ns := earlier[0].lead_ns) is not None:
        measured = TimeZeroEstimate(arrival.time_ns + lead_ns, PARAMETERS.lobe_error_periods * period_ns)
    estimate, ground = first_time_zero(arrival, grid, given or measured, _surface_ns_m(priors.gathers, earlier))
    return TimeZeroFilter.start(arrival, given or estimate, ground, period_ns)


def measure_baseline(
    section: Section, binned: BinnedPass, zero: TimeZeroEstimate, priors: Priors
) -> tuple[Baseline, ReflectorPicks] | None:
    """Return None if the pass shows no reflection above its noise.

    A depth h and the reflection's time t at separation d give the mean slowness, s = t / 2√(h² + d²/4), in ns/m.
    """
    grid, settings, earlier = binned.grid, priors.settings, _earlier(section, priors)
    antennas, given_m, given_ns_m = grid.antennas, settings.reflector_depth_m, settings.baseline_slowness_ns_m
    depth_m = np.full(len(grid.bin_centres_m), given_m) if given_m else _on_bins(earlier, "reflector_depth_m", grid)
    reference = 1 / _on_bins(earlier, "velocity_m_ns", grid)

    # A gather with another time zero took a reflection for its direct wave, so its moveout depths are wrong.
    timed = [one for one in priors.gathers if abs(one.time_zero_ns - zero.time_ns) < grid.period_ns]
    fitted = [one for one in sorted(timed, key=lambda one: one.misfit) if one.reflector]
    votes = [(one.nearest_bin(section, grid)[0], one.reflector_ns(antennas.offset_m) - zero.time_ns) for one in fitted]
    anchors, ambiguous = anchors_of(priors.reflector_picks, grid, zero.time_ns) or votes, False
    if not anchors:
        likely_ns_m = given_ns_m or float(np.median(reference))
        anchors, ambiguous = _choose_in_profile(binned, settings, float(np.median(depth_m)), likely_ns_m)
    if not (anchors := [(place, time_ns) for place, time_ns in anchors if 0 < time_ns < grid.time_ns[-1]]):
        return None
    picks = find_reflector(binned, anchors)
    if picks.found.sum() < PARAMETERS.min_line_share * binned.live.sum():
        return None
    agreeing = [
        one for one, (at, ns) in zip(fitted, votes, strict=True) if abs(picks.time_ns[at] - ns) < grid.period_ns
    ]
    if votes and not priors.reflector_picks:
        ambiguous = 2 * sum(not one.ambiguous for one in agreeing) <= len(votes)
    moveout_m, moveout_range = _moveout_depth(agreeing, antennas.height_m)
    excess = math.log(moveout_m / (given_m or math.nan)) - PARAMETERS.moveout_excess
    rejected = not anchors_of(priors.reflector_picks, grid, 0) + votes and any(
        one.misfit < math.inf and not one.chosen for one in priors.gathers
    )

    window, share = around_pick(binned, picks.time_ns), settings.reflector_depth_error_m / (given_m or math.inf)
    source, depth_range, disagrees = "run" if earlier else "depth", [1 - share, 1 + share], False
    if given_ns_m:
        source, error_ns = "theta" if settings.baseline_velocity_m_ns is None else "velocity", 0.0
        slowness = np.full_like(depth_m, given_ns_m)
        miss_ns = np.median(antennas.echo_ns(given_ns_m, depth_m) - picks.time_ns)
        disagrees = bool(abs(miss_ns) > grid.period_ns / 2 + Z95 * zero.error_ns)
        if np.isnan(depth_m).all():
            depth_m = antennas.depth_m(picks.time_ns, given_ns_m).clip(grid.wavelength_m / PER_PERIOD)
            share = min(Z95 * zero.error_ns / float(np.median(picks.time_ns)), 1 / 2)
            depth_range = [1 - share, 1 + share]
    else:
        if np.isnan(depth_m).all():
            source, depth_m[:], depth_range = "cmp" if agreeing else "", moveout_m, moveout_range
        slowness = antennas.slowness_ns_m(picks.time_ns, depth_m)
        # A rival reflection is at least a period away.
        error_ns = math.hypot(zero.error_ns, overlap_error_ns(window, grid), ambiguous * grid.period_ns)
    flags = {
        "not_in_baseline": settings.baseline and not earlier,
        "ambiguous_reflector": ambiguous,
        "cmp_disagrees": (given_m and rejected) or abs(excess) > PARAMETERS.outlier_sigmas * PARAMETERS.velocity_error,
        "baseline_disagrees": disagrees,
        "depth_from_cmp": source == "cmp",
        "no_depth": not source,
        "poor_fit": not source and any(one.chosen and not one.reflector for one in priors.gathers),
        "corrected": math.isfinite(priors.time_zero_ns),
    }
    surface_ns_m = _surface_ns_m(priors.gathers, earlier, zero.time_ns)
    measured = math.isfinite(surface_ns_m)
    clipped = clipped_at(section, zero.time_ns + grid.at(picks.time_ns, section.position_m), grid.period_ns)
    return Baseline(
        section.cycle,
        picks.time_ns,
        picks.found,
        np.isin(np.arange(len(depth_m)), [grid.nearest(position_m) for position_m in section.position_m[clipped]]),
        window,
        slowness,
        reference if earlier else slowness,
        depth_m,
        depth_range,
        error_ns,
        surface_ns_m if measured else _surface_from_profile(binned, picks, float(np.median(slowness))),
        measured,
        source,
        [word for word, holds in flags.items() if holds],
    ), picks


def with_pass_added(baseline: Baseline, delay_ns: Floats, found: Array) -> Baseline:
    """Count a pass with this one-way delay into the baseline's mean."""
    now = baseline.slowness_ns_m + delay_ns / baseline.depth_m
    change = found * (now - baseline.reference_ns_m) / (baseline.passes + 1) * (baseline.source != "run")
    if baseline.source in ("velocity", "theta"):
        return replace(baseline, slowness_ns_m=baseline.slowness_ns_m - change, passes=baseline.passes + 1)
    return replace(baseline, reference_ns_m=baseline.reference_ns_m + change, passes=baseline.passes + 1)


def anchors_of(picks: list[tuple[float, float]], grid: BinGrid, time_zero_ns: float) -> Anchors:
    return [(grid.nearest(position_m), time_ns - time_zero_ns) for position_m, time_ns in picks]


def _choose_in_profile(
    binned: BinnedPass, settings: Settings, depth_m: float, likely_ns_m: float
) -> tuple[Anchors, bool]:
    """Choose among the reflections in the middle of the line, and tell whether the choice is ambiguous."""
    grid, times, middle = binned.grid, binned.grid.time_ns, len(binned.traces) // 2
    near = binned.traces[np.abs(np.arange(len(binned.traces)) - middle) <= 3 * grid.per_wavelength]
    stack = np.abs(ndimage.uniform_filter1d(near, 1 + 2 * round(grid.per_wavelength / 2), axis=0)).mean(axis=0)
    ground_wave_ns = grid.antennas.offset_m / PARAMETERS.typical_velocity_m_ns + grid.period_ns / 2
    peaks = (
        (stack == ndimage.maximum_filter1d(stack, PER_PERIOD - 1)) & (times > ground_wave_ns) & (times < binned.end_ns)
    )
    if not (peaks := peaks & (stack > 0)).any():
        return [], True
    time_ns, costs = times[peaks], -np.log(stack[peaks] / stack[peaks].max())
    if settings.reflector_time_ns:
        costs += ((time_ns - settings.reflector_time_ns) / grid.period_ns) ** 2
    elif math.isfinite(depth_m):
        slowness = grid.antennas.slowness_ns_m(time_ns, depth_m).clip(1e-3)
        theta, tolerance = theta_at(settings.relation, slowness), PARAMETERS.theta_tolerance
        costs += (np.maximum(tolerance - theta, theta - settings.pore_space).clip(0) / tolerance) ** 2
        costs += np.nan_to_num(np.log(slowness / likely_ns_m) / (2 * PARAMETERS.velocity_error)) ** 2
    best, ambiguous = choose(costs)
    return [(middle, float(time_ns[best]))], ambiguous or costs[best] > PARAMETERS.outlier_sigmas**2 / 2


def _moveout_depth(gathers: list[GatherFit], height_m: float) -> tuple[float, list[float]]:
    """Return the gathers' median depth, less the air under raised antennas (Dix 1955), and its range; NaN with none."""
    if not (fits := [one.reflector for one in gathers if one.reflector]):
        return math.nan, [1.0, 1.0]
    air_ns = 2 * height_m / C_M_NS
    squares = [(fit.velocity_m_ns**2 * fit.t0_ns - C_M_NS**2 * air_ns) * (fit.t0_ns - air_ns) for fit in fits]
    depths_m = np.sqrt(np.maximum(squares, 1e-4)) / 2
    depth_m = float(np.median(depths_m))
    error_m = math.hypot(np.median([fit.depth_error_m for fit in fits]), np.std(depths_m))
    return depth_m, [float(end / depth_m) for end in moveout_depth_range_m(depth_m, error_m)]


def _surface_ns_m(gathers: list[GatherFit], earlier: list[Station], time_zero_ns: float = math.nan) -> float:
    """A ground wave's time at mid-spread is surer than its slope, provided that it does start at time zero."""
    speeds = []
    for ground, period_ns in ((one.direct.ground, one.direct.period_ns) for one in gathers if one.direct.ground):
        middle_m = (ground.first_offset_m + ground.last_offset_m) / 2
        if math.isnan(time_zero_ns):
            speeds.append(ground.velocity_m_ns)
        elif abs(ground.intercept_ns - time_zero_ns) < min(period_ns / 2, middle_m / C_M_NS):
            speeds.append(middle_m / (float(ground.time_ns(middle_m)) - time_zero_ns))
    speeds = speeds or [station.surface_velocity_m_ns for station in earlier if station.surface_velocity_m_ns]
    return 1 / float(np.median(speeds)) if speeds else math.nan


def _surface_from_profile(binned: BinnedPass, picks: ReflectorPicks, mean_ns_m: float) -> float:
    grid, antennas = binned.grid, binned.grid.antennas
    if antennas.offset_m < grid.wavelength_m / 2 or antennas.height_m > grid.wavelength_m / 4:
        return math.nan
    slowest = (1 + PARAMETERS.velocity_error) * np.nan_to_num(mean_ns_m, nan=2 / PARAMETERS.typical_velocity_m_ns)
    stack = binned.traces.mean(axis=0) / grid.gain
    return fit_ground_wave(stack, grid.time_ns, picks.wavelet, grid.period_ns, antennas.offset_m, float(slowest))


def _earlier(section: Section, priors: Priors) -> list[Station]:
    return (priors.settings.baseline or {}).get(section.profile, [])


def _on_bins(stations: list[Station], name: str, grid: BinGrid) -> Floats:
    known = sorted((one.position_m, getattr(one, name)) for one in stations) or [(0, math.nan)]
    return np.interp(grid.bin_centres_m, *np.transpose(known))
