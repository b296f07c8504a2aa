"""Figures of processed data: radargrams, and the maps of time slices."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from interpretation.figures.plotting import COLOURS, literal, new_figure, spread
from interpretation.processing.datasets import samples_of, single_pass, vertical_axis
from survey_model.base import Array, Floats
from survey_model.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage
    from xarray import Dataset

AXIS_LABELS = {"time_ns": "Time (ns)", "depth_m": "Depth (m)", "elevation_m": "Elevation (m)"}
CLIP_PERCENT = 99.0
_MOST_PANELS = 20
_SAMPLED_VALUES = 200_000


def draw(dataset: "Dataset", clip_percent: float = CLIP_PERCENT) -> "Figure":
    """Draw a radargram, or up to twenty repeats or slices on one colour scale. The caption lists the steps."""
    if not 50 <= clip_percent <= 100:
        raise InputError("the clip is a percentile of the amplitudes, from 50 to 100")
    figure = _draw_radargrams(dataset, clip_percent) if "trace" in dataset.dims else _draw_slices(dataset, clip_percent)
    steps = "; ".join(dataset.attrs.get("history", "as recorded").splitlines())
    figure.supxlabel(literal(f"{steps[0].upper()}{steps[1:]}."), fontsize=8, color="0.3", wrap=True)
    return figure


def slices_within(slices: "Dataset", limits: Mapping[str, tuple[float, float]]) -> "Dataset":
    """Return the slices whose centres lie within a figure's limits of `time`, `depth` or `elevation`, if it has them."""
    for axis in AXIS_LABELS.keys() & slices.sizes.keys():
        low, high = limits.get(axis.partition("_")[0], (-math.inf, math.inf))
        slices = slices.isel({axis: (slices[axis] >= low) & (slices[axis] <= high)})
        if not slices.sizes[axis]:
            raise InputError(f"no slice has its centre between {low:g} and {high:g}")
    return slices


def colour_limits(values: Floats, clip_percent: float, signed: bool = True) -> tuple[float, float]:
    """Return the ends of a colour scale that saturates beyond a percentile of the values' sizes."""
    flat = values.ravel()
    if clip_percent < 100 and flat.size > _SAMPLED_VALUES:
        flat = flat[np.random.default_rng(0).integers(flat.size, size=_SAMPLED_VALUES)]
    sizes = np.abs(flat[np.isfinite(flat)])
    limit = float(np.percentile(sizes, clip_percent) or sizes.max()) if sizes.size else 0.0
    return -(limit or 1.0) * signed, limit or 1.0


def even_columns(profile: "Dataset") -> tuple[Floats, Floats, str]:
    """Return a pass's samples on an even horizontal axis, that axis, and its label. A missed station is left blank."""
    samples = samples_of(profile)
    name, label = ("offset_m", "Offset (m)") if profile.attrs.get("gather") else ("position_m", "Position (m)")
    x_m = profile[name].to_numpy() if name in profile.coords else np.zeros(0)
    if len(x_m) > 1 and (np.diff(x_m) < 0).all():
        samples, x_m = samples[::-1], x_m[::-1]
    # A crosshole file's sweeps go up and down, so that its traces have no one position.
    if len(x_m) < 2 or not (np.diff(x_m) > 0).all() or "moving_depth_m" in profile.coords:
        return samples, np.arange(len(samples), dtype=np.float64), "Trace"
    step_m = float(np.median(np.diff(x_m)))
    if np.allclose(np.diff(x_m), step_m, rtol=0.01):
        return samples, x_m, label
    even_m, width_m = np.linspace(x_m[0], x_m[-1], min(round(np.ptp(x_m) / step_m) + 1, 4 * len(x_m)), retstep=True)
    nearest = np.rint(np.interp(even_m, x_m, np.arange(len(x_m)))).astype(int)
    measured = np.abs(x_m[nearest] - even_m) <= 0.75 * max(step_m, width_m)
    return np.where(measured[:, None], samples[nearest], np.float32(np.nan)), even_m, label


def slice_title(slices: "Dataset", centre: float) -> str:
    half, unit = slices.attrs["thickness"] / 2, vertical_axis(slices).rpartition("_")[2]
    return f"{round(centre - half, 6) + 0:.6g} to {round(centre + half, 6) + 0:.6g} {unit}"


