"""The figure of one CMP or WARR."""

from typing import TYPE_CHECKING

import numpy as np

from geophysics.signal.filters import dominant_period
from geophysics.velocity.gathers import semblance
from interpretation.figures.history import History, caption, numbers
from interpretation.figures.panels import with_legend
from interpretation.figures.plotting import COLOURS, colour_map, new_figure, radargram
from interpretation.method import ResultReader
from interpretation.methods.timelapse.figures.line import for_display
from interpretation.water.measured import mean_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVES = {
    "air_ns": ("Air wave", COLOURS[5]),
    "ground_ns": ("Ground wave", COLOURS[2]),
    "base_ns": ("Reflector", COLOURS[3]),
}


def semblance_figure(reader: ResultReader, gather: History, start_s: float) -> "Figure | None":
    """Draw the first and the last cycle's traces with the fitted curves, each beside its semblance."""
    passes = [(row, section) for row in gather.some(2) if (section := reader.section(row.cycle, gather.profile))]
    if not passes:
        return None
    figure, axes = new_figure(
        len(passes), 2, f"{gather.profile}: gather and semblance, timed from time zero", sharey=True
    )
    speeds = np.linspace(0.04, 0.22, 120)
    for (left, right), (row, section) in zip(axes, passes, strict=True):
        zero_ns = float(np.nan_to_num(mean_of(numbers(row, "time_zero_ns"))))
        period_ns = dominant_period(section.samples, section.dt_ns)
        time_ns = np.arange(section.samples.shape[1]) * section.dt_ns - zero_ns
        traces = for_display(section, zero_ns, period_ns)
        radargram(left, traces, section.offset_m, time_ns, "Offset (m)", "Time (ns)", clip=96)
        for picks in reader.results("gather_picks", row.cycle, gather.profile):
            for name, (label, colour) in _CURVES.items():
                left.plot(numbers(picks, "offset_m"), numbers(picks, name) - zero_ns, color=colour, lw=1.2, label=label)
        panel = semblance(section.samples, section.dt_ns, section.offset_m, zero_ns, speeds, period_ns)
        colour_map(right, panel, speeds, time_ns, "Semblance", vmin=0, vmax=1)
        for layers in reader.results("layers", row.cycle, gather.profile):
            right.plot(
                numbers(layers, "nmo_velocity_m_ns"),
                numbers(layers, "t0_ns"),
                "k+",
                label="Reflections in the baseline",
            )
        fit = (numbers(row, "nmo_velocity_m_ns"), numbers(row, "t0_ns"))
        right.plot(*fit, "o", mfc="none", mec=COLOURS[1], mew=2, ms=11, label="Reflector's fit")
        left.set(title=caption(row, start_s), ylim=(time_ns[-1], 0))
        right.set(xlabel="Velocity (m/ns)", xlim=(speeds[0], speeds[-1]))
    return with_legend(figure)
