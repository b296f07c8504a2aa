"""From a section's water to the traces of pairs of antennas, each shot on a window of its own."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from hil_sim.forward_model.fdtd import WaveSolver
from hil_sim.forward_model.scenario import Scenario
from hil_sim.forward_model.shot_plan import STENCIL, Shot
from hil_sim.forward_model.soil import centres_m, soil_grid
from hil_sim.forward_model.stencil import REACH
from hil_sim.grounds.dielectric import refractive_index
from survey_model.base import C_M_NS, Floats, Model
from survey_model.errors import InputError

MAX_NODES = 4_000_000
MAX_PERIODS = 150
_SPARE_ROWS = 4
"""Of air above the antennas, and of the base below the floor."""


class AntennaPairs(Model):
    mhz: float
    height_m: float
    window_ns: float
    """How long they record after the pulse's centre."""


class Medium(NamedTuple):
    permittivity: Floats
    conductivity_s_m: Floats


def pairs_of(scenario: Scenario, tx_m: Floats, rx_m: Floats) -> Floats:
    """Return (n, 2) places on the section, the lesser first. Antennas that lie across it are turned along it."""
    middle_m = (tx_m + rx_m)[:, "xy".index(scenario.domain.along)] / 2
    half_m = np.hypot(*(rx_m - tx_m)[:, :2].T) / 2
    return np.column_stack([middle_m - half_m, middle_m + half_m]).round(6)


class WaveModel:
    """The radar's grid over a scenario: air, the soil and the base, between two places along the section."""

    def __init__(self, scenario: Scenario, antennas: AntennaPairs, from_m: float, to_m: float) -> None:
        waves, domain, soils = scenario.waves, scenario.domain, soil_grid(scenario)
        self._waves, self._porosity = waves, soils.theta_s
        slowest = max(
            refractive_index(soils.theta_s, waves.relation, soils.theta_s).max(), waves.base_permittivity**0.5
        )
        wavelength_m = 1000 * C_M_NS / antennas.mhz / slowest
        cell_m = domain.depth_m / math.ceil(domain.depth_m * waves.cells_per_wavelength / wavelength_m)
        self._air = math.ceil(antennas.height_m / cell_m) + _SPARE_ROWS
        self._antenna_z_m = self._air * cell_m - antennas.height_m
        self.lattices_m = [round(share * wavelength_m, 4) for share in (0.5, 0.25)]
        """Spacings of sources between which traces may be worth interpolating, the widest first."""
        margin_m = max(waves.margin_m or domain.depth_m / 2, STENCIL * self.lattices_m[0])
        self._first_m = from_m - margin_m
        fastest = refractive_index(soils.theta_r, waves.relation, soils.theta_s).min()
        self._path_m = antennas.window_ns * C_M_NS / fastest
        rows = round(domain.depth_m / cell_m) + _SPARE_ROWS + 1
        columns = math.ceil((to_m - from_m + 2 * margin_m) / cell_m) + 1
        if (rows + self._air) * columns > MAX_NODES or antennas.window_ns * antennas.mhz > 1000 * MAX_PERIODS:
            raise InputError(
                f"the wave model is limited to {MAX_NODES:,} nodes and {MAX_PERIODS} periods; "
                "use a lower frequency, a shorter window or shorter profiles"
            )
        self.solver = WaveSolver(cell_m, antennas.mhz, antennas.window_ns)
        self._flow_m = centres_m(domain)[0]
        self._nodes_m = self._first_m + cell_m * np.arange(columns)
        self._weights = _layer_weights(np.linspace(0, domain.depth_m / cell_m, domain.cells[1] + 1), rows)
        self._conductivity = self._on_nodes(soils.conductivity_s_m, waves.base_conductivity_ms_m / 1000, 0.0)

    def medium(self, theta: Floats) -> Medium:
        permittivity = refractive_index(theta, self._waves.relation, self._porosity) ** 2
        return Medium(self._on_nodes(permittivity, self._waves.base_permittivity, 1.0), self._conductivity)

    def shoot(self, medium: Medium, shot: Shot) -> Floats:
        """Solve only the ground from which a wave through dry soil could come back within the window."""
        cell_m = self.solver.cell_m
        along_m = np.append(shot.source_m, shot.receivers_m) - self._first_m
        middle_m, reach_m = (along_m[0] + along_m[1:]) / 2, max(self._path_m, np.ptp(along_m)) / 2 + REACH * cell_m
        first = max(math.floor((middle_m.min() - reach_m) / cell_m), 0)
        window = np.s_[:, first : math.ceil((middle_m.max() + reach_m) / cell_m) + 1]
        places_m = np.column_stack([along_m - first * cell_m, np.full(len(along_m), self._antenna_z_m)])
        return self.solver.shoot(
            medium.permittivity[window], medium.conductivity_s_m[window], places_m[0], places_m[1:]
        )

    def _on_nodes(self, cells: Floats, base: float, air: float) -> Floats:
        ground = np.einsum("rl,cl->cr", self._weights, np.pad(cells, ((0, 0), (0, 1)), constant_values=base))
        along = make_interp_spline(self._flow_m, ground, k=min(1, len(ground) - 1))
        nodes = np.maximum(along(self._nodes_m.clip(self._flow_m[0], self._flow_m[-1])).T, air)
        nodes[0] = (nodes[0] + air) / 2
        return np.pad(nodes, ((self._air, 0), (0, 0)), constant_values=air)


def _layer_weights(tops: Floats, rows: int) -> Floats:
    """Return (rows, layers) weights that carry layers, with these tops in cells, to the nodes 0, 1, 2…

    They are a Lanczos low-pass filter, which lets an interface lie between nodes and reflect correctly. The first
    layer is taken to go on upward, and the last downward.
    """
    lag = np.linspace(-3, 3, 601)
    kernel = np.sinc(lag) * np.sinc(lag / 3)
    below = np.interp(np.arange(rows)[:, None] - tops, lag, (np.cumsum(kernel) - kernel / 2) / kernel.sum(), 0, 1)
    below[:, 0] = 1
    return -np.diff(below, append=0)
