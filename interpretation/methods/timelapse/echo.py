"""The reflector's echo: found along the baseline, then followed from pass to pass."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from geophysics.picking.tracking import best_path, cut_wavelet, match_wavelet, similarity, smooth
from geophysics.signal.filters import peak_between, sample_at
from interpretation.methods.timelapse.scan import PER_PERIOD, Grid
from interpretation.state import CompactTraces
from survey_model.base import Array, Floats

Anchors = list[tuple[int, float]]
"""Knots, each with a time from time zero through which the echo must pass."""

_HALF_WAVELET = 7
_REACH = 8 * PER_PERIOD
"""The farthest that an echo is sought from where it last was."""
_LEAST_SIGNAL_TO_NOISE = 2.0
"""Of an echo's envelope. A path that is free to choose its times through noise alone reaches about 1.5."""


@dataclass(frozen=True)
class Echo:
    """Arrays have an entry a knot, and times are from time zero."""

    wavelet: Array
    usual_quality: float
    time_ns: Floats
    """Where the echo was lost, it moves as its neighbours do."""
    error_ns: Floats
    step_ns: Floats
    """Its latest movement in a cycle."""
    amplitude: Floats
    quality: Floats
    missed: Array
    """For how many passes it has been lost."""
    leapt: Array
    """Whether it ever moved by so much at once that another echo might have been taken for it."""
    seen: CompactTraces
    """Each knot's trace when its echo was last found."""
    unmoved: int = 0
    """For how many cycles it has been lost along the whole line, so that its times have stood still."""

    @property
    def found(self) -> Array:
        return self.missed == 0


def find_echo(traces: Array, live: Array, grid: Grid, anchors: Anchors, noise: Floats | None = None) -> Echo:
    """Follow the echo sideways from the first anchor, favouring the others. `noise` is its RMS at each time."""
    count, times = len(traces), grid.time_ns
    knot, time_ns = anchors[0]
    near = np.abs(np.arange(count) - knot) <= max(grid.per_wavelength / 2, 1)
    centre = float(grid.index(np.array(time_ns)))
    peak, _ = peak_between(np.abs(traces[near].mean(axis=0)), centre - 3, centre + 3)
    wavelet = cut_wavelet(traces[near], np.full(near.sum(), np.nan_to_num(peak, nan=centre)), _HALF_WAVELET)
    match, energy = match_wavelet(traces, wavelet)
    amplitude = np.full(count, np.abs(sample_at(match[near], [centre])).mean())
    guide_ns = np.interp(np.arange(count), *np.transpose(sorted(anchors)))
    prior = -0.05 * np.abs(times - guide_ns[:, None]) / grid.period_ns
    for knot, time_ns in anchors:
        prior[knot] += (1 + count / 4) * (np.abs(times - time_ns) < grid.period_ns / 2)
    for _ in range(2):
        score = _resemblance(match, energy, amplitude) * live[:, None]
        path = best_path(score + prior, _stiffness(grid), _steepest(grid))
        index, strength, _ = _refine(match, energy, wavelet, path.astype(np.float64))
        # Centre the wavelet on its envelope, so that a pick means the same as time zero does.
        stack = np.abs(sample_at(traces, index[:, None] + np.arange(-4, 5)).sum(axis=0))
        wavelet = cut_wavelet(traces, index + peak_between(stack, 1, 7)[0] - 4, _HALF_WAVELET)
        match, energy = match_wavelet(traces, wavelet)
        amplitude = _blur(strength, grid)
        index = index + peak_between(stack, 1, 7)[0] - 4
    index, strength, quality = _refine(match, energy, wavelet, index)
    usual = float(np.median(quality[live]))
    found = _is_there(quality, live, usual, grid) & _above_noise(traces, index, noise, grid)
    time_ns_ = smooth((index - PER_PERIOD) * grid.dt_ns, found * live * quality**2 + 1e-6, grid.per_wavelength / 4)
    error_ns = _pick_error_ns(quality, grid)
    still, missed = np.zeros(count), (~found).astype(np.int64)
    return Echo(
        wavelet, usual, time_ns_, error_ns, still, amplitude, quality, missed, still > 0, CompactTraces.of(traces.real)
    )


