"""The travel-time curve of one event, fitted to picks or followed through the traces, with its error."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from geophysics.signal.filters import sample_at
from geophysics.velocity.stacking import GatherStack
from survey_model.base import Z95, Array, Floats

EventKind = Literal["air", "ground", "reflection", "diffraction"]

PARAMETERS: dict[EventKind, tuple[str, ...]] = {
    "air": ("velocity_m_ns", "zero_ns"),
    "ground": ("velocity_m_ns", "zero_ns"),
    "reflection": ("velocity_m_ns", "depth_m"),
    "diffraction": ("velocity_m_ns", "depth_m", "position_m"),
}
"""What a fit of each kind of event adjusts. It needs as many picks, at different distances."""

HAND_PICK_PERIODS = 0.1
"""The standard error of a pick made by eye: under half of a lobe's width."""
PHASE_PICK_PERIODS = 0.02
"""The same for a pick by phase, on a clear event."""
PHASE_DRIFT_PERIODS = 0.07
"""The standard error of an event's moveout that scatter doesn't show: its pulse changes with angle and distance."""
LEAST_COHERENCE = 0.6
"""Of a followed event. Picks that are aligned on noise reach about 0.5."""

_PRIOR_PICKS = 3
"""The expected pick error counts as this many residuals, so that an exact fit to few picks still has an error."""
_FEWEST_TRACES = 5


@dataclass(frozen=True)
class Moveout:
    """t = t_zero + path/v, in uniform ground.

    The path is x for a direct wave at offset x, and √(x² + 4z²) for a level reflector at depth z. For a cylinder of
    radius r with its top at depth z under x₀, and antennas 2a apart at x, it is Σ± √((x − x₀ ± a)² + (z + r)²) − 2r.
    """

    kind: EventKind
    velocity_m_ns: float
    zero_ns: float
    """Time zero, from the first sample. A direct wave has its own: its intercept."""
    depth_m: float = 0.0
    position_m: float = 0.0
    separation_m: float = 0.0
    radius_m: float = 0.0

    def time_ns(self, distance_m: ArrayLike) -> Floats:
        """Return the time from the first sample at each offset, or for a diffraction at each position."""
        path_m = np.asarray(distance_m, dtype=np.float64) - self.position_m
        if self.kind in ("reflection", "diffraction"):
            half_m, centre_m = self.separation_m / 2, self.depth_m + self.radius_m
            aside_m = path_m / 2 if self.kind == "reflection" else path_m
            path_m = np.hypot(aside_m - half_m, centre_m) + np.hypot(aside_m + half_m, centre_m) - 2 * self.radius_m
        return self.zero_ns + path_m / self.velocity_m_ns

    @property
    def apex_ns(self) -> float:
        return float(self.time_ns(self.position_m))

    def through_apex(self, position_m: float, time_ns: float, velocity_m_ns: float) -> "Moveout":
        """Return the hyperbola with this apex and velocity. An apex that is too early gives a depth of zero."""
        slant_m = velocity_m_ns * (time_ns - self.zero_ns) / 2 + self.radius_m
        centre_m = math.sqrt(max(max(slant_m, 0) ** 2 - self.separation_m**2 / 4, self.radius_m**2))
        return replace(self, velocity_m_ns=velocity_m_ns, position_m=position_m, depth_m=centre_m - self.radius_m)


@dataclass(frozen=True)
class MoveoutFit:
    curve: Moveout
    span_m: tuple[float, float]
    """The first and the last distance that was fitted."""
    scatter_m_ns: float
    """The velocity's standard error from the picks' scatter alone."""
    rms_ns: float = math.nan
    coherence: float = math.nan
    """From 0 to 1: how alike the traces are along it. Picks that weren't followed have none."""

    @property
    def moveout_ns(self) -> float:
        return float(np.ptp(self.curve.time_ns(np.linspace(*self.span_m, 50))))

    def errors(self, period_ns: float, zero_error_ns: float, model_error: float) -> tuple[float, float]:
        """Return the standard errors of the velocity, in m/ns, and of the depth, in m.

        Four independent parts add in squares: the scatter; a drift of the pulse's phase from the earliest pick to the
        latest; the error of time zero; and `model_error`, a share of the velocity for wrong distances and uneven
        ground. The second and third are carried through the linearised fit.
        """
        curve, distance_m = self.curve, np.linspace(*self.span_m, 50)
        time_ns = curve.time_ns(distance_m)
        drift_ns = PHASE_DRIFT_PERIODS * period_ns * (time_ns - time_ns.min()) / max(float(np.ptp(time_ns)), 1e-12)
        shifts_ns = np.column_stack([drift_ns, np.full(len(time_ns), zero_error_ns)])
        velocity, depth, *_ = np.linalg.norm(np.linalg.pinv(_jacobian(curve, distance_m)) @ shifts_ns, axis=1)
        share = math.hypot(self.scatter_m_ns / curve.velocity_m_ns, model_error)
        depth_error_m = math.hypot(depth, share * curve.depth_m) if "depth_m" in PARAMETERS[curve.kind] else math.nan
        return math.hypot(velocity, share * curve.velocity_m_ns), depth_error_m


