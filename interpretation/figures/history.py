"""A table's results for one profile, thinned to what a figure can show."""

from dataclasses import dataclass, field

import numpy as np

from interpretation.figures.plotting import spread
from interpretation.method import ResultReader
from interpretation.water.measured import mean_of
from survey_model.base import Floats
from survey_model.results import Result

MOST_CYCLES = 240


@dataclass
class History:
    profile: str
    results: list[Result] = field(default_factory=list)
    """Evenly spread over the run, with its first and its last."""
    _seen: int = 0
    _stride: int = 1

    def add(self, result: Result) -> None:
        if (self._seen - 1) % self._stride:
            self.results.pop()
        if len(self.results) == MOST_CYCLES:
            self.results, self._stride = self.results[::2], 2 * self._stride
        self.results.append(result)
        self._seen += 1

    @property
    def start_s(self) -> float:
        return float(numbers(self.results[0], "time_s").min())

    def means(self, name: str) -> Floats:
        return np.array([mean_of(numbers(result, name)) for result in self.results])

    def some(self, most: int) -> list[Result]:
        return [self.results[index] for index in spread(len(self.results), most)]

    def elapsed(self, start_s: float) -> tuple[Floats, str]:
        """Return each result's time since the start, and the axis's label."""
        seconds = self.means("time_s") - start_s
        size_s, unit = time_unit(seconds[-1])
        return seconds / size_s, f"Time since the start ({unit})"


def histories(reader: ResultReader, table: str) -> list[History]:
    found: dict[str, History] = {}
    for result in reader.results(table):
        found.setdefault(result.profile, History(result.profile)).add(result)
    return list(found.values())


def numbers(result: Result, name: str) -> Floats:
    return np.asarray(result.columns[name], dtype=np.float64)


def time_unit(span_s: float) -> tuple[float, str]:
    return (60, "min") if span_s < 3 * 3600 else (3600, "h") if span_s < 4 * 86400 else (86400, "days")


def caption(result: Result, start_s: float) -> str:
    elapsed_s = mean_of(numbers(result, "time_s")) - start_s
    size_s, unit = time_unit(elapsed_s)
    return f"Cycle {result.cycle}, {elapsed_s / size_s:.1f} {unit}"
