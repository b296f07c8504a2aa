"""The figures of one common-offset line."""

import math
from typing import TYPE_CHECKING

import numpy as np

from geophysics.signal.filters import band_pass, dominant_period, power_gain, sample_at
from geophysics.signal.trace_quality import Fault, fill_traces, find_faults
from interpretation.figures.history import History, caption, numbers, time_unit
from interpretation.figures.panels import with_legend
from interpretation.figures.plotting import COLOURS, THETA_LABEL, colour_map, new_figure, radargram, spread
from interpretation.method import ResultReader
from interpretation.methods.timelapse.tables import MIGRATED, UNEVEN_FLOW
from interpretation.water.measured import mean_of
from survey_model.base import Array, Floats
from survey_model.results import Result
from survey_model.section import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PICKS = {"base_ns": ("Reflector", COLOURS[3]), "front_ns": ("Wetting front", COLOURS[5])}
MARKERS = {
    "diffraction": ("o", COLOURS[1], "New diffraction"),
    "racing": ("v", COLOURS[4], "Front faster than usual"),
    "stalled": ("s", COLOURS[2], "Front slower than usual"),
}


def radargrams(reader: ResultReader, line: History, start_s: float) -> "Figure | None":
    passes = [(rows, section) for rows in line.some(6) if (section := reader.section(rows.cycle, line.profile))]
    if not passes:
        return None
    figure, axes = _panels(len(passes), f"{line.profile}: radargrams with picks, timed from time zero")
    for panel, (rows, section) in zip(axes, passes, strict=False):
        kept, zero_ns = spread(len(section.position_m), 1000), _time_zero_ns(rows)
        time_ns = np.arange(section.samples.shape[1]) * section.dt_ns - zero_ns
        traces = for_display(section, zero_ns, dominant_period(passes[0][1].samples, passes[0][1].dt_ns))
        radargram(panel, traces[kept], section.position_m[kept], time_ns, ylabel="Time (ns)", clip=97)
        for name, (label, colour) in PICKS.items():
            panel.plot(numbers(rows, "position_m"), numbers(rows, name) - zero_ns, color=colour, lw=1.2, label=label)
        for found in reader.results(UNEVEN_FLOW.name, rows.cycle, line.profile):
            _mark(panel, found, numbers(found, "time_ns") - zero_ns)
        panel.set(title=caption(rows, start_s), ylim=(_deepest_ns(line, time_ns[-1]), 0))
    return with_legend(figure)


def trajectories(reader: ResultReader, line: History, start_s: float) -> "Figure | None":
    """Draw one position's trace from every cycle, side by side, at three places."""
    places_m = np.quantile(numbers(line.results[0], "position_m"), (0.2, 0.5, 0.8), method="nearest")
    elapsed, label = line.elapsed(start_s)
    first = reader.section(line.results[0].cycle, line.profile)
    if first is None or len(elapsed) < 2:
        return None
    time_ns = np.arange(0, _deepest_ns(line, first.samples.shape[1] * first.dt_ns), first.dt_ns)
    images, period_ns = np.full((3, len(elapsed), len(time_ns)), np.nan), dominant_period(first.samples, first.dt_ns)
    for index, rows in enumerate(line.results):
        if section := reader.section(rows.cycle, line.profile):
            stations, zero_ns = np.abs(section.position_m - places_m[:, None]).argmin(axis=1), _time_zero_ns(rows)
            traces = for_display(section, zero_ns, period_ns, stations)
            images[:, index] = sample_at(traces, (zero_ns + time_ns) / section.dt_ns)
    figure, axes = _panels(3, f"{line.profile}: one position's trace from every cycle")
    zeros_ns = line.means("time_zero_ns")
    for column, (panel, image, place_m) in enumerate(zip(axes, images, places_m, strict=True)):
        radargram(panel, image, elapsed, time_ns, label, "Time (ns)", clip=92)
        for name, (pick, colour) in PICKS.items():
            panel.plot(
                elapsed, at_positions(line, name, places_m)[column] - zeros_ns, ".", color=colour, ms=4, label=pick
            )
        panel.set_title(f"At {place_m:.2f} m")
    return with_legend(figure)


