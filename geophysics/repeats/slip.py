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
    padded = np.pad(repeat, ((reach, reach), (_MAX_DELAY, _MAX_DELAY + _CELL_SAMPLES)))
    parts = (np.ascontiguousarray(part) for part in (padded.real, padded.imag))
    squares = _squared_correlations(baseline, *parts, width, max(width // 4, 1), reach)
    # The delay changes slowly along a line, so neighbouring cells must agree on it.
    best = ndimage.correlate1d(squares, [0.3, 0.4, 0.3], axis=0, mode="nearest").max(axis=3)
    weight = _cell_coherence(baseline, width, squares.shape[2])[:, None, :] ** 2 + 1e-6
    match = (weight * best).sum(axis=2) / weight.sum(axis=2)
    score = (weight * -np.log1p(-0.9 * best.clip(0, 1))).sum(axis=2) / weight.sum(axis=2)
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
    covered = baseline.any(axis=1) & repeat.any(axis=1)
    shared = np.logical_and.reduceat(covered, columns * width)
    on_path, unmoved = (
        float(part[shared].sum() / max(shared.sum(), 1)) for part in (match[columns, path], match[:, reach])
    )
    return Slip(shift_m, error_m, on_path, unmoved, int(shared.sum()))


def _cell_coherence(baseline: Array, width: int, cells: int) -> Floats:
    following = np.concatenate((baseline[1:], baseline[-1:]))
    starts = np.arange(0, len(baseline), width), np.arange(cells) * _CELL_SAMPLES

    def sums(values: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(values[:, : cells * _CELL_SAMPLES], starts[0]), starts[1], axis=1)

    power = sums(np.abs(baseline) ** 2 + np.abs(following) ** 2) / 2
    return np.abs(sums(baseline * following.conj())) / (power + 1e-30)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _squared_correlations(baseline: Array, real: Floats, imag: Floats, width: int, stride: int, reach: int) -> Floats:
    """Return |correlation|² by (column, slip, cell, delay). The repeat comes padded by the slips and the delays."""
    count, length = baseline.shape
    cells, delays = min(max(length // _CELL_SAMPLES, 1), _MAX_CELLS), 2 * _MAX_DELAY + 1
    power = real * real + imag * imag
    squares = np.zeros((-(-count // width), 2 * reach + 1, cells, delays), np.float32)
    sum_real, sum_imag, energy = (
        np.zeros(delays, np.float32),
        np.zeros(delays, np.float32),
        np.zeros(delays, np.float32),
    )
    for column in range(len(squares)):
        for slip in range(2 * reach + 1):
            for cell in range(cells):
                sum_real[:], sum_imag[:], energy[:] = 0, 0, 0
                own = np.float32(0)
                for row in range(column * width, min((column + 1) * width, count), stride):
                    for k in range(cell * _CELL_SAMPLES, min((cell + 1) * _CELL_SAMPLES, length)):
                        a, b = baseline[row, k].real, baseline[row, k].imag
                        own += a * a + b * b
                        c, d, e = real[row + slip, k:], imag[row + slip, k:], power[row + slip, k:]
                        for delay in range(delays):
                            sum_real[delay] += a * c[delay] + b * d[delay]
                            sum_imag[delay] += a * d[delay] - b * c[delay]
                            energy[delay] += e[delay]
                for delay in range(delays):
                    # The added term keeps a weak stretch with a strong echo's shape from matching it.
                    norm = own * (energy[delay] + np.float32(0.02) * own) + np.float32(1e-20)
                    squares[column, slip, cell, delay] = (sum_real[delay] ** 2 + sum_imag[delay] ** 2) / norm
    return squares
