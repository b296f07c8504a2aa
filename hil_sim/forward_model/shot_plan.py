"""Plans the fewest shots that give the traces of many antenna pairs."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from survey_model.base import Array, Floats

STENCIL = 4
"""A pair between the sources of a lattice is interpolated from this many of them."""


class Shot(NamedTuple):
    source_m: float
    receivers_m: Floats
    pairs: Array
    """Which pair each receiver's trace belongs to."""


class ShotPlan(NamedTuple):
    shots: list[Shot]
    mix: csr_array
    """Turns the shots' traces, one shot's after another's, into the pairs'."""


def share_shots(pairs_m: Floats) -> list[Shot]:
    """Cover the pairs exactly. By reciprocity either antenna may be the source; the busiest places go first."""
    users: dict[float, set[int]] = defaultdict(set)
    for number, pair in enumerate(pairs_m.tolist()):
        for place_m in pair:
            users[place_m].add(number)
    shots = []
    while users:
        source_m = max(users, key=lambda place_m: len(users[place_m]))
        served = np.array(sorted(users.pop(source_m)))
        receivers_m = np.where(pairs_m[served, 0] == source_m, pairs_m[served, 1], pairs_m[served, 0])
        for number, place_m in zip(served.tolist(), receivers_m.tolist(), strict=True):
            users[place_m].discard(number)
            if not users[place_m]:
                del users[place_m]
        shots.append(Shot(source_m, receivers_m, served))
    return sorted(shots, key=lambda shot: shot.source_m)


def plan_shots(pairs_m: Floats, spacing_m: float = 1.0, smooth: Array | bool = False) -> ShotPlan:
    """Interpolate the `smooth` pairs, at constant offset, between sources this far apart. Shoot the others exactly."""
    smooth = np.broadcast_to(smooth, len(pairs_m))[:, None]
    place = (pairs_m[:, :1] - pairs_m.min()) / spacing_m
    knots = np.arange(STENCIL)
    away = np.floor(place) - 1 + knots - place
    lagrange = [np.prod([away[:, j] / (j - i) for j in knots if j != i], axis=0) for i in knots]
    weights = np.where(smooth, np.transpose(lagrange), knots == 0)
    pair, knot = np.nonzero(np.abs(weights) > 1e-9)
    moved_m = (pairs_m[pair] + (away * smooth)[pair, knot, None] * spacing_m).round(6)
    solved_m, solved = np.unique(moved_m, axis=0, return_inverse=True)
    shots = share_shots(solved_m)
    row = np.argsort(np.concatenate([shot.pairs for shot in shots]))
    return ShotPlan(shots, csr_array((weights[pair, knot].astype(np.float32), (pair, row[solved.ravel()]))))
