"""A marker of time zero, and the surface's slowness, from a common-offset profile's stacked direct arrival."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from geophysics.signal.filters import noise_level, refine_peak, sample_at
from survey_model.base import C_M_NS, Array, Floats


class Lobe(NamedTuple):
    """A half-cycle of the direct arrival, timed where its leading flank reaches 40% of its height."""

    time_ns: float
    height: float
    """Signed."""
    error_ns: float


def leading_lobes(trace: Floats, dt_ns: float, period_ns: float, expected: float | None = None) -> list[Lobe]:
    """Return the first lobes that stand clear of the noise and the wow. A fainter one counts if its height is `expected`.

    The first lobe's flank comes through the air, even under shields, so its time is constant while wetting delays the ground
    wave behind it. Give a raw trace: a zero-phase high-pass would put false lobes ahead of the first.
    """
    period = period_ns / dt_ns
    blur = period / 16
    noise = float(noise_level(np.diff(trace, 2), round(1.5 * period))) / math.sqrt(6)
    noise /= math.sqrt(max(2 * math.sqrt(math.pi) * blur, 1))
    level = ndimage.gaussian_filter1d(trace.astype(np.float64), blur, mode="nearest")
    back = max(round(0.7 * period), 2)
    before = np.concatenate((np.full(back, level[0]), level))[: len(level)]
    threshold = max(7 * noise, 0.015 * float(np.abs(level - before).max()))
    if expected is not None:
        threshold = min(threshold, max(3.5 * noise, abs(expected) / 3))
    span = 2 * max(round(0.2 * period), 1) + 1
    tops = (level == ndimage.maximum_filter1d(level, span)) & (level - before > threshold)
    bottoms = (level == ndimage.minimum_filter1d(level, span)) & (before - level > threshold)
    peaks = np.flatnonzero((tops | bottoms)[:-1])[:4]
    if not len(peaks):
        return []
    quiet = level[max(peaks[0] - round(1.3 * period), 0) : max(peaks[0] - round(0.75 * period), 0) + 1]
    level -= quiet.mean()
    lobes = []
    for peak, height in zip(peaks, refine_peak(level, peaks)[1], strict=True):
        below = np.flatnonzero(level[:peak] * height < 0.4 * height**2)
        if len(below) and (height > 0) == tops[peak]:
            foot = below[-1]
            slope = level[foot + 1] - level[foot]
            if slope * height > 0:
                time = foot + (0.4 * height - level[foot]) / slope
                lobes.append(Lobe(float(time * dt_ns), float(height), float(1.3 * noise / abs(slope) * dt_ns)))
    return lobes


def slowness_gain_ns_m(faded: float, slowness_ns_m: float, ground_wave: bool) -> float:
    """Return how much slower the surface has become, if a direct wave has faded by this natural logarithm.

    For a source on an interface, the air wave goes as 1/(n² − 1) and the ground wave as √n/(n² − 1), with n the soil's
    refractive index. Real antennas depart from that, so it serves as a first guess.
    """
    index = np.linspace(1.2, 9, 160)
    weakness = np.log((index**2 - 1) / index ** (ground_wave / 2))
    first = float(np.clip(slowness_ns_m * C_M_NS, index[0], index[-1]))
    return (float(np.interp(np.interp(first, index, weakness) + faded, weakness, index)) - first) / C_M_NS


def fit_ground_wave(
    trace: Array, time_ns: Floats, echo: Array, period_ns: float, offset_m: float, slowest_ns_m: float
) -> float:
    """Return the ground wave's slowness from one analytic trace in which it may overlap the air wave.

    Both are fitted as the time integral of an `echo`'s wavelet, each with its own size and phase. Times are from time
    zero, and the wavelet is centred and sampled alike.
    """
    dt_ns = float(time_ns[1] - time_ns[0])
    padded = np.pad(echo, 2 * len(echo))
    cycles = np.abs(np.fft.fftfreq(len(padded), dt_ns)) * period_ns
    pulse = np.fft.ifft(np.fft.fft(padded) / np.maximum(cycles, 0.4))
    slowness = np.append(1 / C_M_NS, np.linspace(1.5 / C_M_NS, max(slowest_ns_m, 2 / C_M_NS), 80))
    early = time_ns < offset_m * slowness[-1] + period_ns
    places = (time_ns[early] - offset_m * slowness[:, None]) / dt_ns + len(padded) // 2
    waves = sample_at(pulse, places.ravel()).reshape(places.shape)
    air, ground = waves[0] / np.linalg.norm(waves[0]), waves[1:]
    ground = ground - (ground @ air.conj())[:, None] * air
    explained = np.abs(ground.conj() @ trace[early]) / np.linalg.norm(ground, axis=1).clip(1e-30)
    return float(slowness[1 + explained.argmax()])
