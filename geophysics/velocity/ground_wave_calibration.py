"""Two ways to estimate the direct waves' shapes, which turn the ground wave's lag into a travel time.

A gather gives the shapes and the velocity directly, with no model of the antennas, but echoes and patchy soil bias its
slope. The half-space solution needs no slope, but holds only for antennas that behave like bare line sources.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from geophysics.signal.filters import analytic, peak_between, sample_at, shift
from geophysics.time_zero.air_wave import AlignedTraces, condition
from geophysics.velocity.gathers import direct_waves
from geophysics.velocity.ground_wave import REFRACTIVE_INDICES, DirectWaveFit, WaveTemplates, fit_traces, samples_needed
from survey_model.base import C_M_NS, Array, Floats

_HEIGHTS = (0.0, 0.004, 0.008, 0.013, 0.02, 0.03)  # of the antennas, in wavelengths in air
_LEARNING_TRACES = 60
_LEARNING_TAIL_PERIODS = 0.7
_LEARNING_STEPS = 4


@dataclass(frozen=True)
class SlopeCalibration:
    """A gather's direct waves at a traverse's separation, on that traverse's aligned time axis."""

    index: float
    index_error: float
    air: Floats
    ground: Floats
    centre_ns: float

    def templates(self, separation_m: float, dt_ns: float) -> WaveTemplates:
        delay_ns = separation_m * (REFRACTIVE_INDICES - self.index) / C_M_NS
        ground = shift(np.tile(self.ground, (len(REFRACTIVE_INDICES), 1)), delay_ns / dt_ns)
        return WaveTemplates(np.tile(self.air, (len(REFRACTIVE_INDICES), 1)), ground, self.centre_ns + delay_ns)


