"""Join a cycle's lines into maps and a volume."""

from dataclasses import dataclass, field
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
        cls, interpreted: InterpretedPass, stacked: ZeroOffsetSection | None, image: Floats | None, relation: Relation
    ) -> Self:
        kept = spread(len(interpreted.xy_m), NODES)
        fields = np.column_stack([interpreted.column(name)[kept] for name in _FIELDS]).astype(np.float32)
        theta, strength, thickness_m = np.full((len(kept), SLICES), np.nan), np.zeros((len(kept), SLICES)), np.nan
        if stacked:
            rows = np.interp(
                interpreted.section.position_m[kept], stacked.position_m, np.arange(len(stacked.position_m))
            )
            thickness_m = interpreted.depth_m / (SLICES - 2)
            columns = (np.arange(SLICES) + 0.5) * thickness_m / stacked.depth_m[1]
            where = np.meshgrid(rows, columns, indexing="ij")
            theta = relation.theta(1 / ndimage.map_coordinates(stacked.slowness_ns_m, where, order=1, mode="nearest"))
            theta[:, -2:] = theta[np.isnan(fields[:, 0])] = np.nan
            if image is not None:
                cell = (max(len(image) // len(kept), 1), max(round(thickness_m / stacked.depth_m[1]), 1))
                strength = ndimage.map_coordinates(ndimage.uniform_filter(envelope(image), cell), where, order=1)
        return cls(interpreted.xy_m[kept], fields, thickness_m, _per_mille(theta), *_counts(strength))


@dataclass
class CycleMap:
    """The latest cycle's lines. They are mapped when all have come, or else when the next cycle begins."""

    cycle: int = -1
    profiles: dict[str, MapProfile] = field(default_factory=dict)
    pending: bool = False

    def add(self, name: str, cycle: int, profile: MapProfile, planned: set[str]) -> list[Result]:
        results = []
        if cycle > self.cycle:
            results = self.flush()
            self.cycle, self.profiles = cycle, {}
        self.profiles[name], self.pending = profile, True
        return results + self.flush() if planned and self.profiles.keys() >= planned else results

    def flush(self) -> list[Result]:
        results = _map_results(self.cycle, list(self.profiles.values())) if self.pending else []
        self.pending = False
        return results


def _map_results(cycle: int, profiles: list[MapProfile]) -> list[Result]:
    """Interpolate linearly between the lines. Return nothing if they cover no area."""
    grid = AreaGrid.among(np.concatenate([profile.xy_m for profile in profiles])) if len(profiles) > 1 else None
    if grid is None:
        return []
    at_nodes, x_m, y_m = grid.at_nodes, grid.x_m, grid.y_m
    fields = at_nodes([profile.fields for profile in profiles])[grid.inside]
    columns = grid.places | dict(zip(_FIELDS, fields.T.astype(np.float32), strict=True))
    results = [Result(MAPS.name, cycle, "", {**columns, "distance_m": grid.distance_m}, {"x_m": x_m, "y_m": y_m})]
    thicknesses_m = [profile.thickness_m for profile in profiles if profile.thickness_m > 0]
    if not thicknesses_m:
        return results
    depth_m = (np.arange(SLICES) + 0.5) * np.median(thicknesses_m)
    theta = at_nodes(
        [_resliced(s, np.where(s.theta_per_mille < 0, np.nan, s.theta_per_mille), depth_m) for s in profiles]
    )
    strength, unit = _counts(
        at_nodes([_resliced(profile, profile.strength * profile.unit, depth_m) for profile in profiles])
    )
    shape = (*grid.shape, SLICES)
    volume = {"theta_per_mille": _per_mille(theta / 1000).reshape(shape), "strength": strength.reshape(shape)}
    axes = {"x_m": x_m, "y_m": y_m, "depth_m": depth_m, "unit": np.array([unit])}
    return [*results, Result(VOLUME.name, cycle, "", arrays=volume | axes)]


def _resliced(profile: MapProfile, values: Floats, depth_m: Floats) -> Floats:
    """Lines may differ in their reflector's depth, and so in their slices."""
    index = np.nan_to_num(depth_m / profile.thickness_m, nan=SLICES).astype(int)
    return np.where(index < SLICES, values[:, np.minimum(index, SLICES - 1)], np.nan)


def _per_mille(theta: Floats) -> Array:
    return np.nan_to_num(np.rint(1000 * theta.clip(0, 1)), nan=-1).astype(np.int16)


def _counts(strength: Floats) -> tuple[Array, float]:
    strength = np.nan_to_num(strength)
    unit = float(strength.max()) / 255 or 1.0
    return np.rint(strength.clip(0) / unit).astype(np.uint8), unit
