"""Richards' equation in a vertical column of van Genuchten–Mualem soil.

    ∂θ/∂t = −∂q/∂z,  q = K(h) · (1 − ∂h/∂z),  with z and q downward.

The mixed form is solved on finite volumes, so mass is conserved (Celia, Bouloutas and Zarba 1990). Time steps are
implicit, by the second-order backward differentiation formula, and each is solved by Newton's method. Supply that the
surface can't take at zero head runs off. There is no evaporation, root uptake or hysteresis.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numba import njit

from geophysics.hydrology.van_genuchten import pressure_head_m
from survey_model.base import Floats


class Floor(IntEnum):
    SEEPAGE = 0  # water leaves once the head there reaches zero, and none enters
    FREE_DRAINAGE = 1  # the gradient is gravity's
    WATER_TABLE = 2  # the head is zero


@dataclass(frozen=True)
class Column:
    edges_m: Floats
    """The depths of the cells' boundaries, from 0."""
    soil: Floats
    """(cells, parameters)."""
    floor: Floor


@dataclass(frozen=True)
class Flow:
    """A solution, at the times that were asked for. Amounts count from the start."""

    theta: Floats
    """(times, cells)."""
    drained_mm: Floats
    runoff_mm: Floats
    steps_s: Floats
    """The end of each time step."""


MOST_STEPS = 4000
_CELL_ERROR, _COLUMN_ERROR = 0.004, 0.00005
"""The most by which a cell's θ, and the column's mean θ, may leave the straight line through their last two values."""
_FIRST_STEP_MM = 0.05
"""Of the change in supply, for the step that follows one."""
_MOST_ITERATIONS = 25
_RESIDUAL = 1e-9
"""In θ."""
_NEARLY_SATURATED = 1e-3
"""Of α|h|. For n < 2 the slope of K is infinite at h = 0, so K is a straight line from here."""
_SPECIFIC_STORAGE = 1e-3
"""Of Se per m of positive head. With none, the heads of a saturated zone would jump when its supply changes."""
_MM_MIN = 1 / 60_000
"""In m/s."""


def solve(column: Column, theta: Floats, supply: Floats, times_s: Floats, steps_s: Floats | None = None) -> Flow | None:
    """Return the flow from an initial θ, or None if it can't be solved within `MOST_STEPS`.

    Args:
        column: The soil and its floor.
        theta: Each cell's water content at the supply's first time.
        supply: Rows of a time in s and the water applied by then in mm. None is applied after the last.
        times_s: Ascending, and none before the supply's first.
        steps_s: Those of another solution. The difference between the two is then smooth in the soil's parameters.
    """
    end_s = max(times_s[-1], supply[0, 0])
    knots_s = np.append(supply[supply[:, 0] < end_s, 0], end_s)
    rates = np.diff(np.interp(knots_s, *supply.T)) / np.diff(knots_s) / 1000
    soil = np.ascontiguousarray(column.soil * [1, 1, 1, 1, _MM_MIN])
    theta = np.clip(theta, soil[:, 0] + 1e-9 * (soil[:, 1] - soil[:, 0]), soil[:, 1])
    fixed_s = np.empty(0) if steps_s is None else steps_s
    head = pressure_head_m(soil, theta)
    found, taken_s = _march(
        np.diff(column.edges_m), soil, int(column.floor), theta, head, knots_s, rates, times_s, fixed_s
    )
    if not np.isfinite(found[-1, 0]):
        return None
    return Flow(found[:, :-2], 1000 * found[:, -2], 1000 * found[:, -1], taken_s)


