"""Finds dead, repeated, clipped and noisy traces."""

from enum import IntFlag

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import ndimage

from geophysics.signal.filters import noise_level
from survey_model.base import Array, Floats


class Fault(IntFlag):
    DEAD = 1  # no pulse: flat, not numbers, or a twentieth of its neighbours' strength
    REPEATED = 2  # the same samples as the trace before
    CLIPPED = 4  # several samples equal one extreme value
    NOISY = 8  # four times its neighbours' noise, or a pulse that doesn't stand out from its own


def find_faults(samples: Floats) -> Array:
    """Return each trace's `Fault` bits. A trace is compared with its neighbours, so a gather's fading is no fault."""
    if not samples.size:
        return np.full(len(samples), Fault.DEAD, np.uint8)
    traces = np.require(samples, np.float32, ["C", "W"])
    top, bottom, at_extremes, repeated = _extremes(traces)
    if not (finite := np.isfinite(top) & np.isfinite(bottom)).all():
        return find_faults(np.where(finite[:, None], traces, 0))
    peak_to_peak = top.astype(np.float64) - bottom
    noise = noise_level(traces)
    usual_range = _running_median(peak_to_peak, peak_to_peak > 0)
    pulseless = peak_to_peak < _NOISE_RANGE * noise
    dead = (peak_to_peak == 0) | (peak_to_peak < usual_range / 20) | (pulseless & (peak_to_peak < usual_range / 3))
    clipped = np.zeros(len(traces), bool)
    for row in np.flatnonzero((at_extremes >= 3) & (peak_to_peak > 0)):
        clipped[row] = any(_has_flat_top(traces[row], extreme[row], peak_to_peak[row]) for extreme in (top, bottom))
    noisy = pulseless | ((noise > 4 * _running_median(noise, ~dead)) & (noise > peak_to_peak / 200))
    faults = repeated * Fault.REPEATED.value + clipped * Fault.CLIPPED.value + noisy * Fault.NOISY.value
    return np.where(dead, Fault.DEAD.value, faults).astype(np.uint8)


def clipped_samples(samples: Floats) -> Array:
    """Return which samples are at the receiver's limit. Give traces as recorded: filtering hides a flat top.

    A limit is an extreme value at which some trace has a flat top. Another trace is clipped even where one sample reaches it.
    """
    if not samples.size:
        return np.zeros(samples.shape, bool)
    traces = np.require(samples.reshape(-1, samples.shape[-1]), np.float32, ["C", "W"])
    top, bottom, at_extremes, _ = _extremes(traces)
    clipped = np.zeros(traces.shape, bool)
    varying = np.isfinite(top) & np.isfinite(bottom) & (top > bottom)
    for extreme in (top, bottom) if (at_extremes >= 3).any() else ():
        limits: set[float] = set()
        for row in np.flatnonzero(varying & (at_extremes >= 3)):
            if extreme[row] not in limits and _has_flat_top(
                traces[row], extreme[row], float(top[row]) - float(bottom[row])
            ):
                limits.add(extreme[row])
        rows = varying & np.isin(extreme, list(limits))
        clipped[rows] |= traces[rows] == extreme[rows, None]
    return clipped.reshape(samples.shape)


def clipped_between(clipped: Array, dt_ns: float, start_ns: ArrayLike, stop_ns: ArrayLike) -> Array:
    """Return which traces have one of `clipped_samples` in a window, the same for all or one each. NaN is no window."""
    if not clipped.any():
        return np.zeros(np.broadcast_shapes(clipped.shape[:-1], np.shape(start_ns), np.shape(stop_ns)), bool)
    time_ns = np.arange(clipped.shape[-1]) * dt_ns
    inside = (time_ns >= np.asarray(start_ns)[..., None]) & (time_ns <= np.asarray(stop_ns)[..., None])
    return np.asarray((clipped & inside).any(axis=-1))


def fault_words(bits: int) -> str:
    return ";".join(name.lower() for name, fault in Fault.__members__.items() if int(bits) & fault)


def fill_traces(samples: Floats, bad: Array) -> Floats:
    """Return a copy whose bad traces are interpolated between good ones, or zero if there are none."""
    bad = np.asarray(bad, dtype=bool)
    good, gaps = np.flatnonzero(~bad), np.flatnonzero(bad)
    if not len(good):
        return np.zeros_like(samples)
    place = np.interp(gaps, good, np.arange(len(good)))
    before, share = place.astype(int), (place % 1)[:, None]
    filled = samples.copy()
    filled[gaps] = (1 - share) * samples[good[before]] + share * samples[good[np.ceil(place).astype(int)]]
    return filled


_NOISE_RANGE = 9.0
"""Gaussian noise alone has a peak-to-peak range of about 6 to 7.5 σ over a trace."""


def _running_median(values: Floats, good: Array) -> Floats:
    """The running median of the good traces' values."""
    if not good.any():
        return np.zeros_like(values)
    median = ndimage.median_filter(values[good], 11, mode="mirror")
    return np.interp(np.arange(len(values)), np.flatnonzero(good), median)


def _has_flat_top(trace: Floats, extreme: float, peak_to_peak: float) -> bool:
    """Tell a flat top from a round one that rounding has levelled, by how steeply the trace leaves it."""
    flat = trace == extreme
    if not (3 <= np.count_nonzero(flat) < len(flat) / 2 and (flat[1:] & flat[:-1]).any()):
        return False
    beside = ~flat & (np.roll(flat, 1) | np.roll(flat, -1))
    steps = np.abs(np.diff(trace.astype(np.float64)))
    return bool(np.abs(trace[beside] - float(extreme)).max() > max(4 * steps[steps > 0].min(), peak_to_peak / 100))


@njit(cache=True, nogil=True)
def _extremes(traces: Floats) -> tuple[Floats, Floats, Array, Array]:
    """Return each trace's extremes, the most samples that equal one of them, and whether it equals the trace before."""
    count, length = traces.shape
    bits, ends = traces.view(np.int32), np.empty((2, count), np.int32)
    top, bottom = ends[0].view(np.float32), ends[1].view(np.float32)
    at_extremes, repeated = np.empty(count, np.int64), np.empty(count, np.bool_)
    for row in range(count):
        # With the negatives' bits inverted, floats sort as integers: that vectorises, and NaN lies beyond infinity.
        most, least = np.int32(-(2**31)), np.int32(2**31 - 1)
        for k in range(length):
            rank = np.int32(bits[row, k] ^ ((bits[row, k] >> 31) & 0x7FFFFFFF))
            most, least = max(most, rank), min(least, rank)
        ends[0, row], ends[1, row] = most ^ ((most >> 31) & 0x7FFFFFFF), least ^ ((least >> 31) & 0x7FFFFFFF)
        trace, earlier, high, low = traces[row], traces[max(row - 1, 0)], top[row], bottom[row]
        highs = lows = alike = 0
        for k in range(length):
            highs, lows, alike = highs + (trace[k] == high), lows + (trace[k] == low), alike + (trace[k] == earlier[k])
        at_extremes[row], repeated[row] = max(highs, lows), row > 0 and alike == length
    return top, bottom, at_extremes, repeated
