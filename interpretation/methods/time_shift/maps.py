"""Joins a cycle's lines into a map and a volume."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from interpretation.area_grid import NODES, AreaGrid
from interpretation.figures.plotting import spread
from interpretation.methods.time_shift.line import SurveyLine
from interpretation.methods.time_shift.rows import PassRows
from interpretation.methods.time_shift.tables import MAPS, VOLUME
from survey_model.base import Floats
from survey_model.results import Result

_MAX_SLICES = 40


@dataclass(frozen=True)
class MapLine:
    """One pass's storage change, thinned to a few stations and kept until its cycle ends."""

    place_m: Floats
    depth_m: Floats
    reliable_depth_m: float
    storage_mm: Floats
    """(3, stations, depths)."""

    @classmethod
    def of(cls, line: SurveyLine, rows: PassRows) -> Self:
        kept = spread(len(line.stations.position_m), NODES)
        return cls(
            line.stations.place_m[kept],
            line.depth_m,
            line.reliable_depth_m,
            rows.storage_mm[:, kept].astype(np.float32),
        )


@dataclass
class CycleMap:
    """Collects the lines of the latest cycle."""

    cycle: int = -1
    lines: dict[str, MapLine] = field(default_factory=dict)
    pending: bool = False

    def add(self, cycle: int, profile: str, line: MapLine, expected: set[str]) -> list[Result]:
        """Return a cycle's results once it has all the expected lines, or else when the next cycle begins."""
        if cycle < self.cycle:
            return []
        ended = self.results() if cycle > self.cycle else []
        self.lines = {**(self.lines if cycle == self.cycle else {}), profile: line}
        self.cycle, self.pending = cycle, True
        return ended + (self.results() if expected and expected <= self.lines.keys() else [])

    def results(self) -> list[Result]:
        lines, pending, self.pending = list(self.lines.values()), self.pending, False
        grid = (
            AreaGrid.among(np.concatenate([one.place_m[:, :2] for one in lines]))
            if pending and len(lines) > 1
            else None
        )
        if grid is None:
            return []
        depth_m = min((one.depth_m for one in lines), key=len)
        row = int(np.searchsorted(depth_m, min(one.reliable_depth_m for one in lines)).clip(0, len(depth_m) - 1))
        elevation_m = grid.at_nodes([one.place_m[:, 2:] for one in lines])[:, 0]
        storage_mm = grid.at_nodes([one.storage_mm[:, :, row].T for one in lines])[grid.inside].T.astype(np.float32)
        cells = [*grid.places.values(), elevation_m[grid.inside], np.full(grid.inside.sum(), depth_m[row])]
        columns = dict(zip(MAPS.columns, [*cells, *storage_mm, grid.distance_m], strict=True))
        slices = spread(len(depth_m), _MAX_SLICES)
        above_mm = grid.at_nodes([one.storage_mm[0][:, slices] for one in lines]).reshape(*grid.shape, -1)
        theta_change = np.diff(above_mm, prepend=0) / (1000 * np.diff(depth_m[slices], prepend=0))
        axes = {"x_m": grid.x_m, "y_m": grid.y_m}
        volume = {
            "depth_m": depth_m[slices],
            "elevation_m": elevation_m.reshape(grid.shape),
            "theta_change": theta_change.astype(np.float32),
            "storage_change_mm": above_mm.astype(np.float32),
        }
        return [
            Result(MAPS.name, self.cycle, "", {**columns}, axes),
            Result(VOLUME.name, self.cycle, "", arrays=axes | volume),
        ]
