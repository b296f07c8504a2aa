"""The figures that bring all lines together."""

from typing import TYPE_CHECKING

import numpy as np

from interpretation.figures.history import History, histories, numbers, time_unit
from interpretation.figures.panels import band, gridded, plan_views, some_lines, with_legend
from interpretation.figures.plotting import COLOURS, THETA_LABEL, literal, new_figure, spread
from interpretation.method import ResultReader
from interpretation.methods.timelapse.tables import MAPS, VOLUME

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def bulk_theta(lines: list[History], gathers: list[History], start_s: float) -> "Figure | None":
    """Draw each line's mean θ with its interval, and the gathers' estimates beside it."""
    if not lines and not gathers:
        return None
    figure, ((axes,),) = new_figure(title="Water content down to the reflector, with 95% intervals", size=(9, 5.5))
    size_s, unit = time_unit(max(one.means("time_s")[-1] for one in (*lines, *gathers)) - start_s)
    for line, colour in zip(some_lines(lines), COLOURS, strict=False):
        thetas = (line.means(f"theta_bulk{end}") for end in ("", "_low", "_high"))
        band(axes, (line.means("time_s") - start_s) / size_s, *thetas, colour=colour, label=line.profile)
    for gather, colour in zip(some_lines(gathers)[:4], COLOURS[1:], strict=False):
        elapsed, name = (gather.means("time_s") - start_s) / size_s, literal(gather.profile)
        axes.plot(elapsed, gather.means("theta_bulk"), ".", color=colour, label=f"{name}, from travel time")
        axes.plot(elapsed, gather.means("theta_nmo"), "x", color=colour, ms=4, label=f"{name}, from moveout")
    axes.set(xlabel=f"Time since the start ({unit})", ylabel=THETA_LABEL)
    return with_legend(figure)


def maps(reader: ResultReader, lines: list[History]) -> "Figure | None":
    cycles = [result for history in histories(reader, MAPS.name) for result in history.some(4)]
    if not cycles:
        return None
    figure, axes = new_figure(2, len(cycles), "Maps, interpolated between the lines", sharex=True, sharey=True)
    for panels, (name, label) in zip(
        axes, (("theta_bulk", THETA_LABEL), ("storage_change_mm", "Water gained (mm)")), strict=True
    ):
        plan_views(list(panels), [gridded(result, name) for result in cycles], cycles, label, "viridis_r")
        for panel, result in zip(panels, cycles, strict=True):
            panel.set_title(f"Cycle {result.cycle}")
            for rows in (line.results[-1] for line in lines):
                panel.plot(numbers(rows, "x_m"), numbers(rows, "y_m"), color="black", lw=0.4)
    return figure


def depth_slices(reader: ResultReader) -> "Figure | None":
    """Slice the middle cycle's volume and the last's."""
    volumes = [result for history in histories(reader, VOLUME.name) for result in history.some(3)[-2:]]
    if not volumes:
        return None
    levels = spread(len(volumes[0].arrays["depth_m"]) - 2, 6)[1:]
    size = (15, 1 + 5.4 * len(volumes))
    figure, axes = new_figure(
        2 * len(volumes),
        len(levels),
        "Depth slices of the two-layer model, and of the migrated reflections",
        size,
        sharex=True,
        sharey=True,
    )
    for row, volume in enumerate(volumes):
        counts, strength = volume.arrays["theta_per_mille"], volume.arrays["strength"]
        layers = (
            (np.where(counts < 0, np.nan, counts / 1000), THETA_LABEL, "viridis_r"),
            (np.where(counts < 0, np.nan, strength / 255), "Relative amplitude", "magma"),
        )
        for panels, (values, label, colours) in zip(axes[2 * row :], layers, strict=False):
            plan_views(list(panels), [values[..., k] for k in levels], [volume] * len(levels), label, colours)
            for panel, depth_m in zip(panels, volume.arrays["depth_m"][levels], strict=True):
                panel.set_title(f"Cycle {volume.cycle}, {depth_m:.2f} m")
    return figure
