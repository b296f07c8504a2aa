"""Kirchhoff, phase-shift, split-step and Stolt migration. Traces have time zero at their first sample and no wow.

Images are (traces, depths). All methods keep a level reflector's pulse and amplitude, so they can be compared.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import fft

from geophysics.signal.filters import in_blocks, resample, sample_at
from survey_model.base import Array, Floats


def to_zero_offset(samples: Floats, dt_ns: float, separation_m: ArrayLike, velocity_m_ns: ArrayLike) -> Floats:
    """Remove the normal moveout, t² = t₀² + (d/v)². The separation and velocity are numbers, or one a trace."""
    delay = np.reshape(np.asarray(separation_m) / np.asarray(velocity_m_ns) / dt_ns, (-1, 1))
    places = np.hypot(np.arange(samples.shape[-1]), delay)
    return resample(samples, places[0]) if len(places) == 1 else sample_at(samples, places)


def kirchhoff(
    samples: Floats,
    dt_ns: float,
    position_m: Floats,
    velocity_m_ns: ArrayLike,
    depth_m: Floats,
    separation_m: float = 0.0,
    aperture_m: float | None = None,
    elevation_m: Floats | None = None,
) -> Floats:
    """Sum along t = (r_tx + r_rx)/v, after a half derivative and with weights cos θ/√r (Schneider 1978).

    The antennas lie along the line, and positions may be uneven. The velocity is a number, or the RMS velocity to each
    depth. Traces farther than `aperture_m` from an image point are left out, with a taper. With elevations, depths
    count from the highest of them, and the image is zero above the ground.
    """
    count = len(position_m)
    below_m = np.zeros(count) if elevation_m is None else np.max(elevation_m) - elevation_m
    places = np.column_stack((position_m, np.zeros(count), below_m)).astype(np.float64)
    width_m = np.abs(np.gradient(places[:, 0])) if count > 1 else np.ones(1)
    return _kirchhoff(samples, dt_ns, 1, width_m, places, places, velocity_m_ns, depth_m, separation_m, aperture_m)


def kirchhoff_3d(
    samples: Floats,
    dt_ns: float,
    xy_m: Floats,
    velocity_m_ns: ArrayLike,
    out_xy_m: Floats,
    depth_m: Floats,
    aperture_m: float | None = None,
) -> Floats:
    """Sum zero-offset traces at any (x, y) along t = 2r/v, after a derivative and with weights cos θ/r.

    The image has a row for each of `out_xy_m`. Amplitudes assume that the traces cover their rectangle evenly.
    """
    places, outputs = (np.column_stack((xy, np.zeros(len(xy)))).astype(np.float64) for xy in (xy_m, out_xy_m))
    area_m2 = np.full(len(xy_m), (np.prod(np.ptp(xy_m, axis=0)) or 1.0) / len(xy_m))
    return _kirchhoff(samples, dt_ns, 2, area_m2, places, outputs, velocity_m_ns, depth_m, 0.0, aperture_m)


def phase_shift(samples: Floats, dt_ns: float, dx_m: float, velocity_m_ns: Floats, dz_m: float) -> Floats:
    """Continue zero-offset traces downward by exp(i·k_z·dz), k_z² = (2ω/v)² − k_x² (Gazdag 1978).

    Velocity k holds from depth k·dz to the next, and the image has a column for each.
    """
    slowness = 2 / np.asarray(velocity_m_ns, dtype=np.float32)
    field, omega, wavenumber = _spectrum(samples, dt_ns, dx_m, float(slowness.sum()) * dz_m, room=2)
    field = np.ascontiguousarray(fft.fft(field, overwrite_x=True).T)
    image = _continue_down(field.real.copy(), field.imag.copy(), omega, wavenumber, slowness, np.float32(dz_m))
    return fft.ifft(image, axis=0, overwrite_x=True).real[: len(samples)]


def split_step(
    samples: Floats, dt_ns: float, dx_m: float, velocity_m_ns: Floats, dz_m: float, stride: int = 1
) -> Floats:
    """Migrate zero-offset traces through a (traces, depths) velocity model (Stoffa 1990).

    Each trace is advanced by exp(i·ω·s·dz) at its own slowness s. Every `stride` depths, the spreading of the waves is
    added by exp(i·(k_z − ω·s̄)·dz) at the mean slowness s̄. A stride should span at most a third of a wavelength.
    """
    count = len(samples)
    slowness = (2 / np.asarray(velocity_m_ns).T).astype(np.float32)
    field, omega, wavenumber = _spectrum(samples, dt_ns, dx_m, float(slowness.sum(axis=0).max()) * dz_m, room=1.25)
    mean = slowness.mean(axis=1).tolist()
    delay_ns = _padded_along_line(slowness * np.float32(dz_m), len(wavenumber))
    image = np.zeros(delay_ns.shape, np.float32)
    # The spreading is exact for the middle depth of each stride.
    start, stop = 0, stride // 2 + 1
    while True:
        _advance(field, omega, delay_ns[start:stop], image[start:stop])
        if stop >= len(mean):
            return image[:, :count].T
        field = fft.fft(field, overwrite_x=True)
        _diffract(field, omega, wavenumber, np.float32(mean[stop - 1]), np.float32(stride * dz_m))
        field = fft.ifft(field, overwrite_x=True)
        start, stop = stop, stop + stride


def stolt(samples: Floats, dt_ns: float, dx_m: float, velocity_m_ns: float, depth_m: Floats) -> Floats:
    """Migrate zero-offset traces at one velocity, by mapping ω² = ω_τ² + (v·k_x/2)² (Stolt 1978)."""
    count, length = samples.shape
    size, width = fft.next_fast_len(3 * length, real=True), _padded_width(count)
    # A spectrum is smoothest, and so interpolates best, with its time origin in the middle of the trace.
    phase_per_bin = np.pi * length / size
    spectrum = in_blocks(lambda block: fft.rfft(block, size), np.asarray(samples, np.float32))
    kept = _bins_holding(spectrum, 1 - 1e-5)
    spectrum = spectrum[:, :kept] * np.exp(1j * phase_per_bin * np.arange(kept)).astype(np.complex64)
    spectrum = fft.fft(_padded_along_line(spectrum, width, axis=0), axis=0, overwrite_x=True)
    lowest_bin = velocity_m_ns / 2 * fft.fftfreq(width, dx_m) * size * dt_ns
    _map_frequencies(spectrum, lowest_bin.astype(np.float32), np.float32(phase_per_bin))
    places = 2 * np.asarray(depth_m) / velocity_m_ns / dt_ns
    spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)[:count]
    return in_blocks(lambda block: resample(fft.irfft(block, size)[:, :length], places), spectrum)


def _kirchhoff(
    samples: Floats,
    dt_ns: float,
    dimensions: int,
    share: Floats,
    places: Floats,
    outputs: Floats,
    velocity_m_ns: ArrayLike,
    depth_m: Floats,
    separation_m: float,
    aperture_m: float | None,
) -> Floats:
    """Both Kirchhoff sums. `share` is the length or area that each trace stands for."""
    length, power = samples.shape[1], dimensions / 2
    size = fft.next_fast_len(length + length // 2, real=True)
    derivative = ((-2j * np.pi * fft.rfftfreq(size, dt_ns)) ** power).astype(np.complex64)
    # Finer samples let the sum take the nearest one, which is twice as fast as interpolating.
    fine = fft.irfft(fft.rfft(samples.astype(np.float32), size) * derivative, _OVERSAMPLING * size)[
        :, : _OVERSAMPLING * length + 1
    ]
    time_ns = np.maximum(np.arange(fine.shape[1]), _OVERSAMPLING) * dt_ns / _OVERSAMPLING
    fine = (
        fine * (_OVERSAMPLING / (2 * np.pi * time_ns) ** power).astype(np.float32) * share[:, None].astype(np.float32)
    )
    fine[:, -1] = 0
    speed = np.broadcast_to(np.asarray(velocity_m_ns, dtype=np.float64), np.shape(depth_m))
    per_metre = (_OVERSAMPLING / (speed * dt_ns)).astype(np.float32)
    depths = np.array(depth_m, dtype=np.float32)
    image = _diffraction_sum(fine, places, outputs, depths, per_metre, separation_m / 2, float(aperture_m or math.inf))
    return image * ((2 / speed) ** dimensions).astype(np.float32)


_OVERSAMPLING = 4


def _padded_width(count: int) -> int:
    return fft.next_fast_len(count + max(16, count // 4), real=True)


def _padded_along_line(values: Array, width: int, axis: int = 1) -> Array:
    """Pad along the line, fading from its last trace to its first, so that reflectors don't diffract at its ends."""
    count = values.shape[axis]
    share = (np.sin(np.linspace(0, np.pi / 2, width - count + 2)[1:-1]) ** 2).astype(np.float32)
    share = np.expand_dims(share, 1 - axis)
    closed = np.empty((len(values), width) if axis else (width, values.shape[1]), values.dtype)
    fade = values.take([-1], axis) * (1 - share) + values.take([0], axis) * share
    return np.concatenate((values, fade), axis, out=closed)


