from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.figures.plotting import new_figure
from interpretation.method import ResultReader
from interpretation.methods.lateral_flow.settings import COUNTS, IMAGES, SCHEMA
from interpretation.networks.figures import draw_cycles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
    yield from draw_cycles(reader, SCHEMA, IMAGES, "Change since the dry survey")
    if rows := [row for result in reader.results(COUNTS.name) for row in result.rows()]:
        yield "lateral_flow_counts", _draw_counts(rows)


def _draw_counts(rows: list[dict[str, Any]]) -> "Figure":
    figure, axes = new_figure(1, 2, "Detections in each survey", sharey=True)
    for row in rows:
        row["band"] = f"{row['top_m']:g} to {row['bottom_m']:g} m" if row["bottom_m"] else f"below {row['top_m']:g} m"
    cycles = sorted({row["cycle"] for row in rows})
    for panel, (key, title) in zip(axes[0], (("band", "By depth"), ("place", "By place on the slope")), strict=True):
        below = np.zeros(len(cycles))
        for group in dict.fromkeys(row[key] for row in rows):
            counts = [
                sum(row["detections"] for row in rows if (row["cycle"], row[key]) == (cycle, group)) for cycle in cycles
            ]
            panel.bar(cycles, counts, bottom=below, label=group)
            below += counts
        panel.set(xlabel="Cycle", ylabel="Detections", title=title, ylim=(0, 1.5 * max(below.max(), 1)))
        panel.locator_params(integer=True, min_n_ticks=1)
        panel.legend(loc="upper left", ncols=2)
    return figure
