"""The picker: finds the reflector along the baseline, and follows it from pass to pass."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from geophysics.picking.tracking import best_path, cut_wavelet, match_wavelet, similarity, smooth
from geophysics.signal.filters import peak_between, sample_at
from interpretation.methods.timelapse.binning import BINS_PER_WAVELENGTH, PER_PERIOD, BinGrid, BinnedPass
from interpretation.methods.timelapse.parameters import PARAMETERS
from interpretation.state import CompactTraces
from survey_model.base import Array, Floats

Anchors = list[tuple[int, float]]
"""Bins, each with a time from time zero through which a reflection must pass."""

_HALF = PER_PERIOD // 2
_LAGS = np.arange(-8 * PER_PERIOD, 8 * PER_PERIOD + 1)
"""The samples searched, about the last pick."""


@dataclass(frozen=True)
class ReflectorPicks:
    """Arrays have an entry a bin, and times are from time zero."""

    wavelet: Array
    time_ns: Floats
    """Where the reflection was lost, it moves as its neighbours do."""
    step_ns: Floats
    """Its latest movement in a cycle."""
    amplitude: Floats
    quality: Floats
    """Its correlation with the wavelet."""
    missed: Array
    """For how many passes it has been lost."""
    cycle_skip: Array
    """Whether it ever moved so far at once that another reflection may have been taken for it."""
    last_traces: CompactTraces
    """Each bin's trace when its reflection was last found."""
    unmoved: int = 0
    """For how many cycles it has been lost along the whole line, so that its times have stood still."""

    @property
    def found(self) -> Array:
        return self.missed == 0

    def error_ns(self, grid: BinGrid) -> Floats:
        """σ = T/2π·√((1 − q²)/n)/q, for a correlation q over the n independent values of a pulse two periods long."""
        quality = grid.blur(self.quality, 1 / 4).clip(PARAMETERS.min_correlation / 2, 1 - 1e-3)
        values = 4 * np.ptp(PARAMETERS.pass_band_per_period)
        return grid.period_ns / (2 * np.pi) * np.sqrt((1 - quality**2) / values) / quality


def find_reflector(binned: BinnedPass, anchors: Anchors) -> ReflectorPicks:
    """Follow the reflection sideways from the first anchor, favouring the others."""
    grid, traces, count = binned.grid, binned.traces, len(binned.traces)
    near = np.abs(np.arange(count) - anchors[0][0]) <= max(grid.per_wavelength / 2, 1)
    index = np.full(near.sum(), anchors[0][1] / grid.dt_ns + PER_PERIOD)
    wavelet, index = _centred_wavelet(traces[near], index)
    match, energy = match_wavelet(traces, wavelet)
    amplitude = np.full(count, np.abs(sample_at(match[near], index[:1])).mean())
    guide_ns = np.interp(np.arange(count), *np.transpose(sorted(anchors)))
    prior = -PARAMETERS.stray_cost_per_period / 2 * np.abs(grid.time_ns - guide_ns[:, None]) / grid.period_ns
    for anchor, at_ns in anchors:
        prior[anchor] += (1 + count * PARAMETERS.min_line_share) * (np.abs(grid.time_ns - at_ns) < grid.period_ns / 2)
    for _ in range(2):
        path = _best_path(_resemblance(match, energy, amplitude) * binned.live[:, None] + prior, grid)
        index, strength, _ = _refine(match, energy, wavelet, path)
        wavelet, index = _centred_wavelet(traces, index)
        match, energy = match_wavelet(traces, wavelet)
        amplitude = grid.blur(strength, 1 / 4)
    index, _, quality = _refine(match, energy, wavelet, index)
    found = _is_found(binned, index, quality)
    time_ns = smooth(
        (index - PER_PERIOD) * grid.dt_ns, found * binned.live * quality**2 + 1e-6, grid.per_wavelength / 4
    )
    history = (~found).astype(np.int64), np.zeros(count, bool), CompactTraces.of(traces.real)
    return ReflectorPicks(wavelet, time_ns, np.zeros(count), amplitude, quality, *history)


