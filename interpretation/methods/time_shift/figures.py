"""The figures of a time-shift analysis. However long the run, each reads a bounded number of its passes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.figures.history import History, caption, histories, numbers
from interpretation.figures.panels import band, gridded, plan_views, with_legend
from interpretation.figures.plotting import COLOURS, THETA_CHANGE_LABEL, colour_map, new_figure, spread
from interpretation.method import ResultReader
from interpretation.methods.time_shift.tables import MAPS, SIMILARITY, TIME_SHIFT, VOLUME
from interpretation.passes.table import PASS_CHECKS
from interpretation.water import figures as water_figures
from interpretation.water.measured import mean_of
from survey_model.base import Floats
from survey_model.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure

_MOST_PROFILES = 12
_PASSES = 6
_GAINED = "Water gained (mm)"


def draw(reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
    lines = histories(reader, TIME_SHIFT.name)
    start_s = min((line.start_s for line in lines), default=0.0)
    for line in (lines[index] for index in spread(len(lines), _MOST_PROFILES)):
        answered = [result for result in line.results if np.isfinite(numbers(result, "storage_change_mm")).any()]
        if answered:
            repeats = History(line.profile, answered[1:] or answered).some(_PASSES)
            yield f"theta_change_{line.profile}", _theta_sections(repeats, start_s)
            yield f"storage_{line.profile}", _storage(repeats, start_s)
            yield f"course_{line.profile}", _course(History(line.profile, answered), start_s)
            yield f"similarity_{line.profile}", _similarity(reader, repeats, start_s)
    drawn = {
        "repeatability": _repeatability(reader),
        "probes": water_figures.probes(reader, start_s),
        "water_balance": water_figures.water_balance(reader, start_s),
        "maps": _maps(reader, lines),
        "depth_slices": _depth_slices(reader),
    }
    yield from ((stem, figure) for stem, figure in drawn.items() if figure)


def _grid(result: Result, name: str) -> Floats:
    """Return a column as (positions, depths)."""
    return numbers(result, name).reshape(len(np.unique(numbers(result, "position_m"))), -1)


def _panels(title: str, passes: list[Result], start_s: float) -> tuple["Figure", list["Axes"]]:
    across = 1 + (len(passes) > 3)
    down = -(-len(passes) // across)
    size = (2 + 5.5 * across, 1 + 2.3 * down)
    figure, axes = new_figure(down, across, f"{passes[0].profile}: {title}", size, sharex=True, sharey=True)
    for panel, result in zip(axes.flat, passes, strict=False):
        panel.set_title(caption(result, start_s))
    for panel in axes.flat[len(passes) :]:
        panel.set_axis_off()
    return figure, list(axes.flat[: len(passes)])


def _section(
    axes: "Axes", values: Floats, position_m: Floats, depth_m: Floats, ground_m: Floats, **colours: Any
) -> "QuadMesh":
    """Draw cells that end at each depth. Uneven ground is drawn against elevation."""
    step_m = position_m[1] - position_m[0] if len(position_m) > 1 else 0.1
    edges_m = np.r_[position_m, position_m[-1] + step_m] - step_m / 2
    uneven = np.ptp(ground_m) > 0.01
    down_m = np.r_[0, depth_m][:, None] + 0 * edges_m
    heights_m = np.interp(edges_m, position_m, ground_m) - down_m if uneven else down_m
    mesh = axes.pcolormesh(edges_m + 0 * down_m, heights_m, np.ma.masked_invalid(values).T, rasterized=True, **colours)
    axes.yaxis.set_inverted(not uneven)
    axes.set(xlabel="Position (m)", ylabel="Elevation (m)" if uneven else "Depth (m)", facecolor="0.85")
    axes.label_outer()
    return mesh


def _theta_limits(values: list[Floats]) -> dict[str, Any]:
    sizes = np.abs(np.concatenate([part[np.isfinite(part)] for part in values]))
    most = max(float(np.percentile(sizes, 99)) if sizes.size else 0, 0.02)
    return {"cmap": "RdBu", "vmin": -most, "vmax": most}


def _theta_sections(passes: list[Result], start_s: float) -> "Figure":
    figure, panels = _panels("change in water content. Dots mark where its 95% interval excludes zero", passes, start_s)
    colours = _theta_limits([numbers(result, "theta_change") for result in passes])
    for panel, result in zip(panels, passes, strict=True):
        position_m, depth_m, elevation_m = (_grid(result, name) for name in ("position_m", "depth_m", "elevation_m"))
        ground_m = elevation_m[:, 0] + depth_m[:, 0]
        mesh = _section(panel, _grid(result, "theta_change"), position_m[:, 0], depth_m[0], ground_m, **colours)
        reliable = _grid(result, "theta_change_low") * _grid(result, "theta_change_high") > 0
        half_m = depth_m[0, 0] / 2
        height_m = depth_m - half_m if panel.yaxis_inverted() else elevation_m + half_m
        panel.plot(position_m[reliable], height_m[reliable], "k.", ms=1.2, rasterized=True)
    figure.colorbar(mesh, ax=panels, label=THETA_CHANGE_LABEL, shrink=0.8, extend="both")
    return figure


def _shown_depths(result: Result) -> list[int]:
    """Return the rows at a quarter, a half and three quarters of the depth."""
    count = _grid(result, "depth_m").shape[1]
    return sorted({max(round(count * quarter / 4) - 1, 0) for quarter in (1, 2, 3)})


def _storage(passes: list[Result], start_s: float) -> "Figure":
    figure, panels = _panels("water gained above each depth, with 95% intervals", passes, start_s)
    for panel, result in zip(panels, passes, strict=True):
        position_m, depth_m = _grid(result, "position_m")[:, 0], _grid(result, "depth_m")[0]
        for row, colour in zip(_shown_depths(result), COLOURS, strict=False):
            storage = (_grid(result, f"storage_change{end}_mm")[:, row] for end in ("", "_low", "_high"))
            band(panel, position_m, *storage, colour=colour, label=f"Above {depth_m[row]:g} m")
        panel.set(xlabel="Position (m)", ylabel=_GAINED)
        panel.label_outer()
    return with_legend(figure)


def _course(line: History, start_s: float) -> "Figure":
    figure, ((storage, theta),) = new_figure(
        1, 2, f"{line.profile}: means along the line, against time, with 95% intervals", (13, 5)
    )
    last = line.results[-1]
    depth_m = _grid(last, "depth_m")[0]
    line = History(
        line.profile, [one for one in line.results if len(one.columns["flags"]) == len(last.columns["flags"])]
    )
    elapsed, label = line.elapsed(start_s)

    def means(name: str) -> Floats:
        return np.array([[mean_of(row) for row in _grid(result, name).T] for result in line.results])

    ends = [means(f"storage_change{end}_mm") for end in ("", "_low", "_high")]
    for row, colour in zip(_shown_depths(last), COLOURS, strict=False):
        band(storage, elapsed, *(end[:, row] for end in ends), colour=colour, label=f"Above {depth_m[row]:g} m")
        storage.plot(elapsed, ends[0][:, row], ".", color=colour)
    storage.set(xlabel=label, ylabel=_GAINED)
    change, order = means("theta_change"), np.argsort(elapsed, kind="stable")
    colour_map(
        theta, change[order], elapsed[order], depth_m - depth_m[0] / 2, THETA_CHANGE_LABEL, **_theta_limits([change])
    )
    theta.set(xlabel=label, ylabel="Depth (m)", xlim=storage.get_xlim())
    theta.yaxis.set_inverted(True)
    return with_legend(figure)


def _similarity(reader: ResultReader, passes: list[Result], start_s: float) -> "Figure":
    figure, panels = _panels("similarity to the baseline, with the delay removed", passes, start_s)
    for panel, rows in zip(panels, passes, strict=True):
        arrays = next(reader.results(SIMILARITY.name, rows.cycle, rows.profile)).arrays
        image, axes = arrays["image"][:, 1:] * arrays["unit"], (arrays["position_m"], arrays["depth_m"][1:])
        mesh = _section(panel, image, *axes, arrays["elevation_m"], cmap="magma", vmin=-0.5, vmax=1)
    figure.colorbar(mesh, ax=panels, label="Structural similarity", shrink=0.8, extend="min")
    return figure


def _repeatability(reader: ResultReader) -> "Figure | None":
    lines = histories(reader, PASS_CHECKS.name)
    if not lines:
        return None
    labels = {
        "similarity": "Similarity (delays removed)",
        "nrms": "NRMS difference (delays kept)",
        "slip_m": "Greatest wheel slip (m)",
    }
    figure, (panels,) = new_figure(1, 3, "Each pass against its baseline", (14, 4.5))
    for line, colour in zip((lines[index] for index in spread(len(lines), len(COLOURS) - 1)), COLOURS, strict=False):
        cycles = np.array([result.cycle for result in line.results])
        refused = np.array(["not_same_line" in result.columns["flags"][0] for result in line.results])
        for panel, (name, label) in zip(panels, labels.items(), strict=True):
            values = line.means(name)
            band(panel, cycles[~refused], *[values[~refused]] * 3, colour=colour, label=line.profile)
            panel.plot(cycles[refused], values[refused], "kx", label="Not the same line")
            panel.set(xlabel="Cycle", ylabel=label)
            panel.xaxis.get_major_locator().set_params(integer=True)
    return with_legend(figure)


def _maps(reader: ResultReader, lines: list[History]) -> "Figure | None":
    cycles = [result for history in histories(reader, MAPS.name) for result in history.some(5)[-4:]]
    if not cycles:
        return None
    title = f"Water gained above {numbers(cycles[-1], 'depth_m')[0]:g} m, interpolated between the lines"
    figure, (panels,) = new_figure(1, len(cycles), title, sharex=True, sharey=True)
    plan_views(list(panels), [gridded(result, "storage_change_mm") for result in cycles], cycles, _GAINED, "viridis_r")
    for panel, result in zip(panels, cycles, strict=True):
        panel.set_title(f"Cycle {result.cycle}")
        for line in lines:
            panel.plot(*(_grid(line.results[-1], axis)[:, 0] for axis in ("x_m", "y_m")), color="black", lw=0.4)
    return figure


def _depth_slices(reader: ResultReader) -> "Figure | None":
    """Slice the middle cycle's volume and the last's."""
    volumes = [result for history in histories(reader, VOLUME.name) for result in history.some(3)[-2:]]
    if not volumes:
        return None
    slices = spread(min(len(volume.arrays["depth_m"]) for volume in volumes), 5)
    figure, axes = new_figure(
        len(volumes), len(slices), "Depth slices", (15, 1 + 3 * len(volumes)), sharex=True, sharey=True
    )
    shown = [(volume, index) for volume in volumes for index in slices]
    grids = [volume.arrays["theta_change"][..., index] for volume, index in shown]
    scale = _theta_limits(grids)
    plan_views(list(axes.flat), grids, [volume for volume, _ in shown], THETA_CHANGE_LABEL, scale.pop("cmap"), **scale)
    for panel, (volume, index) in zip(axes.flat, shown, strict=True):
        panel.set_title(f"Cycle {volume.cycle}, {volume.arrays['depth_m'][index]:g} m")
    return figure
