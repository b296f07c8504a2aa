"""The figures of a velocity analysis, and the images that the page shares with them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from geophysics.signal.filters import agc, band_pass
from geophysics.velocity.gathers import FASTEST_GROUND_M_NS, SLOWEST_M_NS, semblance
from interpretation.figures.panels import with_legend
from interpretation.figures.plotting import COLOURS, colour_map, new_figure, radargram
from interpretation.velocity.estimate import EVENT_NAMES, VelocityEstimate
from survey_model.base import Z95, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from interpretation.velocity.diffraction import DiffractionVelocity
    from interpretation.velocity.gather import GatherVelocities

SEMBLANCE_M_NS = np.linspace(SLOWEST_M_NS, FASTEST_GROUND_M_NS, 165)

_EVENT_COLOURS = {"air": COLOURS[5], "ground": COLOURS[2], "reflection": COLOURS[3], "diffraction": COLOURS[3]}
_TIME_LABEL = "Time (ns)"


def gather_figure(result: "GatherVelocities") -> "Figure":
    figure, ((left, right),) = new_figure(1, 2, result.traces.name, (10, 6), sharey=True, width_ratios=(3, 2))
    traces, order = result.traces, np.argsort(result.offset_m, kind="stable")
    time_ns, offset_m = np.arange(traces.samples.shape[1]) * traces.dt_ns, result.offset_m[order]
    image = levelled(traces.samples[order], traces.dt_ns, result.period_ns)
    radargram(left, image, offset_m, time_ns, "Offset (m)", _TIME_LABEL)
    colour_map(right, gather_semblance(result), SEMBLANCE_M_NS, time_ns, "Semblance", vmin=0)
    left.set(xlim=left.get_xlim(), ylim=(shown_end_ns(result), 0))
    right.set(xlabel="Velocity (m/ns)", xlim=SEMBLANCE_M_NS[[0, -1]])
    used_m = result.offset_m[result.used]
    if not result.used.all():
        for edge_m, end_m in zip((used_m.min(), used_m.max()), left.get_xlim(), strict=True):
            left.axvspan(edge_m, end_m, color="white", alpha=0.6, lw=0)
    for estimate in result.estimates:
        colour = _draw_curve(left, estimate)
        if estimate.kind != "air":
            error, face = Z95 * estimate.velocity_error_m_ns, "none" if estimate.warnings else colour
            right.errorbar(estimate.velocity_m_ns, estimate.time_ns, xerr=error, fmt="o", color=colour, mfc=face)
    for event in result.options.picks:
        left.plot(*np.transpose(event.points), "x", color=COLOURS[1], label="Picks")
    return with_legend(figure)


def diffraction_figure(result: "DiffractionVelocity") -> "Figure":
    line, estimate = result.line, result.estimate
    figure, ((axes,),) = new_figure(title=line.name, size=(7, 5.5))
    (first_m, last_m), time_ns = estimate.span_m, np.arange(line.samples.shape[1]) * line.dt_ns
    near = (line.position_m >= 2 * first_m - last_m) & (line.position_m <= 2 * last_m - first_m)
    early = time_ns < estimate.fit.curve.time_ns(estimate.span_m).max() + 4 * line.period_ns
    image = levelled(line.samples[near], line.dt_ns, line.period_ns)[:, early]
    radargram(axes, image, line.position_m[near], time_ns[early], ylabel=_TIME_LABEL, clip=99.5)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    _draw_curve(axes, estimate)
    if result.options.picks:
        axes.plot(*np.transpose(result.options.picks), "x", color=COLOURS[1], label="Picks")
    axes.set_title(
        f"v = {estimate.velocity_m_ns:.4f} ± {estimate.velocity_error_m_ns:.4f} m/ns, "
        + (f"θ = {estimate.theta:.3f} ± {estimate.theta_error:.3f}, " if math.isfinite(estimate.theta) else "")
        + f"depth {estimate.depth_m:.3g} ± {estimate.depth_error_m:.2g} m",
        fontsize="medium",
    )
    return with_legend(figure)


def levelled(samples: Floats, dt_ns: float, period_ns: float) -> Floats:
    """Return traces that are filtered, and gained so that faint events can be seen."""
    if not math.isfinite(period_ns):
        return samples
    return agc(band_pass(samples, dt_ns, 400 / period_ns, 2500 / period_ns), dt_ns, 8 * period_ns, 0.02)


def gather_semblance(result: "GatherVelocities") -> Floats:
    """Return the semblance of the range of offsets, as (`SEMBLANCE_M_NS`, samples)."""
    samples, offset_m = result.traces.samples[result.used], result.offset_m[result.used]
    return semblance(samples, result.traces.dt_ns, offset_m, result.time_zero_ns, SEMBLANCE_M_NS, result.period_ns)


def shown_end_ns(result: "GatherVelocities") -> float:
    """Return the time down to which a gather is first shown. A record is often far longer than its events."""
    ends_ns = [float(one.fit.curve.time_ns(one.span_m[1])) for one in result.estimates]
    return min(1.3 * max(ends_ns, default=math.inf) + 4 * np.nan_to_num(result.period_ns), result.traces.end_ns)


def _draw_curve(axes: "Axes", estimate: VelocityEstimate) -> str:
    """Return its colour."""
    distance_m = np.linspace(*estimate.span_m, 80)
    by_hand = estimate.by_hand and estimate.kind != "diffraction"
    colour = COLOURS[1] if by_hand else _EVENT_COLOURS[estimate.kind]
    label = EVENT_NAMES[estimate.kind] + ", by hand" * by_hand + ", in doubt" * bool(estimate.warnings)
    style = ":" if estimate.warnings else "-"
    axes.plot(distance_m, estimate.fit.curve.time_ns(distance_m), style, color=colour, lw=1.5, label=label)
    return colour
