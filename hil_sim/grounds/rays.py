"""The far field of a line source over level layers. Times and lengths are in periods and free-space wavelengths."""

from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from survey_model.base import Array, Floats

SURFACE_WAVE, REFLECTION = 0, 1
"""The two wavelets: half an integral of the Ricker current, and half a derivative."""
_HALF_SPAN = 2.0
_TABLE_STEPS = 2048
"""To a period: fine enough that the nearest entry will do."""
_POWERS = np.array([1.0, -1.0, -3.0])


def surface_waves(offset: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Return the amplitudes of the air and the ground wave, for a soil of this refractive index.

    On an interface the impulse response is (√(t² − tₐ²) − √(t² − t₉²)) / π(t₉² − tₐ²); these are its two fronts.
    """
    air = np.maximum(offset, 0.4) ** -1.5 / (np.sqrt(2 * np.pi) * (index**2 - 1))
    return air, -air * np.sqrt(index)


def moments(depth: Floats, top: Floats, thickness: Floats, index: Floats) -> Floats:
    """Return Σhn, Σh/n and Σh/n³ above each of (n, events) depths, from (n, layers) layers: (n, events, 3)."""
    above = np.minimum(np.maximum(depth[:, :, None] - top[:, None], 0), thickness[:, None])
    return above @ index[:, :, None] ** _POWERS + 1e-9


def reflection_time(offset: Floats, sums: Floats) -> Floats:
    """Return two-way times by the shifted hyperbola, t = t₀(1 − 1/S) + √((t₀/S)² + x²/(S·v²)) (Castle 1994)."""
    first, second, fourth = sums[..., 0], sums[..., 1], sums[..., 2]
    apex = 2 * second**2 / fourth
    return 2 * first - apex + np.sqrt(apex**2 + offset**2 * second / fourth)


def reflection_amplitude(sine: Floats, contrast: Floats, surface_index: Floats, time: Floats) -> Floats:
    """Return a reflection's amplitude: the antennas' pattern twice, Fresnel's TE coefficient and cylindrical spreading.

    `contrast` is the refractive index below the reflector over that above. Phase beyond a critical angle is left out.
    """
    square = sine**2
    cosine = np.sqrt(1 - square)
    beneath = np.sqrt(np.maximum(contrast**2 - square, 0))
    escape = surface_index**-2.0 - square
    pattern = 4 * cosine**2 / ((cosine + np.sqrt(np.maximum(escape, 0))) ** 2 - np.minimum(escape, 0))
    return pattern * (cosine - beneath) / (cosine + beneath) / np.sqrt(8 * np.pi * (time + 0.5))


def superpose(time: Floats, amplitude: Floats, wavelet: Array, dt: float, samples: int) -> Array:
    """Return (n, samples) traces from (n, events) arrivals, each the centre of its column's wavelet."""
    table = _sampled_wavelets(dt)
    length = table.shape[2]
    start = ((time - _HALF_SPAN) / dt).clip(-length, samples)
    first = np.ceil(start)
    pulses = table[wavelet, ((first - start) * (table.shape[1] - 1) + 0.5).astype(np.intp)]
    pulses *= amplitude[:, :, None].astype(np.float32)
    field = np.zeros((len(time), samples + 2 * length), np.float32)
    windows, rows = sliding_window_view(field, length, axis=1, writeable=True), np.arange(len(time))
    for event, places in enumerate(first.T.astype(np.intp) + length):
        windows[rows, places] += pulses[:, event]
    return field[:, length:-length]


@lru_cache(maxsize=8)
def _sampled_wavelets(dt: float) -> Array:
    """Return (wavelets, leads, samples): each wavelet as it is sampled when it begins up to one sample early."""
    phase = np.linspace(0, dt, int(min(dt, 2 * _HALF_SPAN) * _TABLE_STEPS) + 2)[:, None] + np.arange(
        0, 2 * _HALF_SPAN, dt
    )
    return np.array([np.interp(phase * _TABLE_STEPS, np.arange(len(one)), one) for one in _wavelets()], np.float32)


@cache
def _wavelets() -> Floats:
    time = np.arange(16 * _TABLE_STEPS) / _TABLE_STEPS - _HALF_SPAN
    ricker = (1 - 2 * (np.pi * time) ** 2) * np.exp(-((np.pi * time) ** 2))
    s = 2j * np.pi * np.maximum(np.fft.rfftfreq(len(time), 1 / _TABLE_STEPS), 1e-3)
    kept = time <= _HALF_SPAN
    taper = np.clip(2 * (_HALF_SPAN - np.abs(time[kept])), 0, 1)
    return np.array([-np.fft.irfft(np.fft.rfft(ricker) * s**power)[kept] * taper for power in (-0.5, 0.5)])
