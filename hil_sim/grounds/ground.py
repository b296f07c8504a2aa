"""The interface between the simulated instruments and a ground."""

import math
from abc import ABC, abstractmethod

from survey_model.base import Floats

TRUTH_COLUMNS = ("theta_bulk", "storage_change_mm", "front_depth_m", "theta_wetted")


class Ground(ABC):
    """By default a ground ignores the valve and has no true values."""

    @abstractmethod
    def traces(
        self, tx_m: Floats, rx_m: Floats, time_s: Floats, dt_ns: float, samples: int, lead_ns: float, stacks: int
    ) -> Floats:
        """Return (n, samples) float32 in mV, for antennas at (n, 3) places at n times."""

    def irrigate(self, on: bool, time_s: float) -> None:
        """Open or close the valve."""
        return

    def switch(self, output: str, on: bool, time_s: float) -> None:
        """Follow any output by its name, for a ground that has several sprinklers."""
        return

    def select(self, row: int) -> None:
        """Choose the row of the index that a replay answers from."""
        return

    def truth(self, points_m: Floats, time_s: Floats) -> dict[str, Floats]:
        """Return `TRUTH_COLUMNS` under (n, 2) places at n times, with NaN where there is no front."""
        return {}

    def theta_at(self, x_m: float, y_m: float, depth_m: float, time_s: float) -> float:
        """Return the water content that a probe buried here would read."""
        return math.nan
