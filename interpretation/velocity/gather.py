"""The velocities of a CMP or WARR: found automatically within a range of offsets, or picked by hand."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from geophysics.signal.filters import dominant_period
from geophysics.velocity.gathers import DirectWaves, Hyperbola, LinearMoveout, direct_waves, reflections
from geophysics.velocity.moveout import HAND_PICK_PERIODS, EventKind, Moveout, MoveoutFit, fit_picks, follow
from interpretation.velocity.estimate import EVENT_NAMES, VelocityEstimate, estimate_from
from interpretation.velocity.figures import gather_figure
from interpretation.velocity.gather_report import gather_report
from interpretation.velocity.options import GatherOptions, PickedEvent
from interpretation.velocity.traces import RecordedTraces
from survey_model.base import C_M_NS, Array, Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_TRACES = 5


@dataclass(frozen=True)
class GatherVelocities:
    """The velocity analysis of one gather.

    Attributes:
        estimates: The events picked by hand, in the order given; then the direct waves, and the reflections by time.
        report: What `wetfront velocity --json` prints.
        time_zero_ns: From the first sample; NaN if nothing gives it.
        period_ns: The pulse's period.
        offset_m: Each trace's offset.
        used: Whether each trace is in the range of offsets.
        traces: What was analysed.
        options: How.
    """

    estimates: list[VelocityEstimate]
    report: dict[str, Any] = field(repr=False)
    time_zero_ns: float
    period_ns: float
    offset_m: Floats = field(repr=False)
    used: Array = field(repr=False)
    traces: RecordedTraces = field(repr=False)
    options: GatherOptions = field(repr=False)

    def figure(self) -> "Figure":
        """Draw the gather with its fitted curves and picks, beside its semblance."""
        return gather_figure(self)


def analyse_gather(traces: RecordedTraces, options: GatherOptions) -> GatherVelocities:
    """Return what was found, which may be nothing. Picks that no curve fits are refused."""
    offset_m, whole = _whole_gather(traces, options)
    used = _in_range(offset_m, options.offsets_m)
    direct = whole if used.all() else _part_of_gather(traces, offset_m, used, whole)
    period_ns = whole.period_ns if math.isfinite(whole.period_ns) else dominant_period(traces.samples, traces.dt_ns)
    if options.picks and not math.isfinite(period_ns):
        raise InputError(f"{traces.name} shows no pulse")

    def picked(event: PickedEvent, zero_ns: float) -> tuple[MoveoutFit, tuple[str, ...]]:
        traces.check_inside(event.points, offset_m)
        return _fit_event(event, zero_ns, period_ns, whole, options.snap)

    by_hand = {event: picked(event, 0.0) for event in options.picks if event.kind != "reflection"}
    waves = [*(fit for fit, _ in by_hand.values()), *_line_fits(direct), *_line_fits(whole)]
    zero_ns = _time_zero_ns(waves) if options.time_zero_ns is None else options.time_zero_ns
    by_hand |= {event: picked(event, zero_ns) for event in options.picks if event.kind == "reflection"}
    echoes = reflections(traces.samples[used], traces.dt_ns, offset_m[used], direct, time_zero_ns=zero_ns)

    def estimate(fit: MoveoutFit, is_picked: bool, *warnings: str) -> VelocityEstimate:
        model_error = _model_error(fit.curve, waves, options.model_error_percent / 100)
        return estimate_from(fit, period_ns, model_error, options.relation, is_picked, *warnings)

    estimates = [estimate(by_hand[event][0], True, *by_hand[event][1]) for event in options.picks]
    estimates += [estimate(fit, False) for fit in (*_line_fits(direct), *(_echo_fit(one, zero_ns) for one in echoes))]

    report = gather_report(offset_m, direct, echoes, zero_ns, options.relation)
    report["estimates"] = [one.summary() for one in estimates]
    if traces.offset_warning and options.first_offset_m is None:
        report["notes"].insert(0, f"{traces.offset_warning}; give the true one with --first-offset")
    return GatherVelocities(estimates, report, zero_ns, period_ns, offset_m, used, traces, options)


def _whole_gather(traces: RecordedTraces, options: GatherOptions) -> tuple[Floats, DirectWaves]:
    offset_m = traces.offsets_m(options.first_offset_m, options.step_m)
    period_ns = traces.given_period_ns(options.pulse_mhz)
    direct = direct_waves(traces.samples, traces.dt_ns, offset_m, period_ns)
    if options.first_offset_m is None and options.step_m is None and traces.offset_m is None:
        # A header doesn't say whether the antennas were drawn apart or together.
        closing = direct_waves(traces.samples, traces.dt_ns, offset_m[::-1], period_ns)
        if closing.support > 1.5 * direct.support:
            return offset_m[::-1], closing
    return offset_m, direct


def _in_range(offset_m: Floats, offsets_m: tuple[float, float] | None) -> Array:
    low_m, high_m = sorted(offsets_m or (-math.inf, math.inf))
    used = (offset_m >= low_m - 1e-6) & (offset_m <= high_m + 1e-6)
    if offsets_m and used.sum() < _FEWEST_TRACES:
        raise InputError(
            f"offsets of {low_m:g} to {high_m:g} m hold {used.sum()} traces, and a fit needs {_FEWEST_TRACES}; "
            f"the gather spans {offset_m.min():.4g} to {offset_m.max():.4g} m"
        )
    return used


def _part_of_gather(traces: RecordedTraces, offset_m: Floats, used: Array, whole: DirectWaves) -> DirectWaves:
    """A direct wave is recognised by how it starts, so one that the whole gather shows is followed within the range."""
    period_ns = whole.period_ns if math.isfinite(whole.period_ns) else None
    part = direct_waves(traces.samples[used], traces.dt_ns, offset_m[used], period_ns)
    for fit in _line_fits(whole):
        span_m = max(fit.span_m[0], offset_m[used].min()), min(fit.span_m[1], offset_m[used].max())
        if part.prepared and (found := follow(part.prepared, fit.curve, span_m)):
            curve = found.curve
            line = LinearMoveout(curve.velocity_m_ns, curve.zero_ns, found.scatter_m_ns, found.coherence, *found.span_m)
            part = replace(part, air=line) if curve.kind == "air" else replace(part, ground=line)
    return part


def _fit_event(
    event: PickedEvent, zero_ns: float, period_ns: float, whole: DirectWaves, snap: bool
) -> tuple[MoveoutFit, tuple[str, ...]]:
    """Return the fit and its warnings."""
    name = EVENT_NAMES[event.kind].lower()
    if len({offset_m for offset_m, _ in event.points}) < 2:
        raise InputError(f"pick the {name} at two or more offsets")
    if not math.isfinite(zero_ns):
        raise InputError("a reflection needs time zero, and no direct wave was found; pick one, or give time zero")
    offset_m, time_ns = np.array(event.points).T
    fit = fit_picks(Moveout(event.kind, math.nan, zero_ns), offset_m, time_ns, HAND_PICK_PERIODS * period_ns)
    if fit is None:
        rule = "get later with offset" + " along a hyperbola that starts after time zero" * (event.kind == "reflection")
        raise InputError(f"the picks fit no {name}, which must {rule}")
    if not snap:
        return fit, ()
    followed = whole.prepared and follow(whole.prepared, fit.curve, fit.span_m)
    return (followed, ()) if followed else (fit, ("no clear event lies along the picks, so they are fitted as given",))


def _line_fits(direct: DirectWaves) -> list[MoveoutFit]:
    waves: dict[EventKind, LinearMoveout | None] = {"air": direct.air, "ground": direct.ground}
    return [
        MoveoutFit(
            Moveout(kind, wave.velocity_m_ns, wave.intercept_ns),
            (wave.first_offset_m, wave.last_offset_m),
            wave.velocity_error_m_ns,
            coherence=wave.coherence,
        )
        for kind, wave in waves.items()
        if wave
    ]


def _echo_fit(echo: Hyperbola, zero_ns: float) -> MoveoutFit:
    curve = Moveout("reflection", echo.velocity_m_ns, zero_ns, echo.depth_m)
    span_m = (echo.first_offset_m, echo.last_offset_m)
    return MoveoutFit(curve, span_m, echo.velocity_error_m_ns, echo.rms_ns, echo.coherence)


def _time_zero_ns(lines: list[MoveoutFit]) -> float:
    """Return the first air wave's intercept at the speed of light, or else the first ground wave's own."""
    for fit in (fit for fit in lines if fit.curve.kind == "air"):
        middle_m = sum(fit.span_m) / 2
        return float(fit.curve.time_ns(middle_m)) - middle_m / C_M_NS
    return lines[0].curve.zero_ns if lines else math.nan


def _model_error(curve: Moveout, waves: list[MoveoutFit], least: float) -> float:
    """Return the share of a velocity that may be wrong for the gather's own geometry and ground.

    The air wave's velocity is known, so its excess shows how wrong the step or the sample interval is. A reflection's
    moveout gives the RMS velocity, which exceeds the mean by h²/2 if the layers' velocities are spread by a share h.
    The difference from the ground wave stands for h.
    """
    direct = {fit.curve.kind: fit.curve.velocity_m_ns for fit in reversed(waves)}
    scale = max(least, abs(direct.get("air", C_M_NS) / C_M_NS - 1))
    spread = direct.get("ground", curve.velocity_m_ns) / curve.velocity_m_ns - 1
    return math.hypot(scale, spread**2 / 2) if curve.kind == "reflection" else scale