def water_content(reader: ResultReader, line: History, start_s: float) -> "Figure":
    """Draw θ, storage and the front against position and time."""
    position_m = np.unique(np.concatenate([numbers(rows, "position_m") for rows in line.some(6)]))
    position_m = position_m[spread(len(position_m), 500)]
    elapsed, label = line.elapsed(start_s)
    figure, axes = new_figure(
        2,
        2,
        f"{line.profile}: water against position and time. Grey is not measured",
        (11, 7.5),
        sharex=True,
        sharey=True,
    )
    fields = {
        "theta_bulk": ("Water content down to the reflector", THETA_LABEL),
        "storage_change_mm": ("Storage change", "Water gained (mm)"),
        "front_depth_m": ("Wetting front", "Front depth (m)"),
        "theta_wetted": ("Water content above the front", THETA_LABEL),
    }
    for panel, (name, (title, unit)) in zip(axes.flat, fields.items(), strict=True):
        values = at_positions(line, name, position_m)
        if np.isfinite(values).any():
            colour_map(panel, values, position_m, elapsed, unit, "viridis_r")
        else:
            panel.text(0.5, 0.5, "Not measured", ha="center", transform=panel.transAxes)
        panel.set(title=title, xlabel="Position (m)", ylabel=label)
        panel.set_facecolor("0.9")
        panel.label_outer()
    size_s = time_unit(line.means("time_s")[-1] - start_s)[0]
    times = {rows.cycle: (mean_of(numbers(rows, "time_s")) - start_s) / size_s for rows in line.results}
    signs = [found for found in reader.results(UNEVEN_FLOW.name, profile=line.profile) if found.cycle in times]
    for kind, (marker, colour, name) in MARKERS.items():
        points = [(row["position_m"], times[one.cycle]) for one in signs for row in one.rows() if _shown(row, kind)]
        if points:
            axes[1, 0].plot(*np.transpose(points), marker, color=colour, mec="white", mew=0.5, ms=6, label=name)
    return with_legend(figure)


def migrated(reader: ResultReader, line: History, start_s: float) -> "Figure | None":
    passes = [
        (rows, found) for rows in line.some(6) for found in reader.results(MIGRATED.name, rows.cycle, line.profile)
    ]
    if not passes:
        return None
    figure, axes = _panels(len(passes), f"{line.profile}: migrated sections")
    for panel, (rows, found) in zip(axes, passes, strict=False):
        image, position_m, depth_m, ground_m = (
            found.arrays[key] for key in ("image", "position_m", "depth_m", "elevation_m")
        )
        stations_m, level = numbers(rows, "position_m"), np.ptp(ground_m) < depth_m[1]
        if level:
            radargram(panel, image.astype(np.float32), position_m, depth_m, ylabel="Depth (m)", clip=94)
        else:
            limit, heights_m = np.percentile(np.abs(image), 94) or 1, ground_m[:, None] - depth_m
            along_m = np.broadcast_to(position_m[:, None], image.shape)
            panel.pcolormesh(along_m, heights_m, image, shading="gouraud", cmap="gray", vmin=-limit, vmax=limit)
            panel.set(xlabel="Position (m)", ylabel="Elevation (m)")
        for name, (label, colour) in zip(("reflector_depth_m", "front_depth_m"), PICKS.values(), strict=True):
            down_m = numbers(rows, name)
            drawn_m = down_m if level else np.interp(stations_m, position_m, ground_m) - down_m
            panel.plot(stations_m, drawn_m, "--", color=colour, lw=1.2, label=label)
        panel.set_title(caption(rows, start_s))
    return with_legend(figure)


def for_display(section: Section, zero_ns: float, period_ns: float, rows: Array | slice = slice(None)) -> Floats:
    """Return traces with the dead ones filled in, filtered, and with spreading undone."""
    traces = fill_traces(section.samples, find_faults(section.samples) == Fault.DEAD)[rows]
    if not period_ns > 0:
        return traces
    traces = band_pass(traces, section.dt_ns, 400 / period_ns, 2000 / period_ns)
    return power_gain(traces, section.dt_ns, zero_ns - period_ns)


def at_positions(line: History, name: str, position_m: Floats) -> Floats:
    """Return a column as (positions, cycles), from each pass's nearest station."""
    columns = []
    for rows in line.results:
        stations_m = numbers(rows, "position_m")
        nearest = np.rint(np.interp(position_m, stations_m, np.arange(len(stations_m)))).astype(int)
        beside = np.abs(stations_m[nearest] - position_m) <= 2 * np.ptp(stations_m) / len(stations_m)
        columns.append(np.where(beside, numbers(rows, name)[nearest], np.nan))
    return np.transpose(columns)


def _panels(count: int, title: str) -> tuple["Figure", Array]:
    columns = min(count, 3)
    figure, axes = new_figure(math.ceil(count / columns), columns, title, sharey=True)
    for unused in axes.flat[count:]:
        unused.set_axis_off()
    return figure, axes.ravel()


def _time_zero_ns(rows: Result) -> float:
    return float(np.nan_to_num(mean_of(numbers(rows, "time_zero_ns"))))


def _deepest_ns(line: History, record_ns: float) -> float:
    latest_ns = np.nan_to_num(line.means("base_ns") - line.means("time_zero_ns")).max()
    return min(1.35 * latest_ns or record_ns, record_ns)


def _shown(row: dict[str, object], kind: str) -> bool:
    return row["kind"] == kind and not row["flags"]


def _mark(panel: "Axes", found: Result, time_ns: Floats) -> None:
    for row, at_ns in zip(found.rows(), time_ns, strict=True):
        marker, colour, label = MARKERS[row["kind"]]
        place = (row["position_m"], at_ns)
        panel.plot(*place, marker, color=colour, mec="white", label=label)
        panel.annotate(row["feature"], place, (6, 5), textcoords="offset points", color="white", weight="bold")
