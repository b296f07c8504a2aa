"""The processor's estimates beside the truth, at every COP trace."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil_sim.forward_model.solution import Solution
from hil_sim.grounds.ground import TRUTH_COLUMNS
from interpretation.method import ResultReader
from survey_model.base import Array, Floats
from wetfront.simulate.timetable import Timetable, Visit

SCORED_FROM_M = 0.10
"""A shallower front is lost in the ground wave, and isn't scored."""
ALLOWED = {"theta_bulk": 0.015, "storage_change_mm": 5.0, "front_depth_m": 0.06, "theta_wetted": 0.05}
"""An estimate that is further than this from the truth, and has no flag, is confidently wrong."""


@dataclass(frozen=True)
class Score:
    rows: int
    """That have a truth to compare with."""
    answered: float
    flagged: float
    confidently_wrong: float
    """Each a share of those rows."""
    bias: float
    rmse: float
    median_error: float
    worst: float


@dataclass(frozen=True)
class Comparison:
    """Each array has the traces of all `visits`, one visit after another."""

    visits: list[Visit]
    truth: dict[str, Floats]
    estimate: dict[str, Floats]
    flagged: dict[str, Array]

    def split(self, values: Array) -> list[Array]:
        """Return the part of an array that belongs to each visit."""
        return np.split(values, np.cumsum([visit.profile.stations for visit in self.visits])[:-1])

    def truth_rows(self) -> Iterator[list[Any]]:
        table = np.column_stack([self.truth[name] for name in TRUTH_COLUMNS]).round(4) + 0.0
        for visit, rows in zip(self.visits, self.split(table), strict=True):
            for position_m, row in zip(visit.position_m.tolist(), rows.tolist(), strict=True):
                yield [visit.profile.name, visit.cycle, position_m, *row]

    def score(self, name: str) -> Score:
        of_front = name in ("front_depth_m", "theta_wetted")
        scored = self.truth["front_depth_m"] >= SCORED_FROM_M if of_front else np.isfinite(self.truth[name])
        error, flagged = (self.estimate[name] - self.truth[name])[scored], self.flagged[name][scored]
        answered = np.isfinite(error)
        counts = (answered, answered & flagged, ~flagged & (np.abs(error) > ALLOWED[name]))
        error = error[answered] if answered.any() else np.array([np.nan])
        sizes = (error.mean(), np.sqrt(np.mean(error**2)), np.median(np.abs(error)), np.abs(error).max())
        rows = int(scored.sum())
        return Score(rows, *(float(each.sum() / max(rows, 1)) for each in counts), *map(float, sizes))

    @property
    def false_fronts(self) -> float:
        """The share of traces with an unflagged front where no water has been gained."""
        claimed = np.isfinite(self.estimate["front_depth_m"]) & ~self.flagged["front_depth_m"]
        return float(np.mean(claimed & np.isnan(self.truth["front_depth_m"]) & (self.truth["storage_change_mm"] < 0.1)))


def compare(solution: Solution, timetable: Timetable, reader: ResultReader) -> Comparison:
    visits = [visit for visit in timetable.visits if visit.profile.kind == "cop"]
    axis = "xy".index(solution.scenario.domain.along)
    results = {(result.cycle, result.profile): result.columns for result in reader.results("timelapse")}
    truths, estimates, flags = [], [], []
    for visit in visits:
        truths.append(solution.water.truth(visit.midpoint_m[:, axis], visit.time_s))
        estimates.append({name: np.full(visit.profile.stations, np.nan) for name in TRUTH_COLUMNS})
        flags.append({name: np.zeros(visit.profile.stations, bool) for name in TRUTH_COLUMNS})
        if columns := results.get((visit.cycle, visit.profile.name)):
            station = np.rint(np.array(columns["position_m"], float) / visit.profile.step_m).astype(int)
            for name, doubts in zip(TRUTH_COLUMNS, ("flags", "flags", "front_flags", "front_flags"), strict=True):
                estimates[-1][name][station] = np.array(columns[name], float)
                flags[-1][name][station] = [bool(words) for words in columns[doubts]]
    joined = (
        {name: np.concatenate([part[name] for part in parts]) for name in TRUTH_COLUMNS}
        for parts in (truths, estimates, flags)
    )
    return Comparison(visits, *joined)
