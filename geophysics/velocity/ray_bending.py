"""From an echo's delay to the water under each place, along rays that bend around the wettest ground.

Beside a hot spot the quickest ray dodges through drier soil, and each of its legs samples another column than the
midpoint's. Both understate the peak, so the delay is inverted rather than read off.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import linalg

from geophysics.picking.tracking import roughness
from survey_model.base import C_M_NS, Floats

_LAYERS = 6
_NODES = 16
"""To either side of the straight ray, an eighth of a layer's thickness apart."""
_STEEPEST = 7


@dataclass(frozen=True)
class RayGeometry:
    """The separation's parts along and across the line, and the height above the ground."""

    along_m: float
    across_m: float = 0.0
    height_m: float = 0.0

    @property
    def offset_m(self) -> float:
        return math.hypot(self.along_m, self.across_m)

    def echo_ns(self, slowness_ns_m: Floats | float, depth_m: Floats | float) -> Floats:
        """t = 2·[√(a² + u²)/c + s·√(h² + (d/2 − u)²)], at the u that makes it least (Fermat)."""
        air_m, soil_m = self._legs_m(depth_m)
        return 2 * (air_m / C_M_NS + np.asarray(slowness_ns_m)[..., None] * soil_m).min(axis=-1)

    def slowness_ns_m(self, echo_ns: Floats | float, depth_m: Floats | float) -> Floats:
        """Undo `echo_ns`. On the ground it is t / 2√(h² + d²/4)."""
        air_m, soil_m = self._legs_m(depth_m)
        return ((np.asarray(echo_ns)[..., None] / 2 - air_m / C_M_NS) / soil_m).max(axis=-1)

    def depth_m(self, echo_ns: Floats | float, slowness_ns_m: Floats | float) -> Floats:
        """Undo `echo_ns` for the depth; zero for an echo that is too early to have one."""
        air_m, across_m = self._legs_m(0.0)
        soil_m = np.maximum(np.asarray(echo_ns)[..., None] / 2 - air_m / C_M_NS, 0)
        soil_m = soil_m / np.asarray(slowness_ns_m)[..., None]
        return np.sqrt(np.maximum((soil_m**2 - across_m**2).max(axis=-1), 0))

    def _legs_m(self, depth_m: Floats | float) -> tuple[Floats, Floats]:
        # Antennas on the ground radiate into it; only raised ones send a ray through the air first.
        entry_m = np.linspace(0, min(self.offset_m / 2, 3 * self.height_m), 17 if self.height_m else 1)
        return np.hypot(self.height_m, entry_m), np.hypot(np.asarray(depth_m)[..., None], self.offset_m / 2 - entry_m)


def margin(antennas: RayGeometry, depth_m: float, spacing_m: float, bins: int) -> int:
    """Return how many bins beyond either end of a line its rays can reach.

    It is 0 if the bins are too few or too far apart to show the gradients that bend rays, or too many to trace.
    """
    if bins < 8 or not depth_m / 400 < spacing_m < depth_m / 5:
        return 0
    return math.ceil((antennas.along_m / 2 + _NODES * depth_m / _LAYERS / 8) / spacing_m) + 1


def trace_back(
    delay_ns: Floats,
    weights: Floats,
    start_ns: Floats,
    even_ns: Floats,
    thickness_m: Callable[[Floats], Floats],
    antennas: RayGeometry,
    *,
    slowness_ns_m: float,
    depth_m: float,
    spacing_m: float,
    smoothing_m: float,
    rounds: int = 2,
) -> tuple[Floats, Floats]:
    """Return each column's one-way vertical delay τ = ∫Δs·dz, and the two-way delays that it predicts.

    Gauss–Newton from `start_ns`, which like τ has `margin` more knots at either end than `delay_ns`. Of τ, `even_ns` is
    spread over the whole depth, and the rest over the top `thickness_m(rest)`. Rays are the quickest paths through a lattice.
    """
    edges_m = np.linspace(0, depth_m, _LAYERS + 1)[:, None]
    layer_m = depth_m / _LAYERS

    def added(column_ns: Floats) -> Floats:
        filled = np.minimum(edges_m / np.clip(thickness_m(column_ns - even_ns), layer_m / 2, depth_m), 1)
        return even_ns / depth_m + (column_ns - even_ns) * np.diff(filled, axis=0) / layer_m

    count = len(start_ns)
    rough = roughness(count, smoothing_m / spacing_m) + roughness(count, 0.1 * smoothing_m / spacing_m, order=1)
    straight_ns = slowness_ns_m * math.hypot(2 * depth_m, antennas.offset_m)
    lattice = (len(delay_ns), antennas.along_m, antennas.across_m, layer_m, spacing_m)
    column_ns, predicted_ns = start_ns, delay_ns
    for _ in range(rounds):
        layers = added(column_ns)
        rates = (added(column_ns + 0.02) - layers) / 0.02
        time_ns, jacobian = _quickest(np.maximum(slowness_ns_m + layers, 1 / C_M_NS), rates, *lattice)
        unexplained_ns = time_ns - straight_ns - _apply(jacobian, column_ns)
        band, right = _normal_equations(jacobian, weights / 4, delay_ns - unexplained_ns)
        band[:3] += rough
        band[0] += 1e-9
        column_ns = linalg.solveh_banded(band, right, lower=True, check_finite=False)
        predicted_ns = unexplained_ns + _apply(jacobian, column_ns)
    return column_ns, predicted_ns