def _draw_radargrams(dataset: "Dataset", clip_percent: float) -> "Figure":
    from matplotlib.markers import CARETDOWNBASE

    axis = vertical_axis(dataset)
    every = dataset["cycle"].to_numpy().tolist() if "cycle" in dataset.dims else [None]
    cycles = [every[at] for at in spread(len(every), _MOST_PANELS)]
    passes = [single_pass(dataset, cycle) for cycle in cycles]
    figure, panels = _panels(len(cycles), _title(dataset), 0.55)
    limits = colour_limits(np.concatenate([samples_of(each).ravel() for each in passes]), clip_percent)
    for axes, cycle, profile in zip(panels, cycles, passes, strict=True):
        samples, x, label = even_columns(profile)
        image = _image(axes, samples.T, x, profile[axis].to_numpy(), "gray", limits, "upper")
        axes.set(xlabel=label, ylabel=AXIS_LABELS[axis], title="" if cycle is None else f"Cycle {cycle}", aspect="auto")
        if "mark" in profile and profile["mark"].any() and len(x) == profile.sizes["trace"]:
            marked = x[profile["mark"].to_numpy() > 0]
            style: dict[str, Any] = {"marker": CARETDOWNBASE, "markersize": 5, "linestyle": "", "color": COLOURS[1]}
            axes.plot(marked, np.ones(len(marked)), transform=axes.get_xaxis_transform(), **style)
    _finish(panels, image, "Amplitude")
    return figure


def _draw_slices(slices: "Dataset", clip_percent: float) -> "Figure":
    if "cycle" in slices.dims:
        raise InputError("these slices have several cycles; choose one with .sel(cycle=...)")
    axis = next(name for name in AXIS_LABELS if name in slices.coords)
    slices = slices if axis in slices.dims else slices.expand_dims(axis)
    shown = slices.isel({axis: spread(slices.sizes[axis], _MOST_PANELS)}).transpose(axis, "y_m", "x_m")
    x_m, y_m, maps = shown["x_m"].to_numpy(), shown["y_m"].to_numpy(), shown["amplitude"].to_numpy()
    title = f"{AXIS_LABELS[axis].split()[0]} slices" + (
        f", cycle {int(slices['cycle'])}" if "cycle" in slices.coords else ""
    )
    title += f" ({len(maps)} of {slices.sizes[axis]})" * (len(maps) < slices.sizes[axis])
    figure, panels = _panels(len(maps), title, float(np.clip(np.ptp(y_m) / np.ptp(x_m), 0.25, 1.5)))
    signed = slices.attrs["quantity"] == "amplitude"
    limits = colour_limits(maps, clip_percent, signed)
    for axes, level, values in zip(panels, shown[axis].to_numpy(), maps, strict=True):
        image = _image(axes, values, x_m, y_m, "coolwarm" if signed else "cividis", limits, "lower")
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_title(slice_title(slices, level), fontsize=9)
    _finish(panels, image, f"Mean {slices.attrs['quantity']}")
    return figure


def _panels(count: int, title: str, height_to_width: float) -> tuple["Figure", list["Axes"]]:
    columns = min(count, 2 if count <= 4 else 3 if count <= 9 else 4 + (height_to_width > 1))
    rows = math.ceil(count / columns)
    figure, grid = new_figure(
        rows,
        columns,
        title,
        (9, 1.3 + rows * ((7.4 / columns - 0.2) * height_to_width + 0.3)),
        sharex=True,
        sharey=True,
    )
    for unused in grid.flat[count:]:
        unused.remove()
    return figure, list(grid.flat[:count])


def _finish(panels: list["Axes"], image: "AxesImage", label: str) -> None:
    """Keep the labels of the left column and of each column's lowest panel, and add the shared colour bar."""
    columns = 1 + max(axes.get_subplotspec().colspan.start for axes in panels)  # type: ignore[union-attr]
    for at, axes in enumerate(panels):
        is_lowest = at + columns >= len(panels)
        axes.tick_params(labelbottom=is_lowest)
        axes.set(xlabel=axes.get_xlabel() * is_lowest, ylabel=axes.get_ylabel() * (at % columns == 0))
    panels[0].figure.colorbar(image, ax=panels, label=label, aspect=30 if len(panels) <= 4 else 45, pad=0.015)


def _image(
    axes: "Axes",
    rows: Array,
    x: Floats,
    y: Floats,
    colours: str,
    limits: tuple[float, float],
    origin: Literal["upper", "lower"],
) -> "AxesImage":
    """An image, unlike a mesh, is smoothed where many traces share a pixel, and so shows no false patterns."""
    (left, right), (first, last) = _ends(x), _ends(y)
    extent = (left, right, last, first) if origin == "upper" else (left, right, first, last)
    return axes.imshow(
        rows, colours, vmin=limits[0], vmax=limits[1], origin=origin, extent=extent, interpolation="antialiased"
    )


def _ends(centres: Floats) -> tuple[float, float]:
    half = (centres[-1] - centres[0]) / (len(centres) - 1) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half


def _title(dataset: "Dataset") -> str:
    if "profile" not in dataset.attrs:
        return dataset.attrs.get("title", "")
    single = "cycle" in dataset.coords and "cycle" not in dataset.dims
    return dataset.attrs["profile"] + (f", cycle {int(dataset['cycle'])}" if single else "")
