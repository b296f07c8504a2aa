"""A tank whose water follows Richards' equation as the valves switch, seen by rays.

Each trace sees level layers, the cells under its midpoint, with a reflection from each boundary between them. There are
no diffractions or multiples.
"""

from collections import deque
from copy import copy

import numpy as np

from hil_sim.forward_model.flow import Flow
from hil_sim.forward_model.scenario import Scenario
from hil_sim.forward_model.soil import centres_m, soil_grid, sprinkler_fluxes
from hil_sim.forward_model.water import WaterHistory
from hil_sim.grounds import FlowTankSpec, rays
from hil_sim.grounds.dielectric import refractive_index
from hil_sim.grounds.electronics import Electronics
from hil_sim.grounds.ground import Ground
from survey_model.base import C_M_NS, Floats
from survey_model.errors import blaming

_KEPT_STEPS = 400
"""Traces are computed ahead of time, so a switch may undo the latest steps."""
_SKIN_WAVELENGTHS = 0.23
"""The depth of the soil that the ground wave samples, in wavelengths in air."""


class FlowTank(Ground):
    def __init__(self, spec: FlowTankSpec, start_s: float) -> None:
        with blaming("ground.scenario"):
            scenario = self._scenario = Scenario.model_validate(spec.scenario)
        self._spec, self._start_s, self._soils = spec, start_s, soil_grid(scenario)
        self._electronics = Electronics(scenario.electronics, spec.antenna_mhz)
        self._pattern_m_s = sprinkler_fluxes(scenario).sum(axis=0)
        self._along_m, self._depth_m = centres_m(scenario.domain)
        self._first = Flow(scenario.domain, self._soils)
        self._steps = deque([(start_s, self._first)], _KEPT_STEPS)
        self._open: set[str] = set()

    def switch(self, output: str, on: bool, time_s: float) -> None:
        if output not in self._spec.sprinklers:
            return
        while len(self._steps) > 1 and self._steps[-1][0] > time_s:
            self._steps.pop()
        self._advance(time_s, exactly=True)
        self._open = self._open | {output} if on else self._open - {output}

    def traces(
        self, tx_m: Floats, rx_m: Floats, time_s: Floats, dt_ns: float, samples: int, lead_ns: float, stacks: int
    ) -> Floats:
        per_ns = self._spec.antenna_mhz / 1000
        theta = self._water(time_s).profiles(self._along((tx_m + rx_m) / 2), time_s)
        time, amplitude = self._arrivals(theta, np.hypot(*(rx_m - tx_m)[:, :2].T) * per_ns / C_M_NS)
        time += self._electronics.pulse_centre_ns(time_s - self._start_s, lead_ns)[:, None] * per_ns
        wavelets = np.array([rays.SURFACE_WAVE] * 2 + [rays.REFLECTION] * len(self._depth_m))
        field = rays.superpose(time, amplitude, wavelets, dt_ns * per_ns, samples)
        return self._electronics.record(field, dt_ns, lead_ns, stacks)

    def truth(self, points_m: Floats, time_s: Floats) -> dict[str, Floats]:
        water = self._water(time_s)
        water.time_s[:] -= self._start_s
        return water.truth(self._along(points_m), time_s - self._start_s)

    def theta_at(self, x_m: float, y_m: float, depth_m: float, time_s: float) -> float:
        times_s = np.array([time_s])
        profile = self._water(times_s).profiles(self._along(np.array([[x_m, y_m]])), times_s)[0]
        return float(np.interp(depth_m, self._depth_m, profile))

    def drained_mm(self, time_s: float) -> float:
        """Return the water that has left through the floor, as a mean over it."""
        self._advance(time_s)
        domain = self._scenario.domain
        times_s, drained_m2 = np.transpose([(at_s, flow.drained_m2) for at_s, flow in self._steps])
        return 1000 * float(np.interp(time_s, times_s, drained_m2)) / (domain.to_m - domain.from_m)

    def _advance(self, time_s: float, exactly: bool = False) -> None:
        flux_m_s = self._pattern_m_s * sum(self._spec.sprinklers[output] for output in self._open)
        while (now_s := self._steps[-1][0]) < time_s - 1e-6:
            flow, longest_s = (
                copy(self._steps[-1][1]),
                min(time_s - now_s if exactly else np.inf, self._spec.longest_step_s),
            )
            self._steps.append((now_s + flow.step(flux_m_s, longest_s), flow))

    def _water(self, time_s: Floats) -> WaterHistory:
        """Return the initial state, and the steps around these times."""
        self._advance(float(time_s.max()))
        first = max(int(np.searchsorted([at_s for at_s, _ in self._steps], time_s.min())) - 1, 0)
        times_s, flows = zip((self._start_s, self._first), *list(self._steps)[first:], strict=True)
        theta = np.array([flow.theta for flow in flows])
        return WaterHistory(np.array(times_s), self._along_m, self._depth_m, theta, self._soils.theta_s, np.zeros(4))

    def _along(self, points_m: Floats) -> Floats:
        return points_m[:, "xy".index(self._scenario.domain.along)]

    def _arrivals(self, theta: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Return times in periods, and amplitudes: the air wave, the ground wave, and the bottom of each cell."""
        waves, per_m = self._scenario.waves, self._spec.antenna_mhz / 1000 / C_M_NS
        index = refractive_index(theta, waves.relation, float(self._soils.theta_s.max()))
        height = 2 * self._depth_m[0] * per_m
        sums = height * np.cumsum(index[:, :, None] ** np.array([1.0, -1.0, -3.0]), axis=1)
        surface = index[:, : max(round(_SKIN_WAVELENGTHS / height), 1)].mean(axis=1, keepdims=True)
        beneath = np.pad(index[:, 1:], ((0, 0), (0, 1)), constant_values=waves.base_permittivity**0.5)
        time = rays.reflection_time(offset[:, None], sums)
        sine = offset[:, None] / np.hypot(offset[:, None], 2 * height * np.arange(1, index.shape[1] + 1))
        # Within the skin, a change of θ belongs to the ground wave, and has no echo of its own.
        deep = np.minimum(self._depth_m * per_m / _SKIN_WAVELENGTHS, 1) ** 2
        echoes = deep * rays.reflection_amplitude(sine, beneath / index, surface, time)
        direct = np.transpose(rays.surface_waves(offset, surface[:, 0]))
        return np.column_stack([offset, offset * surface[:, 0], time]), np.column_stack([direct, echoes])
