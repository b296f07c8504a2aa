"""The figures of the water balance and the probes."""

from typing import TYPE_CHECKING

import numpy as np

from interpretation.figures.history import histories, numbers
from interpretation.figures.panels import band, some_lines, with_legend
from interpretation.figures.plotting import COLOURS, THETA_LABEL, literal, new_figure
from interpretation.method import ResultReader
from interpretation.water.tables import PROBE_ARRIVALS, PROBE_COMPARISON, WATER_BALANCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def probes(reader: ResultReader, start_s: float) -> "Figure | None":
    lines, tables = some_lines(histories(reader, PROBE_COMPARISON.name)), list(reader.results(PROBE_ARRIVALS.name))
    if not lines and not tables:
        return None
    figure, ((course, scatter, arrivals),) = new_figure(1, 3, "Radar against probes", (14, 5))
    for line, colour in zip(lines, COLOURS, strict=False):
        elapsed, label = line.elapsed(start_s)
        radar, measured = line.means("theta_radar"), line.means("theta_probes")
        name = f"{line.profile}: radar, RMSE {line.means('rmse')[-1]:.4f}"
        band(
            course,
            elapsed,
            radar,
            line.means("theta_radar_low"),
            line.means("theta_radar_high"),
            colour=colour,
            label=name,
        )
        course.plot(elapsed, measured, "k.", ms=4, label="Probes' volume-weighted mean")
        course.set(xlabel=label, ylabel=THETA_LABEL)
        scatter.plot(measured, radar, "o", color=colour, ms=4)
    ends = (min(scatter.get_xlim() + scatter.get_ylim()), max(scatter.get_xlim() + scatter.get_ylim()))
    scatter.plot(ends, ends, color="grey", lw=0.8, label="1:1")
    scatter.set(xlabel="Probes' θ (m³/m³)", ylabel="Radar's θ (m³/m³)", xlim=ends, ylim=ends)
    for table in tables:
        minutes, depth_m = numbers(table, "elapsed_min"), numbers(table, "depth_m")
        early = np.array(["wet_before_shallower" in flags for flags in table.columns["flags"]])
        arrivals.plot(minutes[~early], depth_m[~early], "o", color=COLOURS[2], label="Water reaches a probe")
        if early.any():
            arrivals.plot(
                minutes[early], depth_m[early], "D", color=COLOURS[1], label="Water reaches it before a shallower one"
            )
        for name, *place in list(zip(table.columns["probe"], minutes, depth_m, strict=True))[:40]:
            if np.isfinite(place).all():
                arrivals.annotate(literal(name[:20]), place, (3, 4), textcoords="offset points", size=7, rotation=60)
    arrivals.margins(0.15)
    arrivals.set(xlabel="Time since the start (min)", ylabel="Depth (m)", ylim=(arrivals.get_ylim()[1], 0))
    return with_legend(figure)


def water_balance(reader: ResultReader, start_s: float) -> "Figure | None":
    lines = some_lines(histories(reader, WATER_BALANCE.name))
    if not lines:
        return None
    source = str(lines[0].results[-1].columns["source"][0]).replace("_", " ").replace("nominal", "nominal rate")
    figure, ((course, along),) = new_figure(1, 2, f"Water balance against the {source}", (12, 5))
    for line, colour in zip(lines, COLOURS, strict=False):
        elapsed, label = line.elapsed(start_s)
        stored = (line.means(f"stored{end}_mm") for end in ("", "_low", "_high"))
        band(course, elapsed, *stored, colour=colour, label=f"{line.profile}: stored")
        course.plot(elapsed, line.means("applied_mm"), "--", color=colour, label=literal(f"{line.profile}: applied"))
        course.set(xlabel=label, ylabel="Water (mm)", title="Mean along the line")
        last = line.results[-1]
        along.plot(last.arrays["position_m"], last.arrays["applied_mm"], "--", color=colour)
        if "stored_mm" in last.arrays:  # release 1 didn't store it
            along.plot(last.arrays["position_m"], last.arrays["stored_mm"], color=colour)
    along.set(xlabel="Position (m)", ylabel="Water (mm)", title="In the last cycle")
    along.update_datalim([(0, 0)], updatex=False)
    along.autoscale_view()
    return with_legend(figure)
