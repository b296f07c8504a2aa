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


class Ground:
    """The ground's elevation, as that of the nearest place on a line. With no line it is 0."""

    def __init__(self) -> None:
        self.lines: dict[str, Floats] = {}
        """Each profile's places as (n, 3)."""

    def elevation_m(self, xy_m: Floats) -> Floats:
        from scipy.spatial import KDTree

        known_m = np.concatenate([*self.lines.values()] or [np.zeros((1, 3))])
        if not np.ptp(known_m[:, 2]):
            return np.full(xy_m.shape[:-1], known_m[0, 2])
        return known_m[KDTree(known_m[:, :2]).query(np.nan_to_num(xy_m))[1], 2]


def result_meshes(results: ExportedResults, ground: Ground) -> Iterator[tuple[str, Result, Mesh]]:
    """Yield each mesh with the name of its series. A table with no places, such as a water balance, has none."""
    for table in (table for table in results.tables if {"image", "elevation_m"} <= table.arrays.keys()):
        for image in (image for image in results.results(table.name) if image.profile not in ground.lines):
            if (xy_m := _image_xy(image, results)) is not None:
                ground.lines[image.profile] = np.column_stack([xy_m, image.arrays["elevation_m"]])
    for table in results.tables:
        for result in results.results(table.name):
            if mesh := _mesh(result, results, ground):
                yield table.name, result, mesh
            if {"wetted_velocity_m_ns", "x_m"} <= result.columns.keys() and (mesh := _layers(result, results, ground)):
                yield "velocity_section", result, mesh


def _mesh(result: Result, results: ExportedResults, ground: Ground) -> Mesh | None:
    columns, arrays = result.columns.keys(), result.arrays.keys()
    if {"x_m", "y_m", "depth_m"} <= arrays:
        return _volume(result, ground)
    if {"image", "position_m", "depth_m"} <= arrays:
        return _image(result, results, ground)
    if {"x_m", "y_m", "theta"} <= arrays:
        return _map(result, ground)
    if {"x_m", "y_m", "position_m", "depth_m", "elevation_m"} <= columns:
        return _section(result)
    return _points(result, ground) if {"x_m", "y_m"} <= columns else None


def _volume(result: Result, ground: Ground) -> Mesh:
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
    corners_m = np.stack([x_m[..., 0], y_m[..., 0]], axis=-1)
    ground_m = (_at_corners(arrays["elevation_m"]) if "elevation_m" in arrays else ground.elevation_m(corners_m))[
        ..., None
    ]
    return Mesh(np.stack([x_m, y_m, ground_m - down_m], axis=-1), in_cells=values)


def _map(result: Result, ground: Ground) -> Mesh:
    x_m, y_m = np.meshgrid(*(cell_edges(result.arrays[name]) for name in ("x_m", "y_m")), indexing="ij")
    return Mesh(
        np.dstack([x_m, y_m, ground.elevation_m(np.dstack([x_m, y_m]))])[:, :, None],
        in_cells={"theta": result.arrays["theta"]},
    )


def _image(result: Result, results: ExportedResults, ground: Ground) -> Mesh | None:
    if (xy_m := _image_xy(result, results)) is None:
        return None
    arrays = result.arrays
    tops_m = np.column_stack([xy_m, arrays["elevation_m"] if "elevation_m" in arrays else ground.elevation_m(xy_m)])
    return _curtain(tops_m, cell_edges(arrays["depth_m"]), {result.table: arrays["image"] * arrays.get("unit", 1)})


def _image_xy(result: Result, results: ExportedResults) -> Floats | None:
    """An image gives its line's ends, or else the main table's rows place it."""
    position_m = result.arrays["position_m"]
    if "ends_m" in result.arrays:
        known_m, xy_m = position_m[[0, -1]], result.arrays["ends_m"]
    elif rows := next(results.results(results.tables[0].name, result.cycle, result.profile), None):
        known_m, xy_m = numbers(rows, "position_m"), _xy(rows)
    else:
        return None
    return np.column_stack([np.interp(position_m, known_m, axis) for axis in xy_m.T]) if len(known_m) else None


def _section(rows: Result) -> Mesh | None:
    """The rows run by position and then by depth, and each is the bottom of its cell."""
    count = len(np.unique(numbers(rows, "position_m")))
    if not count:
        return None
    depth_m, elevation_m = (numbers(rows, name).reshape(count, -1) for name in ("depth_m", "elevation_m"))
    tops_m = np.column_stack([_xy(rows)[:: depth_m.shape[1]], elevation_m[:, 0] + depth_m[:, 0]])
    return _curtain(tops_m, np.r_[0, depth_m[0]], _values(rows))


def _layers(rows: Result, results: ExportedResults, ground: Ground) -> Mesh | None:
    if (found := velocity_section(rows)) is None:
        return None
    depth_m, velocity = found
    relation: Relation = dict(results.settings())["relation"]
    values = {"velocity_m_ns": velocity, "theta": relation.theta(velocity)}
    return _curtain(np.column_stack([_xy(rows), ground.elevation_m(_xy(rows))]), cell_edges(depth_m), values)


def _points(rows: Result, ground: Ground) -> Mesh | None:
    """A row with a depth lies that far below the ground, unless it has an elevation."""
    xy_m = _xy(rows)
    depth_m = next((numbers(rows, name) for name in _DEPTH_COLUMNS if name in rows.columns), np.zeros(len(xy_m)))
    nodes_m = np.column_stack(
        [xy_m, numbers(rows, "elevation_m") if "elevation_m" in rows.columns else ground.elevation_m(xy_m) - depth_m]
    )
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
