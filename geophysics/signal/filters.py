"""Filters and measurements on traces. Time runs along the last axis, and is counted from the first sample."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from survey_model.base import Array, Floats

_BLOCK_VALUES = 1 << 16


def dewow(samples: Floats, dt_ns: float, window_ns: float) -> Floats:
    """Subtract a running mean. Its weights are a triangle whose width at half height is `window_ns`.

    A window of one or two periods leaves the pulse nearly whole, where a box's side lobes would ripple its spectrum.
    """
    traces = _floats(samples)
    width = _odd(min(window_ns / dt_ns, traces.shape[-1]))
    slow = ndimage.uniform_filter1d(traces, width, mode="reflect")
    return traces - ndimage.uniform_filter1d(slow, width, mode="reflect")


def band_pass(samples: Floats, dt_ns: float, low_mhz: float | None, high_mhz: float | None) -> Floats:
    """Filter without shifting phase, by a fourth-order Butterworth's amplitude. A corner of None is left open."""

    def filtered(traces: Floats) -> Floats:
        spectrum, size = _filtered_spectrum(traces, dt_ns, low_mhz, high_mhz)
        return fft.irfft(spectrum, size)[..., : traces.shape[-1]]

    return in_blocks(filtered, _floats(samples))


def analytic_pass(samples: Floats, dt_ns: float, low_mhz: float, high_mhz: float) -> Array:
    """Return the analytic signal of what `band_pass` leaves, with one pair of transforms for both."""
    spectrum, size = _filtered_spectrum(_floats(samples), dt_ns, low_mhz, high_mhz)
    spectrum[..., 1 : (size + 1) // 2] *= 2
    return fft.ifft(spectrum, size, overwrite_x=True)[..., : samples.shape[-1]]


def analytic_band(samples: Floats, dt_ns: float, period_ns: float, per_period: float = 10) -> tuple[Array, float]:
    """Return the analytic signal from 0.4 to 2.5 times a pulse's frequency, and its sample interval.

    Traces with more than `per_period` samples a period come back with about that many, from the same first sample.
    """
    spectrum, size = _filtered_spectrum(_floats(samples), dt_ns, 400 / period_ns, 2500 / period_ns)
    fewer = min(size, fft.next_fast_len(math.ceil(per_period * size * dt_ns / period_ns)))
    waves = fft.ifft(spectrum[..., : fewer // 2] * (2 * fewer / size), fewer, overwrite_x=True)
    return waves[..., : (samples.shape[-1] - 1) * fewer // size + 1], dt_ns * size / fewer


def analytic(samples: Floats) -> Array:
    """Return s + i·H(s), with H the Hilbert transform. Remove any offset or wow first."""
    traces = _floats(samples)
    count = traces.shape[-1]
    size = fft.next_fast_len(count + count // 4, real=True)
    return traces + 1j * fft.irfft(-1j * fft.rfft(traces, size), size)[..., :count]


def envelope(samples: Floats) -> Floats:
    return np.abs(analytic(samples))


def dominant_period(samples: Floats, dt_ns: float) -> float:
    """Return the pulse's period in ns, or NaN without a signal: the centre of the spectrum's main lobe.

    The lobe is sought in the power times the frequency, less the noise floor, so that neither wow nor noise is taken for it.
    """
    traces = np.atleast_2d(_floats(samples))
    traces = traces[:: max(1, len(traces) // 64)].astype(np.float64)
    count = traces.shape[-1]
    if count < 8 or not len(traces):
        return math.nan
    traces -= np.linspace(traces[:, 0], traces[:, -1], count, axis=-1)
    traces -= traces.mean(axis=-1, keepdims=True)
    size = fft.next_fast_len(2 * count, real=True)
    power = (np.abs(fft.rfft(traces, size)) ** 2).mean(axis=0)
    frequency = fft.rfftfreq(size, dt_ns)
    power = np.maximum(power - np.median(power), 0)
    power[frequency * count * dt_ns < 2] = 0
    # Each octave counts alike: smooth over a fixed ratio of frequencies.
    total = np.concatenate(([0], np.cumsum(power)))
    bins = np.arange(len(power))
    upper, lower = np.minimum((bins * 1.3).astype(int) + 1, len(power)), (bins / 1.3).astype(int)
    centre = int(np.argmax(total[upper] - total[lower]))
    lobe = slice(centre // 2, 2 * centre + 1)
    weights = power[lobe] ** 2
    return float(weights.sum() / (weights @ frequency[lobe])) if centre and weights.sum() > 0 else math.nan


def noise_level(samples: Floats, window: int = 16) -> Floats:
    """Return each trace's noise as a standard deviation, from the quietest quarter of its windows."""
    traces = _floats(samples)
    window = max(2, min(window, traces.shape[-1] // 4))
    count = traces.shape[-1] // window
    if not count:
        return np.zeros(traces.shape[:-1])
    rows = np.ascontiguousarray(traces.reshape(-1, traces.shape[-1]), dtype=np.float32)
    spread = np.sort(_deviations(rows, window), axis=-1)[:, count // 4].reshape(traces.shape[:-1])
    # The lower quartile of a sample's deviation, by the normal approximation to χ.
    return spread / (1 - 0.674 / math.sqrt(2 * (window - 1)))


def refine_peak(values: Floats, index: ArrayLike) -> tuple[Floats, Floats]:
    """Return the position and height of the parabola's vertex through `index` and its neighbours.

    For rows of values, `index` has one entry a row; for one row it may have any number. At an end it is kept as it is.
    """
    last = values.shape[-1] - 1
    index = np.asarray(index, dtype=np.intp)
    if values.ndim > 1:
        index = np.broadcast_to(index, values.shape[:-1])
    trio = np.clip(index[..., None] + (-1, 0, 1), 0, last)
    near = (values[trio] if values.ndim == 1 else np.take_along_axis(values, trio, axis=-1)).astype(np.float64)
    before, here, after = near[..., 0], near[..., 1], near[..., 2]
    bend = before - 2 * here + after
    usable = (bend != 0) & (index > 0) & (index < last)
    step = np.clip(np.divide(before - after, 2 * bend, out=np.zeros_like(bend), where=usable), -0.5, 0.5)
    return index + step, here + step * (after - before) / 2 + step**2 * bend / 2


def peak_between(values: Floats, start: ArrayLike, stop: ArrayLike) -> tuple[Floats, Floats]:
    """Return the refined position and height of each row's largest value from `start` to `stop`, or NaN if none."""
    axis = np.arange(values.shape[-1])
    inside = (axis >= np.asarray(start)[..., None]) & (axis <= np.asarray(stop)[..., None])
    position, height = refine_peak(values, np.where(inside, values, -np.inf).argmax(axis=-1))
    found = inside.any(axis=-1)
    return np.where(found, position, np.nan), np.where(found, height, np.nan)


def shift(samples: Floats, by_samples: ArrayLike) -> Floats:
    """Delay traces by any fraction of a sample, all alike or each by its own. Zeros come in; NaN means no shift."""
    traces = _floats(samples)
    count = traces.shape[-1]
    delay = np.clip(np.nan_to_num(np.asarray(by_samples, dtype=np.float64)), -count, count)[..., None]
    size = fft.next_fast_len(count + math.ceil(np.abs(delay).max(initial=0)) + 16, real=True)
    angle = (-2 * np.pi * fft.rfftfreq(size) * delay).astype(traces.dtype)
    return fft.irfft(fft.rfft(traces, size) * (np.cos(angle) + 1j * np.sin(angle)), size)[..., :count]


def sample_at(samples: Array, positions: ArrayLike) -> Array:
    """Read real or complex traces at fractional samples, by cubic convolution (Keys 1981); zero outside the trace.

    `positions` is (traces, k), or (k,) for all traces alike.
    """
    traces = np.ascontiguousarray(np.atleast_2d(samples if np.iscomplexobj(samples) else _floats(samples)))
    where = np.atleast_1d(np.asarray(positions, dtype=np.float64))
    read = _cubic(traces, np.array(np.broadcast_to(where, (len(traces), where.shape[-1])), order="C"))
    return read if samples.ndim > 1 else read[0]


def resample(samples: Floats, positions: ArrayLike, shifts: ArrayLike = 0.0, outside: float = 0.0) -> Floats:
    """Read every trace at the same fractional samples plus its own shift, by cubic convolution, in 32-bit floats."""
    traces = np.ascontiguousarray(samples, dtype=np.float32)
    each = np.array(np.broadcast_to(shifts, len(traces)), dtype=np.float64)
    return _resample(traces, np.array(positions, dtype=np.float64), each, np.float32(outside))


def decimate(samples: Floats, factor: int) -> Floats:
    """Return the mean over `factor` sample intervals around every `factor`-th sample, from the first.

    A centred mean shifts no phase and, unlike a sharper filter, leaves a clipped lobe's top flat.
    """

    def means(traces: Floats) -> Floats:
        padded = np.pad(traces, ((0, 0), (factor // 2, factor)), "edge")
        count = -(-traces.shape[1] // factor)
        sums = np.add.reduceat(padded[:, : count * factor], np.arange(count) * factor, axis=1)
        if factor % 2 == 0:  # the window's two end samples count half each
            sums += np.diff(padded[:, : count * factor + 1 : factor], axis=1) / 2
        return sums / factor

    return in_blocks(means, _floats(samples))


def traces_at(samples: Floats, positions: Floats) -> Floats:
    """Interpolate linearly between traces. A whole position gives that trace exactly."""
    positions = np.clip(np.round(positions, 6), 0, len(samples) - 1)
    before, after = np.floor(positions).astype(int), np.ceil(positions).astype(int)
    traces = samples[before]
    if (before != after).any():
        traces += (samples[after] - traces) * (positions - before).astype(samples.dtype)[:, None]
    return traces


def remove_background(samples: Floats, window_traces: int | None = None, median: bool = False) -> Floats:
    """Subtract the mean or median trace, of the whole line or of a window that moves along it."""
    traces = _floats(samples)
    if window_traces is None or window_traces >= 2 * len(traces):
        return traces - (np.median(traces, axis=0) if median else traces.mean(axis=0))
    if median:
        return traces - ndimage.median_filter(traces, (_odd(window_traces), 1), mode="reflect")
    return traces - ndimage.uniform_filter1d(traces, _odd(window_traces), axis=0, mode="reflect")


def power_gain(samples: Floats, dt_ns: float, time_zero_ns: float = 0.0, power: float = 1.0) -> Floats:
    """Multiply by (t − t₀)^power, with t in ns, to undo spreading."""
    traces = _floats(samples)
    time_ns = np.maximum(np.arange(traces.shape[-1]) * dt_ns - time_zero_ns, dt_ns)
    return traces * (time_ns**power).astype(traces.dtype)


def agc(samples: Floats, dt_ns: float, window_ns: float, floor: float = 1e-3) -> Array:
    """Divide by the running RMS, but by no less than `floor` times the trace's largest. Traces may be complex."""
    traces = samples if np.iscomplexobj(samples) else _floats(samples)
    count, half = traces.shape[-1], _odd(window_ns / dt_ns) // 2
    mirrored = np.arange(-half, count + half) % (2 * count)
    mirrored = np.minimum(mirrored, 2 * count - 1 - mirrored)
    return _divide_by_rms(np.ascontiguousarray(traces.reshape(-1, count)), mirrored, float(floor)).reshape(traces.shape)


def fit_gain(samples: Floats, dt_ns: float, window_ns: float, most: float = 100.0) -> Floats:
    """Return one curve that levels a line's mean envelope, to be kept for all repeats (Guo 2014).

    It is 1 up to the envelope's peak, never falls after it, and stops at `most`.
    """
    mean = np.atleast_2d(envelope(samples)).mean(axis=0)
    level = ndimage.gaussian_filter1d(mean, max(window_ns / dt_ns / 2, 0.5), mode="nearest")
    if not level.max() > 0:
        return np.ones_like(level)
    return level.max() / np.maximum(np.maximum.accumulate(level[::-1])[::-1], level.max() / most)


def in_blocks(work: Callable[[Array], Array], traces: Array) -> Array:
    """Apply a trace-by-trace function to a few traces at a time, so that its working arrays stay in the CPU's cache."""
    rows = max(_BLOCK_VALUES // max(traces.shape[-1], 1), 16)
    if traces.ndim != 2 or len(traces) <= 2 * rows:
        return work(traces)
    first = work(traces[:rows])
    result = np.empty((len(traces), first.shape[1]), first.dtype)
    result[:rows] = first
    for start in range(rows, len(traces), rows):
        result[start : start + rows] = work(traces[start : start + rows])
    return result


def _floats(samples: Array) -> Floats:
    samples = np.asarray(samples)
    return samples if samples.dtype in (np.float32, np.float64) else samples.astype(np.float32)


def _filtered_spectrum(
    traces: Floats, dt_ns: float, low_mhz: float | None, high_mhz: float | None
) -> tuple[Array, int]:
    count = traces.shape[-1]
    size = fft.next_fast_len(count + min(count, max(32, round(3000 / dt_ns / (low_mhz or high_mhz or 1)))), real=True)
    # A ramp from the last value back to the first keeps the ends from ringing.
    ramp = np.arange(size - count, dtype=traces.dtype) / max(size - count - 1, 1)
    closed = np.concatenate((traces, traces[..., -1:] * (1 - ramp) + traces[..., :1] * ramp), axis=-1)
    spectrum = fft.rfft(closed, overwrite_x=True)
    spectrum *= _butterworth(size, float(dt_ns), float(low_mhz or 0), float(high_mhz or 0)).astype(spectrum.dtype)
    return spectrum, size


@lru_cache(16)
def _butterworth(size: int, dt_ns: float, low_mhz: float, high_mhz: float) -> Floats:
    mhz = fft.rfftfreq(size, dt_ns) * 1000
    response = np.ones_like(mhz)
    if low_mhz:
        response *= (mhz / low_mhz) ** 4 / np.sqrt(1 + (mhz / low_mhz) ** 8)
    if high_mhz:
        response /= np.sqrt(1 + (mhz / high_mhz) ** 8)
    return response


def _odd(width: float) -> int:
    return max(3, 2 * int(width / 2) + 1)


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _deviations(traces: Floats, window: int) -> Floats:
    spread = np.empty((len(traces), traces.shape[1] // window), np.float32)
    for row in range(spread.shape[0]):
        for piece in range(spread.shape[1]):
            values, total, squares = traces[row, piece * window :], 0.0, 0.0
            for k in range(window):
                value = np.float64(values[k] - values[0])
                total, squares = total + value, squares + value * value
            spread[row, piece] = math.sqrt(max(squares - total * total / window, 0.0) / (window - 1))
    return spread


@njit(cache=True, nogil=True, error_model="numpy")
def _divide_by_rms(traces: Array, padded: Array, floor: float) -> Array:
    """`padded` lists the samples with half a window more at either end."""
    count, length = traces.shape
    width, levelled, sums = len(padded) - length + 1, np.empty_like(traces), np.zeros(len(padded) + 1)
    for row in range(count):
        total = top = 0.0
        for k in range(len(padded)):
            value = traces[row, padded[k]]
            total += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
            sums[k + 1] = total
        for k in range(length):
            top = max(top, sums[k + width] - sums[k])
        for k in range(length):
            power = max(sums[k + width] - sums[k], floor**2 * top) / width
            levelled[row, k] = traces[row, k] * (1 / math.sqrt(power) if power > 0 else 1.0)
    return levelled


@njit(cache=True, nogil=True)
def _cubic(traces: Array, positions: Floats) -> Array:
    read = np.zeros(positions.shape, traces.dtype)
    last = traces.shape[1] - 1
    for row in range(positions.shape[0]):
        for column in range(positions.shape[1]):
            place = positions[row, column]
            if 0 <= place <= last:
                whole = int(place)
                u = place - whole
                a, b = traces[row, max(whole - 1, 0)], traces[row, whole]
                c, d = traces[row, min(whole + 1, last)], traces[row, min(whole + 2, last)]
                read[row, column] = b + 0.5 * u * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a)))
    return read


@njit(cache=True, nogil=True, fastmath={"contract"})
def _resample(traces: Floats, positions: Floats, shifts: Floats, outside: np.float32) -> Floats:
    """The taps and their weights are worked out once for each run of traces with the same shift."""
    read, last = np.empty((len(traces), len(positions)), np.float32), traces.shape[1] - 1
    taps, weights = np.zeros((len(positions), 4), np.uint32), np.zeros((len(positions), 5), np.float32)
    for row in range(len(traces)):
        if row == 0 or shifts[row] != shifts[row - 1]:
            for k in range(len(positions)):
                place = positions[k] + shifts[row]
                inside = -1e-6 <= place <= last + 1e-6
                whole = int(place) if inside else 0
                u, half = place - whole, 0.5 if inside else 0.0
                for tap in range(4):
                    taps[k, tap] = min(max(whole + tap - 1, 0), last)
                weights[k, 0] = half * u * (u * (2 - u) - 1)
                weights[k, 1] = half * (2 + u * u * (3 * u - 5))
                weights[k, 2] = half * u * (1 + u * (4 - 3 * u))
                weights[k, 3] = half * u * u * (u - 1)
                weights[k, 4] = 0 if inside else outside
        trace = traces[row]
        for k in range(len(positions)):
            before = weights[k, 0] * trace[taps[k, 0]] + weights[k, 1] * trace[taps[k, 1]]
            after = weights[k, 2] * trace[taps[k, 2]] + weights[k, 3] * trace[taps[k, 3]]
            read[row, k] = before + after + weights[k, 4]
    return read
