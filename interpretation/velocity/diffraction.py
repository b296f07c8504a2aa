"""The velocity from a diffraction on a common-offset line, by a hyperbola that the user places or picks."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from geophysics.signal.filters import analytic_band, dominant_period, remove_background
from geophysics.signal.trace_quality import Fault, find_faults
from geophysics.time_zero.air_wave import align_on_air_wave
from geophysics.velocity.moveout import HAND_PICK_PERIODS, Moveout, MoveoutFit, fit_picks, follow, nearest_diffraction
from geophysics.velocity.stacking import GatherStack
from interpretation.velocity.estimate import VelocityEstimate, estimate_from
from interpretation.velocity.figures import diffraction_figure
from interpretation.velocity.options import DiffractionOptions
from interpretation.velocity.traces import RecordedTraces
from survey_model.base import Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_APERTURE_PERIODS = 1.0
"""The default aperture ends where the hyperbola is this much later than its apex. Farther out, the limbs fade."""


@dataclass(frozen=True)
class PreparedLine:
    """A line's sound traces in order of position, without their background."""

    name: str
    samples: Floats
    dt_ns: float
    position_m: Floats
    period_ns: float
    separation_m: float
    time_zero_ns: float
    """From the first sample; NaN if the line has no direct wave and none was given."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class DiffractionVelocity:
    """The velocity analysis of one diffraction.

    Attributes:
        estimate: Its velocity, water content and depth.
        line: The traces that it was fitted to, with the `time_zero_ns` and the `period_ns` that were used.
        options: How it was placed.
    """

    estimate: VelocityEstimate
    line: PreparedLine = field(repr=False)
    options: DiffractionOptions = field(repr=False)

    def figure(self) -> "Figure":
        """Draw the traces around the diffraction, with the hyperbola."""
        return diffraction_figure(self)


def prepare_line(traces: RecordedTraces, options: DiffractionOptions) -> PreparedLine:
    position_m = traces.positions_m(options.step_m)
    order = np.argsort(position_m, kind="stable")
    order = order[find_faults(traces.samples)[order] & (Fault.DEAD | Fault.REPEATED).value == 0]
    samples, dt_ns = traces.samples[order], traces.dt_ns
    period_ns = traces.given_period_ns(options.pulse_mhz) or (
        dominant_period(samples, dt_ns) if len(order) else math.nan
    )
    if len(order) < 5 or not math.isfinite(period_ns):
        raise InputError(f"{traces.name} has under 5 traces that show a pulse")
    separation_m = traces.separation_m if options.separation_m is None else options.separation_m
    warnings = ("the antennas' separation isn't known, and is taken as 0",) if separation_m is None else ()
    separation_m, zero_ns = separation_m or 0.0, options.time_zero_ns
    if zero_ns is None:
        zero_ns = line_time_zero_ns(samples, dt_ns, separation_m)
    samples = remove_background(samples, median=True)
    return PreparedLine(traces.name, samples, dt_ns, position_m[order], period_ns, separation_m, zero_ns, warnings)


def line_time_zero_ns(samples: Floats, dt_ns: float, separation_m: float) -> float:
    """Return a line's median time zero from the first sample, by its air wave; NaN if it has none."""
    aligned = align_on_air_wave(samples[:: 1 + len(samples) // 100], dt_ns)
    if aligned is None:
        return math.nan
    return float(np.nanmedian(aligned.lobe_ns)) - aligned.period_ns + aligned.time_zero_ns(separation_m)


def analyse_diffraction(traces: RecordedTraces, options: DiffractionOptions) -> DiffractionVelocity:
    if bool(options.apex) == bool(options.picks):
        raise InputError("give a diffraction's apex, or picks along it, and not both")
    line = prepare_line(traces, options)
    traces.check_inside((options.apex,) if options.apex else options.picks, traces.positions_m(options.step_m))
    if not math.isfinite(line.time_zero_ns):
        raise InputError(f"{traces.name} has no clear direct wave; give time zero with --time-zero")
    known = Moveout("diffraction", math.nan, line.time_zero_ns, 0, 0, line.separation_m, options.radius_m)
    fit, warnings = _placed(line, known, options.apex, options) if options.apex else _picked(line, known, options)
    if not fit.span_m[0] < fit.curve.position_m < fit.span_m[1]:
        warnings += ("only one limb is fitted, and a dipping reflector would look the same",)
    errors = (line.period_ns, options.model_error_percent / 100, options.relation)
    return DiffractionVelocity(estimate_from(fit, *errors, True, *line.warnings, *warnings), line, options)


def _placed(
    line: PreparedLine, known: Moveout, apex: tuple[float, float], options: DiffractionOptions
) -> tuple[MoveoutFit, tuple[str, ...]]:
    placed = known.through_apex(*apex, options.velocity_m_ns)
    if not placed.depth_m > 0:
        earliest = f"{placed.apex_ns:.4g} ns at {options.velocity_m_ns:g} m/ns"
        raise InputError(f"the apex must be later than the ground wave, which arrives at {earliest}")
    waves = _waves(line, _span_m(line, placed, options.aperture_m, widening=2))
    nearest = nearest_diffraction(waves, placed, _span_m(line, placed, options.aperture_m))
    fit = follow(waves, nearest, _span_m(line, nearest, options.aperture_m))
    # The default aperture depends on the curve, so a second fit makes the result independent of the first guess.
    fit = fit and follow(waves, fit.curve, _span_m(line, fit.curve, options.aperture_m))
    if fit is None:
        raise InputError(
            f"no clear diffraction lies near the hyperbola at {apex[0]:.4g} m and {apex[1]:.4g} ns; "
            "move it closer, change its aperture, or pick points along the diffraction"
        )
    if options.snap:
        return fit, ()
    # A hyperbola that stays as it was placed is as uncertain as it is far from the best fit.
    scatter_m_ns = math.hypot(fit.scatter_m_ns, placed.velocity_m_ns - fit.curve.velocity_m_ns)
    return MoveoutFit(placed, fit.span_m, scatter_m_ns), ()


def _picked(line: PreparedLine, known: Moveout, options: DiffractionOptions) -> tuple[MoveoutFit, tuple[str, ...]]:
    position_m, time_ns = np.array(options.picks).T
    if len(set(position_m.tolist())) < 3:
        raise InputError("pick the diffraction at three or more positions")
    if (fit := fit_picks(known, position_m, time_ns, HAND_PICK_PERIODS * line.period_ns)) is None:
        raise InputError("the picks fit no diffraction, which must curve down from an apex that is after time zero")
    if not options.snap:
        return fit, ()
    followed = follow(_waves(line, fit.span_m), fit.curve, fit.span_m)
    return (followed, ()) if followed else (fit, ("no clear event lies along the picks, so they are fitted as given",))


def _span_m(line: PreparedLine, curve: Moveout, aperture_m: float | None, widening: float = 1) -> tuple[float, float]:
    if aperture_m is None:
        apex_ns = curve.apex_ns - curve.zero_ns
        aperture_m = (
            curve.velocity_m_ns / 2 * math.sqrt((apex_ns + _APERTURE_PERIODS * line.period_ns) ** 2 - apex_ns**2)
        )
    return curve.position_m - widening * aperture_m, curve.position_m + widening * aperture_m


def _waves(line: PreparedLine, span_m: tuple[float, float]) -> GatherStack:
    """Return the traces of a span, and one more to each side, levelled so that an apex doesn't outweigh its limbs."""
    first, last = np.searchsorted(line.position_m, span_m)
    near = slice(max(first - 1, 0), last + 1, 1 + (last - first) // 1000)
    waves, dt_ns = analytic_band(line.samples[near], line.dt_ns, line.period_ns)
    return GatherStack(waves, line.position_m[near].astype(np.float64), dt_ns, line.period_ns).levelled(8, floor=0.02)
