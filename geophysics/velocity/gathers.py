"""Velocities from a CMP or WARR: the direct waves by their slopes, and reflections by their hyperbolas.

Functions take traces as recorded, in any order of offset. An arrival's time is that of its envelope's peak.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from geophysics.velocity.stacking import GatherStack, local_maxima, robust_line
from survey_model.base import C_M_NS, Floats

SLOWEST_M_NS = 0.03
FASTEST_GROUND_M_NS = 0.235
"""Water is 0.033 m/ns, and dry snow up to about 0.23."""


@dataclass(frozen=True)
class LinearMoveout:
    """A direct wave, t = intercept + offset/velocity, with the offsets over which it was followed."""

    velocity_m_ns: float
    intercept_ns: float
    velocity_error_m_ns: float
    """One standard error, from the picks' scatter."""
    coherence: float
    """From 0 to 1: how alike the traces are along it."""
    first_offset_m: float
    last_offset_m: float

    def time_ns(self, offset_m: ArrayLike) -> Floats:
        return self.intercept_ns + np.asarray(offset_m) / self.velocity_m_ns


@dataclass(frozen=True)
class DirectWaves:
    air: LinearMoveout | None
    ground: LinearMoveout | None
    period_ns: float
    prepared: GatherStack | None = field(default=None, compare=False, repr=False)
    """The filtered traces, which `reflections` would otherwise have to make again."""

    @property
    def time_zero_ns(self) -> float:
        """The air wave's intercept at the speed of light, or else the ground wave's; NaN with neither."""
        if self.air:
            middle_m = (self.air.first_offset_m + self.air.last_offset_m) / 2
            return float(self.air.time_ns(middle_m)) - middle_m / C_M_NS
        return self.ground.intercept_ns if self.ground else math.nan

    @property
    def support(self) -> float:
        """How much of the gather the two waves explain: the offsets that they span, in m, weighted by coherence."""
        return sum(w.coherence**2 * (w.last_offset_m - w.first_offset_m) for w in (self.air, self.ground) if w)


@dataclass(frozen=True)
class Hyperbola:
    """A reflection, t² = t₀² + x²/v², timed from time zero. Errors are one standard error."""

    t0_ns: float
    velocity_m_ns: float
    depth_m: float
    velocity_error_m_ns: float
    depth_error_m: float
    rms_ns: float
    coherence: float = math.nan
    poor: bool = False
    """The velocity is impossible or uncertain by over 5%, or the picks stray from the curve."""
    first_offset_m: float = math.nan
    last_offset_m: float = math.nan

    def time_ns(self, offset_m: ArrayLike) -> Floats:
        return np.hypot(self.t0_ns, np.asarray(offset_m) / self.velocity_m_ns)


def direct_waves(samples: Floats, dt_ns: float, offset_m: Floats, period_ns: float | None = None) -> DirectWaves:
    """Find the air and ground waves by slant stacks that start at the nearest trace and stop where the wave fades."""
    gather = GatherStack.prepare(samples, dt_ns, offset_m, period_ns)
    if gather is None:
        return DirectWaves(None, None, period_ns or math.nan)
    levelled = gather.levelled(2.5, floor=0.01)
    air = _air_wave(gather, levelled)
    ground = _ground_wave(gather, levelled, air, _SIGNIFICANT) or _faded_ground_wave(gather, air)
    return DirectWaves(air, ground, gather.period_ns, gather)


def semblance(
    samples: Floats, dt_ns: float, offset_m: Floats, time_zero_ns: float, velocities_m_ns: Floats, window_ns: float
) -> Floats:
    """Return S = Σ|Σₓs|²/(N·ΣΣₓ|s|²) along hyperbolas (Neidell and Taner 1971), as (velocities, samples).

    A column's t₀ is its time less time zero. Traces are filtered and levelled first.
    """
    gather = GatherStack.prepare(samples, dt_ns, offset_m, None)
    if gather is None or not math.isfinite(time_zero_ns):
        return np.zeros((len(velocities_m_ns), samples.shape[1]))
    t0_ns = np.arange(samples.shape[1]) * dt_ns - time_zero_ns
    slowness = 1 / np.asarray(velocities_m_ns, dtype=np.float64)
    return gather.levelled(8, floor=0.02).hyperbolic_stack(time_zero_ns, t0_ns, slowness, round(window_ns / dt_ns))[0]


