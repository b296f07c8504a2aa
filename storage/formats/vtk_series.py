"""Grids and points as VTK's XML files, and the `.pvd` collections that order them in time for ParaView."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from storage.formats.index.export import free_stem
from survey_model.base import Array, Floats

_LARGEST_SINGLE_M = 1e3
"""Beyond this, single precision would move a point by over 0.1 mm."""


@dataclass(frozen=True)
class Mesh:
    """A structured grid if `nodes_m` is (i, j, k, 3), or loose points if it is (n, 3). z is up."""

    nodes_m: Floats
    at_nodes: Mapping[str, Array] = field(default_factory=dict)
    in_cells: Mapping[str, Array] = field(default_factory=dict)


class VtkSeries:
    """Writes `NAME/C000_PROFILE.vts` for each mesh as it comes, and at the end one `NAME.pvd` for each name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stems: dict[str, str] = {}
        self._files: dict[str, list[tuple[int, str, str]]] = {}

    def add(self, name: str, cycle: int, profile: str, mesh: Mesh) -> None:
        from pyevtk import hl

        if profile not in self._stems:
            self._stems[profile] = free_stem(profile or "all", self._stems.values())
        (self._folder / name).mkdir(exist_ok=True)
        path = str(self._folder / name / f"C{cycle:03}_{self._stems[profile]}")
        precision = np.float32 if np.abs(mesh.nodes_m).max() < _LARGEST_SINGLE_M else np.float64
        axes = [np.ascontiguousarray(axis, precision) for axis in np.moveaxis(mesh.nodes_m, -1, 0)]
        if mesh.nodes_m.ndim == 2:
            file = hl.pointsToVTK(path, *axes, data=_shaped(mesh.at_nodes, axes[0].shape))
        else:
            nodes = axes[0].shape
            cells = tuple(max(size - 1, 1) for size in nodes)
            file = hl.gridToVTK(
                path, *axes, cellData=_shaped(mesh.in_cells, cells), pointData=_shaped(mesh.at_nodes, nodes)
            )
        self._files.setdefault(name, []).append((cycle, profile, file))

    def finish(self, steps: Mapping[int, float]) -> None:
        """`steps` gives each cycle's place on ParaView's time axis. The profiles of a cycle are the parts of its step."""
        from pyevtk.vtk import VtkGroup

        for name, files in self._files.items():
            group, own = VtkGroup(str(self._folder / name)), {profile for _, profile, _ in files}
            parts = {profile: str(part) for part, profile in enumerate(one for one in self._stems if one in own)}
            for cycle, profile, file in sorted(files, key=lambda entry: (entry[0], int(parts[entry[1]]))):
                group.addFile(file, steps[cycle], part=parts[profile])
            group.save()


def _shaped(arrays: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array] | None:
    """Only times since 1970 need double precision."""
    return {
        name: np.ascontiguousarray(values, np.float64 if name.endswith("_s") else np.float32).reshape(shape)
        for name, values in arrays.items()
    } or None