def from_gather(
    samples: Floats, dt_ns: float, offset_m: Floats, line: AlignedTraces, separation_m: float
) -> SlopeCalibration | None:
    """Separate a gather's air and ground waves, and anchor the lag at the traverse's separation.

    The slope is that of the ground wave's leading half, once the air wave is taken out, and strong traces count most.
    """
    period_ns, air_ns = line.period_ns, line.time_zero_ns(0)
    waves = direct_waves(samples, dt_ns, offset_m)
    if waves.air is None or waves.ground is None:
        return None
    order = np.argsort(offset_m)
    order = order[(offset_m[order] > 0.9 * separation_m) & (np.ptp(samples[order], axis=1) > 0)]
    if len(order) < 5:
        return None
    traces, offset_m = condition(samples[order], dt_ns, period_ns), offset_m[order]
    # With the air wave's moveout removed, the gather's time axis is the aligned traverse's.
    expected = (waves.time_zero_ns + offset_m / C_M_NS + period_ns - air_ns) / dt_ns
    lobe, _ = peak_between(np.sign(line.height) * traces, *(expected + k * period_ns / dt_ns for k in (-0.6, 0.35)))
    near = slice(0, max(3, len(order) // 3))
    lobe = expected + np.nanmedian((lobe - expected)[near])
    time_ns = np.arange(0, 3 * period_ns + np.max(offset_m) / waves.ground.velocity_m_ns, line.dt_ns)
    traces = sample_at(traces, lobe[:, None] + (time_ns - period_ns) / dt_ns)

    lag_ns_m = 1 / waves.ground.velocity_m_ns - 1 / C_M_NS
    centre_ns = air_ns + offset_m * lag_ns_m
    early = np.abs(time_ns - 0.9 * period_ns) < 0.25 * period_ns
    first = traces[near][:, early].mean(axis=0)
    strength = traces[:, early] @ first / (first @ first)
    valid = strength > 0.02
    air = np.zeros(len(time_ns))
    for i in np.flatnonzero(time_ns < 2.6 * period_ns):
        clear = np.flatnonzero(valid & (centre_ns - 0.9 * period_ns > time_ns[i]))[: max(4, len(order) // 4)]
        if len(clear):
            air[i] = traces[clear, i] @ strength[clear] / (strength[clear] @ strength[clear])
    air *= np.clip((2.6 - time_ns / period_ns) / 0.5, 0, 1)
    ground = traces - np.outer(strength, air)

    span = np.arange(-0.7, 0.11, 0.05) * period_ns
    waveforms = analytic(ground)
    first_ns = (
        float(
            peak_between(np.abs(waveforms[0]), *((centre_ns[0] + k * period_ns) / line.dt_ns for k in (-0.5, 0.4)))[0]
        )
        * line.dt_ns
    )
    picks_ns, weights = _follow(ground, line.dt_ns, span, first_ns, offset_m, lag_ns_m, period_ns)
    if len(np.unique(offset_m[weights > 0])) < 5:
        return None
    slope, error = _slope(offset_m, picks_ns, weights, period_ns)
    if not REFRACTIVE_INDICES[0] < 1 + C_M_NS * slope < REFRACTIVE_INDICES[-1]:
        return None
    move_ns = (separation_m - offset_m[0]) * slope
    length = samples_needed(line, separation_m)
    nearest = shift(ground[0], move_ns / line.dt_ns) * np.clip((first_ns + move_ns - time_ns) / period_ns * 2 + 2, 0, 1)
    air, nearest = (np.pad(shape, (0, length))[:length] for shape in (strength[0] * air, nearest))
    return SlopeCalibration(1 + C_M_NS * slope, C_M_NS * error, air, nearest, first_ns + move_ns)


def from_half_space(line: AlignedTraces, separation_m: float) -> WaveTemplates:
    """Return the templates of the source pulse and antenna height that best explain a traverse."""
    length = samples_needed(line, separation_m)
    live = line.samples[np.isfinite(line.lobe_ns), :length]
    traces = live[:: math.ceil(len(live) / _LEARNING_TRACES)] / abs(line.height)
    heights_m = np.array(_HEIGHTS) * C_M_NS * line.period_ns
    rows = np.round(_learn_pulse(traces, line, separation_m, heights_m[2], None)[1].row).astype(int)
    trials = [_learn_pulse(traces, line, separation_m, height_m, rows) for height_m in heights_m]
    return min(trials, key=lambda trial: np.mean(np.log(trial[1].misfit)))[0]


def half_space_waves(omega: Floats, separation_m: float, height_m: float) -> tuple[Array, Array]:
    """Return the spectra of a line source's air and ground waves, as (indices, frequencies), for ω in rad/ns.

    On the surface E ∝ [k₀H₁(k₀x) − k₁H₁(k₁x)]/(k₁² − k₀²). A small height h multiplies the first term by (1 + iqh)²
    and the second by exp(−2qh), with q² = k₁² − k₀². A factor that depends on frequency alone is left to the pulse.
    """
    in_air = omega / C_M_NS
    in_soil = in_air * REFRACTIVE_INDICES[:, None]
    vertical = np.sqrt(in_soil**2 - in_air**2)
    scale = np.sqrt(separation_m * in_air) / vertical
    air = in_air * special.hankel2(1, in_air * separation_m) * (1 + 1j * vertical * height_m) ** 2
    return scale * air, -scale * in_soil * special.hankel2(1, in_soil * separation_m) * np.exp(-2 * vertical * height_m)


def _learn_pulse(
    traces: Floats, line: AlignedTraces, separation_m: float, height_m: float, rows: Array | None
) -> tuple[WaveTemplates, DirectWaveFit]:
    """Alternate between fitting the traces and solving for the pulse, as a sum of narrow Gaussians."""
    dt_ns, period_ns, length = line.dt_ns, line.period_ns, traces.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    omega = 2 * np.pi * np.maximum(fft.rfftfreq(size, dt_ns), 1e-5)
    omega = omega[omega < 2 * np.pi * 3.5 / period_ns]
    knots = np.arange(-1.0, 1.31, 0.125)
    gaussians = np.exp(
        -1j * omega * (line.time_zero_ns(separation_m) + knots[:, None] * period_ns)
        - (0.09 * omega * period_ns) ** 2 / 2
    )
    air, ground = (
        fft.irfft(wave[:, None] * gaussians, size)[..., :length]
        for wave in half_space_waves(omega, separation_m, height_m)
    )
    centre_ns = line.time_zero_ns(separation_m) + separation_m * REFRACTIVE_INDICES / C_M_NS

    # The first guess is a Ricker current's pulse, timed by the first lobe.
    ratio = omega * period_ns / (2.2 * np.pi)
    delays_ns = line.time_zero_ns(separation_m) + np.arange(-0.3, 0.3, 0.02)[:, None] * period_ns
    wanted = 1j * ratio**1.5 * np.exp(-(ratio**2) - 1j * omega * delays_ns)
    basis = np.hstack([gaussians.real, gaussians.imag])
    guesses = np.linalg.lstsq(basis.T, np.hstack([wanted.real, wanted.imag]).T, rcond=1e-3)[0].T
    lobes = guesses @ air[len(REFRACTIVE_INDICES) // 3, :, : round(1.15 * period_ns / dt_ns)]
    match = lobes @ np.median(traces, axis=0)[: lobes.shape[1]] / np.linalg.norm(lobes, axis=1)
    pulse, loss = guesses[np.argmax(match * np.sign(line.height))] * np.sign(line.height), 0.8

    for _ in range(_LEARNING_STEPS):
        templates = WaveTemplates(pulse @ air, loss * (pulse @ ground), centre_ns)
        fit = fit_traces(traces, dt_ns, period_ns, templates, rows, _LEARNING_TAIL_PERIODS)
        found = np.round(fit.row).astype(int)
        between = (fit.index - REFRACTIVE_INDICES[found]) * separation_m / C_M_NS / dt_ns
        design = air[found] + (loss * fit.ground_gain)[:, None, None] * shift(ground[found], between[:, None])
        design *= fit.gain[:, None, None]
        weighted = design * (fit.window / (fit.misfit + np.median(fit.misfit))[:, None])[:, None]
        normal = np.tensordot(weighted, design, ((0, 2), (0, 2)))
        normal += (1e-5 * np.trace(normal) / len(normal) + 1e-30) * np.eye(len(normal))
        pulse = np.linalg.solve(normal, np.einsum("ikt,it->k", weighted, shift(traces, fit.lead)))
        loss = float(np.clip(loss * np.median(fit.ground_gain), 0.35, 1.6))
    return templates, fit


def _follow(
    ground: Floats, dt_ns: float, span_ns: Floats, first_ns: float, offset_m: Floats, lag_ns_m: float, period_ns: float
) -> tuple[Floats, Floats]:
    """Track the leading half of the first trace's ground wave outward, until its correlation falls too low."""
    shape = sample_at(ground[0], (first_ns + span_ns) / dt_ns)
    shape /= max(np.linalg.norm(shape), 1e-30)
    tries_ns = np.linspace(-0.25, 0.25, 21) * period_ns
    picks_ns, weights = np.full(len(ground), first_ns), np.zeros(len(ground))
    last = 0
    for i, trace in enumerate(ground):
        guess_ns = picks_ns[last] + (offset_m[i] - offset_m[last]) * lag_ns_m
        pieces = sample_at(trace, (guess_ns + tries_ns[:, None] + span_ns).ravel() / dt_ns).reshape(len(tries_ns), -1)
        size = np.maximum(np.linalg.norm(pieces, axis=1), 1e-30)
        place, similarity = peak_between(pieces @ shape / size, 0, len(tries_ns))
        if similarity > 0.85:
            picks_ns[i], last = guess_ns + np.interp(place, np.arange(len(tries_ns)), tries_ns), i
            weights[i] = size[round(float(place))] / (1.02 - similarity)
        elif i - last > 3:
            break
    return picks_ns, weights


def _slope(offset_m: Floats, time_ns: Floats, weights: Floats, period_ns: float) -> tuple[float, float]:
    """Return the weighted slope, and an error from the difference of its halves and a bend of a tenth of a period."""
    use = np.flatnonzero(weights > 0)
    whole, near, far = (
        float(np.polyfit(offset_m[part], time_ns[part], 1, w=np.sqrt(weights[part]))[0])
        for part in (use, use[: len(use) // 2 + 1], use[len(use) // 2 :])
    )
    length_m = math.sqrt(12 * np.cov(offset_m[use], aweights=weights[use], ddof=0))
    return whole, math.hypot((near - far) / 2, 0.1 * period_ns / length_m)
