"""The likelihood of each delay for each of the baseline's echoes in a repeat."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit
from scipy import ndimage

from geophysics.repeats.delay_model import LAGS_PER_PERIOD, DelayModel
from geophysics.repeats.sampling import DIRECT_PERIODS, PER_PERIOD, Sampling
from survey_model.base import Array, Floats

_HALF_WINDOW = 5
_FINE = LAGS_PER_PERIOD // PER_PERIOD
_WEAKEST, _STRONGEST = 0.3, 2.5
"""The bounds of an echo's weight, which is its amplitude divided by the median echo's."""
_WEIGHT_STEPS = 8


@dataclass(frozen=True)
class EchoLikelihood:
    ratio: Floats
    """By (column, level, lag): the likelihood divided by that of an unrelated repeat."""
    weight: Floats
    """By (column, level): the degrees of freedom of the baseline's echoes. It is 0 where there are none."""


@dataclass(frozen=True)
class SearchGrid:
    """The levels and lags at which echoes are compared."""

    sample_levels: Floats
    """The level of each sample."""
    obliquity: Floats
    """Each level's ratio of recorded delay to vertical delay."""
    lags: Array
    """The vertical delays that are tried: consecutive, with zero among them."""


def echo_likelihood(
    baseline: Array, repeat: Array, sampling: Sampling, search: SearchGrid, model: DelayModel
) -> EchoLikelihood:
    """Compare amplitude-balanced analytic traces, which are zero where either pass has no data.

    The mean trace may be a level horizon, which water delays, or the instrument's banding, which stays fixed. It is
    therefore removed wherever the remainder, called the texture, is strong enough to give the delay alone.
    """
    sigma = model.smoothing_wavelengths * sampling.per_wavelength
    noise = _noise_power(baseline) / max(2 * np.sqrt(np.pi) * sigma, 1)
    covered = np.count_nonzero(baseline, axis=1) > 0
    pair = [ndimage.gaussian_filter1d(part, sigma, axis=0).astype(np.complex64) for part in (baseline, repeat)]
    columns = column_of(sampling, model)
    whole = _likelihood(pair[0], pair[1], noise, columns, search, model)
    if covered.sum() < 3 * sampling.per_wavelength:
        return whole
    rest = [(part - part[covered].mean(axis=0)) * covered[:, None] for part in pair]
    power, left = (
        ndimage.uniform_filter1d((np.abs(part[covered]) ** 2).mean(axis=0), 3 * PER_PERIOD)
        for part in (pair[0], rest[0])
    )
    textured = (left < (1 - model.banded_share) * power) & (left > model.min_signal_to_noise * noise)
    alone = textured & (left > model.texture_share * power)
    samples = np.searchsorted(search.sample_levels, np.arange(len(search.obliquity))).clip(0, len(power) - 1)
    textured, alone = textured[samples], alone[samples]
    if not textured.any():
        return whole
    texture, still = (
        _likelihood(rest[0], rest[1], noise, columns, search, model),
        slice(-search.lags[0], 1 - search.lags[0]),
    )
    # A mean trace with no delay may be banding. In that case the texture gives the delay.
    ratio, banding = whole.ratio, whole.ratio[..., still] / texture.ratio[..., still]
    np.copyto(ratio, texture.ratio, where=alone[:, None])
    np.multiply(texture.ratio, banding, out=texture.ratio)  # in place, since a long line's ratios take tens of MB
    np.add(ratio, texture.ratio, out=ratio, where=(textured & ~alone)[:, None])
    return EchoLikelihood(ratio, np.where(alone, texture.weight, whole.weight))


def _likelihood(
    baseline: Array, repeat: Array, noise: Floats, columns: Array, search: SearchGrid, model: DelayModel
) -> EchoLikelihood:
    """Correlate a window about each of the baseline's envelope maxima, so that a delay is placed at its echo.

    An echo with n degrees of freedom and the correlation ρ has the likelihood ratio (1 − c·ρ²)^(−n/2), where c is
    the highest squared correlation that is expected.
    """
    recorded = np.outer(search.obliquity, search.lags) / _FINE
    before, after = math.ceil(-recorded.min()) + 2, math.ceil(recorded.max()) + 3
    padded = np.pad(repeat, ((0, 0), (before + _HALF_WINDOW, after + _HALF_WINDOW)))
    levels = np.rint(search.sample_levels).astype(np.int64)
    levels[: round(DIRECT_PERIODS * PER_PERIOD) - 2] = 0
    parts = np.ascontiguousarray(padded.real), np.ascontiguousarray(padded.imag)
    product, energy, own, own_noise, echoes = _correlate(
        baseline, *parts, columns, levels, noise, len(recorded), before + after + 1
    )
    own += np.float32(1e-20)
    clean = np.clip(1 - model.min_signal_to_noise / 2 * own_noise / own, 0, 1)
    power = own / np.maximum(echoes, 1)
    strength = np.sqrt(power / (np.median(power[echoes > 0]) if echoes.any() else 1)).clip(_WEAKEST, _STRONGEST)
    weight = (
        model.echo_degrees_of_freedom * strength * clean * np.minimum(echoes / np.bincount(columns)[:, None], 1)
    ).astype(np.float32)
    growth = energy / own[..., None] + np.float32(1e-6)
    rho = product / (own[..., None] * np.sqrt(growth))
    likely = np.exp(np.log(growth) ** 2 * np.float32(-1 / (8 * model.amplitude_spread**2)))
    table = _excess_ratios(model.best_correlation, model.flipped_share, _STRONGEST * model.echo_degrees_of_freedom)
    places = (before + recorded).astype(np.float32)
    return EchoLikelihood(_ratios(rho, likely, np.rint(_WEIGHT_STEPS * weight).astype(np.int64), places, table), weight)


