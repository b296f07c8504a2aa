"""Wheel slip: the position along the baseline of each of a repeat's traces, when echoes may have any delay.

Slip and delay trade off on a dipping echo. So small cells are correlated at every slip and every delay, and a slip is
scored by its cells' best delays. Only curvature, crossing dips and changes of amplitude then determine it.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import ndimage

from geophysics.picking.tracking import best_path, smooth
from geophysics.repeats.sampling import DIRECT_PERIODS, PER_PERIOD, Sampling
from geophysics.signal.filters import refine_peak
from survey_model.base import Array, Floats

_PER_PERIOD = 4
_CELL_SAMPLES = 3 * _PER_PERIOD
_MAX_CELLS = 12
"""The most cells down a trace. Later echoes are wide, and add little information on position."""
_CELL_WAVELENGTHS = 2 / 3
_REACH_WAVELENGTHS = 1.5
"""The largest slip that is sought."""
_MAX_DELAY = 4 * _PER_PERIOD
_DELAYS = 2 * _MAX_DELAY + 1
_BEND_COST = 6.0
"""The cost per squared wavelength of change in slip from one cell to the next, in units of a cell's score."""
_SLIP_COST = 0.03
"""The cost per wavelength of slip, so that the recorded positions are kept where the echoes are ambiguous."""


@dataclass(frozen=True)
class Slip:
    shift_m: Floats
    """For each position of the baseline, how much farther on the repeat recorded the same place."""
    error_m: Floats
    """Its standard error."""
    match: float
    """The mean squared correlation of the cells, at that slip and their best delays."""
    unmoved_match: float
    """The same with no slip."""
    columns: int
    """The number of columns of cells that both passes cover."""


def texture(balanced: Array, covered: Array, sampling: Sampling) -> Array:
    """Return the echoes without their horizontal part, which can't show slip, at four samples per period."""
    step = PER_PERIOD // _PER_PERIOD
    echoes = balanced[:, round(DIRECT_PERIODS * PER_PERIOD) :: step][:, : _MAX_CELLS * _CELL_SAMPLES + _MAX_DELAY]
    width = 2 * round(2 * max(sampling.per_wavelength, 3)) + 1
    level = ndimage.uniform_filter1d(ndimage.uniform_filter1d(echoes, width, axis=0), width, axis=0)
    return ((echoes - level) * covered[:, None]).astype(np.complex64)


def coherence(echoes: Array) -> float:
    """Return the share of the texture's power that neighbouring traces have in common, from 0 for noise to 1."""
    if len(echoes) < 3 or not echoes.shape[1]:
        return 0.0
    power = (np.abs(echoes) ** 2).sum(axis=0)
    shared = (echoes[1:] * echoes[:-1].conj()).real.sum(axis=0)
    return float(np.quantile(shared / (power + 1e-30), 0.75).clip(0, 1))


