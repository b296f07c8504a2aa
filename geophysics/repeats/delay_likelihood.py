"""How well each delay explains each of the baseline's echoes in a repeat."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import ndimage

from geophysics.repeats.delay_model import LAGS_PER_PERIOD, DelayModel
from geophysics.repeats.sampling import DIRECT_PERIODS, PER_PERIOD, Sampling
from survey_model.base import Array, Floats

_HALF_WINDOW = 5
_FINE = LAGS_PER_PERIOD // PER_PERIOD


@dataclass(frozen=True)
class EchoLikelihood:
    log_ratio: Floats
    """By (column, level, lag): the logarithm of the likelihood ratio against an unrelated repeat."""
    weight: Floats
    """By (column, level): the independent values that the baseline's echoes there hold. 0 where it has none."""


def echo_likelihood(
    baseline: Array, repeat: Array, sampling: Sampling, sample_levels: Floats, obliquity: Floats, model: DelayModel
) -> EchoLikelihood:
    """Correlate levelled analytic traces in a window about each of the baseline's envelope maxima.

    `sample_levels` gives each sample's level, and `obliquity` each level's ratio of recorded delay to vertical
    delay. An echo of n independent values that correlates by ρ has the likelihood ratio (1 − c·ρ²)^(−n/2),
    where c is the best that it could reach. Traces that a pass didn't cover are zero.
    """
    sigma = model.smoothing_wavelengths * sampling.per_wavelength
    noise = _noise_power(baseline) / max(2 * np.sqrt(np.pi) * sigma, 1)
    first, second = (ndimage.gaussian_filter1d(part, sigma, axis=0).astype(np.complex64) for part in (baseline, repeat))
    before, after = PER_PERIOD * model.most_advance_periods, PER_PERIOD * model.most_delay_periods
    # Recorded delays are longer than vertical ones, so the window of lags is wider.
    before, after = before + PER_PERIOD, after + 2 * PER_PERIOD
    padded = np.pad(second, ((0, 0), (before + _HALF_WINDOW, after + _HALF_WINDOW)))
    columns = column_of(sampling, model)
    levels = np.rint(sample_levels).astype(np.int64)
    levels[: round(DIRECT_PERIODS * PER_PERIOD) - 2] = 0
    parts = np.ascontiguousarray(padded.real), np.ascontiguousarray(padded.imag)
    sums = _correlate(first, *parts, columns, levels, noise, len(obliquity), before + after + 1)
    real, energy, own, own_noise, echoes = sums
    per_column = np.maximum(np.bincount(columns), 1)[:, None]
    clean = np.clip(1 - model.least_signal_to_noise / 2 * own_noise / (own + 1e-30), 0, 1)
    usual = np.median((own / np.maximum(echoes, 1))[echoes > 0]) if echoes.any() else 1.0
    strength = np.clip(np.sqrt(own / np.maximum(echoes, 1) / usual), 0.3, 2.5)
    weight = (model.echo_freedom * strength * clean * np.minimum(echoes / per_column, 1)).astype(np.float32)
    lags = np.arange(-model.most_advance_periods * LAGS_PER_PERIOD, model.most_delay_periods * LAGS_PER_PERIOD + 1)
    places = (before + np.outer(obliquity, lags) / _FINE).astype(np.float32)
    shape = model.best_correlation, model.flipped_share, model.amplitude_spread
    return EchoLikelihood(_log_ratios(real, energy, own, weight, places, *shape), weight)


def column_of(sampling: Sampling, model: DelayModel) -> Array:
    """Return the column of each of the sampling's positions."""
    width = max(round(model.node_wavelengths * sampling.per_wavelength), 1)
    return np.arange(sampling.count) // width


def _noise_power(traces: Array) -> Floats:
    """Return, at each sample, the power of what neighbouring traces don't share."""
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
    """Sum the echoes of each column and level: their correlations and the repeat's energy by lag, and their own."""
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


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _log_ratios(
    real: Floats,
    energy: Floats,
    own: Floats,
    weight: Floats,
    places: Floats,
    best: float,
    flipped: float,
    spread: float,
) -> Floats:
    """`places` are the lags at which each level's correlation is read, by cubic convolution."""
    ratios = np.zeros((*own.shape, places.shape[1]), np.float32)
    count = real.shape[2]
    rho, likely = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for column in range(own.shape[0]):
        for level in range(own.shape[1]):
            half = weight[column, level] / 2
            if half < 0.05:
                continue
            for lag in range(count):
                ratio = energy[column, level, lag] / own[column, level] + 1e-6
                rho[lag] = real[column, level, lag] / (own[column, level] * np.sqrt(ratio))
                likely[lag] = np.exp(-((np.log(ratio) / 2 / spread) ** 2) / 2)
            for lag in range(places.shape[1]):
                at = int(places[level, lag])
                if 1 <= at < count - 2:
                    x, a, b, c, d = places[level, lag] - at, rho[at - 1], rho[at], rho[at + 1], rho[at + 2]
                    value = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
                    gain = (1 - best * min(value * value, 1)) ** -half - 1
                    share = (likely[at] + x * (likely[at + 1] - likely[at])) * (1 if value > 0 else flipped)
                    ratios[column, level, lag] = np.log(1 + share * gain)
    return ratios
