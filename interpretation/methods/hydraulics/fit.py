"""The fit of one stretch, carried forward pass by pass.

An update solves the flow over the whole fitted period. To bound its cost, a period that has grown long is halved: its
older measurements become part of the prior, and the flow then starts from a checkpoint.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import linalg

from geophysics.hydrology.column_model import ColumnModel
from geophysics.hydrology.inversion import Posterior, absorbed, invert
from geophysics.hydrology.measurements import Measurements
from geophysics.hydrology.priors import Normal
from geophysics.hydrology.richards import Floor
from interpretation.methods.hydraulics.settings import HydraulicsSettings
from interpretation.methods.hydraulics.supply import SupplyCurve, simplified
from interpretation.methods.hydraulics.tuning import TUNING
from survey_model.base import Z95, Floats
from survey_model.errors import InputError

_FLOORS = {"seepage": Floor.SEEPAGE, "free": Floor.FREE_DRAINAGE, "water-table": Floor.WATER_TABLE}
_SUPPLY_ERROR_PERCENT = {True: 5.0, False: 10.0}
"""With and without a flow meter."""
_FLOOR_BELOW_DATA = 1.5
"""Of the deepest measurement, for a floor whose depth is unknown."""
_MOST_SUPPLY_ROWS = 64
_RIVALS = 1.2 * np.array([(0, 0, -1, 1, 1), (0, 0, 1, 1, 1), (0, 0, 1, -1, 0), (0, 0, -1, -1, -1)])
"""In standard deviations of the prior. Until the water drains, very different soils fit alike, and a fit that has taken
the wrong one has no slope to follow to the right one."""


@dataclass(frozen=True)
class PassData:
    """What one pass adds for one stretch."""

    cycle: int
    time_s: float
    is_first: bool
    depth_m: float
    storage_mm: Floats
    """The change above `depth_m`, and the ends of its interval."""
    measurements: Measurements
    supplied: SupplyCurve
    """Since the pass before."""
    planned: SupplyCurve
    is_uneven: bool


@dataclass(frozen=True)
class StretchFit:
    model: ColumnModel
    data: Measurements
    first_prior: Normal
    prior: Normal
    """With what the measurements before the checkpoint have added."""
    unknowns: Floats
    rivals: Floats
    """Each is fitted under a prior that is displaced as in `_RIVALS`, and so follows another kind of soil."""
    updates: int = 0
    error_scales: dict[str, float] = field(default_factory=dict)
    """By series, from the residuals of the update before."""
    uneven_passes: int = 0
    missed_passes: int = 0
    """The latest passes in a row that had no storage change to fit."""
    earlier_flags: list[str] = field(default_factory=list)
    """Those that stood when measurements became part of the prior, and so can't be revised."""

    @classmethod
    def start(cls, first: PassData, settings: HydraulicsSettings) -> Self:
        floor_m = first.depth_m * (1 if settings.measure == "timelapse" else _FLOOR_BELOW_DATA)
        boundaries_m = [0.0, *settings.layer_depths_m, settings.floor_depth_m or floor_m]
        if boundaries_m[-2] >= boundaries_m[-1]:
            raise InputError(f"layer_depths_m must lie above the floor, at {floor_m:.2f} m; or give floor_depth_m")
        supply = np.array([[first.time_s, 0.0]])
        model = ColumnModel(boundaries_m, _FLOORS[settings.floor_kind], settings.starts_hydrostatic, supply)
        percent = settings.supply_error_percent or _SUPPLY_ERROR_PERCENT[first.supplied.is_metered]
        suction, suction_error = TUNING.initial_suction
        errors = np.array([math.log1p(percent / 100) / Z95, TUNING.relation_slope_error, suction_error])
        parts = [*settings.soil_priors(), Normal(np.log([1, 1, suction]), np.diag(errors**2))]
        mean = np.concatenate([part.mean for part in parts])
        prior = Normal(mean, linalg.block_diag(*(part.covariance for part in parts)))
        return cls(model, Measurements.of([]), prior, prior, mean, np.tile(mean, (len(_RIVALS), 1)))

    def with_pass(self, new: PassData) -> Self:
        """Add a pass's measurements and supply. They replace the measurements of an earlier pass of its cycle."""
        supply = self.model.supply
        later = new.supplied.rows[new.supplied.rows[:, 0] > supply[-1, 0]] + [0, supply[-1, 1]]
        return replace(
            self,
            model=replace(self.model, supply=simplified(np.vstack([supply, later]))),
            data=self.data.where(self.data.cycle != new.cycle).joined(new.measurements),
            uneven_passes=self.uneven_passes + new.is_uneven,
            missed_passes=0 if np.isfinite(new.storage_mm[0]) else self.missed_passes + 1,
        )

    def solve(self, most_steps: int) -> Posterior | None:
        """Fit from the last estimate, and bring one of the rivals up to date. If the fit is poor, try them all."""
        data, best = self._weighted, invert(self.model, self._weighted, self.prior, self.unknowns, most_steps // 3)
        all_due = best is None or self.misfit(best) > TUNING.search_misfit or not self.updates
        rivals, times_s = [], np.unique(np.append(data.time_s, self.model.supply[[0, -1], 0]))
        for number, start in enumerate(self.rivals):
            flow = None
            if all_due or number == self.updates % len(self.rivals):
                prior = Normal(self.prior.mean + self._displacement(number), self.prior.covariance)
                found = invert(self.model, data, prior, start, most_steps // (12 if all_due else 6))
                flow = found.flow.centre if found else None
            flow = flow or self.model.simulate(start, times_s)
            rivals.append((flow.unknowns if flow else start, best.cost_of(flow) if flow and best else math.inf))
        start, cost = min(rivals, key=lambda rival: rival[1])
        if best is None or cost < best.cost:
            found = invert(self.model, data, self.prior, start, most_steps // 3)
            best = min(filter(None, (best, found)), key=lambda one: one.cost, default=None)
        return best and replace(best, rivals=tuple(rivals))

    def misfit(self, posterior: Posterior) -> float:
        """Return the RMS residual of the series that fits worst, in its stated errors."""
        squares = self._squares(posterior).values()
        return math.sqrt(max((one.sum() / max(len(one), TUNING.least_residuals) for one in squares), default=0))

    def advanced(self, posterior: Posterior | None, flags: list[str]) -> Self:
        """Return the state for the next pass."""
        if posterior is None:  # there is no checkpoint, so only the newest measurements can be kept
            return replace(
                self, data=self.data.where(self.data.cycle > self.data.cycle.max(initial=0) - TUNING.most_passes)
            )
        weight = TUNING.stated_error_weight
        scales = {
            series: float(np.clip(np.sqrt((one.sum() + weight) / (len(one) + weight)), TUNING.least_error_scale, 1))
            for series, one in self._squares(posterior).items()
        }
        rivals, flow = np.array([unknowns for unknowns, _ in posterior.rivals]), posterior.flow
        fit = replace(self, unknowns=posterior.mean, rivals=rivals, updates=self.updates + 1, error_scales=scales)
        times_s, is_long = flow.centre.times_s, len(flow.centre.steps_s) > TUNING.most_steps
        if len(times_s) < 3 or not (
            is_long or len(times_s) > TUNING.most_passes or len(self.model.supply) > _MOST_SUPPLY_ROWS
        ):
            return fit
        middle_s = np.median(flow.centre.steps_s) if is_long else np.median(times_s)
        time_s = times_s[np.clip(np.searchsorted(times_s, middle_s), 1, len(times_s) - 2)]
        prior = absorbed(self.prior, self._weighted.where(self.data.time_s <= time_s), flow)
        return replace(
            fit,
            model=self.model.restarted(flow, time_s),
            data=self.data.where(self.data.time_s > time_s),
            prior=Normal(prior.mean, prior.covariance + TUNING.forgetting**2 * self.first_prior.covariance),
            earlier_flags=[flag for flag in flags if flag in ("supply_mismatch", "poor_fit")],
        )

    def _displacement(self, rival: int) -> Floats:
        in_layers = np.tile(_RIVALS[rival], len(self.model.boundaries_m) - 1)
        return np.linalg.cholesky(self.prior.covariance) @ np.pad(in_layers, (0, len(self.unknowns) - len(in_layers)))

    @property
    def _scales(self) -> Floats:
        return np.array([self.error_scales.get(f"{series:g}", 1.0) for series in self.data.series])

    @property
    def _weighted(self) -> Measurements:
        return self.data.scaled(self._scales)

    def _squares(self, posterior: Posterior) -> dict[str, Floats]:
        squares = (posterior.residuals * self._scales) ** 2
        return {f"{series:g}": squares[self.data.series == series] for series in np.unique(self.data.series)}
