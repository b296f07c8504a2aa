"""Running totals of water, from rates or from steps."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from interpretation.water import rain
from survey_model.base import Floats

MAX_METERS = 32
_MAX_HISTORY = 128


@dataclass
class Meter:
    """A running total that grows at a rate per second, or by steps. Its older history is thinned."""

    history: list[list[float]] = field(default_factory=list)
    """Each holds a time, the total at that time, and the rate from then on."""

    def add(self, time_s: float, rate: float = 0.0, step: float = 0.0) -> None:
        if self.history and time_s < self.history[-1][0]:
            return
        self.history.append([time_s, self.total(time_s) + step, rate])
        if len(self.history) > _MAX_HISTORY:
            for index in range(_MAX_HISTORY // 2, 0, -2):
                del self.history[index - 1]
                (start_s, start, _), (end_s, end, _) = self.history[index - 2 : index]
                self.history[index - 2][2] = (end - start) / (end_s - start_s) if end_s > start_s else 0.0

    def is_silent(self, time_s: float) -> bool:
        """Return whether a reading is overdue, judged by the intervals of the latest ones."""
        times_s = [at_s for at_s, *_ in self.history[-rain.RECENT_READINGS :]]
        return bool(times_s) and time_s > times_s[-1] and not rain.covers(times_s, time_s)

    def total(self, time_s: float) -> float:
        return next((total + rate * (time_s - at_s) for at_s, total, rate in self.history[::-1] if at_s <= time_s), 0.0)


def integrated(rates_l_min: ArrayLike) -> tuple[Floats, Floats]:
    """Return the times of a table of rates, and the litres by each. Each rate holds until the next row."""
    times_s, rates = np.transpose(np.unique(rates_l_min, axis=0))
    return times_s, np.concatenate(([0], np.cumsum(rates[:-1] * np.diff(times_s) / 60)))
