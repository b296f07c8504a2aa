"""Find the first half-cycle of each trace's first arrival, however faint, so that a picker looks in the right place."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import ndimage

from geophysics.signal.filters import noise_level
from survey_model.base import Array, Floats


@dataclass(frozen=True)
class Lobes:
    index: Array
    """The sample at which each lobe peaks."""
    height: Floats
    """Signed, above the level just before it. Zero on a trace that holds only noise."""
    noise: Floats
    """The standard deviation of such heights before the arrival."""


def first_lobes(traces: Floats, period: float) -> Lobes:
    """Choose a lobe on each trace that stands out with nothing before it. The period is in samples.

    A clear trace decides for itself. A noisy one leans on its neighbours' time and on the file's usual polarity, along
    the best path through all traces (Viterbi 1967).
    """
    swing = _swing(traces, period)
    size = np.abs(swing)
    noise = _noise_before(size, _expected_noise(traces, size, period), period)
    # Clean data have ripples ahead of the pulse that nobody would call its start.
    ahead = 2 * round(0.6 * period) + 1
    coming = ndimage.maximum_filter1d(size, ahead, origin=-(ahead // 2))
    least = np.maximum(noise[:, None], np.maximum(_FAINTEST * size.max(axis=1, keepdims=True), 0.008 * coming))
    sigmas = swing / np.maximum(least, np.float32(1e-30))
    rows = np.arange(len(traces))
    alone = _best_path(sigmas, period, 0.0, 0.0)
    polarity = np.sign(swing[rows, alone]) @ np.minimum(np.abs(sigmas[rows, alone]), 10)
    index = _best_path(sigmas, period, float(np.sign(polarity)), 5.0)
    heard = (np.abs(sigmas[rows, index]) > 1.5) & (coming[rows, index] > 4 * noise)
    index = np.where(heard, index, alone)
    heard |= np.abs(sigmas[rows, alone]) > 6
    return Lobes(index, np.where(heard, swing[rows, index], 0), noise)


_FAINTEST = 0.002
"""Noise counts as no less than this share of the trace's peak."""


def _expected_noise(traces: Floats, size: Floats, period: float) -> Floats:
    """Judge from the scatter between samples, or from the quietest stretch if the noise shares the pulse's band."""
    impulse = np.zeros((1, round(4 * period) + 3), np.float32)
    impulse[0, round(2 * period)] = 1
    white = noise_level(np.diff(traces, 3)) / 20**0.5 * np.linalg.norm(_swing(impulse, period))
    power = ndimage.uniform_filter1d(size.astype(np.float64) ** 2, round(2 * period), mode="mirror")
    # Muted or padded stretches are no sample of the noise.
    top = power.max(axis=1, keepdims=True)
    quietest = np.sqrt(np.where(power > 1e-10 * top, power, top).min(axis=1))
    return np.maximum(white, 1.5 * quietest)


def _swing(traces: Floats, period: float) -> Floats:
    """Return each smoothed sample less the level of the period before it, which takes out offset and wow causally."""
    lead, span = max(2, round(0.35 * period)), max(2, round(0.8 * period))
    start = np.median(traces[:, : max(3, round(period / 5))], axis=1, keepdims=True)
    padded = np.concatenate((np.repeat(start, lead + span, axis=1), traces), axis=1) - start
    level = ndimage.uniform_filter1d(padded, span)[:, span // 2 : span // 2 + traces.shape[1]]
    return ndimage.gaussian_filter1d(padded, period / 14, mode="nearest")[:, lead + span :] - level


@njit(cache=True, nogil=True)
def _noise_before(size: Floats, expected: Floats, period: float) -> Floats:
    """Return the RMS up to the first thing that stands out. The expected RMS counts as one period of it."""
    noise = np.empty(len(size), np.float32)
    lag = int(0.75 * period)
    for row in range(len(size)):
        trace = size[row]
        energy, count, faintest = period * expected[row] ** 2, period, _FAINTEST * trace.max()
        for k in range(len(trace)):
            if k >= lag:
                energy += trace[k - lag] ** 2
                count += 1
            if trace[k] > 4 * max(np.sqrt(energy / count), faintest):
                break
        noise[row] = np.sqrt(energy / count)
    return noise


@njit(cache=True, nogil=True)
def _best_path(sigmas: Floats, period: float, polarity: float, jump_cost: float) -> Array:
    """Scores are like log-likelihoods: a lobe earns σ²/2 up to a limit, and pays for any clear lobe before it.

    Moving from one trace's time to the next costs `jump_cost` for a period or more, and less in proportion.
    """
    count, length = sigmas.shape
    came_from = np.empty((count, length), np.int32)
    total = np.zeros(length)
    step_cost = jump_cost / period
    for row in range(count):
        best = np.argmax(total)
        total -= total[best]
        origin = came_from[row]
        for k in range(length):
            origin[k] = k
            if total[k] < -jump_cost:
                total[k], origin[k] = -jump_cost, best
            if k and total[k - 1] - step_cost > total[k]:
                total[k], origin[k] = total[k - 1] - step_cost, origin[k - 1]
        for k in range(length - 2, -1, -1):
            if total[k + 1] - step_cost > total[k]:
                total[k], origin[k] = total[k + 1] - step_cost, origin[k + 1]
        trace, before = sigmas[row], 0.0
        for k in range(length):
            total[k] -= min(max(before - 6.0, 0.0), 40.0)
            if 0 < k < length - 1 and abs(trace[k - 1]) <= abs(trace[k]) > abs(trace[k + 1]):
                # A pulse swings back within a period, and a drifting level doesn't.
                back = 0.0
                for later in range(k, min(k + int(0.8 * period), length)):
                    back = max(back, -np.sign(trace[k]) * trace[later])
                evidence = min(abs(trace[k]), back) ** 2 / 2
                total[k] += min(evidence, 8.0) - (6.0 if trace[k] * polarity < 0 else 0.0)
                before = max(before, evidence)
            else:
                total[k] -= 8.0
    path = np.empty(count, np.int64)
    k = int(np.argmax(total))
    for row in range(count - 1, -1, -1):
        path[row] = k
        k = came_from[row, k]
    return path
