"""The most probable unknowns of a column, and their covariance.

The fit minimises the whitened residuals, under Huber's loss, plus the distance from the prior. The posterior is the
normal distribution that has that sum's Gauss–Newton curvature at its minimum (the Laplace approximation).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from geophysics.hydrology.column_model import ColumnModel, Linearisation, Simulation
from geophysics.hydrology.measurements import Measurements
from geophysics.hydrology.priors import Normal
from survey_model.base import Z95, Array, Floats

_HUBER = 2.5
"""Standard errors, beyond which a residual counts linearly, so that one bad pick doesn't decide the fit."""
_MOST_ITERATIONS = 25
_WIDE = 0.3
"""Of the prior's standard deviation."""
_MOST_DIRECTIONS = 8


@dataclass(frozen=True)
class Posterior(Normal):
    flow: Linearisation
    residuals: Floats
    """Whitened, and shrunk by Huber's loss."""
    cost: float
    """The sum of squares that was minimised."""
    cost_of: Callable[[Simulation], float]
    """The same for another simulation, which must include the measurements' times."""
    prior_root: Floats
    """The Cholesky factor of the prior's covariance."""
    rivals: tuple[tuple[Floats, float], ...] = ()
    """Other unknowns that have been found to fit, each with its cost. They show how far the posterior is from normal."""

    def limits(self) -> Floats:
        """Return the ends of each unknown's 95% interval.

        A point whose cost is within 1.96² of the least lies inside every profile-likelihood interval, so it widens them.
        """
        inside = [unknowns for unknowns, cost in self.rivals if cost < self.cost + Z95**2]
        points = [self.mean - Z95 * self.deviation, self.mean + Z95 * self.deviation, *inside]
        return np.array([np.min(points, axis=0), np.max(points, axis=0)])

    def alternatives(self, simulate: Callable[[Floats], Simulation | None]) -> list[Simulation]:
        """Return the flows of the rivals, and at the 95% limits of the wide directions, where they fit the data too.

        Along a direction that the data have left wide, the flow is far from linear, so derivatives alone would give
        too narrow an interval.
        """
        scaled = np.linalg.solve(self.prior_root, np.linalg.solve(self.prior_root, self.covariance).T)
        # The small ramp keeps directions of equal width along the parameters' own axes.
        variances, axes = np.linalg.eigh(scaled + np.diag(np.linspace(1e-3, 0, len(self.mean))))
        wide = np.flatnonzero(variances > _WIDE**2)[::-1][:_MOST_DIRECTIONS]
        steps = Z95 * (self.prior_root @ axes[:, wide] * np.sqrt(variances[wide])).T
        points = [*(self.mean + steps), *(self.mean - steps), *(unknowns for unknowns, _ in self.rivals)]
        found = filter(None, map(simulate, points))
        return [one for one in found if self.cost_of(one) < self.cost + 2 * Z95**2]

    def interval(
        self,
        flow: Linearisation,
        quantity: Callable[[Simulation], Floats],
        floor: Floats | float = 0.0,
        alternatives: Sequence[Simulation] = (),
    ) -> Floats:
        """Return a quantity and the ends of its 95% interval, along a first axis.

        `floor` is a further standard error. Each end is also as far out as the alternatives together reach.
        """
        value, slopes = flow.of(quantity)
        half = Z95 * np.sqrt(((slopes @ self.covariance) * slopes).sum(axis=-1) + floor**2)
        moves = np.array([0 * value, *(quantity(one) - value for one in alternatives)])
        down, up = (np.linalg.norm(np.maximum(sign * moves, 0), axis=0) for sign in (-1, 1))
        return np.array([value, value - np.maximum(half, down), value + np.maximum(half, up)])


def invert(model: ColumnModel, data: Measurements, prior: Normal, start: Floats, most_steps: int) -> Posterior | None:
    """Return the fit from a first guess, or None if the solver fails there.

    `most_steps` limits the solver's time steps, and so the time taken. Unlike a deadline, it gives the same result on
    any computer.
    """
    return _Objective(model, data, prior).minimise(start, most_steps)