def texture_share(balanced: Array, echoes: Array) -> float:
    """Return the texture's share of the echoes' power. It is under a tenth over the level beds of a tank."""
    whole = balanced[:, round(DIRECT_PERIODS * PER_PERIOD) :: PER_PERIOD // _PER_PERIOD][:, : echoes.shape[1]]
    return float((np.abs(echoes) ** 2).sum() / ((np.abs(whole) ** 2).sum() + 1e-30))


def find_slip(baseline: Array, repeat: Array, sampling: Sampling) -> Slip:
    """Return the slip between a baseline and a repeat, both given as results of `texture`."""
    per_wavelength = max(sampling.per_wavelength, 3)
    width, reach = round(_CELL_WAVELENGTHS * per_wavelength), round(_REACH_WAVELENGTHS * per_wavelength)
    best, weight, shared = _cell_matches(baseline, repeat, width, reach)
    match, score = ((weight * part).sum(axis=2) for part in (best, -np.log1p(-0.9 * best.clip(0, 1))))
    steps = np.arange(-reach, reach + 1)
    path = best_path(score - _SLIP_COST * np.abs(steps) / per_wavelength, _BEND_COST / per_wavelength**2, width)
    place, _ = refine_peak(score, path)
    place = np.clip(place, path - 1, path + 1) - reach
    columns = np.arange(len(path))
    around = score[columns[:, None], np.clip(path[:, None] + [-1, 0, 1], 0, 2 * reach)]
    sharpness = np.maximum(around @ [-1, 2, -1], 0) * per_wavelength**2 + 1e-3
    weights = sharpness / np.median(sharpness)
    shift = smooth(place, weights, 1.2)
    scatter = np.sqrt(ndimage.gaussian_filter1d((place - shift) ** 2, 3))
    centres = np.minimum((columns + 0.5) * width, (columns * width + len(baseline)) / 2) - 0.5
    shift_m, error_m = (
        sampling.step_m * np.interp(np.arange(len(baseline)), centres, part) for part in (shift, scatter)
    )
    on_path, unmoved = (
        float(part[shared].sum() / max(shared.sum(), 1)) for part in (match[columns, path], match[:, reach])
    )
    return Slip(shift_m, error_m, on_path, unmoved, int(shared.sum()))


def match_in_place(baseline: Array, repeat: Array, sampling: Sampling) -> float:
    """Return `Slip.unmoved_match` without the search for a slip, which takes most of the time."""
    best, weight, shared = _cell_matches(
        baseline, repeat, round(_CELL_WAVELENGTHS * max(sampling.per_wavelength, 3)), 0
    )
    return float((weight * best)[shared].sum() / max(shared.sum(), 1))


def _cell_matches(baseline: Array, repeat: Array, width: int, reach: int) -> tuple[Floats, Floats, Array]:
    """Return the match by (column, slip, cell), each cell's share of its column, and the columns that both passes cover."""
    cells = min(max(baseline.shape[1] // _CELL_SAMPLES, 1), _MAX_CELLS)
    cut = np.zeros((len(baseline), cells * _CELL_SAMPLES), np.complex64)
    cut[:, : baseline.shape[1]] = baseline[:, : cut.shape[1]]
    padded = np.zeros((2, len(repeat) + 2 * reach, repeat.shape[1] + 2 * _MAX_DELAY + _CELL_SAMPLES), np.float32)
    padded[:, reach : reach + len(repeat), _MAX_DELAY : _MAX_DELAY + repeat.shape[1]] = repeat.real, repeat.imag
    squares = _squared_correlations(cut.reshape(len(cut), cells, -1), *padded, width, max(width // 4, 1), reach)
    weight = _cell_coherence(baseline, width, cells)[:, None, :] ** 2 + 1e-6
    shared = np.logical_and.reduceat(baseline.any(axis=1) & repeat.any(axis=1), np.arange(0, len(baseline), width))
    return _at_best_delays(squares), weight / weight.sum(axis=2, keepdims=True), shared


def _cell_coherence(baseline: Array, width: int, cells: int) -> Floats:
    following = np.concatenate((baseline[1:], baseline[-1:]))
    starts = np.arange(0, len(baseline), width), np.arange(cells) * _CELL_SAMPLES

    def sums(values: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(values[:, : cells * _CELL_SAMPLES], starts[0]), starts[1], axis=1)

    power = sums(np.abs(baseline) ** 2 + np.abs(following) ** 2) / 2
    return np.abs(sums(baseline * following.conj())) / (power + 1e-30)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _squared_correlations(cut: Array, real: Floats, imag: Floats, width: int, stride: int, reach: int) -> Floats:
    """Return |correlation|² by (column, slip, cell, delay).

    The baseline comes cut into (traces, cells, samples), and the repeat padded by the slips and the delays.
    """
    count, cells, _ = cut.shape
    power = _window_powers(real, imag, cells * _CELL_SAMPLES + _DELAYS)
    squares = np.empty((-(-count // width), 2 * reach + 1, cells, _DELAYS), np.float32)
    sum_real, sum_imag = np.empty(_DELAYS, np.float32), np.empty(_DELAYS, np.float32)
    energy = np.empty(_DELAYS, np.float32)
    for column in range(len(squares)):
        rows = range(column * width, min((column + 1) * width, count), stride)
        for cell in range(cells):
            own, first = np.float32(0), np.uint64(cell * _CELL_SAMPLES)
            for row in rows:
                for k in range(_CELL_SAMPLES):
                    own += cut[row, cell, k].real ** 2 + cut[row, cell, k].imag ** 2
            for slip in range(2 * reach + 1):
                for delay in range(_DELAYS):
                    sum_real[delay] = sum_imag[delay] = energy[delay] = 0
                for row in rows:
                    there = np.uint64(row + slip)
                    for k in range(0, _CELL_SAMPLES, 2):
                        a, b = cut[row, cell, k].real, cut[row, cell, k].imag
                        e, f = cut[row, cell, k + 1].real, cut[row, cell, k + 1].imag
                        # Unsigned indices need no test for wrapping round, so the loop vectorises.
                        for delay in range(np.uint64(_DELAYS)):
                            at = first + np.uint64(k) + delay
                            c, d = real[there, at], imag[there, at]
                            g, h = real[there, at + np.uint64(1)], imag[there, at + np.uint64(1)]
                            sum_real[delay] += a * c + b * d + e * g + f * h
                            sum_imag[delay] += a * d - b * c + e * h - f * g
                    for delay in range(np.uint64(_DELAYS)):
                        energy[delay] += power[there, first + delay]
                for delay in range(_DELAYS):
                    # The added term keeps a weak stretch with a strong echo's shape from matching it.
                    norm = own * (energy[delay] + np.float32(0.02) * own) + np.float32(1e-20)
                    squares[column, slip, cell, delay] = (sum_real[delay] ** 2 + sum_imag[delay] ** 2) / norm
    return squares


@njit(cache=True, nogil=True, fastmath=True)
def _window_powers(real: Floats, imag: Floats, count: int) -> Floats:
    """Return the power in a cell's length from each of the first samples on."""
    power = np.zeros((len(real), count), np.float32)
    for row in range(len(real)):
        for k in range(np.uint64(_CELL_SAMPLES)):
            for start in range(np.uint64(max(min(count, real.shape[1] - int(k)), 0))):
                power[row, start] += real[row, start + k] ** 2 + imag[row, start + k] ** 2
    return power


@njit(cache=True, nogil=True, fastmath=True)
def _at_best_delays(squares: Floats) -> Floats:
    """The delay changes slowly along a line, so each cell is first averaged with those of the neighbouring columns."""
    columns, slips, cells, _ = squares.shape
    flat, best = squares.reshape(columns, -1), np.empty((columns, slips * cells), np.float32)
    mean = np.empty(flat.shape[1], np.float32)
    bits = mean.view(np.int32)  # floats that aren't negative sort as their bits do, and that vectorises
    for column in range(columns):
        before, here, after = flat[max(column - 1, 0)], flat[column], flat[min(column + 1, columns - 1)]
        for k in range(len(mean)):
            mean[k] = np.float32(0.3) * (before[k] + after[k]) + np.float32(0.4) * here[k]
        tops = best[column].view(np.int32)
        for cell in range(np.uint64(len(tops))):
            top = np.int32(0)
            for delay in range(np.uint64(_DELAYS)):
                top = max(top, bits[cell * np.uint64(_DELAYS) + delay])
            tops[cell] = top
    return best.reshape(columns, slips, cells)