def _apply(jacobian: Floats, column_ns: Floats) -> Floats:
    return (jacobian * np.lib.stride_tricks.sliding_window_view(column_ns, jacobian.shape[1])).sum(axis=1)


@njit(cache=True, nogil=True)
def _normal_equations(jacobian: Floats, weights: Floats, data: Floats) -> tuple[Floats, Floats]:
    rows, width = jacobian.shape
    band, right = np.zeros((width, rows + width - 1)), np.zeros(rows + width - 1)
    for row in range(rows):
        for first in range(width):
            pull = weights[row] * jacobian[row, first]
            if pull != 0:
                right[row + first] += pull * data[row]
                for second in range(first, width):
                    band[second - first, row + first] += pull * jacobian[row, second]
    return band, right


@njit(cache=True, nogil=True)
def _quickest(
    slowness: Floats, rates: Floats, rows: int, along_m: float, across_m: float, layer_m: float, spacing_m: float
) -> tuple[Floats, Floats]:
    """Return each station's least time down and up, and its derivative by the τ of the knots within its margin."""
    reach = (slowness.shape[1] - rows) // 2
    steps, nodes, node_m = 2 * _LAYERS, 2 * _NODES + 1, layer_m / 8
    length = np.zeros(2 * _STEEPEST + 1)
    for move in range(len(length)):
        length[move] = math.sqrt(
            layer_m**2 + (across_m / steps) ** 2 + (along_m / steps + (move - _STEEPEST) * node_m) ** 2
        )
    times, jacobian = np.zeros(rows), np.zeros((rows, 2 * reach + 1))
    total, origin = np.zeros((steps + 1, nodes)), np.zeros((steps + 1, nodes), np.int64)
    place, ends = np.zeros((steps + 1, nodes)), np.zeros((2, nodes))
    for step in range(steps + 1):
        for node in range(nodes):
            place[step, node] = reach + (along_m * (step / steps - 0.5) + (node - _NODES) * node_m) / spacing_m
    for row in range(rows):
        for node in range(nodes):
            total[0, node] = 0.0 if node == _NODES else 1e30
        for step in range(steps):
            layer = min(step, steps - 1 - step)
            for end in range(2):
                for node in range(nodes):
                    knot = int(place[step + end, node])
                    share = place[step + end, node] - knot
                    near, far = slowness[layer, row + knot], slowness[layer, row + knot + 1]
                    ends[end, node] = (near + share * (far - near)) / 2
            for node in range(nodes):
                best = np.inf
                for before in range(max(node - _STEEPEST, 0), min(node + _STEEPEST + 1, nodes)):
                    time = total[step, before] + length[node - before + _STEEPEST] * (ends[0, before] + ends[1, node])
                    if time < best:
                        best, origin[step + 1, node] = time, before
                total[step + 1, node] = best
        times[row], node = total[steps, _NODES], _NODES
        for step in range(steps - 1, -1, -1):
            layer, before = min(step, steps - 1 - step), origin[step + 1, node]
            half = length[node - before + _STEEPEST] / 2
            for point in (place[step, before], place[step + 1, node]):
                knot = int(point)
                jacobian[row, knot] += half * (knot + 1 - point) * rates[layer, row + knot]
                jacobian[row, knot + 1] += half * (point - knot) * rates[layer, row + knot + 1]
            node = before
    return times, jacobian
