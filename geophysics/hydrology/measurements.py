"""What is measured in a column, what a simulation predicts for it, and how the errors are correlated."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Self

import numpy as np
from scipy import linalg

from geophysics.hydrology.column_model import RADAR_FACTOR, Simulation
from survey_model.base import Array, Floats


class Quantity(IntEnum):
    STORAGE_CHANGE_MM = 0  # by radar, between two depths
    THETA = 1  # the mean between two depths
    FRONT_DEPTH_M = 2
    DRAINED_MM = 3


_INDEPENDENT_SHARE = 0.25
"""Of a measurement's variance. The rest, such as a drift of time zero or an error of the model, changes slowly."""
_CORRELATION_PASSES = 10.0


@dataclass(frozen=True)
class Measurements:
    """Each array has an entry a measurement. Those of one series come from one instrument at one place."""

    quantity: Array
    series: Array
    cycle: Array
    time_s: Floats
    top_m: Floats
    bottom_m: Floats
    value: Floats
    error: Floats
    """The standard error."""
    bias: Floats
    """The standard deviation of an error that the whole series shares, such as its baseline's."""

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> Self:
        """Take rows of the fields, in their order."""
        return cls(*np.array(rows, float).reshape(-1, len(fields(cls))).T.copy())

    def __len__(self) -> int:
        return len(self.value)

    def where(self, chosen: Array) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def joined(self, other: Self) -> Self:
        return type(self)(*(np.append(column, getattr(other, name)) for name, column in vars(self).items()))

    def scaled(self, factors: Floats) -> Self:
        return replace(self, error=self.error * factors, bias=self.bias * factors)

    def predicted(self, flow: Simulation) -> Floats:
        """The simulation must include these measurements' times."""
        rows, thickness_m = np.searchsorted(flow.times_s, self.time_s), flow.thickness_m(self.top_m, self.bottom_m)
        water_m = (flow.theta[rows] * thickness_m).sum(axis=1)
        return np.choose(
            self.quantity.astype(int),
            [
                1000 * np.exp(flow.unknowns[RADAR_FACTOR]) * (water_m - thickness_m @ flow.initial_theta),
                water_m / np.maximum(thickness_m.sum(axis=1), 1e-12),
                flow.front_depth_m()[rows],
                flow.drained_mm[rows],
            ],
        )

    def whitening(self) -> list[tuple[Array, Floats]]:
        """Return each series' indices, and the matrix that makes its errors independent with a variance of 1.

        Cᵢⱼ = σᵢσⱼ [w δᵢⱼ + (1 − w) exp(−|i − j| / L)] + bᵢbⱼ, with i and j counting passes.
        """
        blocks = []
        for series in np.unique(self.series):
            rows = np.flatnonzero(self.series == series)
            slow = linalg.toeplitz(np.exp(-np.arange(len(rows)) / _CORRELATION_PASSES))
            correlation = _INDEPENDENT_SHARE * np.eye(len(rows)) + (1 - _INDEPENDENT_SHARE) * slow
            error, bias = self.error[rows], self.bias[rows]
            root = np.linalg.cholesky(correlation * np.outer(error, error) + np.outer(bias, bias))
            blocks.append((rows, linalg.solve_triangular(root, np.eye(len(rows)), lower=True)))
        return blocks
