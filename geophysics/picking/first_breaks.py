"""When each trace's first arrival begins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import ndimage

from geophysics.picking.first_lobes import Lobes, first_lobes
from geophysics.signal.filters import dominant_period, noise_level
from geophysics.signal.trace_quality import Fault, find_faults
from survey_model.base import Array, Floats

Picker = Literal["aic", "energy-ratio", "threshold"]


@dataclass(frozen=True)
class FirstBreaks:
    time_ns: Floats
    """From the first sample; NaN where no arrival stands out."""
    quality: Floats
    """From 0 to 1: 1 − 3σ/A, with A the first lobe's height and σ the noise before it."""


def pick_first_breaks(
    samples: Floats, dt_ns: float, picker: Picker = "aic", period_ns: float | None = None
) -> FirstBreaks:
    """Pick traces as they were recorded: find the first lobe that stands out, then its onset with the picker.

    Noise hides an onset sooner than a peak, so a faint lobe's rise time leans toward that of its clear neighbours.
    """
    traces = np.atleast_2d(samples).astype(np.float32)
    time_ns, quality = np.full(len(traces), np.nan), np.zeros(len(traces))
    live = np.flatnonzero(find_faults(traces) != Fault.DEAD)
    traces = traces[live]
    _remove_spikes(traces, noise_level(traces))
    period = (period_ns or dominant_period(traces, dt_ns)) / dt_ns
    if not len(live) or not period < traces.shape[1]:
        return FirstBreaks(time_ns, quality)
    period = max(period, 4.0)
    lobes = first_lobes(traces, period)
    rise = lobes.index - _onsets(traces, lobes, period, picker)
    found = lobes.height != 0
    clarity = np.abs(lobes.height) / np.maximum(lobes.noise, 1e-4 * np.abs(lobes.height) + 1e-30)
    trust = np.where(np.isfinite(rise), 1 / (1 + (_CLEAR / np.maximum(clarity, 1e-3)) ** 2), 0)
    rise = np.nan_to_num(rise)
    usual = ndimage.gaussian_filter1d(trust**2 * rise, 4) / np.maximum(ndimage.gaussian_filter1d(trust**2, 4), 1e-30)
    onset = np.maximum(lobes.index - trust * rise - (1 - trust) * usual, 0)
    time_ns[live] = np.where(found, onset * dt_ns, np.nan)
    quality[live] = np.where(found, np.clip(1 - 3 / np.maximum(clarity, 3), 0, 1), 0)
    return FirstBreaks(time_ns, quality)


def aic(samples: Floats, start: ArrayLike = 0, stop: ArrayLike | None = None) -> Floats:
    """Return, in samples, where AIC(k) = k·ln var(x[:k]) + (n − k − 1)·ln var(x[k:]) is least (Maeda 1985).

    Only `start:stop` of each trace is used; it should end near the first arrival's peak.
    """
    return _aic(*_windows(samples, start, stop))


def energy_ratio(
    samples: Floats, widths: Sequence[int] = (6, 8, 10, 12, 14), start: ArrayLike = 0, stop: ArrayLike | None = None
) -> Floats:
    """Return, in samples, where the energy after over the energy before is greatest, averaged over widths (Guo 2014).

    The pick lies in `start:stop`. The traces must have no offset.
    """
    return _energy_ratio(*_windows(samples, start, stop), np.sort(np.maximum(widths, 1, dtype=np.int64)))


def threshold(samples: Floats, level: ArrayLike, start: ArrayLike = 0) -> Floats:
    """Return, in samples, where |x| first exceeds the level, or NaN if it never does."""
    traces, first, _ = _windows(samples, start, None)
    return _threshold(traces, first, np.full(len(traces), level, dtype=np.float64))


_CLEAR = 15.0
"""The ratio of a lobe to the noise at which its own onset and its neighbours' rise time count alike."""


