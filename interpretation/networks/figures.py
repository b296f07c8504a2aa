"""Figures of linked detections, and of the migrated lines on which they were found."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.figures.panels import with_legend
from interpretation.figures.plotting import COLOURS, literal, new_figure, radargram, spread
from interpretation.method import ResultReader
from interpretation.networks.network import NetworkTables, link_ends
from survey_model.base import Floats
from survey_model.results import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_cycles(
    reader: ResultReader, schema: NetworkTables, images: Table, title: str
) -> Iterator[tuple[str, "Figure"]]:
    """Yield, for up to six cycles, the network and up to twelve of its migrated lines."""
    cycles = [result.cycle for result in reader.results(schema.links.name)]
    for cycle in (cycles[i] for i in spread(len(cycles), 6)):
        lines = list(reader.results(images.name, cycle))
        stem, heading = schema.detections.name, f"{title}, cycle {cycle}"
        ends_m = [line.arrays["ends_m"] for line in lines]
        yield f"{stem}_network_{cycle}", _draw_network(reader, schema, cycle, ends_m, heading)
        lines = [lines[i] for i in spread(len(lines), 12)]
        columns = min(3, len(lines))
        rows = math.ceil(len(lines) / columns)
        figure, axes = new_figure(rows, columns, f"{heading}: migrated sections", (1 + 4.3 * columns, 0.8 + 2.4 * rows))
        for panel, line in zip(axes.flat, lines, strict=False):
            picture = line.arrays
            radargram(panel, picture["image"], picture["position_m"], picture["depth_m"], ylabel="Depth (m)", clip=99.8)
            for result in reader.results(schema.detections.name, cycle, line.profile):
                panel.plot(
                    result.columns["position_m"],
                    result.columns[schema.depth],
                    "+",
                    color="C1",
                    markersize=12,
                    label="Detection",
                )
            panel.set_title(literal(line.profile))
        for panel in axes.flat[len(lines) :]:
            panel.set_visible(False)
        yield f"{stem}_lines_{cycle}", with_legend(figure)


def _draw_network(reader: ResultReader, schema: NetworkTables, cycle: int, lines: list[Floats], title: str) -> "Figure":
    """Draw a cycle's structures in plan and in 3-D. `lines` holds each survey line's two (x, y) ends."""
    figure, axes = new_figure(1, 2, title, (12, 5.5))
    plan = axes[0, 0]
    axes[0, 1].remove()
    solid: Any = figure.add_subplot(axes[0, 1].get_subplotspec(), projection="3d")
    for ends in lines:
        plan.plot(*ends.T, color="0.85", linewidth=0.8, label="Survey line")
        solid.plot(*ends.T, [0, 0], color="0.85", linewidth=0.8)
    rows = [row for result in reader.results(schema.detections.name, cycle) for row in result.rows()]
    links = [row for result in reader.results(schema.links.name, cycle) for row in result.rows()]
    for number, label in enumerate(dict.fromkeys(row[schema.label] for row in rows)):
        colour = COLOURS[number % 7]
        x, y, depth = np.array([(r["x_m"], r["y_m"], r[schema.depth]) for r in rows if r[schema.label] == label]).T
        plan.plot(x, y, "o", color=colour)
        plan.annotate(label, (x[0], y[0]), (6, 4), textcoords="offset points", color=colour)
        solid.plot(x, y, depth, "o", color=colour, markersize=4)
        for link in (link for link in links if link[schema.label] == label):
            style, meaning = ("--", "Link past a line with no detection") if link["kind"] == "bridged" else ("-", None)
            plan.plot(*link_ends(link)[:2], style, color=colour, label=meaning)
            solid.plot(*link_ends(link), style, color=colour)
    plan.set(xlabel="x (m)", ylabel="y (m)", title="Plan" if rows else "Nothing was detected")
    solid.set(xlabel="x (m)", ylabel="y (m)", zlabel="Depth (m)")
    solid.set_zlim(1.2 * max((row[schema.depth] for row in rows), default=0.5), 0)
    solid.set_box_aspect(None, zoom=0.88)
    solid.locator_params(nbins=5)
    return with_legend(figure)
