"""A regular grid among a survey's lines, onto which their values are interpolated linearly."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from survey_model.base import Array, Floats

NODES = 33
"""The number of nodes along the longer side."""


@dataclass(frozen=True)
class AreaGrid:
    """Nodes are in the order of x, then y."""

    x_m: Floats
    y_m: Floats
    inside: Array
    """Which nodes lie among the lines."""
    distance_m: Floats
    """The distance from each node inside to the nearest point of a line."""
    corners: Array
    weights: Floats

    @classmethod
    def among(cls, xy_m: Floats) -> Self | None:
        """Return None if the points cover no area."""
        low_m, size_m = xy_m.min(axis=0), np.ptp(xy_m, axis=0)
        long, short = np.linalg.svd(xy_m - xy_m.mean(axis=0), compute_uv=False)
        if not short > 0.01 * long:
            return None
        from scipy.spatial import Delaunay, KDTree

        counts = np.maximum(np.rint((NODES - 1) * size_m / size_m.max()).astype(int), 2) + 1
        x_m, y_m = (low + np.linspace(0, size, count) for low, size, count in zip(low_m, size_m, counts, strict=True))
        nodes = np.stack(np.meshgrid(x_m, y_m, indexing="ij"), axis=-1).reshape(-1, 2) - low_m
        mesh = Delaunay(xy_m - low_m)
        triangle = mesh.find_simplex(nodes, tol=1e-6)
        inside = triangle >= 0
        transform = mesh.transform[triangle]
        weights = np.einsum("nij,nj->ni", transform[:, :2], nodes - transform[:, 2])
        weights = np.column_stack((weights, 1 - weights.sum(axis=1))) * inside[:, None]
        distance_m = KDTree(xy_m - low_m).query(nodes[inside])[0].astype(np.float32)
        return cls(x_m, y_m, inside, distance_m, mesh.simplices[triangle], weights)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x_m), len(self.y_m)

    @property
    def places(self) -> dict[str, Floats]:
        """The columns `x_m` and `y_m` of the nodes inside."""
        x_m, y_m = np.meshgrid(self.x_m, self.y_m, indexing="ij")
        return {"x_m": x_m.ravel()[self.inside], "y_m": y_m.ravel()[self.inside]}

    def at_nodes(self, values: list[Floats]) -> Floats:
        """Interpolate each line's (points, values). A node is NaN outside the lines, or if its corners mostly are."""
        corners = np.concatenate(values)[self.corners]
        known = np.einsum("nc,ncv->nv", self.weights, np.isfinite(corners))
        return np.einsum("nc,ncv->nv", self.weights, np.nan_to_num(corners)) / np.where(known > 0.5, known, np.nan)
