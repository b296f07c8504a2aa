"""The parts that the methods' figures share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.figures.history import History, numbers
from interpretation.figures.plotting import colour_map, literal, spread
from survey_model.base import Floats
from survey_model.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 7
"""One for each colour that shows on white."""


def with_legend(figure: "Figure") -> "Figure":
    """Name each labelled thing once, below the panels."""
    named = {
        label: shape
        for axes in figure.axes
        for shape, label in zip(*axes.get_legend_handles_labels(), strict=True)
        if np.isfinite(shape.get_xydata()).all(axis=1).any()  # type: ignore[attr-defined]
    }
    if named:
        widest_inches = 0.7 + 0.08 * max(map(len, named))
        across = min(len(named), max(int(figure.get_figwidth() / widest_inches), 1))
        figure.legend(named.values(), named.keys(), loc="outside lower center", ncols=across, frameon=False)
    return figure


def some_lines(lines: list[History]) -> list[History]:
    return [lines[index] for index in spread(len(lines), _MOST_LINES)]


def band(axes: "Axes", x: Floats, *values: Floats, colour: str, label: str) -> None:
    middle, low, high = values
    axes.plot(x, middle, color=colour, marker="o" if len(x) == 1 else "", label=literal(label))
    axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)


def gridded(result: Result, name: str) -> Floats:
    axes = [result.arrays[axis] for axis in ("x_m", "y_m")]
    grid = np.full([len(axis) for axis in axes], np.nan)
    rows, columns = (
        np.abs(numbers(result, key)[:, None] - axis).argmin(axis=1)
        for key, axis in zip(("x_m", "y_m"), axes, strict=True)
    )
    grid[rows, columns] = numbers(result, name)
    return grid


def plan_views(
    panels: list["Axes"], grids: list[Floats], results: list[Result], label: str, colours: str, **limits: float
) -> None:
    """Draw a row of maps on one colour scale, which by default spans their values."""
    known = np.concatenate([grid[np.isfinite(grid)] for grid in grids])
    limits = limits or ({"vmin": known.min(), "vmax": known.max()} if known.size else {})
    for panel, grid, result in zip(panels, grids, results, strict=True):
        mesh = colour_map(panel, grid, result.arrays["x_m"], result.arrays["y_m"], None, colours, **limits)
        panel.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        panel.label_outer()
    # The maps are to scale, so the figure's height follows the site's shape.
    figure: Any = panels[0].figure
    rows, columns = panels[0].get_subplotspec().get_geometry()[:2]  # type: ignore[union-attr]
    width_m, length_m = (abs(np.subtract(*ends)) for ends in (panels[0].get_xlim(), panels[0].get_ylim()))
    figure.set_figheight(1.4 + rows * (0.4 + (figure.get_figwidth() - 2) / columns * min(length_m / width_m, 1.5)))
    figure.colorbar(mesh, ax=panels, label=label, shrink=0.9)