def _onsets(traces: Floats, lobes: Lobes, period: float, picker: Picker) -> Floats:
    """Run a picker on the stretch that leads up to each lobe, cut out and brought to a level of zero."""
    back, rise = round(1.5 * period), round(0.5 * period)
    first = lobes.index - back
    places = first[:, None] + np.arange(back + rise)
    cut = np.take_along_axis(traces, places.clip(0, traces.shape[1] - 1), axis=1)
    cut -= np.median(cut[:, back - 2 * rise : back - rise], axis=1, keepdims=True)
    if picker == "aic":
        return first + aic(cut, np.maximum(-first - 2, 0), back + 2)
    if picker == "energy-ratio":
        widths = [max(2, round(period * share)) for share in (0.15, 0.2, 0.25, 0.3, 0.35)]
        return first + energy_ratio(cut, widths, back - rise, back)
    # Backward from the peak, so that a spike of noise before the lobe can't trip it.
    below = np.maximum(1 - cut[:, back::-1] / np.where(lobes.height == 0, 1, lobes.height)[:, None], 0)
    return lobes.index - threshold(below, 0.9)


def _windows(samples: Floats, start: ArrayLike, stop: ArrayLike | None) -> tuple[Floats, Array, Array]:
    traces = np.ascontiguousarray(np.atleast_2d(samples), dtype=np.float32)
    count, length = traces.shape
    first, last = (
        np.full(count, np.clip(end, 0, length), np.int64) for end in (start, length if stop is None else stop)
    )
    return traces, first, last


@njit(cache=True, nogil=True, inline="always")
def _vertex(before: float, here: float, after: float) -> float:
    bend = before - 2 * here + after
    return min(max((before - after) / (2 * bend), -0.5), 0.5) if bend != 0 else 0.0


# The kernels are plain loops over slices that start at zero, which the compiler turns into vector instructions.
_kernel = njit(cache=True, nogil=True, fastmath={"contract", "reassoc", "arcp", "nsz"}, error_model="numpy")
_f32 = np.float32


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _log2(bits: np.int32) -> np.float32:
    """Of a positive float, given as its bits, to 1e-6. Unlike the library's logarithm it vectorises."""
    m = _f32(np.int32(bits & 0x7FFFFF)) * _f32(2.0**-23) + _f32(1)
    u = (m - _f32(2**0.5)) / (m + _f32(2**0.5))
    series = u * (_f32(2.88539) + u * u * (_f32(0.961797) + u * u * _f32(0.59)))
    return _f32(np.int32(bits >> 23)) - _f32(126.5) + series


@_kernel
def _summit(curve: Floats) -> float:
    """Return where a curve of values that aren't negative is highest, between samples."""
    bits = curve.view(np.int32)
    # Such floats sort as their bits do, so one maximum finds both the value and its first place.
    top = np.int64(0)
    for k in range(len(bits)):
        top = max(top, (np.int64(bits[k]) << 32) | (len(bits) - k))
    best = len(bits) - (top & 0xFFFFFFFF)
    return best + (_vertex(curve[best - 1], curve[best], curve[best + 1]) if 0 < best < len(bits) - 1 else 0.0)


@_kernel
def _aic(traces: Floats, start: Array, stop: Array) -> Floats:
    count, length = traces.shape
    picks = np.full(count, np.nan)
    sums, squares, inverse = np.empty(length), np.empty(length), 1 / np.arange(1.0, length + 1)
    backward = inverse[::-1].copy()
    before, after, curve = np.empty(length, _f32), np.empty(length, _f32), np.empty(length, _f32)
    early, late = before.view(np.int32), after.view(np.int32)
    for row in range(count):
        trace = traces[row, start[row] : stop[row]]
        n = len(trace)
        if n < 6:
            continue
        total, power, level = 0.0, 0.0, trace[0]
        for k in range(n):
            sums[k] = trace[k] - level
            squares[k] = sums[k] * sums[k]
        for k in range(n):
            total, power = total + sums[k], power + squares[k]
            sums[k], squares[k] = total, power
        variance = power / n - (total / n) ** 2
        if not 0 < variance < np.inf:
            continue
        # Entry k splits the trace after its sample k. Variances are shares of the whole trace's.
        scale, remaining = 1 / variance, backward[length - n + 1 :]
        for k in range(n - 2):
            before[k] = (squares[k] * inverse[k] - (sums[k] * inverse[k]) ** 2) * scale + 1e-7
            after[k] = ((power - squares[k]) * remaining[k] - ((total - sums[k]) * remaining[k]) ** 2) * scale + 1e-7
        for k in range(n - 2):
            split = _f32(np.int32(k + 1))
            curve[k] = max(_f32(30) - split * _log2(early[k]) - (_f32(n - 1) - split) * _log2(late[k]), _f32(0))
        picks[row] = start[row] + _summit(curve[1 : n - 2]) + 1.5
    return picks