def fit_picks(
    known: Moveout, distance_m: Floats, time_ns: Floats, pick_error_ns: float, weights: Floats | None = None
) -> MoveoutFit | None:
    """Fit a curve to picks by least squares. Return None if they are too few, or don't bend as such an event must.

    `known` gives the kind of event and all that isn't fitted. `pick_error_ns` is the scatter to expect, which the
    residuals overrule as their number grows.
    """
    names, order = PARAMETERS[known.kind], np.argsort(distance_m, kind="stable")
    distance_m, time_ns = distance_m[order], time_ns[order]
    roots = np.ones(len(order)) if weights is None else np.sqrt(weights[order] / weights.mean())
    if len(np.unique(distance_m)) < len(names) or (start := _first_guess(known, distance_m, time_ns)) is None:
        return None

    def curve_of(values: Floats) -> Moveout:
        return replace(start, **dict(zip(names, values.tolist(), strict=True)))

    solution = optimize.least_squares(
        lambda values: roots * (curve_of(values).time_ns(distance_m) - time_ns),
        [getattr(start, name) for name in names],
        bounds=([{"velocity_m_ns": 1e-4, "depth_m": 0}.get(name, -np.inf) for name in names], np.inf),
        x_scale="jac",
    )
    curve, residuals = curve_of(solution.x), solution.fun
    freedom = _PRIOR_PICKS + len(residuals) - len(names)
    variance = (_PRIOR_PICKS * pick_error_ns**2 + residuals @ residuals) / freedom
    # Neighbouring picks share the errors that crossing events cause, so they count as fewer.
    shared = float(np.clip(residuals[1:] @ residuals[:-1] / (variance * freedom), 0, 0.95))
    # Student's factor makes ±1.96 standard errors a 95% interval, although the scatter is itself an estimate.
    widening = math.sqrt((1 + shared) / (1 - shared)) * special.stdtrit(freedom, 0.975) / Z95
    gains = np.linalg.pinv(roots[:, None] * _jacobian(curve, distance_m))[0]
    scatter = float(widening * math.sqrt(variance * (gains @ gains)))
    return MoveoutFit(curve, (float(distance_m[0]), float(distance_m[-1])), scatter, math.sqrt(np.mean(residuals**2)))


def follow(traces: GatherStack, curve: Moveout, span_m: tuple[float, float]) -> MoveoutFit | None:
    """Pick the event nearest a curve on every trace of a span, by phase, and fit it. Return None if there is none."""
    distance_m, period_ns = traces.offset_m, traces.period_ns
    fit = None
    for _ in range(4):
        time_ns = curve.time_ns(distance_m)
        use = _within(distance_m, span_m) & (time_ns < traces.end_ns - period_ns / 2)
        if use.sum() < _FEWEST_TRACES:
            return None
        picks_ns, similarity, coherence = traces.follow(time_ns, use)
        weights = similarity[use] ** 4 + 1e-6
        if (fit := fit_picks(curve, distance_m[use], picks_ns[use], PHASE_PICK_PERIODS * period_ns, weights)) is None:
            return None
        curve = fit.curve
    return replace(fit, coherence=coherence) if fit and coherence >= LEAST_COHERENCE else None


def nearest_diffraction(traces: GatherStack, curve: Moveout, span_m: tuple[float, float]) -> Moveout:
    """Return the hyperbola with the strongest stack within half a period, half a wavelength and 30% of a rough one."""
    use = np.flatnonzero(_within(traces.offset_m, span_m))
    use = use[:: 1 + len(use) // 80]
    period_ns, steps = traces.period_ns, np.linspace(-1, 1, 17)
    trials = [
        curve.through_apex(curve.position_m + aside_m, curve.apex_ns + later_ns, velocity)
        for aside_m in steps[::2] * curve.velocity_m_ns * period_ns / 2
        for later_ns in steps[::8] * period_ns / 2
        for velocity in curve.velocity_m_ns * 1.3**steps
    ]
    times_ns = np.transpose([trial.time_ns(traces.offset_m[use]) for trial in trials])
    stacks = sample_at(traces.waves[use], times_ns / traces.dt_ns).sum(axis=0)
    return trials[int(np.abs(stacks).argmax())]


def _within(distance_m: Floats, span_m: tuple[float, float]) -> Array:
    return (distance_m >= span_m[0] - 1e-6) & (distance_m <= span_m[1] + 1e-6)


def _first_guess(known: Moveout, distance_m: Floats, time_ns: Floats) -> Moveout | None:
    """A direct wave is a line in t against x, and a hyperbola is a parabola in t²."""
    if known.kind in ("air", "ground"):
        slowness, zero_ns = np.polyfit(distance_m, time_ns, 1)
        return replace(known, velocity_m_ns=1 / slowness, zero_ns=zero_ns) if slowness > 1e-3 else None
    if (time_ns <= known.zero_ns).any():
        return None
    squared = (time_ns - known.zero_ns) ** 2
    if known.kind == "reflection":
        bend, least = np.polyfit(distance_m**2, squared, 1)
        position_m = 0.0
    else:
        bend, slope, middle = np.polyfit(distance_m - distance_m.mean(), squared, 2)
        aside_m = -slope / (2 * bend) if bend > 0 else 0.0
        position_m, least, bend = distance_m.mean() + aside_m, middle - bend * aside_m**2, bend / 4
    if not (bend > 1e-6 and least > 0):
        return None
    guess = known.through_apex(position_m, known.zero_ns + math.sqrt(least), 1 / math.sqrt(bend))
    return replace(guess, depth_m=max(guess.depth_m, 1e-3))


def _jacobian(curve: Moveout, distance_m: Floats, step: float = 1e-7) -> Floats:
    nudged = (replace(curve, **{name: getattr(curve, name) + step}) for name in PARAMETERS[curve.kind])
    return np.transpose([(other.time_ns(distance_m) - curve.time_ns(distance_m)) / step for other in nudged])