def absorbed(prior: Normal, data: Measurements, flow: Linearisation) -> Normal:
    """Return the prior after it has taken in these measurements, to first order about a fit."""
    residuals, slopes = _whitened(data, data.whitening(), *flow.of(data.predicted))
    precision = np.linalg.inv(prior.covariance)
    covariance = np.linalg.inv(precision + slopes.T @ slopes)
    pull = precision @ (prior.mean - flow.centre.unknowns) - slopes.T @ residuals
    return Normal(flow.centre.unknowns + covariance @ pull, (covariance + covariance.T) / 2)


class _Objective:
    """Works on the unknowns in units of the prior, in which the prior is a standard normal distribution."""

    def __init__(self, model: ColumnModel, data: Measurements, prior: Normal) -> None:
        self._model, self._data, self._mean = model, data, prior.mean
        self._root, self._whitening = np.linalg.cholesky(prior.covariance), data.whitening()
        self._times_s = np.unique(np.append(data.time_s, model.supply[[0, -1], 0]))
        self._tried: Simulation | None = None
        self._best: tuple[Floats, Floats, Floats, Linearisation] | None = None

    def minimise(self, start: Floats, most_steps: int) -> Posterior | None:
        point = np.linalg.solve(self._root, start - self._mean)
        self._residuals(point)
        if self._tried is None:
            return None
        iterations = most_steps // ((len(self._tried.steps_s) + 20) * (len(start) + 1))
        try:
            limit = int(np.clip(iterations, 2, _MOST_ITERATIONS))
            optimize.least_squares(self._residuals, point, self._slopes, ftol=1e-3, xtol=1e-4, max_nfev=limit)
        except _SolverFailed:
            pass  # the last point that could be linearised stands
        if self._best is None:
            return None
        point, residuals, slopes, flow = self._best
        # Residuals that exceed their stated errors show that the errors were understated.
        scale = max(float(residuals @ residuals) / max(len(residuals), 1), 1.0)
        covariance = self._root @ np.linalg.inv(np.eye(len(point)) + slopes.T @ slopes / scale) @ self._root.T
        return Posterior(
            flow.centre.unknowns, covariance, flow, residuals, self._cost(flow.centre), self._cost, self._root
        )

    def _cost(self, flow: Simulation) -> float:
        return float((self._all_residuals(flow) ** 2).sum())

    def _all_residuals(self, flow: Simulation) -> Floats:
        of_data, _ = _whitened(self._data, self._whitening, self._data.predicted(flow), np.zeros((len(self._data), 0)))
        return np.append(of_data, np.linalg.solve(self._root, flow.unknowns - self._mean))

    def _residuals(self, point: Floats) -> Floats:
        unknowns = self._mean + self._root @ point
        if self._tried is None or not np.array_equal(unknowns, self._tried.unknowns):
            self._tried = self._model.simulate(unknowns, self._times_s)
        return self._all_residuals(self._tried) if self._tried else np.full(len(self._data) + len(point), np.inf)

    def _slopes(self, point: Floats) -> Floats:
        """SciPy asks for these only at a point that is the best so far."""
        self._residuals(point)
        if not (flow := self._tried and self._model.linearise(self._tried)):
            raise _SolverFailed
        residuals, slopes = _whitened(self._data, self._whitening, *flow.of(self._data.predicted))
        self._best = point.copy(), residuals, slopes @ self._root, flow
        return np.vstack([self._best[2], np.eye(len(point))])


class _SolverFailed(Exception):
    pass


def _whitened(
    data: Measurements, whitening: list[tuple[Array, Floats]], predicted: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """Return residuals whose squares sum to Huber's loss, and their derivatives."""
    both = np.column_stack([predicted - data.value, slopes])
    for rows, matrix in whitening:
        both[rows] = matrix @ both[rows]
    size = np.abs(both[:, 0])
    far = np.sqrt(2 * _HUBER * np.maximum(size, _HUBER) - _HUBER**2)
    return np.copysign(np.where(size > _HUBER, far, size), both[:, 0]), both[:, 1:] * (_HUBER / far)[:, None]