@njit(cache=True, nogil=True)
def _march(
    dz: Floats,
    soil: Floats,
    floor: int,
    theta: Floats,
    head: Floats,
    knots_s: Floats,
    rates: Floats,
    times_s: Floats,
    fixed_s: Floats,
) -> tuple[Floats, Floats]:
    """The state is each cell's θ, and then the drainage and the runoff in m. Times that aren't reached stay NaN."""
    cells, depth_m = len(dz), dz.sum()
    found, taken_s = np.full((len(times_s), cells + 2), np.nan), np.empty(MOST_STEPS)
    now, before, start, new = np.zeros(cells + 2), np.zeros(cells + 2), np.zeros(cells + 2), np.zeros(cells + 2)
    trial, work = np.empty(cells), np.empty((9, cells))
    for i in range(cells):
        now[i] = theta[i]
    time_s, steps, tries, out = knots_s[0], 0, 0, 0
    while out < len(times_s) and times_s[out] <= time_s:
        for i in range(cells + 2):
            found[out, i] = now[i]
        out += 1
    step_s = 1.0
    for knot in range(len(rates)):
        last_s, change = 0.0, abs(rates[knot] - (rates[knot - 1] if knot else 0.0))
        step_s = min(step_s, _FIRST_STEP_MM / 1000 / (change + 1e-30))
        while time_s < knots_s[knot + 1]:
            tries += 1
            if steps == MOST_STEPS or tries > 2 * MOST_STEPS:
                return found, taken_s[:steps]
            next_s = time_s + step_s if time_s + 1.3 * step_s < knots_s[knot + 1] else knots_s[knot + 1]
            is_fixed = steps < len(fixed_s) and tries == steps + 1
            next_s = fixed_s[steps] if is_fixed else next_s
            step_s = next_s - time_s
            # A ratio of 0 is a backward Euler step, which needs no history from before a change in supply.
            ratio = step_s / last_s if last_s else 0.0
            for i in range(cells + 2):
                start[i] = now[i] + ratio**2 / (1 + 2 * ratio) * (now[i] - before[i])
            for i in range(cells):
                trial[i] = head[i]
            weight_s = step_s * (1 + ratio) / (1 + 2 * ratio)
            solved = _newton(dz, soil, floor, rates[knot], weight_s, start, trial, new, work)
            error, column_error = 0.0 if solved else math.inf, 0.0
            for i in range(cells):
                departure = new[i] - now[i] - ratio * (now[i] - before[i])
                error, column_error = max(error, abs(departure) / _CELL_ERROR), column_error + departure * dz[i]
            error = max(error, abs(column_error) / depth_m / _COLUMN_ERROR)
            if not solved or (error > 3 and not is_fixed):
                step_s, last_s = step_s / 4, last_s * solved
                continue
            while out < len(times_s) and times_s[out] <= next_s:
                share = (times_s[out] - time_s) / step_s
                for i in range(cells + 2):
                    bend = (new[i] - now[i] - ratio * (now[i] - before[i])) * ratio / (1 + ratio)
                    found[out, i] = now[i] + share * (new[i] - now[i]) - share * (1 - share) * bend
                out += 1
            before, now, new, head, trial = now, new, before, trial, head
            time_s, last_s, taken_s[steps], steps = next_s, step_s, next_s, steps + 1
            step_s *= min(0.9 / math.sqrt(error + 1e-9), 1.5)
    return found, taken_s[:steps]


@njit(cache=True, nogil=True, error_model="numpy")
def _newton(
    dz: Floats,
    soil: Floats,
    floor: int,
    supply: float,
    weight_s: float,
    start: Floats,
    head: Floats,
    new: Floats,
    work: Floats,
) -> bool:
    """Solve θ = start − weight · ∂q/∂z for `head`, and leave the state in `new`."""
    cells = len(dz)
    saturation, capacity, k, slope = work[0], work[1], work[2], work[3]
    lower, diagonal, upper, residual, evaluated = work[4], work[5], work[6], work[7], work[8]
    for iteration in range(_MOST_ITERATIONS):
        for i in range(cells):
            if iteration == 0 or head[i] != evaluated[i]:
                saturation[i], capacity[i], k[i], slope[i] = _properties(head[i], soil[i, 2], soil[i, 3], soil[i, 4])
                evaluated[i] = head[i]
            pores = soil[i, 1] - soil[i, 0]
            new[i] = soil[i, 0] + pores * saturation[i]
            residual[i] = (new[i] - start[i]) * dz[i] / weight_s
            diagonal[i] = (pores * capacity[i] + 1e-14) * dz[i] / weight_s
        for i in range(cells - 1):
            distance, mean = (dz[i] + dz[i + 1]) / 2, (k[i] + k[i + 1]) / 2
            gradient = 1 - (head[i + 1] - head[i]) / distance
            by_upper, by_lower = (
                slope[i] / 2 * gradient + mean / distance,
                slope[i + 1] / 2 * gradient - mean / distance,
            )
            residual[i], residual[i + 1] = residual[i] + mean * gradient, residual[i + 1] - mean * gradient
            diagonal[i], diagonal[i + 1] = diagonal[i] + by_upper, diagonal[i + 1] - by_lower
            upper[i], lower[i + 1] = by_lower, -by_upper

        inflow, by_head = _open_face(k[0], slope[0], soil[0, 4], head[0], -dz[0] / 2)
        if inflow > supply:
            inflow, by_head = supply, 0.0
        residual[0], diagonal[0] = residual[0] - inflow, diagonal[0] - by_head
        outflow, by_head = _open_face(k[-1], slope[-1], soil[-1, 4], head[-1], dz[-1] / 2)
        if floor == 1:
            outflow, by_head = k[-1], slope[-1]
        elif floor == 0 and outflow < 0:
            outflow, by_head = 0.0, 0.0
        residual[-1], diagonal[-1] = residual[-1] + outflow, diagonal[-1] + by_head

        converged = True
        for i in range(cells):
            converged &= abs(residual[i]) * weight_s / dz[i] < _RESIDUAL
        if converged:
            new[cells] = start[cells] + weight_s * outflow
            new[cells + 1] = start[cells + 1] + weight_s * (supply - inflow)
            return True
        _solve_tridiagonal(lower, diagonal, upper, residual)
        for i in range(cells):
            head[i] = _moved(head[i], -residual[i], saturation[i], capacity[i], soil[i, 2], soil[i, 3])
    return False