@cache
def _excess_ratios(best: float, flipped: float, max_weight: float) -> Floats:
    """Tabulate the likelihood ratio less 1, by weight and by ρ from −1 to 1."""
    rho, weight = np.linspace(-1, 1, 2049), np.arange(round(_WEIGHT_STEPS * max_weight) + 2)[:, None] / _WEIGHT_STEPS
    return (((1 - best * rho**2) ** (-weight / 2) - 1) * np.where(rho > 0, 1, flipped)).astype(np.float32)


def column_of(sampling: Sampling, model: DelayModel) -> Array:
    """Return the column of each of the sampling's positions."""
    width = max(round(model.node_wavelengths * sampling.per_wavelength), 1)
    return np.arange(sampling.count) // width


def _noise_power(traces: Array) -> Floats:
    """Return the power of the noise at each sample, from the differences between neighbouring traces."""
    if len(traces) < 3:
        return np.zeros(traces.shape[1], np.float32)
    middle = np.unique(np.linspace(1, len(traces) - 2, 48).astype(int))
    # A second difference has six times a trace's variance, and exponential power has a median of ln 2 times its mean.
    power = np.median(np.abs(traces[middle - 1] - 2 * traces[middle] + traces[middle + 1]) ** 2, axis=0) / (
        6 * np.log(2)
    )
    return ndimage.uniform_filter1d(power, 2 * PER_PERIOD).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True)
def _correlate(
    baseline: Array, real: Floats, imag: Floats, columns: Array, levels: Array, noise: Floats, count: int, lags: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return, by column and level, the correlation and the repeat's energy at each lag, and the baseline's sums."""
    shape = (columns[-1] + 1, count)
    product, energy = np.zeros((*shape, lags), np.float32), np.zeros((*shape, lags), np.float32)
    own, own_noise, echoes = np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    taper = (np.cos(np.pi / 2 * np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1) / (_HALF_WINDOW + 2)) ** 2).astype(
        np.float32
    )
    power = real * real + imag * imag
    for row in range(len(baseline)):
        size = baseline[row].real ** 2 + baseline[row].imag ** 2
        for peak in range(_HALF_WINDOW, baseline.shape[1] - _HALF_WINDOW):
            column, level = columns[row], levels[peak]
            if level <= 0 or size[peak] <= 0 or size[peak] < size[peak - 3 : peak + 4].max():
                continue
            echoes[column, level] += 1
            to_product, to_energy = product[column, level], energy[column, level]
            for k in range(2 * _HALF_WINDOW + 1):
                at, share = peak + k - _HALF_WINDOW, taper[k]
                a, b = share * baseline[row, at].real, share * baseline[row, at].imag
                own[column, level] += share * size[at]
                own_noise[column, level] += share * noise[at]
                c, d, e = real[row, peak + k :], imag[row, peak + k :], power[row, peak + k :]
                for lag in range(lags):
                    to_product[lag] += a * c[lag] + b * d[lag]
                    to_energy[lag] += share * e[lag]
    return product, energy, own, own_noise, echoes


@njit(cache=True, nogil=True, fastmath=True)
def _ratios(rho: Floats, likely: Floats, weight: Array, places: Floats, table: Floats) -> Floats:
    """`places` are the lags at which each level's correlation is read, by cubic convolution."""
    ratios = np.ones((*weight.shape, places.shape[1]), np.float32)
    middle = (table.shape[1] - 1) / 2
    for column in range(weight.shape[0]):
        for level in range(weight.shape[1]):
            if not weight[column, level]:
                continue
            own, size, excess = rho[column, level], likely[column, level], table[weight[column, level]]
            for lag in range(places.shape[1]):
                at = int(places[level, lag])
                x, a, b, c, d = places[level, lag] - at, own[at - 1], own[at], own[at + 1], own[at + 2]
                value = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
                share = size[at] + x * (size[at + 1] - size[at])
                ratios[column, level, lag] += share * excess[int(middle * (1 + min(max(value, -1), 1)) + 0.5)]
    return ratios
