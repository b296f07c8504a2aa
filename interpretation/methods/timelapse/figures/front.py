"""A line's velocity sections, and its wetting front against the probes' arrivals (Lytle 2019, Figures 4.7 and 4.9)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.figures.history import History, caption, numbers, time_unit
from interpretation.figures.panels import band, with_legend
from interpretation.figures.plotting import COLOURS, colour_map, new_figure, radargram, spread
from interpretation.method import ResultReader
from interpretation.methods.timelapse.figures.layers import velocity_section
from interpretation.methods.timelapse.figures.line import PICKS, at_positions
from interpretation.methods.timelapse.tables import MIGRATED
from interpretation.water.probes import SAME_PROFILE_M
from interpretation.water.tables import PROBE_ARRIVALS
from survey_model.base import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SECTIONS = 4
_MOST_ARRAYS = 4


@dataclass
class _ProbeArray:
    """Probes above one another."""

    position_m: float
    aside_m: float
    """Its distance from the line."""
    rows: list[dict[str, Any]]


def velocity_sections(reader: ResultReader, line: History, start_s: float) -> "Figure | None":
    """Draw the first pass and three more, up to the last with a front along most of the line."""
    layered = [at for at, rows in enumerate(line.results) if np.isfinite(numbers(rows, "front_depth_m")).mean() > 0.8]
    chosen = History(line.profile, line.results[: layered[-1] + 1] if layered else line.results).some(_SECTIONS)
    passes = [(rows, *section) for rows in chosen if (section := velocity_section(rows))]
    known = np.concatenate([[], *(velocity[np.isfinite(velocity)] for *_, velocity in passes)])
    if not known.size:
        return None
    title, size = f"{line.profile}: each layer's mean velocity, and the migrated section", (11, 1.2 + 2.1 * len(passes))
    figure, axes = new_figure(len(passes), 2, title, size, sharex=True, sharey=True)
    slowest, fastest = np.percentile(known, (1, 99)) + np.array([-1e-3, 1e-3])
    for (left, right), (rows, depth_m, velocity) in zip(axes, passes, strict=True):
        position_m = numbers(rows, "position_m")
        mesh = colour_map(left, velocity, position_m, depth_m, None, vmin=slowest, vmax=fastest)
        for found in reader.results(MIGRATED.name, rows.cycle, line.profile):
            image = found.arrays
            radargram(right, image["image"].astype(np.float32), image["position_m"], image["depth_m"], clip=96)
        for name, (label, colour) in zip(("reflector_depth_m", "front_depth_m"), PICKS.values(), strict=True):
            right.plot(position_m, numbers(rows, name), "--", color=colour, lw=1.2, label=label)
        for panel in (left, right):
            panel.set(title=caption(rows, start_s), xlabel="Position (m)", ylabel="Depth (m)")
            panel.label_outer()
    axes[0, 0].set_ylim(1.15 * max(depth_m[-1] for _, depth_m, _ in passes), 0)
    figure.colorbar(mesh, ax=axes[:, 0], label="Velocity (m/ns)", location="left", shrink=0.7, extend="both")
    return with_legend(figure)


def front_against_probes(reader: ResultReader, line: History, start_s: float) -> "Figure | None":
    """At each array of probes near the line, draw the migrated trace of every cycle, the front and the arrivals."""
    base_m = float(np.nan_to_num(line.means("reflector_depth_m")).max())
    arrays = _arrays_near(reader, line, base_m)
    if not arrays or len(line.results) < 2:
        return None
    elapsed, label = line.elapsed(start_s)
    unit_s = time_unit(line.means("time_s")[-1] - start_s)[0]
    places_m, depth_m = np.array([array.position_m for array in arrays]), np.linspace(0, 1.15 * base_m, 200)
    fronts = [at_positions(line, f"front_depth{end}_m", places_m) for end in ("", "_low", "_high")]
    images = _migrated_traces(reader, line, places_m, depth_m)
    title = f"{line.profile}: the wetting front against the probes"
    figure, (panels,) = new_figure(1, len(arrays), title, (2.2 + 3.8 * len(arrays), 5), sharex=True, sharey=True)
    for at, (panel, array) in enumerate(zip(panels, arrays, strict=True)):
        radargram(panel, images[at], elapsed, depth_m, label, "Depth (m)", clip=95)
        band(
            panel,
            elapsed,
            *(end[at] for end in fronts),
            colour=COLOURS[5],
            label="Radar's front, with its 95% interval",
        )
        gaps_m = _draw_arrivals(panel, array, start_s, unit_s, elapsed, fronts[0][at])
        aside = f", {array.aside_m:.2f} m aside" * (array.aside_m >= 0.01)
        gap = f"\nFront minus probe depth: {np.mean(gaps_m):+.3f} m (mean of {len(gaps_m)})" if len(gaps_m) else "\n"
        panel.set_title(f"At {array.position_m:.2f} m{aside}{gap}", fontsize="medium")
        panel.label_outer()
    panels[0].set(xlim=(elapsed.min(), elapsed.max()), ylim=(depth_m[-1], 0))
    return with_legend(figure)


def _arrays_near(reader: ResultReader, line: History, reach_m: float) -> list[_ProbeArray]:
    """Group the probes that water reached by their place. Those with a depth alone are put at the line's middle."""
    rows = line.results[-1]
    stations_m, xy_m = numbers(rows, "position_m"), np.column_stack([numbers(rows, "x_m"), numbers(rows, "y_m")])
    arrays: list[_ProbeArray] = []
    for probe in (probe for result in reader.results(PROBE_ARRIVALS.name) for probe in result.rows()):
        if probe["arrival_s"] is None or probe["depth_m"] is None:
            continue
        place_m = [
            middle if probe[axis] is None else probe[axis]
            for axis, middle in zip(("x_m", "y_m"), xy_m[len(xy_m) // 2], strict=True)
        ]
        distance_m = np.linalg.norm(xy_m - place_m, axis=1)
        new = _ProbeArray(float(stations_m[distance_m.argmin()]), float(distance_m.min()), [])
        if new.aside_m > reach_m:
            continue
        near = (
            one
            for one in arrays
            if np.hypot(one.position_m - new.position_m, one.aside_m - new.aside_m) <= SAME_PROFILE_M
        )
        array = next(near, new)
        arrays += [new] * (array is new)
        array.rows.append(probe)
    arrays.sort(key=lambda array: array.position_m)
    return [arrays[at] for at in spread(len(arrays), _MOST_ARRAYS)]


def _migrated_traces(reader: ResultReader, line: History, places_m: Floats, depth_m: Floats) -> Floats:
    """Return (places, cycles, depths)."""
    traces = np.full((len(places_m), len(line.results), len(depth_m)), np.nan)
    for step, rows in enumerate(line.results):
        for found in reader.results(MIGRATED.name, rows.cycle, line.profile):
            image = found.arrays
            nearest = image["image"][np.abs(image["position_m"] - places_m[:, None]).argmin(axis=1)] * image["unit"]
            traces[:, step] = [np.interp(depth_m, image["depth_m"], trace, right=np.nan) for trace in nearest]
    return traces


def _draw_arrivals(
    panel: "Axes", array: _ProbeArray, start_s: float, unit_s: float, elapsed: Floats, front_m: Floats
) -> Floats:
    """Return the front's depth less each probe's when water reached it, wherever the front was measured then."""
    arrival, depth_m = np.array([((row["arrival_s"] - start_s) / unit_s, row["depth_m"]) for row in array.rows]).T
    early = np.array(["wet_before_shallower" in row["flags"] for row in array.rows])
    for chosen, marker, colour, label in (
        (~early, "o", COLOURS[3], "Water reaches a probe"),
        (early, "D", COLOURS[1], "Water reaches a probe before a shallower one"),
    ):
        panel.plot(arrival[chosen], depth_m[chosen], marker, color=colour, mec="black", label=label)
    gaps_m = np.interp(arrival, elapsed, front_m, left=np.nan, right=np.nan) - depth_m
    return gaps_m[np.isfinite(gaps_m)]
