"""Velocity and stored water from radar in boreholes (Strobach 2013, chapter 6). Depths are positive downward."""

import math
from typing import Literal

import numpy as np
from scipy import integrate, ndimage

from geophysics.picking.first_breaks import aic, threshold
from geophysics.signal.filters import band_pass, noise_level, refine_peak
from survey_model.base import C_M_NS, Array, Floats

Feature = Literal["first-break", "tangent", "zero-crossing"]

SLOWEST_M_NS = 0.033
"""The velocity in water."""


def stack_by_depth(samples: Floats, depth_m: Floats, step_m: float) -> tuple[Floats, Floats, Array]:
    """Return the mean depth and trace of each cell that has any, from the top down, and each trace's cell."""
    _, cell, count = np.unique(np.round(depth_m / step_m + 1e-6), return_inverse=True, return_counts=True)
    stacks = np.zeros((len(count), samples.shape[1]))
    np.add.at(stacks, cell, samples)
    return np.bincount(cell, depth_m) / count, stacks / count[:, None], cell


def pick_arrivals(samples: Floats, dt_ns: float, period_ns: float, feature: Feature) -> Floats:
    """Time each trace's first lobe, however weak beside later ones; NaN where none stands out from the noise.

    The first break, where the trace leaves the noise, is truest for a real pulse but depends on its strength. The
    tangent to the lobe's steepest rise doesn't. The zero crossing that ends the lobe repeats best, but comes later as
    the ground broadens the pulse.
    """
    if math.isnan(period_ns):
        return np.full(len(samples), np.nan)
    period = period_ns / dt_ns
    lag = max(1, round(period / 3))
    if samples.shape[1] < 6 * lag:
        return np.full(len(samples), np.nan)
    traces = samples.astype(float) - np.median(samples, axis=1, keepdims=True)
    smooth = band_pass(traces, dt_ns, None, 3500 / period_ns)
    # A second difference responds to a pulse but not to wow. Unlike a zero-phase high-pass, it adds no precursor.
    bend = np.abs(smooth[:, 2 * lag :] - 2 * smooth[:, lag:-lag] + smooth[:, : -2 * lag])
    picks = np.full(len(traces), np.nan)
    for row, top in enumerate(bend.max(axis=1)):
        noise = max(float(noise_level(np.diff(traces[row]))) / math.sqrt(2), top / 5000)
        if top > 12 * noise:
            clear = 2 * lag + int(np.argmax(bend[row] > max(8 * noise, 0 if feature == "first-break" else top / 100)))
            index = np.arange(traces.shape[1])
            quiet = index[max(0, clear - round(1.5 * period)) : clear - lag]
            wow = np.polyval(np.polyfit(quiet, traces[row, quiet], int(len(quiet) > 2 * lag)), np.minimum(index, clear))
            change = aic(traces[row] - wow, quiet[0], clear + max(3, round(period / 8)))[0]
            if change >= 1:
                picks[row] = _feature(smooth[row] - wow, change, clear, noise, feature)
    return picks * dt_ns


def air_time_zero_ns(time_ns: Floats, separation_m: Floats) -> float:
    """t₀ = t − x/c, as the median over shots in air; NaN without one."""
    zero = (time_ns - separation_m / C_M_NS)[np.isfinite(time_ns)]
    return float(np.median(zero)) if len(zero) else math.nan


def near_field_m(antenna_length_m: float, wavelength_m: Floats | float) -> tuple[Floats, Floats]:
    """Return the radii of the reactive and the radiating near field: 0.62√(D³/λ) and 2D²/λ."""
    return 0.62 * np.sqrt(antenna_length_m**3 / wavelength_m), 2 * antenna_length_m**2 / np.asarray(wavelength_m)


def longest_sample_ns(highest_mhz: float) -> float:
    """Δt ≤ 1/(2f)."""
    return 500 / highest_mhz


def correct_refractions(depth_m: Floats, time_ns: Floats, separation_m: Floats) -> tuple[Floats, Array]:
    """Return a zero-offset profile's slowness in ns/m, and where its first arrival was a head wave.

    Beside a faster layer of slowness p, or the air, t = x·p + 2∫√(s² − p²)dz. So time climbs steadily away from that
    layer, and s² = p² + (dt/dz)²/4 there (Rucker and Ferré 2003). Elsewhere s = t/x.
    """
    straight = time_ns / separation_m
    slowness = straight.copy()
    known = np.flatnonzero(np.isfinite(straight))
    for order in (known, known[::-1]) if len(known) > 2 else ():
        climb = np.diff(time_ns[order]) / np.maximum(np.abs(np.diff(depth_m[order])), 1e-6) / 2
        runs, _ = ndimage.label(climb > 0.3 * straight[order[:-1]])
        for (run,) in ndimage.find_objects(runs):
            if run.stop - run.start < 2:  # one step is a pick that jumped to another arrival
                continue
            foot = order[run.start]
            refractor = straight[foot]
            at_surface = time_ns[foot] - 2 * np.median(climb[run][:3]) * depth_m[foot]
            from_air = order is known and run.start == 0 and at_surface < 1.25 * separation_m[foot] / C_M_NS
            if from_air:
                refractor = 1 / C_M_NS
            for at in range(run.start + (not from_air), run.stop):
                near = climb[max(run.start, at - 2) : min(run.stop - 1, at + 2)]  # the last step is only partly one
                # Where two arrivals merge the pick jumps, so a steeper step counts only if its neighbours agree.
                along_slope = math.hypot(refractor, min(float(np.median(near)), 1.1 * float(near.min())))
                if 1.03 * straight[order[at]] < along_slope < 1 / SLOWEST_M_NS:
                    slowness[order[at]] = max(along_slope, slowness[order[at]])
    return slowness, slowness > straight


