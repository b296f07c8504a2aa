"""A method's results as meshes. A table is recognised by the names of its columns and arrays, whatever the method."""

from collections.abc import Iterator

import numpy as np

from geophysics.petrophysics import Relation
from interpretation.figures.history import numbers
from interpretation.figures.plotting import cell_edges
from interpretation.methods.timelapse.figures.layers import velocity_section
from storage.formats.vtk_series import Mesh
from survey_model.base import Array, Floats
from survey_model.results import Result
from wetfront.export.source import ExportedResults

_DEPTH_COLUMNS = ("depth_m", "top_depth_m")


def result_meshes(results: ExportedResults) -> Iterator[tuple[str, Result, Mesh]]:
    """Yield each mesh with the name of its series. A table with no places, such as a water balance, has none."""
    for table in results.tables:
        for result in results.results(table.name):
            columns, arrays = result.columns.keys(), result.arrays.keys()
            if {"x_m", "y_m", "depth_m"} <= arrays:
                mesh = _volume(result)
            elif {"image", "position_m", "depth_m"} <= arrays:
                mesh = _image(result, results)
            elif {"x_m", "y_m", "theta"} <= arrays:
                mesh = _map(result)
            elif {"x_m", "y_m", "position_m", "depth_m", "elevation_m"} <= columns:
                mesh = _section(result)
            else:
                mesh = _points(result) if {"x_m", "y_m"} <= columns else None
            if mesh:
                yield table.name, result, mesh
            if {"wetted_velocity_m_ns", "x_m"} <= columns and (mesh := _layers(result, results)):
                yield "velocity_section", result, mesh


def _volume(result: Result) -> Mesh:
    """A volume with the ground's elevation lists each slice's bottom, and one without lists its middle."""
    arrays = result.arrays
    values = {name: array for name, array in arrays.items() if array.ndim == 3}
    if (counts := values.pop("theta_per_mille", None)) is not None:
        strength = values["strength"] * arrays["unit"]
        values = {
            name: np.where(counts < 0, np.nan, array)
            for name, array in (("theta", counts / 1000), ("strength", strength))
        }
    depth_m = np.r_[0, arrays["depth_m"]] if "elevation_m" in arrays else cell_edges(arrays["depth_m"])
    x_m, y_m, down_m = np.meshgrid(cell_edges(arrays["x_m"]), cell_edges(arrays["y_m"]), depth_m, indexing="ij")
    ground_m = _at_corners(arrays["elevation_m"])[..., None] if "elevation_m" in arrays else 0
    return Mesh(np.stack([x_m, y_m, ground_m - down_m], axis=-1), in_cells=values)


def _map(result: Result) -> Mesh:
    x_m, y_m = np.meshgrid(*(cell_edges(result.arrays[name]) for name in ("x_m", "y_m")), indexing="ij")
    return Mesh(np.stack([x_m, y_m, 0 * x_m], axis=-1)[:, :, None], in_cells={"theta": result.arrays["theta"]})


def _image(result: Result, results: ExportedResults) -> Mesh | None:
    arrays, position_m = result.arrays, result.arrays["position_m"]
    if "ends_m" in arrays:
        known_m, xy_m = position_m[[0, -1]], arrays["ends_m"]
    elif rows := next(results.results(results.tables[0].name, result.cycle, result.profile), None):
        known_m, xy_m = numbers(rows, "position_m"), _xy(rows)
    else:
        return None
    tops_m = [*(np.interp(position_m, known_m, axis) for axis in xy_m.T), arrays.get("elevation_m", 0 * position_m)]
    return _curtain(
        np.column_stack(tops_m), cell_edges(arrays["depth_m"]), {result.table: arrays["image"] * arrays.get("unit", 1)}
    )


def _section(rows: Result) -> Mesh | None:
    """The rows run by position and then by depth, and each is the bottom of its cell."""
    count = len(np.unique(numbers(rows, "position_m")))
    if not count:
        return None
    depth_m, elevation_m = (numbers(rows, name).reshape(count, -1) for name in ("depth_m", "elevation_m"))
    tops_m = np.column_stack([_xy(rows)[:: depth_m.shape[1]], elevation_m[:, 0] + depth_m[:, 0]])
    return _curtain(tops_m, np.r_[0, depth_m[0]], _values(rows))


def _layers(rows: Result, results: ExportedResults) -> Mesh | None:
    if (found := velocity_section(rows)) is None:
        return None
    depth_m, velocity = found
    relation: Relation = dict(results.settings())["relation"]
    values = {"velocity_m_ns": velocity, "theta": relation.theta(velocity)}
    return _curtain(np.column_stack([_xy(rows), _ground_m(rows, results)]), cell_edges(depth_m), values)


def _ground_m(rows: Result, results: ExportedResults) -> Floats:
    """The migrated section holds the ground's elevation. Without one the ground is at 0."""
    for image in results.results("migrated", rows.cycle, rows.profile):
        return np.interp(numbers(rows, "position_m"), image.arrays["position_m"], image.arrays["elevation_m"])
    return np.zeros(len(rows.columns["x_m"]))


def _points(rows: Result) -> Mesh | None:
    """A row with a depth lies that far below 0, unless it has an elevation."""
    xy_m = _xy(rows)
    depth_m = next((numbers(rows, name) for name in _DEPTH_COLUMNS if name in rows.columns), np.zeros(len(xy_m)))
    nodes_m = np.column_stack([xy_m, numbers(rows, "elevation_m") if "elevation_m" in rows.columns else -depth_m])
    placed = np.isfinite(nodes_m).all(axis=1)
    return (
        Mesh(nodes_m[placed], {name: values[placed] for name, values in _values(rows).items()})
        if placed.any()
        else None
    )


def _curtain(tops_m: Floats, depth_edges_m: Floats, values: dict[str, Array]) -> Mesh:
    """Hang cells, as (positions, depths), below their places on the ground."""
    edges_m = np.column_stack([cell_edges(axis) for axis in tops_m.T]) if len(tops_m) > 1 else tops_m[[0, 0]]
    return Mesh((edges_m[:, None] - np.outer(depth_edges_m, (0, 0, 1)))[:, :, None], in_cells=values)


def _values(rows: Result) -> dict[str, Array]:
    """Return the columns of numbers, and `flagged`, which is 1 where a row has a flag."""
    values = {
        name: numbers(rows, name)
        for name, column in rows.columns.items()
        if name not in ("x_m", "y_m") and not any(isinstance(value, str) for value in column)
    }
    return values | (
        {"flagged": np.array([bool(words) for words in rows.columns["flags"]])} if "flags" in rows.columns else {}
    )


def _xy(rows: Result) -> Floats:
    return np.column_stack([numbers(rows, "x_m"), numbers(rows, "y_m")])


def _at_corners(elevation_m: Floats) -> Floats:
    """Return the mean elevation of the cells around each corner. A cell outside the lines takes the nearest known one's."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(np.isnan(elevation_m), return_distances=False, return_indices=True)
    padded = np.pad(np.nan_to_num(elevation_m[tuple(nearest)]), 1, mode="edge")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4