@_kernel
def _energy_ratio(traces: Floats, start: Array, stop: Array, widths: Array) -> Floats:
    """The widths must rise. Each window's energy is the last one's plus runs of 1, 2, 4… samples, which all vectorises."""
    count, length = traces.shape
    picks, margin = np.full(count, np.nan), widths[-1]
    runs = np.zeros((int(np.log2(margin)) + 1, length + 4 * margin), _f32)
    sums, curve, squares = np.empty(length + 2 * margin, _f32), np.empty(length, _f32), runs[0]
    for row in range(count):
        trace, first, last = traces[row], max(start[row], 2), min(stop[row], length - 1)
        searched, total = trace[first:last], 0.0
        for k in range(len(searched)):
            total += np.float64(searched[k]) ** 2
        if not 0 < total < np.inf:
            continue
        # Entry 0 is a margin ahead of `first`. Before the trace, its first samples' energy is taken to go on.
        scale, size = _f32(np.sqrt(len(searched) / total)), len(searched) + 2 * margin
        known, lead = trace[max(first - margin, 0) : last + margin], max(margin - first, 0)
        squares[:lead], inside = ((trace[0] * scale) ** 2 + (trace[1] * scale) ** 2) / 2, squares[lead:]
        for k in range(len(known)):
            inside[k] = (known[k] * scale) ** 2
        squares[lead + len(known) : size] = 0
        sums[:size], ratio, reached, levels = 0, curve[: len(searched)], 0, 1
        ratio[:] = 0
        for width in widths:
            while reached < width:
                level = 0
                while 2 << level <= width - reached:
                    level += 1
                while levels <= level:
                    _add(runs[levels - 1], runs[levels - 1, 1 << (levels - 1) :], runs[levels, :size])
                    levels += 1
                more = runs[level, reached:]
                for k in range(size):
                    sums[k] += more[k]
                reached += 1 << level
            before, after, floor = sums[margin - width :], sums[margin:], _f32(1e-4 * width)
            for k in range(len(ratio)):
                ratio[k] += after[k] / (before[k] + floor)
        picks[row] = first + _summit(ratio) - 0.5
    return picks


@_kernel
def _add(one: Floats, other: Floats, total: Floats) -> None:
    for k in range(len(total)):
        total[k] = one[k] + other[k]


@njit(cache=True, nogil=True)
def _remove_spikes(traces: Floats, noise: Floats) -> None:
    """Level each lone sample that leaps from calm neighbours, as interference does and no pulse can."""
    for row in range(len(traces)):
        x = traces[row]
        for k in range(2, len(x) - 2):
            level = (x[k - 1] + x[k + 1]) / 2
            stir = max(abs(x[k + 1] - x[k - 1]), abs(x[k - 1] - x[k - 2]), abs(x[k + 2] - x[k + 1]))
            if abs(x[k] - level) > max(3 * stir, 6 * noise[row]):
                x[k] = level


@njit(cache=True, nogil=True)
def _threshold(traces: Floats, start: Array, level: Floats) -> Floats:
    picks = np.full(len(traces), np.nan)
    for row in range(len(traces)):
        for k in range(start[row], traces.shape[1]):
            value = traces[row, k]
            if abs(value) > level[row]:
                picks[row] = k
                if k > start[row]:
                    picks[row] -= (abs(value) - level[row]) / abs(value - traces[row, k - 1])
                break
    return picks
