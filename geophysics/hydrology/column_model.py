"""The flow in a column as a function of its unknowns, and that function's derivatives.

The unknowns are the coordinates of each layer's soil (see `priors`), and then the three logarithms named below.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from geophysics.hydrology.priors import parameters
from geophysics.hydrology.richards import Column, Floor, solve
from geophysics.hydrology.van_genuchten import PARAMETERS, water_content
from survey_model.base import Floats

SUPPLY_FACTOR = -3
"""The water that reached the column, over the water that was stated."""
RADAR_FACTOR = -2
"""The change in θ that the radar measures, over the true change. It is the error of the relation's slope."""
INITIAL_SUCTION = -1
"""Of a column that starts at one pressure head: the suction, times the top layer's α."""
CELLS = 60
_STEP = 1e-4
"""Of an unknown, for a derivative."""


@dataclass(frozen=True)
class Simulation:
    """The flow for one value of the unknowns. Amounts count from the experiment's start."""

    unknowns: Floats
    edges_m: Floats
    initial_theta: Floats
    times_s: Floats
    theta: Floats
    """(times, cells)."""
    drained_mm: Floats
    runoff_mm: Floats
    steps_s: Floats

    @property
    def depth_m(self) -> Floats:
        return (self.edges_m[1:] + self.edges_m[:-1]) / 2

    def thickness_m(self, top_m: Floats | float, bottom_m: Floats | float) -> Floats:
        """Return how much of each cell lies between two depths."""
        return np.diff(np.clip(self.edges_m, np.asarray(top_m)[..., None], np.asarray(bottom_m)[..., None]))

    def storage_change_mm(self, bottom_m: float) -> Floats:
        return 1000 * (self.theta - self.initial_theta) @ self.thickness_m(0, bottom_m)

    def front_depth_m(self) -> Floats:
        """Return where the rise in θ first falls to half of that at the surface: 0 before wetting, and at most the floor."""
        rise = np.pad(self.theta - self.initial_theta, ((0, 0), (0, 1)))
        half, rows = np.maximum(rise[:, 0] / 2, 1e-6), np.arange(len(rise))
        below = np.maximum((rise < half[:, None]).argmax(axis=1), 1)
        upper, lower, depth_m = rise[rows, below - 1], rise[rows, below], np.append(self.depth_m, self.edges_m[-1])
        share = (upper - half) / np.maximum(upper - lower, 1e-12)
        return np.where(rise[:, 0] > half, depth_m[below - 1] + share * np.diff(depth_m)[below - 1], 0)


@dataclass(frozen=True)
class Checkpoint:
    """The column at a past time, to first order in the unknowns. A long experiment is solved from here."""

    unknowns: Floats
    state: Floats
    """Each cell's θ, then the drainage and the runoff in mm."""
    slopes: Floats


@dataclass(frozen=True)
class Linearisation:
    """A simulation, and one for a small step in each unknown."""

    centre: Simulation
    stepped: list[Simulation]

    def of(self, quantity: Callable[[Simulation], Floats]) -> tuple[Floats, Floats]:
        """Return a quantity, and its derivatives along a last axis."""
        value = quantity(self.centre)
        return value, np.stack([(quantity(one) - value) / _STEP for one in self.stepped], axis=-1)

    def checkpoint(self, time_s: float) -> Checkpoint:
        row = np.searchsorted(self.centre.times_s, time_s)
        found = self.of(lambda one: np.append(one.theta[row], [one.drained_mm[row], one.runoff_mm[row]]))
        return Checkpoint(self.centre.unknowns, *found)


@dataclass(frozen=True)
class ColumnModel:
    boundaries_m: list[float]
    """The depths of the surface, of each layer's bottom, and so of the floor."""
    floor: Floor
    hydrostatic: bool
    """Whether it starts in equilibrium with a water table at the floor, or else at one pressure head."""
    supply: Floats
    """Rows of a time in s and the water stated by then in mm, from the start or from the checkpoint."""
    checkpoint: Checkpoint | None = None

    def soils(self, unknowns: Floats) -> Floats:
        """Return (layers, parameters)."""
        soils = parameters(unknowns[:SUPPLY_FACTOR].reshape(-1, len(PARAMETERS)))
        soils[:, 0] = np.minimum(soils[:, 0], 0.9 * soils[:, 1])
        return soils

    def simulate(self, unknowns: Floats, times_s: Floats, steps_s: Floats | None = None) -> Simulation | None:
        """Return None if the solver fails."""
        edges_m = self._edges_m()
        depth_m = (edges_m[1:] + edges_m[:-1]) / 2
        soil = self.soils(unknowns)[np.searchsorted(self.boundaries_m, depth_m) - 1]
        suction_m = edges_m[-1] - depth_m if self.hydrostatic else np.exp(unknowns[INITIAL_SUCTION]) / soil[0, 2]
        initial = water_content(soil, -suction_m)
        saved = self.checkpoint
        start = saved.state + saved.slopes @ (unknowns - saved.unknowns) if saved else np.append(initial, [0, 0])
        supply = self.supply * [1, np.exp(np.clip(unknowns[SUPPLY_FACTOR], -5, 5))]
        flow = solve(Column(edges_m, soil, self.floor), start[:-2], supply, times_s, steps_s)
        if flow is None:
            return None
        amounts_mm = flow.drained_mm + start[-2], flow.runoff_mm + start[-1]
        return Simulation(unknowns, edges_m, initial, times_s, flow.theta, *amounts_mm, flow.steps_s)

    def linearise(self, centre: Simulation) -> Linearisation | None:
        """Return None if the solver fails."""
        stepped = []
        for index, step in enumerate(_STEP * np.eye(len(centre.unknowns)), -len(centre.unknowns)):
            same_flow = index == RADAR_FACTOR or (index == INITIAL_SUCTION and self.hydrostatic)
            unknowns = centre.unknowns + step
            one = (
                replace(centre, unknowns=unknowns)
                if same_flow
                else self.simulate(unknowns, centre.times_s, centre.steps_s)
            )
            if one is None:
                return None
            stepped.append(one)
        return Linearisation(centre, stepped)

    def restarted(self, flow: Linearisation, time_s: float) -> Self:
        """Return the model that starts at one of a solution's times."""
        later = self.supply[self.supply[:, 0] > time_s]
        supply = np.vstack([(time_s, np.interp(time_s, *self.supply.T)), later])
        return type(self)(self.boundaries_m, self.floor, self.hydrostatic, supply, flow.checkpoint(time_s))

    def _edges_m(self) -> Floats:
        size_m = self.boundaries_m[-1] / CELLS
        layers = (np.linspace(a, b, max(round((b - a) / size_m), 3) + 1)[1:] for a, b in pairwise(self.boundaries_m))
        return np.concatenate([[0.0], *layers])