def follow_reflector(
    picks: ReflectorPicks, binned: BinnedPass, cycles: int, earliest_ns: float, anchors: Anchors
) -> ReflectorPicks:
    """Find the reflection again, `cycles` later, as the best continuous path along the line (Viterbi 1967).

    A candidate scores for having the wavelet's shape and last amplitude, and the same reflections around it. It loses
    for being another reflection that was already there, and for straying from the expected movement.
    """
    grid, period_ns, lag_ns = binned.grid, binned.grid.period_ns, _LAGS * binned.grid.dt_ns
    places = np.rint(grid.index(picks.time_ns)).astype(np.intp)[:, None] + _LAGS
    match, energy = match_wavelet(binned.traces, picks.wavelet)
    score = np.take_along_axis(_resemblance(match, energy, picks.amplitude), places.clip(0, match.shape[1] - 1), axis=1)
    expected_ns = (picks.step_ns * (cycles + picks.unmoved))[:, None]
    stray = np.maximum(np.minimum(expected_ns, 0) - lag_ns, lag_ns - np.maximum(expected_ns, 0)).clip(0) / period_ns
    context, rivals = _context_and_rivals(picks, binned, expected_ns)
    anchored_ns = np.array([time_ns - picks.time_ns[anchor] for anchor, time_ns in anchors])
    if (np.abs(anchored_ns) > period_ns / 2).any():
        # The last pass is no guide. Continuity decides how much of the line goes with the anchors.
        off_anchor = np.abs(lag_ns - anchored_ns[:, None]).min(axis=0) / period_ns
        stray, context, rivals = np.minimum(stray + 1 / 4, off_anchor), 0 * context, rivals * (off_anchor > 1)
    score = (score + PARAMETERS.context_weight * context - PARAMETERS.rival_weight * rivals) * binned.live[:, None]
    score -= PARAMETERS.stray_cost_per_period * stray / np.sqrt(cycles + picks.missed)[:, None]
    candidate_ns = (places - PER_PERIOD) * grid.dt_ns
    score -= PARAMETERS.step_cost * ((candidate_ns < earliest_ns) | (candidate_ns > binned.end_ns))
    for anchor, at_ns in anchors:
        score[anchor] += 2 * len(score) * (np.abs(candidate_ns[anchor] - at_ns) < period_ns / 4)
    chosen = np.arange(len(score)), _best_path(score, grid)

    index, strength, quality = _refine(match, energy, picks.wavelet, places[chosen])
    time_ns = (index - PER_PERIOD) * grid.dt_ns
    # A faint bed can have the reflector's shape, but not half of its amplitude.
    quality *= np.minimum(2 * strength / np.maximum(picks.amplitude, 1e-30), 1)
    found = _is_found(binned, index, quality) & (time_ns > earliest_ns) & (time_ns < binned.end_ns)
    if not (measured := found & binned.live).any():
        return replace(picks, missed=picks.missed + 1, quality=quality * binned.live, unmoved=picks.unmoved + cycles)
    moved_ns = smooth(time_ns - picks.time_ns, measured * quality**2, grid.per_wavelength / 4)
    moved_ns = np.interp(grid.bin_centres_m, grid.bin_centres_m[measured], moved_ns[measured])
    skipped = grid.blur(stray[chosen], 1 / 4) > 1
    return ReflectorPicks(
        picks.wavelet,
        np.where(measured, time_ns, picks.time_ns + moved_ns),
        np.where(picks.found & ~skipped, moved_ns / cycles, 0).clip(-period_ns, period_ns),
        np.where(measured, grid.blur(np.where(measured, strength, picks.amplitude), 1 / 4), picks.amplitude),
        quality,
        np.where(found, 0, picks.missed + 1),
        (picks.cycle_skip | (skipped & found)) & (not anchors),
        CompactTraces.of(np.where(measured[:, None], binned.traces.real, picks.last_traces.traces)),
    )


def around_pick(binned: BinnedPass, time_ns: Floats) -> Array:
    """Return three periods of each trace, centred on its pick."""
    places = binned.grid.index(time_ns)[:, None] + np.arange(-3 * _HALF, 3 * _HALF + 1)
    return sample_at(binned.traces, places).astype(np.complex64)