def reflections(
    samples: Floats,
    dt_ns: float,
    offset_m: Floats,
    direct: DirectWaves,
    most: int = 12,
    between_ns: tuple[float, float] = (0, math.inf),
    time_zero_ns: float | None = None,
) -> list[Hyperbola]:
    """Find the strongest reflections by semblance, then pick each on every trace and fit it. They come by time.

    `direct` is of the same traces. It gives time zero, unless that is given. Only values of t₀, from time zero, within
    `between_ns` are searched.
    """
    zero_ns = direct.time_zero_ns if time_zero_ns is None else time_zero_ns
    gather = direct.prepared or GatherStack.prepare(samples, dt_ns, offset_m, direct.period_ns)
    if gather is None or not math.isfinite(zero_ns):
        return []
    period_ns, offsets = gather.period_ns, gather.offset_m
    last_ns = min(gather.end_ns - zero_ns - period_ns / 2, between_ns[1])
    t0_ns = np.arange(max(1.5 * period_ns, between_ns[0]), last_ns, max(period_ns / 3, gather.end_ns / 2000))
    if len(t0_ns) < 3:
        return []
    slowness = gather.slownesses(1 / (1.1 * FASTEST_GROUND_M_NS), 1 / SLOWEST_M_NS)
    alike, power = gather.levelled(8, floor=0.02).hyperbolic_stack(zero_ns, t0_ns, slowness, 3)
    strength = alike * np.sqrt(power)
    found: list[Hyperbola] = []
    for row, column in local_maxima(strength, (alike > max(0.2, 6 / len(offsets))) & (strength > 0.1 * strength.max())):
        if len(found) == most:
            break
        if any(abs(other.t0_ns - t0_ns[column]) < period_ns for other in found):
            continue
        fit = _follow_reflection(gather, direct.ground, zero_ns, t0_ns[column], slowness[row])
        if fit and all(abs(other.t0_ns - fit.t0_ns) > 0.75 * period_ns for other in found):
            found.append(fit)
    return sorted(found, key=lambda fit: fit.t0_ns)


def fit_hyperbola(offset_m: Floats, time_ns: Floats, weights: Floats | None = None) -> Hyperbola:
    """Fit t² = t₀² + x²/v² to picks timed from time zero, discounting outliers. The depth is v·t₀/2."""
    weights = np.ones(len(time_ns)) if weights is None else weights
    use = (time_ns > 0) & (time_ns < math.inf) & (weights > 0)
    offset_m, time_ns, weights = (np.asarray(values[use], dtype=np.float64) for values in (offset_m, time_ns, weights))
    if len(set(offset_m.tolist())) < 3:
        return _UNFITTED
    # An error in t² is 2t times that in t.
    a, b, (var_a, cov_ab, var_b) = robust_line(offset_m**2, time_ns**2, weights / time_ns**2)
    if not (a > 0 and b > 0):
        return _UNFITTED
    speed, depth_m = 1 / math.sqrt(b), math.sqrt(a / b) / 2
    speed_error = speed * math.sqrt(var_b) / (2 * b)
    depth_error = depth_m / 2 * math.sqrt(max(var_a / a**2 - 2 * cov_ab / (a * b) + var_b / b**2, 0))
    rms_ns = math.sqrt(weights @ (time_ns - np.sqrt(a + b * offset_m**2)) ** 2 / weights.sum())
    poor = speed_error > 0.05 * speed or not SLOWEST_M_NS <= speed <= FASTEST_GROUND_M_NS
    span_m = float(offset_m.min()), float(offset_m.max())
    return Hyperbola(math.sqrt(a), speed, depth_m, speed_error, depth_error, rms_ns, math.nan, poor, *span_m)


