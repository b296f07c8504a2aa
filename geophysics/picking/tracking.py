"""Follow one echo along a line, and from one pass to the next."""

import numpy as np
from numba import njit
from scipy import fft, linalg, ndimage, sparse

from geophysics.signal.filters import sample_at
from survey_model.base import Array, Floats


def bin_traces(samples: Floats, position_m: Floats, bin_centres_m: Floats) -> tuple[Floats, Floats]:
    """Average traces onto evenly spaced knots, with triangular weights. Also return each knot's total weight."""
    spacing = bin_centres_m[1] - bin_centres_m[0] if len(bin_centres_m) > 1 else np.inf
    place = (position_m - bin_centres_m[0]) / spacing
    before = np.floor(place).astype(np.intp)
    knot = np.concatenate((before, before + 1))
    share = np.concatenate((1 - (place - before), place - before))
    trace = np.tile(np.arange(len(place)), 2)
    kept = (knot >= 0) & (knot < len(bin_centres_m)) & (share > 1e-3)
    weight = np.bincount(knot[kept], share[kept], len(bin_centres_m))
    shares = (share[kept] / weight[knot[kept]]).astype(np.result_type(samples, np.float32))
    mixer = sparse.csr_array((shares, (knot[kept], trace[kept])), (len(bin_centres_m), len(place)))
    return mixer @ samples, weight.astype(np.float64)


def cut_wavelet(traces: Array, centre: Floats, half: int) -> Array:
    """Return the tapered stack of analytic traces about `centre` (in samples), with unit energy."""
    stack = sample_at(traces, centre[:, None] + np.arange(-half, half + 1)).sum(axis=0) * _taper(half)
    return stack / max(float(np.linalg.norm(stack)), 1e-30)


def match_wavelet(traces: Array, wavelet: Array) -> tuple[Array, Floats]:
    """Return, at every sample, the wavelet's complex amplitude and the energy that the trace has under it."""
    half = len(wavelet) // 2
    size = fft.next_fast_len(traces.shape[1] + len(wavelet))
    spectrum = fft.fft(traces, size) * fft.fft(wavelet[::-1].conj(), size)
    amplitude = fft.ifft(spectrum)[:, half : half + traces.shape[1]]
    return amplitude, ndimage.convolve1d(np.abs(traces) ** 2, _taper(half), mode="constant")


def similarity(traces: Floats, earlier: Floats, window: Array, reach: int) -> Floats:
    """Return 2·Σwab / Σw(a² + b²) for each delay of `traces` behind `earlier`, from −reach to reach samples.

    Unlike a correlation coefficient it is 1 only where the amplitudes agree too, which tells one echo from another.
    """
    size = fft.next_fast_len(traces.shape[1] + reach, real=True)
    lags = np.arange(-reach, reach + 1)
    # Single precision halves the time, and the common scale keeps the squares in its range.
    scale = max(np.abs(traces).max(initial=0), np.abs(earlier).max(initial=0)) or 1
    traces, earlier, window = (part.astype(np.float32) for part in (traces / scale, earlier / scale, window))

    def slide(moving: Floats, fixed: Floats) -> Floats:
        return fft.irfft(fft.rfft(moving, size) * fft.rfft(fixed, size).conj(), size)[:, lags]

    energy = slide(traces**2, window) + (window * earlier**2).sum(axis=1, keepdims=True)
    return 2 * slide(traces, window * earlier) / np.maximum(energy, 1e-30)


def best_path(score: Floats, stiffness: float, most: int) -> Array:
    """Return the column in each row that maximises Σ score − stiffness·Σ step², with no step over `most` (Viterbi)."""
    return _viterbi(np.ascontiguousarray(score, dtype=np.float64), float(stiffness), int(most))


def smooth(values: Floats, weights: Floats, length: float, order: int = 2) -> Floats:
    """Minimise Σw(v − s)² + length⁴·Σ(s″)², or length²·Σ(s′)² for order 1 (Whittaker 1923), with `length` in samples."""
    count = len(values)
    if count == 1:
        return np.where(weights > 0, values, 0.0)
    band = roughness(count, length, order)
    # A faint pull between neighbours levels the curve where too few values hold it.
    band += roughness(count, 0.05 * length, order=1)
    band[0] += weights + 1e-12
    return linalg.solveh_banded(band[:count], weights * np.where(weights > 0, values, 0), lower=True)


def roughness(count: int, length: float, order: int = 2) -> Floats:
    """Return length^(2·order)·DᵀD for first or second differences D, as the three lower bands of a matrix."""
    stencil = ((-1, 1), (1, -2, 1))[order - 1]
    band = np.zeros((3, count))
    for first, a in enumerate(stencil):
        for apart, b in enumerate(stencil[first:]):
            band[apart, first : first + max(count - order, 0)] += a * b
    return band * length ** (2 * order)


def _taper(half: int) -> Floats:
    return np.sin(np.pi / 2 * np.minimum(2.5 * (1 - np.abs(np.arange(-half, half + 1)) / (half + 1)), 1)) ** 2


@njit(cache=True, nogil=True)
def _viterbi(score: Floats, stiffness: float, most: int) -> Array:
    rows, columns = score.shape
    total = score.copy()
    origin = np.zeros((rows, columns), np.int64)
    for row in range(1, rows):
        for column in range(columns):
            best = -np.inf
            for before in range(max(column - most, 0), min(column + most + 1, columns)):
                value = total[row - 1, before] - stiffness * (column - before) ** 2
                if value > best:
                    best, origin[row, column] = value, before
            total[row, column] += best
    path = np.zeros(rows, np.int64)
    for column in range(columns):
        if total[-1, column] > total[-1, path[-1]]:
            path[-1] = column
    for row in range(rows - 1, 0, -1):
        path[row - 1] = origin[row, path[row]]
    return path