def overlap_error_ns(window: Array, grid: BinGrid) -> float:
    """Return the error of a whole line's pick, from the envelope of `around_pick` where a lone pulse has faded."""
    before, peak, after = np.abs(window.sum(axis=0))[3 * _HALF + np.array([-3, 0, 3]) * PER_PERIOD // 4]
    return grid.period_ns * PARAMETERS.overlap_error_periods * float(before * max(before, after) / (peak**2 + 1e-30))


def is_fixed(first: Array, binned: BinnedPass, time_ns: Floats, delay_ns: Floats, found: Array) -> Array:
    """Tell where the pick has hardly moved, although the trace about it is no scaled copy of the baseline's, `first`.

    The pick is then on something fixed, such as the instrument's banding, and the real reflection has moved under it.
    """
    grid, now = binned.grid, around_pick(binned, time_ns)
    before, after = ((np.abs(part) ** 2).mean(axis=1) for part in (first, now))
    noise = PARAMETERS.min_signal_to_noise * np.interp(time_ns, grid.time_ns, binned.noise)
    # The best complex factor also takes up a small error in time zero.
    unexplained = after - np.abs((now * first.conj()).mean(axis=1)) ** 2 / (before + 1e-30) - noise**2
    changed = grid.blur(found * (unexplained - PARAMETERS.fixed_echo_change**2 * after), 1) > 0
    fixed = found & changed & (np.abs(delay_ns) < grid.period_ns / 4)
    return fixed & (fixed.mean() > PARAMETERS.min_line_share)


def _context_and_rivals(picks: ReflectorPicks, binned: BinnedPass, expected_ns: Floats) -> tuple[Floats, Floats]:
    """Return, at each lag, how well the whole trace matches, and how well the last trace already did."""
    grid, traces, last, reach = binned.grid, binned.traces.real, picks.last_traces.traces, int(_LAGS[-1])
    periods = np.abs(grid.time_ns - picks.time_ns[:, None]) / grid.period_ns
    window = np.exp(-((periods / 4) ** 2)) * (grid.time_ns > np.minimum(picks.time_ns / 2, 3 * grid.period_ns)[:, None])
    # While the other reflections have moved no more than expected, none of them is the reflector's.
    usual = _HALF + round(float(np.abs(expected_ns).max()) / grid.dt_ns)
    still = similarity(traces, last, (periods > 1) * np.sqrt(window), min(usual, reach)).max(axis=1, keepdims=True)
    apart = np.abs(_LAGS) > PER_PERIOD
    rivals = ndimage.maximum_filter1d(similarity(last, last, periods < 1, reach).clip(0) * apart, 2 * usual - 3, axis=1)
    unexpected = apart & (np.abs(_LAGS * grid.dt_ns - expected_ns) > grid.period_ns / 2)
    return similarity(traces, last, window, reach), rivals * unexpected * still.clip(0, 1)


def _centred_wavelet(traces: Array, index: Floats) -> tuple[Array, Floats]:
    """Cut the wavelet about its envelope's peak, so that a pick means the same as time zero does."""
    stack = np.abs(sample_at(traces, index[:, None] + np.arange(-_HALF, _HALF + 1)).sum(axis=0))
    index = index + peak_between(stack, 1, PER_PERIOD - 1)[0] - _HALF
    return cut_wavelet(traces, index, PER_PERIOD - 1), index


def _resemblance(match: Array, energy: Floats, amplitude: Floats) -> Floats:
    """1 where a trace is the wavelet at this amplitude; less for another shape, phase or size."""
    return 2 * amplitude[:, None] * match.real / np.maximum(energy + amplitude[:, None] ** 2, 1e-30)


def _best_path(score: Floats, grid: BinGrid) -> Array:
    closeness = grid.per_wavelength / BINS_PER_WAVELENGTH
    steepest = int(np.clip(_HALF / closeness, _HALF, 2 * PER_PERIOD))
    return best_path(score, PARAMETERS.step_cost * min(closeness, 1) / PER_PERIOD**2, steepest)


def _refine(match: Array, energy: Floats, wavelet: Array, index: Array) -> tuple[Floats, Floats, Floats]:
    """Move to where the match's phase is zero. Also return its amplitude, and its correlation there."""
    turn = max(float(np.angle(np.vdot(wavelet[:-1], wavelet[1:]))), np.pi / PER_PERIOD)
    for _ in range(2):
        index = index - np.clip(np.angle(sample_at(match, 1.0 * index[:, None])[:, 0]) / turn, -1, 1)
    strength = sample_at(match, index[:, None])[:, 0].real.clip(0)
    return index, strength, (strength / np.sqrt(sample_at(energy, index[:, None])[:, 0].clip(1e-30))).clip(0, 1)


def _is_found(binned: BinnedPass, index: Floats, quality: Floats) -> Array:
    """Noise in a narrow band can have the wavelet's shape, so a reflection must also stand above it."""
    grid, size = binned.grid, np.abs(sample_at(binned.traces, index[:, None])[:, 0])
    floor = PARAMETERS.min_signal_to_noise * np.interp(index, np.arange(len(binned.noise)), binned.noise)
    alike = grid.blur((quality - PARAMETERS.min_correlation) * binned.live, 1 / 4) > 0
    return alike & (grid.blur(size - floor, max(1 / 2, 2 / grid.per_wavelength)) > 0)
