"""A solved scenario as a ground under the simulated instruments."""

import math

import numpy as np
from scipy.spatial import KDTree

from geophysics.signal.filters import sample_at
from hil_sim.forward_model.fdtd import LEAD_PERIODS, SAMPLES_PER_PERIOD
from hil_sim.forward_model.shots import pairs_of
from hil_sim.forward_model.solution import Solution
from hil_sim.grounds.electronics import Electronics
from hil_sim.grounds.ground import Ground
from survey_model.base import Floats


class SolvedGround(Ground):
    """Returns the traces of the nearest solved antenna pair, interpolated to the requested time.

    The solution's time stops at its first valve opening until the valve really opens. From then on it runs as it was
    solved, whatever the valve does.
    """

    def __init__(self, solution: Solution, start_s: float) -> None:
        self._solution, self._start_s = solution, start_s
        self._axis = "xy".index(solution.scenario.domain.along)
        self._pairs = KDTree(solution.pairs_m)
        self._electronics = Electronics(solution.scenario.electronics, solution.antennas.mhz)
        self._planned_s = next((time_s for time_s, on in solution.valve if on), math.inf)
        self._opened_s = math.inf
        # Fit the spline and compile the kernel now, and not when a radar is waiting.
        sample_at(solution.frames.at(np.zeros(1, int), np.zeros(1)), np.zeros((1, 1)))

    def irrigate(self, on: bool, time_s: float) -> None:
        if on and math.isfinite(self._planned_s):
            self._opened_s = min(self._opened_s, time_s)

    def traces(
        self, tx_m: Floats, rx_m: Floats, time_s: Floats, dt_ns: float, samples: int, lead_ns: float, stacks: int
    ) -> Floats:
        solution = self._solution
        nearest = self._pairs.query(pairs_of(solution.scenario, tx_m, rx_m))[1]
        fields = solution.frames.at(nearest, self._solved_s(time_s))
        centre_ns = self._electronics.pulse_centre_ns(time_s - self._start_s, lead_ns)
        periods = (np.arange(samples) * dt_ns - centre_ns[:, None]) * solution.antennas.mhz / 1000
        field = sample_at(fields, (periods + LEAD_PERIODS) * SAMPLES_PER_PERIOD)
        return self._electronics.record(field, dt_ns, lead_ns, stacks)

    def truth(self, points_m: Floats, time_s: Floats) -> dict[str, Floats]:
        return self._solution.water.truth(points_m[:, self._axis], self._solved_s(time_s))

    def theta_at(self, x_m: float, y_m: float, depth_m: float, time_s: float) -> float:
        water = self._solution.water
        profile = water.profiles(np.array([(x_m, y_m)[self._axis]]), self._solved_s(np.array([time_s])))[0]
        return float(np.interp(depth_m, water.depth_m, profile))

    def _solved_s(self, time_s: Floats) -> Floats:
        solved_s = np.minimum(time_s - self._start_s, self._planned_s, dtype=float)
        flowing = time_s >= self._opened_s
        solved_s[flowing] = self._planned_s + time_s[flowing] - self._opened_s
        return solved_s
