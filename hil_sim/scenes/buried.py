"""Parallel lines over pipes or flow paths that cross them, in heterogeneous soil."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from hil_sim.scenes.survey import Recorder, SyntheticSurvey, places
from hil_sim.scenes.waves import Cylinder, HalfSpace, Pulse, SoilLayer
from survey_model.base import C_M_NS, Floats

AIR, WATER = 1.0, 80.0


@dataclass(frozen=True)
class Branch:
    """A straight piece of a structure. Each end is a line's number from 0, a position on it, and the centre's depth."""

    structure: str
    start: tuple[int, float, float]
    end: tuple[int, float, float]
    diameter_m: float
    permittivity: float

    def on_line(self, line: int) -> Cylinder | None:
        if not self.start[0] <= line <= self.end[0]:
            return None
        x_m, depth_m = (float(np.interp(line, *np.array([self.start, self.end]).T[[0, k]])) for k in (1, 2))
        return Cylinder(x_m, depth_m, self.diameter_m / 2, self.permittivity)


PIPES = (
    Branch("A", (0, 0.95, 0.29), (2, 1.0, 0.27), 0.05, AIR),
    Branch("A", (3, 0.88, 0.25), (6, 0.62, 0.19), 0.04, AIR),
    Branch("A", (3, 1.14, 0.26), (6, 1.5, 0.22), 0.03, AIR),
    Branch("B", (0, 0.32, 0.17), (3, 0.26, 0.21), 0.035, WATER),
)
PATHS = (
    Branch("A", (0, 0.5, 0.3), (5, 0.62, 0.36), 0.025, 17),
    Branch("B", (0, 1.1, 0.45), (5, 1.0, 0.42), 0.025, 17),
    Branch("C", (0, 1.6, 0.22), (3, 1.66, 0.25), 0.02, 17),
)


def pipes_survey(
    cycles: int = 1,
    seed: int = 0,
    branches: Sequence[Branch] = PIPES,
    lines: int = 7,
    permittivity: float = 16,
    antenna_mhz: float = 900,
    texture: float = 0.06,
    step_m: float = 0.01,
) -> SyntheticSurvey:
    """Lines 0.3 m apart over pipes. `texture` is the soil's standard deviation in permittivity, as a share."""
    ground = _Ground(seed, permittivity, antenna_mhz, 0.55, texture, step_m)
    survey = SyntheticSurvey(settings={"permittivity": permittivity})
    soils = [ground.soil() for _ in range(lines)]
    for cycle in range(cycles):
        for line, soil in enumerate(soils):
            name, reflections = f"L{line + 1}", soil.copy()
            for branch in branches:
                if pipe := branch.on_line(line):
                    reflections += ground.half_space.cylinder(pipe)
                    where = {"position_m": pipe.x_m, "top_depth_m": pipe.depth_m - pipe.radius_m}
                    survey.truth.append({"profile": name, "cycle": cycle, **where, "structure": branch.structure})
            ground.walk(survey, name, cycle, 20.0 * (cycle * lines + line), reflections, 0.3 * line, slip_m=0)
    return survey


def hillslope_survey(
    cycles: int = 4,
    seed: int = 0,
    branches: Sequence[Branch] = PATHS,
    lines: int = 6,
    permittivity: float = 10,
    antenna_mhz: float = 800,
    texture: float = 0.12,
    slip_m: float = 0.03,
) -> SyntheticSurvey:
    """Transects 0.1 m apart with a slipping wheel, twice dry. Then water runs four transects farther in each cycle."""
    ground = _Ground(seed, permittivity, antenna_mhz, 0.8, texture, 0.01)
    survey = SyntheticSurvey(settings={"velocity_m_ns": round(C_M_NS / permittivity**0.5, 4)})
    soils = [ground.soil() for _ in range(lines)]
    for cycle in range(cycles):
        for line, soil in enumerate(soils):
            name, reflections = f"T{line + 1}", soil.copy()
            for branch in branches if line < 4 * (cycle - 1) else ():
                if path := branch.on_line(line):
                    reflections += ground.half_space.cylinder(path)
                    where = {"position_m": path.x_m, "depth_m": path.depth_m}
                    survey.truth.append({"profile": name, "cycle": cycle, **where, "path": branch.structure})
            ground.walk(
                survey, name, cycle, 20.0 * (cycle * lines + line), reflections, 0.1 * line, slip_m * (cycle > 0)
            )
    return survey


class _Ground:
    length_m, separation_m = 2.0, 0.14

    def __init__(
        self, seed: int, permittivity: float, antenna_mhz: float, depth_m: float, texture: float, step_m: float
    ) -> None:
        dt_ns = 70 / antenna_mhz
        pulse = Pulse(
            antenna_mhz, dt_ns, round((2 * depth_m * permittivity**0.5 / C_M_NS + 3000 / antenna_mhz) / dt_ns)
        )
        self.random = np.random.default_rng(seed)
        self.half_space = HalfSpace(pulse, SoilLayer(permittivity, 8), self.separation_m, self.length_m, depth_m)
        self.radar = Recorder(antenna_mhz, dt_ns, self.random)
        self.texture = texture * permittivity
        self.x_m = np.linspace(0, self.length_m, round(self.length_m / step_m) + 1)

    def soil(self) -> Floats:
        space = self.half_space
        noise = self.random.standard_normal((len(space.depth_m), len(space.x_m)))
        lumps = ndimage.gaussian_filter(noise, (0.012 / space.cell_m, 0.03 / space.cell_m), mode="wrap")
        return space.direct + space.clutter(self.texture * lumps / lumps.std())

    def walk(
        self, survey: SyntheticSurvey, name: str, cycle: int, time_s: float, field: Floats, y_m: float, slip_m: float
    ) -> None:
        waves = self.random.uniform(-1, 1, 4) @ np.sin(np.outer(np.arange(1, 5), np.pi * self.x_m / self.length_m))
        traces = CubicSpline(self.half_space.x_m, field)(self.x_m + slip_m * waves / np.abs(waves).max())
        self.radar.retrigger()
        survey.sections.append(
            self.radar.record(name, "cop", cycle, time_s, traces, places(self.x_m, y_m), self.separation_m)
        )