def slope_slowness(depth_m: Floats, range_m: Floats, time_ns: Floats, window_m: float) -> tuple[Floats, Floats]:
    """Return a vertical profile's slowness dt/dr in ns/m, by regression in a window that shrinks at the ends (6.2).

    Its standard error comes with it: √(Σe²/(n − 2)/Σ(r − r̄)²), from the window's own residuals e.
    """
    slowness, error = np.full((2, len(depth_m)), np.nan)
    known = np.isfinite(time_ns)
    reach = max(window_m / 2, float(np.median(np.diff(depth_m))) if len(depth_m) > 1 else 0) * 1.01
    for i in np.flatnonzero(known):
        near = known & (np.abs(depth_m - depth_m[i]) <= reach)
        spread = range_m[near] - range_m[near].mean()
        if near.sum() >= 3 and spread @ spread > 0:
            slowness[i] = spread @ time_ns[near] / (spread @ spread)
            residual_ns = time_ns[near] - time_ns[near].mean() - slowness[i] * spread
            error[i] = math.sqrt(residual_ns @ residual_ns / (near.sum() - 2) / (spread @ spread))
    return slowness, error


def resample(depth_m: Floats, known_m: Floats, values: Floats, longest_gap_m: float = 1.0) -> Floats:
    """Interpolate a profile at other depths, with NaN beyond its ends and across long gaps."""
    valid = np.isfinite(values)
    known_m, values = known_m[valid], values[valid]
    if not len(values):
        return np.full(len(depth_m), np.nan)
    above = known_m[np.clip(np.searchsorted(known_m, depth_m + 0.02) - 1, 0, None)]
    below = known_m[np.clip(np.searchsorted(known_m, depth_m - 0.02), None, len(known_m) - 1)]
    inside = (depth_m >= known_m[0] - 0.02) & (depth_m <= known_m[-1] + 0.02) & (below - above <= longest_gap_m)
    return np.where(inside, np.interp(depth_m, known_m, values), np.nan)


def matching_shift_ns(depth_m: Floats, time_ns: Floats, wanted_ns: Floats, top_m: float, bottom_m: float) -> float:
    """δ = mean(t_wanted − t) between two depths, the shift of least squares; NaN if they share no picks there."""
    difference = (wanted_ns - time_ns)[(depth_m >= top_m) & (depth_m <= bottom_m)]
    difference = difference[np.isfinite(difference)]
    if not len(difference):
        return math.nan
    stray = np.abs(difference - np.median(difference))
    return float(difference[stray <= 5 * np.median(stray) + 1e-9].mean())


def storage_mm(depth_m: Floats, theta: Floats, top_m: float, bottom_m: float) -> float:
    """S = 1000∫θ dz (6.3, 6.4). The nearest value is carried to a limit that the profile doesn't reach."""
    valid = np.isfinite(theta)
    depth_m, theta = depth_m[valid], theta[valid]
    inside = depth_m[(depth_m > top_m) & (depth_m < bottom_m)]
    if not len(inside):
        return math.nan
    nodes = np.r_[top_m, inside, bottom_m]
    return 1000 * float(integrate.trapezoid(np.interp(nodes, depth_m, theta), nodes))


def _feature(trace: Floats, change: float, clear: int, noise: float, feature: Feature) -> float:
    start = int(change)
    if feature == "first-break":
        return max(float(threshold(trace, 3 * noise, start)[0]), change)
    lobe = trace * np.sign(trace[clear])
    peak = clear + int(np.argmax(np.diff(lobe[clear:], append=-np.inf) < 0))
    if feature == "tangent":
        rise = np.gradient(lobe)
        steepest = start - 1 + int(np.argmax(rise[start - 1 : max(start, peak) + 1]))
        if rise[steepest] <= 0:
            return math.nan
        place, slope = refine_peak(rise, steepest)
        return float(place - np.interp(place, np.arange(len(lobe)), lobe) / slope)
    after = peak + int(np.argmax(lobe[peak:] < 0))
    return float(after - lobe[after] / (lobe[after] - lobe[after - 1])) if after > peak else math.nan
