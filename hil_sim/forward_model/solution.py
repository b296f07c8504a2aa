"""A scenario solved for one survey: its water, and its traces at every moment."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from hil_sim.forward_model.cache import Cache, load, save
from hil_sim.forward_model.key_frames import FrameSolver, KeyFrames, Progress, misfit
from hil_sim.forward_model.scenario import Scenario
from hil_sim.forward_model.shot_plan import share_shots
from hil_sim.forward_model.shots import AntennaPairs, WaveModel
from hil_sim.forward_model.water import Valve, WaterHistory, changes_s, solve_water
from survey_model.base import Floats
from survey_model.errors import InputError

FILE = "ground.wf"
_CHECKS = 60


@dataclass(frozen=True)
class Solution:
    scenario: Scenario
    antennas: AntennaPairs
    valve: Valve
    pairs_m: Floats
    water: WaterHistory
    frames: KeyFrames
    errors: Floats
    """The misfit of some of the survey's traces to shots solved for that pair alone, at that very moment."""

    def save(self, folder: Path) -> None:
        parts = {
            "scenario": self.scenario.model_dump(mode="json"),
            "antennas": self.antennas.model_dump(),
            "water": vars(self.water),
            "frames": [self.frames.time_s, self.frames.fields],
        }
        save(folder / FILE, vars(self) | parts)

    @classmethod
    def load(cls, folder: Path) -> Self:
        if not (folder / FILE).is_file():
            raise InputError(f"{folder} holds no {FILE}; make it with `wetfront simulate`")
        stored = load(folder / FILE)
        parts = {
            "scenario": Scenario(**stored["scenario"]),
            "antennas": AntennaPairs(**stored["antennas"]),
            "water": WaterHistory(**stored["water"]),
            "frames": KeyFrames(*stored["frames"]),
        }
        return cls(**stored | parts)


def solve(
    scenario: Scenario,
    antennas: AntennaPairs,
    valve: Valve,
    places_m: Floats,
    time_s: Floats,
    cache: Path,
    threads: int = 1,
    progress: Progress = lambda stage, share: None,
) -> Solution:
    """Solve for the traces taken at these (n, 2) places on the section and n times from the run's start."""
    domain = scenario.domain
    if places_m.min() < domain.from_m or places_m.max() > domain.to_m:
        raise InputError(
            f"the antennas go from {domain.along} = {places_m.min():g} to {places_m.max():g} m, "
            f"and the scenario's domain only from {domain.from_m:g} to {domain.to_m:g} m"
        )
    pairs_m, pair = np.unique(places_m, axis=0, return_inverse=True)
    model = WaveModel(scenario, antennas, pairs_m.min(), pairs_m.max())
    moments_s = np.unique(time_s.round(3))
    end_s = float(moments_s[-1])

    flow_inputs = (scenario.model_dump(exclude={"name", "waves", "electronics"}), valve, end_s)
    flow = partial(solve_water, scenario, valve, end_s, partial(progress, "Solving the flow"))
    water = WaterHistory(**Cache(cache, *flow_inputs).get("water", lambda: vars(flow())))

    tolerance, waves = scenario.waves.tolerance, scenario.waves.model_dump(exclude={"tolerance"})
    pieces = Cache(cache, *flow_inputs, waves, antennas.model_dump(), pairs_m.min(), pairs_m.max())
    with ThreadPoolExecutor(threads) as pool:
        solver = FrameSolver(model, water, pairs_m, pieces, pool)
        times_s = solver.choose_times(moments_s, changes_s(scenario, valve, end_s), tolerance, progress)
        frames = solver.solve(solver.choose_shot_plan(times_s, tolerance, progress), times_s, progress)
        checked = np.random.default_rng(0).choice(len(time_s), min(_CHECKS, len(time_s)), replace=False)
        direct: list[Floats] = []
        for trace in checked:
            progress("Checking against direct shots", len(direct) / len(checked))
            direct.append(solver.record(share_shots(places_m[[trace]]), time_s[trace])[0])
    errors = misfit(frames.at(pair.ravel()[checked], time_s[checked]), np.array(direct))
    return Solution(scenario, antennas, valve, pairs_m, water, frames, errors)
