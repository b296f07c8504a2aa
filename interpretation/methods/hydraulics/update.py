"""One update of a line's fits, and its results. It changes none of its arguments, so it can run in any thread."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geophysics.hydrology.column_model import SUPPLY_FACTOR
from geophysics.hydrology.inversion import Posterior
from interpretation.interval_columns import interval_columns
from interpretation.methods.hydraulics import estimates, tables
from interpretation.methods.hydraulics.diagnosis import NOTES, diagnose
from interpretation.methods.hydraulics.estimates import Rows
from interpretation.methods.hydraulics.fit import PassData, StretchFit
from interpretation.methods.hydraulics.forecast import KeptForecast, make_forecast, score_rows, still_scored
from interpretation.methods.hydraulics.settings import HydraulicsSettings
from interpretation.methods.hydraulics.tuning import TUNING
from survey_model.base import Floats
from survey_model.results import WHOLE_RUN, Result, Table


@dataclass(frozen=True)
class LinePass:
    profile: str
    cycle: int
    time_s: float
    stretches: list[PassData | None]
    """None where the radar has given no water content yet."""


@dataclass(frozen=True)
class StretchState:
    fit: StretchFit
    forecasts: list[KeptForecast] = field(default_factory=list)
    breakthrough_s: Floats = field(default_factory=lambda: np.full(3, np.nan))
    earlier_theta: Floats | None = None
    """`visited_theta` before the checkpoint."""


def update(
    before: list[StretchState | None], new: LinePass, settings: HydraulicsSettings
) -> tuple[list[StretchState | None], list[Result]]:
    after, collected = [], defaultdict[str, list[dict[str, Any]]](list)
    for stretch, (state, data) in enumerate(zip(before, new.stretches, strict=True), 1):
        rows: list[Rows] = [(tables.FIT, {"flags": "no_water_content", "note": NOTES["no_water_content"]})]
        if data:
            state = state if state and not data.is_first else StretchState(StretchFit.start(data, settings))
            state, rows = _update_stretch(state, data, TUNING.steps_an_update // len(before))
        after.append(state)
        for table, columns in rows:
            collected[table.name].append({"stretch": stretch, "time_s": new.time_s} | columns)
    # Empty results are stored too, so that a withheld fit replaces the curves and the forecast of the pass before.
    return after, [_result(table, new, collected[table.name]) for table in tables.OWN_TABLES]


def _update_stretch(state: StretchState, new: PassData, most_steps: int) -> tuple[StretchState, list[Rows]]:
    fit = state.fit.with_pass(new)
    posterior, layers = fit.solve(most_steps), len(fit.model.boundaries_m) - 1
    flags = diagnose(fit, posterior, new)
    trusted = None if flags else posterior
    earlier, breakthrough_s = still_scored(state.forecasts, new), state.breakthrough_s
    rows = [*estimates.parameter_rows(fit.first_prior, trusted, layers, flags)]
    rows += score_rows(earlier, new, fit.model.supply[-1, 1])
    visited = (
        _widened(state.earlier_theta, estimates.visited_theta(fit.model, posterior.flow.centre)) if posterior else None
    )
    forecast = make_forecast(fit.model, trusted, new) if trusted and new.planned.is_known else None
    if trusted and visited is not None:
        rows += [estimates.correlation_rows(trusted, layers), estimates.profile_rows(trusted)]
        rows += estimates.curve_rows(fit.model, trusted, visited)
    if forecast:
        rows.append(forecast.rows)
        earlier.append(forecast.kept)
    else:
        rows.append(
            (
                tables.FORECAST,
                {"flags": ";".join(flags) or ("no_solution" if new.planned.is_known else "supply_unknown")},
            )
        )
    if not (posterior and posterior.flow.centre.drained_mm[0] >= TUNING.breakthrough_mm):
        breakthrough_s = forecast.breakthrough_s if forecast else np.full(3, np.nan)
    rows.append(_fit_row(fit, posterior, new, flags, breakthrough_s))
    advanced = fit.advanced(posterior, flags)
    earlier_theta = state.earlier_theta if advanced.model.checkpoint is fit.model.checkpoint else visited
    return replace(
        state, fit=advanced, forecasts=earlier, breakthrough_s=breakthrough_s, earlier_theta=earlier_theta
    ), rows


def _fit_row(
    fit: StretchFit, posterior: Posterior | None, new: PassData, flags: list[str], breakthrough_s: Floats
) -> Rows:
    row: dict[str, Any] = interval_columns("measured", "_mm", new.storage_mm) | {
        "flags": ";".join(flags),
        "note": " ".join(map(NOTES.__getitem__, flags)),
    }
    if posterior:
        factor = np.exp(posterior.interval(posterior.flow, lambda one: one.unknowns[[SUPPLY_FACTOR]])[:, 0])
        modelled_mm = posterior.flow.centre.storage_change_mm(new.depth_m)[-1]
        row |= {
            "modelled_mm": modelled_mm,
            "misfit": fit.misfit(posterior),
            **interval_columns("supply_factor", "", factor),
        }
    return tables.FIT, row | ({} if flags else interval_columns("breakthrough", "_s", breakthrough_s))


def _widened(earlier: Floats | None, ranges: Floats) -> Floats:
    both = np.array([ranges, ranges if earlier is None else earlier])
    return np.stack([both[..., 0].min(axis=0), both[..., 1].max(axis=0)], axis=-1)


def _result(table: Table, new: LinePass, parts: list[dict[str, Any]]) -> Result:
    """Join the stretches' and the layers' rows. A column that a part lacks is NaN."""
    joined: dict[str, Any] = {name: [] for name in table.columns}
    for part in parts:
        columns = np.broadcast_arrays(*(np.atleast_1d(part.get(name, np.nan)) for name in table.columns))
        for name, column in zip(table.columns, columns, strict=True):
            joined[name] += column.tolist()
    joined = {
        name: values if values and isinstance(values[0], str) else np.array(values) for name, values in joined.items()
    }
    return Result(table.name, WHOLE_RUN if table is tables.HYDRUS else new.cycle, new.profile, joined)
