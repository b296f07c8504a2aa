"""Processed data as files. Each holds the recipe that made it, and none is written over a file of another kind."""

import io
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from interpretation.figures.saving import MEDIA_TYPES as FIGURE_TYPES
from interpretation.figures.saving import FigureOptions, quantities, quantity, save_figure
from interpretation.processing.datasets import vertical_axis
from interpretation.processing.figures import AXIS_LABELS, CLIP_PERCENT, draw, slices_within
from interpretation.processing.recipe import Recipe
from survey_model.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

MEDIA_TYPES = {"nc": "application/x-netcdf", "csv": "text/csv"} | FIGURE_TYPES

_log = logging.getLogger(__name__)


def save_result(
    dataset: "Dataset", path: Path, options: FigureOptions | None = None, clip_percent: float = CLIP_PERCENT
) -> None:
    """Write data or a figure, by the path's ending. The path is replaced only once the new file is whole."""
    form = result_format(path)
    if form not in FIGURE_TYPES and path.exists() and not _holds_recipe(path):
        raise InputError(f"{path} exists and isn't a processed result, so it is kept; choose another name")
    content = result_bytes(dataset, form, options, clip_percent)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(content)
    partial.replace(path)


def result_format(path: Path) -> str:
    if (form := path.suffix.lower().lstrip(".")) not in MEDIA_TYPES:
        raise InputError(f"{path.name}: the name must end in one of .{', .'.join(MEDIA_TYPES)}")
    return form


def result_bytes(
    dataset: "Dataset", form: str, options: FigureOptions | None = None, clip_percent: float = CLIP_PERCENT
) -> bytes:
    recipe, content = Recipe.of(dataset), io.BytesIO()
    metadata = {"recipe": recipe.to_dict(), "history": dataset.attrs.get("history", "").splitlines()}
    if form == "nc":
        dataset.assign_attrs(recipe=recipe.to_toml()).to_netcdf(content, engine="h5netcdf")
    elif form == "csv":
        content.write(f"# {json.dumps(metadata)}\n".encode())
        _write_table(dataset, content)
    else:
        options = (options or FigureOptions()).model_copy(update={"format": form})
        if "trace" not in dataset.dims:
            dataset = slices_within(dataset, options.limits)
        figure = draw(dataset, clip_percent)
        axes = quantities(figure) | {quantity(label) for axis, label in AXIS_LABELS.items() if axis in dataset.dims}
        for name in {quantity(name) for name in options.limits} - axes:
            _log.warning("the limits of %s are unused; this figure has %s", name, ", ".join(sorted(axes)))
        save_figure(figure, content, options, metadata=metadata)
    return content.getvalue()


def _holds_recipe(path: Path) -> bool:
    try:
        Recipe.read(path)
    except InputError:
        return False
    return True


def _write_table(dataset: "Dataset", file: io.BytesIO) -> None:
    """Write a row for each trace or cell, with its place, and then a column for each time, depth or elevation."""
    axis = vertical_axis(dataset)
    amplitude = dataset["amplitude"].transpose(..., axis)
    rows = [str(name) for name in amplitude.dims[:-1]]
    places = (
        amplitude.isel({axis: 0}, drop=True).drop_indexes("position_m", errors="ignore").to_dataframe().reset_index()
    )
    places = places[[*rows, *(name for name in ("position_m", "surface_m") if name in places)]]
    labels = [f"{level:.9g} {axis.rpartition('_')[2]}" for level in dataset[axis].to_numpy()]
    values = type(places)(amplitude.to_numpy().reshape(len(places), -1), columns=labels)
    places.join(values).to_csv(file, index=False, lineterminator="\n")