def dix_layers(t0_ns: ArrayLike, velocity_m_ns: ArrayLike) -> tuple[Floats, Floats]:
    """Return each layer's velocity, vₙ² = (Vₙ²tₙ − Vₙ₋₁²tₙ₋₁)/(tₙ − tₙ₋₁) (Dix 1955), and the depth of its base.

    A layer whose velocity is imaginary or above light's is NaN, and so are the depths from there down.
    """
    times = np.asarray(t0_ns, dtype=np.float64)
    spans = np.diff(times, prepend=0)
    squared = np.diff(np.square(velocity_m_ns) * times, prepend=0) / np.where(spans > 0, spans, np.nan)
    interval = np.sqrt(np.where((squared > 0) & (squared <= C_M_NS**2), squared, np.nan))
    return interval, np.cumsum(interval * spans / 2)


_UNFITTED = Hyperbola(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, poor=True)

_SIGNIFICANT = 3.3
"""A stack of n levelled traces of noise, over √n, has a Rayleigh distribution with an RMS of 1."""
_SIGNIFICANT_WHEN_SHORT = 2.0
_SHORT_WAVELENGTHS = 2.5
_LEAST_SHORT_COHERENCE = 0.75
_SHAPE_PERIODS = 0.18
"""The standard error of a fading pulse's travel time, from its first trace to its last."""
_OVERLAP_PERIODS = 0.07
"""The same, for a wave that never leaves the other direct wave."""
_MOST_SHORT_ERROR = 0.2


def _air_wave(gather: GatherStack, levelled: GatherStack) -> LinearMoveout | None:
    period_ns, first_ns = gather.period_ns, gather.first_arrivals_ns()[0]
    # Where the air wave is faint, the first arrival that was seen is the ground wave.
    lead_ns = max(gather.offset_m[0] * (1 / 0.05 - 1 / C_M_NS), 2 * period_ns)
    start_ns = gather.times_ns(max(first_ns - lead_ns, 0) - period_ns, first_ns + 1.5 * period_ns)
    slowness = gather.slownesses(0.6 / C_M_NS, 1.5 / C_M_NS)
    score, reach = levelled.slant_stack(start_ns, slowness)
    tops = local_maxima(score, (score > _SIGNIFICANT) & (np.abs(slowness * C_M_NS - 1) < 0.22)[:, None])
    if not tops:
        return None
    # Antennas ring, so take the earliest of the strong lines.
    row, column = min((top for top in tops if score[top] > 0.6 * score[tops[0]]), key=lambda top: top[1])
    line = _follow_line(gather, start_ns[column], slowness[row], reach[row, column], 1 / 0.15)
    return line if line and abs(C_M_NS / line.velocity_m_ns - 1) < 0.2 else None