def _bins_holding(spectrum: Array, share: float) -> int:
    """Return how many frequencies hold this share of the power. The higher ones cost as much, and add next to nothing."""
    power = np.cumsum(
        sum(np.einsum("ij,ij->j", part, part) for part in (spectrum.real, spectrum.imag)), dtype=np.float64
    )
    return min(int(np.searchsorted(power, share * power[-1])) + 1, len(power))


def _spectrum(
    samples: Floats, dt_ns: float, dx_m: float, deepest_ns: float, room: float
) -> tuple[Array, Floats, Floats]:
    """Return the padded (ω, x) spectrum, scaled so that its real sum over ω is the first sample; and ω and k_x.

    Steep waves wrap round in time, and more `room` after the trace lets fewer of them into the image.
    """
    count, length = samples.shape
    size = fft.next_fast_len(int(room * max(length, min(deepest_ns / dt_ns, 20 * length))), real=True)
    spectrum = fft.rfft(samples.astype(np.float32), size)[:, 1 : (size + 1) // 2] * np.float32(2 / size)
    kept = _bins_holding(spectrum, 1 - 1e-4)
    field = _padded_along_line(spectrum[:, :kept].T, _padded_width(count))
    omega = 2 * np.pi * np.arange(1, kept + 1) / (size * dt_ns)
    return field, omega.astype(np.float32), (2 * np.pi * fft.fftfreq(field.shape[1], dx_m)).astype(np.float32)


_kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_f32 = np.float32


@_kernel
def _diffraction_sum(
    traces: Floats, places: Floats, outputs: Floats, depths: Floats, per_metre: Floats, half: float, aperture: float
) -> Floats:
    image = np.zeros((len(outputs), len(depths)), np.float32)
    index, weight = np.empty(len(depths), np.uint32), np.empty(len(depths), np.float32)
    last = _f32(traces.shape[1] - 1)
    reach = min(aperture, last / (2 * per_metre.min()))
    for out in range(len(outputs)):
        column, ground = image[out], _f32(outputs[out, 2])
        for row in range(len(traces)):
            away = math.hypot(places[row, 0] - outputs[out, 0], places[row, 1] - outputs[out, 1])
            if away > reach:
                continue
            taper = _f32(min(1.0, 4 * (1 - away / aperture)))
            near, far = _f32((away - half) ** 2 + 1e-12), _f32((away + half) ** 2 + 1e-12)
            trace, surface = traces[row], _f32(places[row, 2])
            # Two loops, because the first can use vector instructions.
            for k in range(len(depths)):
                z = depths[k] - surface
                path = np.sqrt(near + z * z) + np.sqrt(far + z * z)
                index[k] = np.int32(min(path * per_metre[k] + _f32(0.5), last))
                weight[k] = taper * (z + z) / path if z > 0 and depths[k] >= ground else _f32(0)
            for k in range(len(depths)):
                column[k] += weight[k] * trace[index[k]]
    return image


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _cos_sin(angle: np.float32) -> tuple[np.float32, np.float32]:
    """Return cos and sin to 1e-6, from series for half the angle. Unlike the library's, these vectorise."""
    h = _f32(0.5) * angle - _f32(np.pi) * np.floor(angle * _f32(0.5 / np.pi) + _f32(0.5))
    q = h * h
    c = s = _f32(1)
    for n in (10, 8, 6, 4, 2):
        c = _f32(1) - c * q * _f32(1 / (n * (n - 1)))
        s = _f32(1) - s * q * _f32(1 / (n * (n + 1)))
    s *= h
    return c * c - s * s, _f32(2) * s * c


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _propagator(
    k: np.float32, kx: np.float32, reference_k: np.float32, dz: np.float32
) -> tuple[np.float32, np.float32]:
    """Return exp(i·(k_z − reference_k)·dz), or zero for an evanescent wave."""
    squared = k * k - kx * kx
    c, s = _cos_sin((np.sqrt(max(squared, _f32(0))) - reference_k) * dz)
    alive = _f32(1) if squared > 0 else _f32(0)
    return c * alive, s * alive


@_kernel
def _map_frequencies(spectrum: Array, lowest_bin: Floats, phase_per_bin: np.float32) -> None:
    """Stolt's change of variable in each row of k_x, by cubic convolution, with the time origin moved back."""
    bins = spectrum.shape[1]
    whole, part = np.empty(bins, np.uint32), np.empty(bins, np.float32)
    factor, source = np.empty(bins, np.complex64), np.empty(bins + 3, np.complex64)
    for row in range(len(spectrum)):
        source[1:-2], source[0], source[-2:] = spectrum[row], spectrum[row, 0], spectrum[row, -1]
        # Two loops, because the first can use vector instructions.
        for k in range(bins):
            place = np.sqrt(_f32(k) * _f32(k) + lowest_bin[row] * lowest_bin[row])
            cosine = _f32(1) if place == 0 else _f32(k) / place if place <= bins - 1 else _f32(0)
            place = min(place, _f32(bins - 1))
            cos, sin = _cos_sin(-place * phase_per_bin)
            whole[k], part[k], factor[k] = np.int32(place), place - np.floor(place), complex(cos * cosine, sin * cosine)
        for k in range(bins):
            at, u = whole[k], part[k]
            a, b, c, d = source[at], source[at + 1], source[at + 2], source[at + 3]
            bend = a + a - _f32(5) * b + _f32(4) * c - d + u * (_f32(3) * (b - c) + d - a)
            spectrum[row, k] = (b + _f32(0.5) * u * (c - a + u * bend)) * factor[k]


@_kernel
def _continue_down(real: Floats, imag: Floats, omega: Floats, kx: Floats, slowness: Floats, dz: np.float32) -> Array:
    image = np.empty((len(kx), len(slowness)), np.complex64)
    cos, sin = np.empty_like(omega), np.empty_like(omega)
    for row in range(len(kx)):
        a, b = real[row], imag[row]
        for level in range(len(slowness)):
            if level == 0 or slowness[level] != slowness[level - 1]:
                for w in range(len(omega)):
                    cos[w], sin[w] = _propagator(omega[w] * slowness[level], kx[row], _f32(0), dz)
            sum_a = sum_b = _f32(0)
            for w in range(len(omega)):
                sum_a += a[w]
                sum_b += b[w]
                a[w], b[w] = a[w] * cos[w] - b[w] * sin[w], a[w] * sin[w] + b[w] * cos[w]
            image[row, level] = complex(sum_a, sum_b)
    return image


@_kernel
def _diffract(field: Array, omega: Floats, kx: Floats, slowness: np.float32, dz: np.float32) -> None:
    for w in range(len(omega)):
        pairs, k = field[w].view(np.float32), omega[w] * slowness
        for x in range(len(kx)):
            c, s = _propagator(k, kx[x], k, dz)
            a, b = pairs[2 * x], pairs[2 * x + 1]
            pairs[2 * x], pairs[2 * x + 1] = a * c - b * s, a * s + b * c


@_kernel
def _advance(field: Array, omega: Floats, delays: Floats, image: Floats) -> None:
    """At each depth, add the field at time zero to the image, and then move on by that depth's delays."""
    for w in range(len(omega)):
        pairs, rate = field[w].view(np.float32), omega[w]
        for level in range(len(delays)):
            delay, row = delays[level], image[level]
            for x in range(len(delay)):
                c, s = _cos_sin(rate * delay[x])
                a, b = pairs[2 * x], pairs[2 * x + 1]
                row[x] += a
                pairs[2 * x], pairs[2 * x + 1] = a * c - b * s, a * s + b * c
