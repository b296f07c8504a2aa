"""Runs the fitted model on under the planned supply, and scores earlier forecasts."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geophysics.hydrology.column_model import ColumnModel, Simulation
from geophysics.hydrology.inversion import Posterior
from geophysics.hydrology.richards import Floor
from interpretation.figures.plotting import spread
from interpretation.interval_columns import interval_columns
from interpretation.methods.hydraulics import tables
from interpretation.methods.hydraulics.estimates import Rows
from interpretation.methods.hydraulics.fit import PassData
from interpretation.methods.hydraulics.tuning import TUNING
from survey_model.base import Floats

_MOST_ROWS = 600
_MOST_SCORED = 8
_MOST_ROWS_KEPT = 150
_SAME_SUPPLY = (1.0, 0.05)
"""In mm, and as a share of the water applied since the forecast."""


@dataclass(frozen=True)
class KeptForecast:
    cycle: int
    rows: Floats
    """Each has a time, the water applied, and the storage change with its interval. The first is of the pass itself."""


@dataclass(frozen=True)
class Forecast:
    rows: Rows
    breakthrough_s: Floats
    """With its interval. Each is NaN if it lies beyond the forecast, or before the fitted period."""
    kept: KeptForecast


def make_forecast(model: ColumnModel, posterior: Posterior, new: PassData) -> Forecast | None:
    """Return None if the solver fails."""
    planned = new.planned.rows[1:] + np.array([0, model.supply[-1, 1]])
    ahead = replace(model, supply=np.vstack([model.supply, planned[planned[:, 0] > model.supply[-1, 0]]]))
    end_s = new.planned.rows[-1, 0]
    step_s = 60 * math.ceil((end_s - new.time_s) / 60 / _MOST_ROWS)
    coming_s = step_s * np.arange(new.time_s // step_s + 1, end_s // step_s + 1)
    past_s = posterior.flow.centre.times_s
    centre = ahead.simulate(posterior.mean, np.concatenate([past_s[past_s < new.time_s], [new.time_s], coming_s]))
    if not (flow := centre and ahead.linearise(centre)):
        return None
    times_s, coming = flow.centre.times_s, np.s_[..., len(flow.centre.times_s) - len(coming_s) :]
    others = posterior.alternatives(lambda unknowns: ahead.simulate(unknowns, times_s))
    interval, stored_mm = (
        partial(posterior.interval, flow, alternatives=others),
        flow.centre.storage_change_mm(new.depth_m),
    )
    error_mm = np.hypot(TUNING.storage_error_mm, TUNING.storage_error_share * stored_mm)
    storage_mm = interval(lambda one: one.storage_change_mm(new.depth_m), error_mm)
    drained_mm = interval(lambda one: one.drained_mm, error_mm * (flow.centre.drained_mm > 0))
    drained_mm = drained_mm if model.floor == Floor.WATER_TABLE else drained_mm.clip(0)
    front_m = interval(Simulation.front_depth_m, TUNING.front_error_m).clip(0, model.boundaries_m[-1])
    is_wetted = flow.centre.theta[:, 0] - flow.centre.initial_theta[0] > TUNING.least_front_rise
    front_m[:, ~is_wetted | (drained_mm[0] > TUNING.breakthrough_mm)] = np.nan
    applied_mm = np.interp(times_s, *ahead.supply.T)
    columns = {
        "time_s": coming_s,
        "applied_mm": applied_mm[coming],
        **interval_columns("storage_change", "_mm", storage_mm[coming]),
        **interval_columns("front_depth", "_m", front_m[coming]),
        **interval_columns("drained", "_mm", drained_mm[coming]),
        "flags": "",
    }
    breakthrough_s = interval(_breakthrough_s)[:, 0]
    if drained_mm[0, -len(coming_s) - 1] < TUNING.breakthrough_mm:
        breakthrough_s = np.maximum(breakthrough_s, times_s[-len(coming_s) - 2 :][0])
    breakthrough_s[(breakthrough_s >= times_s[-1]) | (drained_mm[0, 0] >= TUNING.breakthrough_mm)] = np.nan
    kept = np.column_stack([times_s, applied_mm, *storage_mm])[-len(coming_s) - 1 :]
    kept = kept[spread(len(kept), _MOST_ROWS_KEPT)]
    return Forecast((tables.FORECAST, columns), breakthrough_s, KeptForecast(new.cycle, kept))


def score_rows(earlier: list[KeptForecast], new: PassData, applied_mm: float) -> list[Rows]:
    """A forecast misses only if its interval and the measurement's don't overlap."""
    rows = []
    for forecast in earlier:
        times_s, *columns = forecast.rows.T
        assumed_mm, *said_mm = (np.interp(new.time_s, times_s, column) for column in columns)
        measured_mm, low_mm, high_mm = new.storage_mm
        changed = abs(applied_mm - assumed_mm) > max(_SAME_SUPPLY[0], _SAME_SUPPLY[1] * (assumed_mm - columns[0][0]))
        row = {
            "time_s": new.time_s,
            "forecast_cycle": forecast.cycle,
            "lead_s": new.time_s - times_s[0],
            **interval_columns("forecast", "_mm", np.array(said_mm)),
            "measured_mm": measured_mm,
            "error_mm": said_mm[0] - measured_mm,
            "flags": "supply_changed"
            if changed
            else "outside_interval" * bool(said_mm[1] > high_mm or said_mm[2] < low_mm),
        }
        rows.append((tables.SCORES, row))
    return rows


def still_scored(earlier: list[KeptForecast], new: PassData) -> list[KeptForecast]:
    """Return a few of the forecasts that reach this pass, with lead times spread evenly on a logarithmic scale."""
    kept = [one for one in earlier if one.cycle != new.cycle and one.rows[0, 0] < new.time_s <= one.rows[-1, 0]]
    if len(kept) > _MOST_SCORED:
        lead = np.log([new.time_s - one.rows[0, 0] for one in kept])
        del kept[1 + int(np.argmin(lead[:-2] - lead[2:]))]
    return kept


def _breakthrough_s(flow: Simulation) -> Floats:
    """Return the last time if there is none by then."""
    passed = flow.drained_mm >= TUNING.breakthrough_mm
    around = np.s_[max(passed.argmax() - 1, 0) : passed.argmax() + 1] if passed.any() else np.s_[-1:]
    return np.interp([TUNING.breakthrough_mm], flow.drained_mm[around], flow.times_s[around])
