"""Fixed ringing: an oscillation that all traces share, and that lasts much longer than an echo.

Removing the mean trace would also remove level horizons. Instead the line's median trace is demodulated at the
ringing's frequency, and a running median keeps what persists there. An echo is too short to pass that median.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from geophysics.repeats.sampling import DIRECT_PERIODS, PER_PERIOD, Sampling
from geophysics.signal.filters import dominant_period, sample_at
from survey_model.base import Array, Floats

_WINDOW = 5 * PER_PERIOD + 1
"""Over three times an echo's length."""
_AFTER_DIRECT = round(DIRECT_PERIODS * PER_PERIOD)
_MAX_MODES = 3
_STRETCH = 8 * PER_PERIOD
"""Ringing must last this long, or to the record's end."""
_MIN_EXPLAINED = 0.42
"""The share of the median trace that ringing must explain. Random level beds reach about 0.3."""
_MIN_STRENGTH = 0.2
"""Ringing below this share of the echoes' amplitude doesn't bias a delay."""
_MIN_EARLY_SHARE = 0.05
"""An oscillation below this share of a trace's peak doesn't hide the first lobe."""
_CANDIDATES = 3


@dataclass(frozen=True)
class Ringing:
    trace: Floats
    frequencies: list[float]
    """In cycles per sample."""
    strength: float
    """The ringing's amplitude divided by that of the remaining echoes, on the stretch where that is greatest."""


def find_ringing(traces: Floats, sampling: Sampling, known: list[float], start: int = _AFTER_DIRECT) -> Ringing:
    """Return the ringing of aligned traces. The `known` frequencies, from the baseline, are included however weak."""
    if traces.shape[1] - start < _WINDOW:
        return Ringing(np.zeros(traces.shape[1]), [], 0.0)
    some = traces[:: max(len(traces) // 32, 1)]
    fade = np.sin(np.pi / 2 * np.clip((np.arange(traces.shape[1]) - start) / PER_PERIOD + 1, 0, 1)) ** 2
    waves = sampling.analytic(np.vstack((np.median(traces, axis=0), some)) * fade)[:, start:]
    level = ndimage.gaussian_filter1d(np.abs(waves[1:]).mean(axis=0), 2.0 * PER_PERIOD) + 1e-30
    rest, found, frequencies = waves[0] / level, np.zeros(waves.shape[1], complex), []
    for index in range(_MAX_MODES):
        tried = known[index : index + 1] or _spectral_peaks(rest)
        modes = [_persistent(rest, frequency) for frequency in tried]
        explained = [_explained(rest, mode) for mode in modes]
        best = int(np.argmax(explained))
        if index >= len(known) and explained[best] < _MIN_EXPLAINED:
            break
        rest, found = rest - modes[best], found + modes[best]
        frequencies.append(tried[best])
    left = np.abs(waves[1:] / level - found).mean(axis=0)
    strength = float((_running_mean(np.abs(found)) / (_running_mean(left) + 1e-30)).max())
    found *= level
    lead_in = found[0] * np.exp(2j * np.pi * (frequencies or [0])[0] * np.arange(-start, 0))
    return Ringing(np.concatenate((lead_in, found)).real * fade, frequencies, strength)


def ringing_from_the_start(samples: Floats, dt_ns: float) -> Floats | None:
    """Return the ringing that begins before the first arrival of raw traces and hides it, or None."""
    period_ns = dominant_period(samples, dt_ns)
    if not 3 * dt_ns < period_ns < samples.shape[1] * dt_ns / 8:
        return None
    sampling = Sampling.of(np.zeros(1), period_ns, samples.shape[1] * dt_ns)
    median = np.median(samples[:: max(len(samples) // 32, 1)], axis=0)
    trace = sample_at(median - median.mean(), sampling.time_ns / dt_ns)
    if np.abs(trace[:PER_PERIOD]).max() < _MIN_EARLY_SHARE * np.abs(trace).max():
        return None
    ringing = find_ringing(trace[None], sampling, [], start=0)
    early = slice(PER_PERIOD // 4, PER_PERIOD)
    if not np.std((trace - ringing.trace)[early]) < np.std(trace[early]) / 2:
        return None
    return sample_at(ringing.trace, np.arange(samples.shape[1]) * dt_ns / sampling.dt_ns)


def _explained(wave: Array, mode: Array) -> float:
    """Return the largest share of the wave that a strong mode explains, sample by sample, over a long stretch."""
    share = 1 - np.minimum(np.abs(wave - mode) / (np.abs(wave) + 1e-30), 1)
    return float(_running_mean(share * (np.abs(mode) > _MIN_STRENGTH)).max())


def _running_mean(values: Floats) -> Floats:
    width = min(_STRETCH, len(values))
    return np.convolve(values, np.full(width, 1 / width), "valid")


def _spectral_peaks(wave: Array) -> list[float]:
    size = fft.next_fast_len(16 * len(wave))
    # Limiting the amplitude keeps one bright echo from shaping the spectrum.
    spectrum = np.abs(fft.fft(wave / (np.abs(wave) + np.median(np.abs(wave)) + 1e-30), size))[: size // 2]
    peaks = np.flatnonzero(spectrum == ndimage.maximum_filter1d(spectrum, 3))
    return [float(peak / size) for peak in peaks[np.argsort(-spectrum[peaks])[:_CANDIDATES]]]


def _persistent(wave: Array, frequency: float) -> Array:
    carrier = np.exp(2j * np.pi * frequency * np.arange(len(wave)))
    demodulated = wave / carrier
    medians = (ndimage.median_filter(part, _WINDOW, mode="mirror") for part in (demodulated.real, demodulated.imag))
    real, imag = (ndimage.uniform_filter1d(part, PER_PERIOD, mode="nearest") for part in medians)
    return (real + 1j * imag) * carrier
