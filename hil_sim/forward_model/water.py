"""The water in a scenario's section through a whole run, and the truth that follows from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hil_sim.forward_model.flow import Flow
from hil_sim.forward_model.scenario import Scenario
from hil_sim.forward_model.soil import centres_m, soil_grid, sprinkler_fluxes
from hil_sim.grounds.ground import TRUTH_COLUMNS
from survey_model.base import Array, Floats
from survey_model.errors import InputError

Valve = Sequence[tuple[float, bool]]
"""When the valve switches, in seconds from the run's start, and whether it opens."""

MAX_BYTES = 1 << 30
_MIN_THETA_RISE = 0.01
_FRINGE_FILLING = 0.15
"""The capillary fringe is the soil above the floor in which this share of the surface soil's empty pores is filled."""


@dataclass(frozen=True)
class WaterHistory:
    time_s: Floats
    along_m: Floats
    depth_m: Floats
    theta: Floats
    """(times, columns, rows), from the run's start."""
    porosity: Floats
    balance: Floats
    """Infiltration, drainage and runoff in m², and the solver's relative error of mass."""

    def section(self, time_s: float) -> Floats:
        """Return θ in every cell."""
        return self.profiles(self.along_m, np.full(len(self.along_m), time_s))

    def profiles(self, along_m: Floats, time_s: Floats) -> Floats:
        """Return θ against depth at n places and n times. Outside the solution, its edge holds."""
        return sum(  # type: ignore[return-value]
            (early * near)[:, None] * self.theta[moment, column]
            for moment, early in _neighbours(self.time_s, time_s)
            for column, near in _neighbours(self.along_m, along_m)
        )

    def truth(self, along_m: Floats, time_s: Floats) -> dict[str, Floats]:
        """Return `TRUTH_COLUMNS`. The front is where the rise in θ falls to half its value at the surface."""
        theta, initial = self.profiles(along_m, time_s), self.profiles(along_m, 0 * time_s)
        theta_rise, dz, each = theta - initial, 2 * self.depth_m[0], np.arange(len(theta))
        excess = theta_rise - theta_rise[:, :1] / 2
        row = np.argmax(excess < 0, axis=1)
        before, after = excess[each, row - 1], excess[each, row]
        front_m = self.depth_m[row - 1] + dz * before / np.maximum(before - after, 1e-12)
        porosity = self.porosity[_neighbours(self.along_m, along_m)[0][0], :1]
        wet = initial - initial[:, :1] > _FRINGE_FILLING * (porosity - initial[:, :1])
        above_fringe_m = dz * (len(self.depth_m) - np.argmin(wet[:, ::-1], axis=1))
        front_m[(row == 0) | (theta_rise[:, 0] < _MIN_THETA_RISE) | (front_m > above_fringe_m)] = np.nan
        share = np.clip(front_m[:, None] / dz - np.arange(theta.shape[1]), 0, 1)
        wetted = (share * theta).sum(axis=1) / share.sum(axis=1)
        return dict(
            zip(TRUTH_COLUMNS, (theta.mean(axis=1), 1000 * dz * theta_rise.sum(axis=1), front_m, wetted), strict=True)
        )


def changes_s(scenario: Scenario, valve: Valve, end_s: float) -> list[float]:
    """Return the times between which the water supply is steady, with the run's start and end."""
    times = {0.0, end_s, *(time_s for time_s, _ in valve)}
    times.update(time_s for each in scenario.sprinklers for time_s in (each.start_s, each.end_s) if time_s is not None)
    return sorted(time_s for time_s in times if time_s <= end_s)


def solve_water(
    scenario: Scenario, valve: Valve, end_s: float, progress: Callable[[float], None] = lambda share: None
) -> WaterHistory:
    soils, fluxes = soil_grid(scenario), sprinkler_fluxes(scenario)
    flow = Flow(scenario.domain, soils)
    changes = changes_s(scenario, valve, end_s)
    times, thetas = [0.0], [flow.theta.astype(np.float32)]
    for start_s, stop_s in pairwise(changes):
        opened = next((on for time_s, on in reversed(valve) if time_s <= start_s), False)
        running = [
            each.start_s <= start_s and (each.end_s is None or start_s < each.end_s) and (opened or not each.valve)
            for each in scenario.sprinklers
        ]
        flux_m_s, left_s = np.array(running, float) @ fluxes, stop_s - start_s
        while left_s > 0:
            left_s -= flow.step(flux_m_s, left_s)
            if stop_s <= 0:
                thetas[0] = flow.theta.astype(np.float32)
            elif left_s == 0 or np.abs(flow.theta - thetas[-1]).max() > 0.002:
                times.append(stop_s - left_s)
                thetas.append(flow.theta.astype(np.float32))
            if len(thetas) * thetas[0].nbytes > MAX_BYTES:
                raise InputError("the flow's history is over 1 GiB; use larger cells or a shorter plan")
            progress((stop_s - left_s - changes[0]) / (end_s - changes[0]))
    balance = np.array([flow.infiltrated_m2, flow.drained_m2, flow.runoff_m2, flow.mass_error])
    return WaterHistory(np.array(times), *centres_m(scenario.domain), np.array(thetas), soils.theta_s, balance)


def _neighbours(known: Floats, wanted: Floats) -> list[tuple[Array, Floats]]:
    """Return the index and the weight of the two entries that interpolate each wanted value."""
    place = np.interp(wanted, known, np.arange(len(known)))
    lower = place.astype(int)
    return [(lower, 1 - (place - lower)), (np.minimum(lower + 1, len(known) - 1), place - lower)]
