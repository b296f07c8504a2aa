"""The figures of a time-lapse. However long the run, each reads a bounded number of its passes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from interpretation.figures.history import histories
from interpretation.figures.plotting import spread
from interpretation.method import ResultReader
from interpretation.methods.timelapse.figures import front, gather, line, site
from interpretation.water import figures as water_figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PROFILES = 12
_LINE_FIGURES = {
    "radargrams": line.radargrams,
    "trajectories": line.trajectories,
    "theta": line.water_content,
    "migrated": line.migrated,
    "velocity": front.velocity_sections,
    "front": front.front_against_probes,
}


def figures(reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
    lines, gathers = histories(reader, "timelapse"), histories(reader, "gathers")
    start_s = min((one.start_s for one in (*lines, *gathers)), default=0.0)
    for one in (lines[index] for index in spread(len(lines), MOST_PROFILES)):
        for kind, draw in _LINE_FIGURES.items():
            if figure := draw(reader, one, start_s):
                yield f"{kind}_{one.profile}", figure
    for one in (gathers[index] for index in spread(len(gathers), MOST_PROFILES)):
        if figure := gather.semblance_figure(reader, one, start_s):
            yield f"semblance_{one.profile}", figure
    drawn = [
        ("bulk_theta", site.bulk_theta(lines, gathers, start_s)),
        ("probes", water_figures.probes(reader, start_s)),
        ("water_balance", water_figures.water_balance(reader, start_s)),
        ("maps", site.maps(reader, lines)),
        ("depth_slices", site.depth_slices(reader)),
    ]
    yield from ((stem, figure) for stem, figure in drawn if figure)