def _ground_wave(
    gather: GatherStack, levelled: GatherStack, air: LinearMoveout | None, least_score: float
) -> LinearMoveout | None:
    """Shallow reflections end up beside the ground wave, but it starts with the air wave and is strong at first."""
    period_ns, near_m = gather.period_ns, gather.offset_m[0]
    slowness = gather.slownesses(1 / (1.1 * FASTEST_GROUND_M_NS), 1.05 / SLOWEST_M_NS)
    clear_ns, strong_ns = (onset_ns + period_ns / 2 for onset_ns in gather.first_arrivals_ns())
    early_ns = late_ns = np.full(len(slowness), clear_ns)
    if air:
        # A header's first offset is often wrong, so the air wave's lead at the first trace is taken loosely.
        air_ns, lead_ns = air.time_ns(near_m), near_m * (slowness - 1 / C_M_NS)
        early_ns = air_ns + 0.5 * lead_ns
        late_ns = np.maximum(air_ns + 1.1 * lead_ns, min(strong_ns, clear_ns + 2 * period_ns))
    leeway_ns = 0.6 * period_ns
    stop_ns = min(late_ns.max() + 3 * leeway_ns, gather.end_ns)
    start_ns = gather.times_ns(early_ns.min() - 2 * leeway_ns, stop_ns)
    score, reach = levelled.slant_stack(start_ns, slowness)
    near, _ = gather.slant_stack(start_ns, slowness, only=max(5, len(gather.offset_m) // 4))
    miss = np.maximum(np.maximum(early_ns[:, None] - start_ns, start_ns - late_ns[:, None]), 0) / leeway_ns
    for row, column in local_maxima(score * near / (1 + miss**2), (score > least_score) & (miss < 3))[:5]:
        line = _follow_line(gather, start_ns[column], slowness[row], reach[row, column], 1 / C_M_NS if air else 0)
        # Without an air wave it is the first arrival. A line that starts later is a reflection.
        first = line and (air or line.time_ns(near_m) < clear_ns + 0.9 * period_ns)
        if line and first and SLOWEST_M_NS < line.velocity_m_ns < FASTEST_GROUND_M_NS:
            return line
    return None


def _faded_ground_wave(gather: GatherStack, air: LinearMoveout | None) -> LinearMoveout | None:
    """In lossy soil it reaches only the first few traces, where the air wave and its ringing outshine it.

    So few traces can't reach the usual score, and needn't: the line must start with the air wave. Their scatter
    understates the error, since a pulse that loses its high frequencies changes its shape from each to the next.
    """
    rest = gather.without_wave(air.velocity_m_ns) if air else gather
    line = _ground_wave(rest, rest.levelled(2.5, floor=0.01), air, _SIGNIFICANT_WHEN_SHORT)
    if line:
        # Farther out, what follows the same line has come through deeper soil.
        reach_m = rest.offset_m[0] + _SHORT_WAVELENGTHS * line.velocity_m_ns * rest.period_ns
        reach = max(int(np.searchsorted(rest.offset_m, min(reach_m, line.last_offset_m), "right")), 5)
        line = _follow_line(rest, float(line.time_ns(rest.offset_m[0])), 1 / line.velocity_m_ns, reach, math.inf)
    if line is None or line.coherence < _LEAST_SHORT_COHERENCE:
        return None
    slowness_error = _SHAPE_PERIODS * gather.period_ns / (line.last_offset_m - line.first_offset_m)
    error = math.hypot(line.velocity_error_m_ns, slowness_error * line.velocity_m_ns**2)
    return replace(line, velocity_error_m_ns=error) if error < _MOST_SHORT_ERROR * line.velocity_m_ns else None


def _follow_line(
    gather: GatherStack, start_ns: float, slowness: float, reach: int, rival_slowness: float
) -> LinearMoveout | None:
    offsets = gather.offset_m
    intercept_ns = start_ns - offsets[0] * slowness
    use = np.arange(len(offsets)) < reach
    # Near the source the two direct waves overlap, and each bends the other's phase.
    clear = use & (offsets * abs(slowness - rival_slowness) > gather.period_ns)
    if apart := clear.sum() >= max(5, reach / 3):
        use = clear
    used_m = offsets[use]
    if len(set(used_m.tolist())) < 4:
        return None
    for _ in range(3):
        picks, similarity, coherence = gather.follow(intercept_ns + offsets * slowness, use)
        intercept_ns, slowness, variances = robust_line(used_m, picks[use], similarity[use] ** 4 + 1e-6)
    if not slowness * (used_m[-1] - used_m[0]) > gather.period_ns / 4:
        return None
    by_overlap = 0 if apart else _OVERLAP_PERIODS * gather.period_ns / (used_m[-1] - used_m[0])
    error = math.sqrt(variances[2] + by_overlap**2) / slowness**2
    return LinearMoveout(1 / slowness, intercept_ns, error, coherence, float(used_m[0]), float(used_m[-1]))


def _follow_reflection(
    gather: GatherStack, ground: LinearMoveout | None, zero_ns: float, t0_ns: float, slowness: float
) -> Hyperbola | None:
    offsets, period_ns = gather.offset_m, gather.period_ns
    time_ns = zero_ns + np.hypot(t0_ns, offsets * slowness)
    use = time_ns < gather.end_ns - period_ns / 2
    if ground:
        use &= np.abs(time_ns - ground.time_ns(offsets)) > period_ns
    if use.sum() < max(5, len(offsets) / 4):
        return None
    for _ in range(3):
        picks, similarity, coherence = gather.follow(time_ns, use)
        fit = fit_hyperbola(offsets, picks - zero_ns, use * similarity**4)
        if not fit.t0_ns > 1.25 * period_ns:
            return None
        time_ns = zero_ns + fit.time_ns(offsets)
    # With under half a period of moveout, a flat band of ringing would fit as well.
    doubtful = coherence < 0.7 or fit.rms_ns > period_ns / 10 or np.ptp(time_ns[use]) < period_ns / 2
    return replace(fit, coherence=coherence, poor=bool(fit.poor or doubtful)) if coherence > 0.45 else None