def follow_echo(
    echo: Echo,
    traces: Array,
    live: Array,
    grid: Grid,
    cycles: int,
    span_ns: tuple[float, float],
    anchors: Anchors,
    noise: Floats | None = None,
) -> Echo:
    """Find the echo again, `cycles` later and within `span_ns`.

    Three things keep it from skipping a period or taking another echo: its own shape and size, the echoes around it,
    and its neighbours along the line, which must have moved by about as much.
    """
    period_ns, times = grid.period_ns, grid.time_ns
    lags = np.arange(-_REACH, _REACH + 1)
    lag_ns = lags * grid.dt_ns
    last = np.rint(grid.index(echo.time_ns)).astype(np.intp)
    places = last[:, None] + lags
    match, energy = match_wavelet(traces, echo.wavelet)
    own = _take(_resemblance(match, energy, echo.amplitude), places)

    seen = echo.seen.traces
    from_echo = (times - echo.time_ns[:, None]) / period_ns
    window = np.exp(-0.5 * (from_echo / 3) ** 2) * (times > np.minimum(echo.time_ns / 2, 3 * period_ns)[:, None])
    context = similarity(traces.real, seen, window, _REACH)
    expected_ns = (echo.step_ns * (cycles + echo.unmoved))[:, None]
    # While the other echoes have moved no more than expected, none of them is this one.
    usual = PER_PERIOD // 2 + round(float(np.abs(expected_ns).max()) / grid.dt_ns)
    others = similarity(traces.real, seen, (np.abs(from_echo) > 1.2) * np.sqrt(window), _REACH)
    still = others[:, np.abs(lags) <= usual].max(axis=1, keepdims=True).clip(0, 1)
    earlier = similarity(seen, seen, np.abs(from_echo) < 0.9, _REACH).clip(0) * (np.abs(lags) > 1.2 * PER_PERIOD)
    rivals = ndimage.maximum_filter1d(earlier, 2 * usual - 3, axis=1) * (np.abs(lags) > PER_PERIOD) * still
    rivals *= np.abs(lag_ns - expected_ns) > period_ns / 2

    astray = np.maximum(np.minimum(expected_ns, 0) - lag_ns, lag_ns - np.maximum(expected_ns, 0)).clip(0) / period_ns
    score = own + 0.6 * context - 1.5 * rivals
    pointed_ns = [time_ns - echo.time_ns[knot] for knot, time_ns in anchors]
    if any(abs(lag) > period_ns / 2 for lag in pointed_ns):
        # The anchors say that the last pass is no guide. Continuity decides how much of the line goes with them.
        off_anchor = np.abs(lag_ns - np.array(pointed_ns)[:, None]).min(axis=0) / period_ns
        astray = np.minimum(astray + 0.3, off_anchor)
        score = own - 1.5 * rivals * (off_anchor > 1)
    score = score * live[:, None] - 0.15 * astray / np.sqrt(cycles + echo.missed)[:, None]
    candidate_ns = (places - PER_PERIOD) * grid.dt_ns
    score -= 2 * ((candidate_ns < span_ns[0]) | (candidate_ns > span_ns[1]))
    for knot, time_ns in anchors:
        score[knot] += 2 * len(score) * (np.abs(candidate_ns[knot] - time_ns) < period_ns / 3)
    path = best_path(score, _stiffness(grid), _steepest(grid))

    index, strength, quality = _refine(match, energy, echo.wavelet, (last + lags[path]).astype(np.float64))
    time_ns_ = (index - PER_PERIOD) * grid.dt_ns
    # A faint bed can have the echo's shape, but not its size.
    quality *= np.minimum(3 * strength / np.maximum(echo.amplitude, 1e-30), 1)
    found = _is_there(quality, live, echo.usual_quality, grid) & (time_ns_ > span_ns[0]) & (time_ns_ < span_ns[1])
    found &= _above_noise(traces, index, noise, grid)
    measured = found & live
    if not measured.any():
        return replace(echo, missed=echo.missed + 1, quality=quality * live, unmoved=echo.unmoved + cycles)
    moved_ns = smooth(time_ns_ - echo.time_ns, measured * quality**2, grid.per_wavelength / 3)
    moved_ns = np.interp(grid.bin_centres_m, grid.bin_centres_m[measured], moved_ns[measured])
    leap = _blur(astray[np.arange(len(path)), path], grid) > 1
    return Echo(
        echo.wavelet,
        echo.usual_quality,
        np.where(measured, time_ns_, echo.time_ns + moved_ns),
        _pick_error_ns(quality, grid),
        np.where(echo.found & ~leap, moved_ns / cycles, 0).clip(-period_ns, period_ns),
        np.where(measured, _blur(np.where(measured, strength, echo.amplitude), grid), echo.amplitude),
        quality,
        np.where(found, 0, echo.missed + 1),
        (echo.leapt | (leap & found)) & (not anchors),
        CompactTraces.of(np.where(measured[:, None], traces.real, seen)),
    )


