"""What every method's figures have in common. Matplotlib is imported only when a figure is made."""

from typing import TYPE_CHECKING, Any

import numpy as np

from survey_model.base import Array, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
"""Okabe and Ito's, which stay apart for colour-blind readers. New axes cycle through them."""

THETA_LABEL = "Water content (m³/m³)"
THETA_CHANGE_LABEL = "Change in water content (m³/m³)"

_MOST_CELLS = 400_000


def new_figure(
    rows: int = 1, columns: int = 1, title: str = "", size: tuple[float, float] | None = None, **subplots: Any
) -> tuple["Figure", Array]:
    """Return a figure and its (rows, columns) axes. The size is in inches, and the title is shown as it is written."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size or (2.6 + 3.8 * columns, 1.2 + 3.0 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **subplots)
    for panel in axes.flat:
        panel.set_prop_cycle(color=COLOURS)
    if title:
        figure.suptitle(literal(title))
    return figure, axes


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics, or hidden from a legend by a leading underscore."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def radargram(
    axes: "Axes",
    samples: Floats,
    x: Floats,
    y: Floats,
    xlabel: str = "Position (m)",
    ylabel: str = "Time (ns)",
    clip: float = 99,
) -> "QuadMesh":
    """Draw (x, y) amplitudes in grey with y downward, saturating at the `clip` percentile."""
    sizes = np.abs(samples[np.isfinite(samples)])
    limit = (float(np.percentile(sizes, clip)) if sizes.size else 0.0) or 1.0
    mesh = _mesh(axes, samples, x, y, cmap="gray", vmin=-limit, vmax=limit)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.yaxis.set_inverted(True)
    return mesh


def colour_map(
    axes: "Axes", values: Floats, x: Floats, y: Floats, label: str | None, cmap: str = "viridis", **options: Any
) -> "QuadMesh":
    """Draw (x, y) values, with a colour bar unless `label` is None. What wasn't measured stays blank."""
    mesh = _mesh(axes, values, x, y, cmap=cmap, **options)
    if label is not None:
        axes.figure.colorbar(mesh, ax=axes, label=label)
    return mesh


def spread(count: int, most: int) -> list[int]:
    """Return up to `most` indices spread evenly over `count` items, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def cell_edges(centres: Floats) -> Floats:
    """Return the edges of cells around these centres. A lone cell is 1 wide."""
    centres = np.asarray(centres, dtype=np.float64)
    if len(centres) < 2:
        return np.concatenate((centres - 0.5, centres + 0.5))
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate(([2 * centres[0] - between[0]], between, [2 * centres[-1] - between[-1]]))


def _mesh(axes: "Axes", values: Floats, x: Floats, y: Floats, **options: Any) -> "QuadMesh":
    for axis, centres in ((axes.xaxis, x), (axes.yaxis, y)):
        if len(centres) == 1:  # a lone row or column has no true width, so the axis claims none
            axis.set_ticks(centres)
    # Matplotlib takes about 100 bytes a cell, and a panel can't show so many anyway.
    while len(x) * len(y) > _MOST_CELLS:
        if len(x) > len(y):
            values, x = _halved(values), _halved(x)
        else:
            values, y = _halved(values.T).T, _halved(y)
    return axes.pcolormesh(cell_edges(x), cell_edges(y), np.ma.masked_invalid(values).T, rasterized=True, **options)


def _halved(values: Floats) -> Floats:
    """Return the mean of each pair of rows. An odd last row stays as it is."""
    values = np.asarray(values, np.result_type(np.asarray(values), np.float32))
    pairs = len(values) // 2 * 2
    return np.concatenate(((values[:pairs:2] + values[1:pairs:2]) / 2, values[pairs:]))
