"""Join a cycle's lines into maps and a volume."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from geophysics.petrophysics import Relation
from geophysics.signal.filters import envelope
from interpretation.area_grid import NODES, AreaGrid
from interpretation.figures.plotting import spread
from interpretation.methods.timelapse.products.imaging import ZeroOffsetSection
from interpretation.methods.timelapse.products.interpreted_pass import InterpretedPass
from interpretation.methods.timelapse.tables import MAPS, VOLUME
from survey_model.base import Array, Floats
from survey_model.results import Result

SLICES = 16
_FIELDS = ("theta_bulk", "storage_change_mm", "front_depth_m")


@dataclass(frozen=True)
class MapProfile:
    """What a map needs of one pass, at few enough points to be kept until its cycle ends."""

    xy_m: Floats
    fields: Floats
    thickness_m: float
    """Of a slice."""
    theta_per_mille: Array
    strength: Array
    unit: float

    @classmethod
    def of(
        cls, cop: InterpretedPass, scene: ZeroOffsetSection | None, image: Floats | None, relation: Relation
    ) -> Self:
        kept = spread(len(cop.xy_m), NODES)
        fields = np.column_stack([cop.column(name)[kept] for name in _FIELDS]).astype(np.float32)
        theta, strength, thickness_m = np.full((len(kept), SLICES), np.nan), np.zeros((len(kept), SLICES)), np.nan
        if scene:
            rows = np.interp(cop.section.position_m[kept], scene.position_m, np.arange(len(scene.position_m)))
            thickness_m = cop.depth_m / (SLICES - 2)
            columns = (np.arange(SLICES) + 0.5) * thickness_m / scene.depth_m[1]
            where = np.meshgrid(rows, columns, indexing="ij")
            theta = relation.theta(1 / ndimage.map_coordinates(scene.slowness_ns_m, where, order=1, mode="nearest"))
            theta[:, -2:] = theta[np.isnan(fields[:, 0])] = np.nan
            if image is not None:
                cell = (max(len(image) // len(kept), 1), max(round(thickness_m / scene.depth_m[1]), 1))
                strength = ndimage.map_coordinates(ndimage.uniform_filter(envelope(image), cell), where, order=1)
        return cls(cop.xy_m[kept], fields, thickness_m, _per_mille(theta), *_counts(strength))


def map_results(cycle: int, strips: list[MapProfile]) -> list[Result]:
    """Interpolate linearly between the lines. Return nothing if they cover no area."""
    grid = AreaGrid.among(np.concatenate([strip.xy_m for strip in strips])) if len(strips) > 1 else None
    if grid is None:
        return []
    at_nodes, x_m, y_m = grid.at_nodes, grid.x_m, grid.y_m
    fields = at_nodes([strip.fields for strip in strips])[grid.inside]
    columns = grid.places | dict(zip(_FIELDS, fields.T.astype(np.float32), strict=True))
    results = [Result(MAPS.name, cycle, "", {**columns, "distance_m": grid.distance_m}, {"x_m": x_m, "y_m": y_m})]
    thicknesses_m = [strip.thickness_m for strip in strips if strip.thickness_m > 0]
    if not thicknesses_m:
        return results
    depth_m = (np.arange(SLICES) + 0.5) * np.median(thicknesses_m)
    theta = at_nodes(
        [_resliced(s, np.where(s.theta_per_mille < 0, np.nan, s.theta_per_mille), depth_m) for s in strips]
    )
    strength, unit = _counts(at_nodes([_resliced(strip, strip.strength * strip.unit, depth_m) for strip in strips]))
    shape = (*grid.shape, SLICES)
    volume = {"theta_per_mille": _per_mille(theta / 1000).reshape(shape), "strength": strength.reshape(shape)}
    axes = {"x_m": x_m, "y_m": y_m, "depth_m": depth_m, "unit": np.array([unit])}
    return [*results, Result(VOLUME.name, cycle, "", arrays=volume | axes)]


def _resliced(strip: MapProfile, values: Floats, depth_m: Floats) -> Floats:
    """Lines may differ in their reflector's depth, and so in their slices."""
    index = np.nan_to_num(depth_m / strip.thickness_m, nan=SLICES).astype(int)
    return np.where(index < SLICES, values[:, np.minimum(index, SLICES - 1)], np.nan)


def _per_mille(theta: Floats) -> Array:
    return np.nan_to_num(np.rint(1000 * theta.clip(0, 1)), nan=-1).astype(np.int16)


def _counts(strength: Floats) -> tuple[Array, float]:
    strength = np.nan_to_num(strength)
    unit = float(strength.max()) / 255 or 1.0
    return np.rint(strength.clip(0) / unit).astype(np.uint8), unit