def _resemblance(match: Array, energy: Floats, amplitude: Floats) -> Floats:
    """1 where a trace is the wavelet at this amplitude; less for another shape, phase or size."""
    return 2 * amplitude[:, None] * match.real / np.maximum(energy + amplitude[:, None] ** 2, 1e-30)


def _refine(match: Array, energy: Floats, wavelet: Array, index: Floats) -> tuple[Floats, Floats, Floats]:
    """Move to where the match's phase is zero. Also return its amplitude, and its correlation there."""
    turn = max(float(np.angle(np.vdot(wavelet[:-1], wavelet[1:]))), np.pi / PER_PERIOD)
    for _ in range(2):
        index = index - np.clip(np.angle(sample_at(match, index[:, None])[:, 0]) / turn, -1, 1)
    strength = sample_at(match, index[:, None])[:, 0].real.clip(0)
    return index, strength, (strength / np.sqrt(sample_at(energy, index[:, None])[:, 0].clip(1e-30))).clip(0, 1)


def _is_there(quality: Floats, live: Array, usual: float, grid: Grid) -> Array:
    """Noise, given the choice of times, correlates by about a half."""
    cover = _blur(live.astype(np.float64), grid)
    return (_blur(quality * live, grid) > max(0.55, 0.7 * usual) * cover) & (cover > 0.15)


def _above_noise(traces: Array, index: Floats, noise: Floats | None, grid: Grid) -> Array:
    """Tell where the echo stands above the noise. Noise in a narrow band can have the wavelet's shape."""
    if noise is None:
        return np.ones(len(traces), bool)
    size = np.abs(sample_at(traces, index[:, None])[:, 0])
    floor = _LEAST_SIGNAL_TO_NOISE * np.interp(index, np.arange(len(noise)), noise)
    return ndimage.gaussian_filter1d(size - floor, max(grid.per_wavelength / 2, 2)) > 0


def _pick_error_ns(quality: Floats, grid: Grid) -> Floats:
    """σ = T/2π·√((1 − q²)/n)/q, for a correlation q over about n = 6 independent values."""
    usual = _blur(quality, grid).clip(0.3, 0.999)
    return grid.period_ns / (2 * np.pi) * np.sqrt((1 - usual**2) / 6) / usual


def _blur(values: Floats, grid: Grid) -> Floats:
    return ndimage.gaussian_filter1d(values, max(grid.per_wavelength / 4, 0.3), mode="nearest")


def _take(values: Floats, places: Array) -> Floats:
    inside = (places >= 0) & (places < values.shape[1])
    return np.take_along_axis(values, places.clip(0, values.shape[1] - 1), axis=1) * inside


def _stiffness(grid: Grid) -> float:
    """A step of a whole period between close knots costs as much as four knots' perfect matches."""
    return 4 * min(grid.per_wavelength / 6, 1) / PER_PERIOD**2


def _steepest(grid: Grid) -> int:
    return int(np.clip(3 * PER_PERIOD / grid.per_wavelength, 4, 2 * PER_PERIOD))