@njit(cache=True, nogil=True, error_model="numpy")
def _properties(head: float, alpha: float, n: float, ks: float) -> tuple[float, float, float, float]:
    """Return Se, dSe/dh, K and dK/dh."""
    if head >= 0:
        return 1 + _SPECIFIC_STORAGE * head, _SPECIFIC_STORAGE, ks, 0.0
    m, suction = 1 - 1 / n, max(-alpha * head, _NEARLY_SATURATED)
    power = math.exp(n * math.log(suction))
    saturation = math.exp(-m * math.log(1 + power))
    share = power / suction * saturation  # (1 − Se^(1/m))ᵐ
    capacity = alpha * (n - 1) * share / (1 + power)
    scaled = ks * math.sqrt(saturation) * (1 - share)
    k = scaled * (1 - share)
    if suction > _NEARLY_SATURATED:
        return saturation, capacity, k, capacity * (k / (2 * saturation) + 2 * scaled / suction)
    capacity, slope = alpha * (1 - saturation) / suction, alpha * (ks - k) / suction
    return 1 + capacity * head, capacity, ks + slope * head, slope


@njit(cache=True, nogil=True, error_model="numpy")
def _open_face(k: float, slope: float, ks: float, head: float, below_m: float) -> tuple[float, float]:
    """Return the downward flux through a face at zero head, this far below a cell's centre, and its slope in h."""
    mean, gradient = (k + ks) / 2, 1 + head / below_m
    return mean * gradient, slope / 2 * gradient + mean / below_m


@njit(cache=True, nogil=True, error_model="numpy")
def _moved(head: float, change: float, saturation: float, capacity: float, alpha: float, n: float) -> float:
    """Apply Newton's change of head. In dry soil a large one is applied to Se, in which the equation is more linear."""
    if abs(change) < 1e-13 * abs(head):
        return head
    if head > 0 > head + change:
        return max(head + change, -0.03 / alpha)
    if saturation < 0.9 and abs(change) > 0.02 * abs(head):
        saturation = min(max(saturation + capacity * change, saturation / 4), 0.95)
        return -((saturation ** (n / (1 - n)) - 1) ** (1 / n)) / alpha
    return max(head + change, min(head, 0.0) - 0.3 / alpha) if saturation >= 0.9 else head + change


@njit(cache=True, nogil=True, error_model="numpy")
def _solve_tridiagonal(lower: Floats, diagonal: Floats, upper: Floats, right: Floats) -> None:
    """Thomas's algorithm. The solution replaces `right`."""
    for i in range(1, len(right)):
        factor = lower[i] / diagonal[i - 1]
        diagonal[i] -= factor * upper[i - 1]
        right[i] -= factor * right[i - 1]
    right[-1] /= diagonal[-1]
    for i in range(len(right) - 2, -1, -1):
        right[i] = (right[i] - upper[i] * right[i + 1]) / diagonal[i]
