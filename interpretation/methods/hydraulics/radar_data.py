"""Reduces the rows of `timelapse` or `time-shift` over a stretch of the line to measurements of one column."""

import math
from dataclasses import dataclass

import numpy as np

from geophysics.hydrology.measurements import Quantity
from geophysics.petrophysics import Relation
from interpretation.figures.history import numbers
from interpretation.figures.plotting import spread
from interpretation.interval_columns import ranged
from interpretation.methods.hydraulics.tuning import TUNING
from interpretation.water.measured import mean_of
from survey_model.base import Z95, Array, Floats
from survey_model.results import Result

_MOST_DEPTHS = 4
"""Of `time-shift`. Closer rows share their echoes, and so their errors."""


@dataclass(frozen=True)
class Value:
    quantity: Quantity
    top_m: float
    bottom_m: float
    value: float
    error: float
    bias: float = 0.0


@dataclass(frozen=True)
class RadarPass:
    time_s: float
    xy_m: Floats
    depth_m: float
    """Down to which the radar measures."""
    storage_mm: Floats
    """The change above that depth, and the ends of its interval."""
    changes: list[Value]
    """One for each series, in a fixed order. A value that wasn't measured is NaN."""
    theta: Value | None
    """The mean θ, which is fitted for the first pass only."""
    is_uneven: bool


def from_timelapse(result: Result, inside: Array) -> RadarPass:
    sound = inside & _unflagged(result, "flags")
    depth_m = mean_of(numbers(result, "reflector_depth_m")[inside])
    storage = _mean(result, "storage_change", "_mm", inside, sound)
    front = _mean(result, "front_depth", "_m", inside, sound & _unflagged(result, "front_flags"))
    theta = _mean(result, "theta_bulk", "", inside, inside)
    changes = [
        _storage(0, depth_m, storage[0], _error(storage)),
        Value(Quantity.FRONT_DEPTH_M, 0, depth_m, front[0], math.hypot(_error(front), TUNING.front_error_m)),
    ]
    uneven = _is_uneven(numbers(result, "storage_change_mm")[inside], _error(storage))
    initial = Value(Quantity.THETA, 0, depth_m, theta[0], math.hypot(_error(theta), TUNING.theta_error))
    return RadarPass(*_where(result, inside), depth_m, storage, changes, initial, uneven)


def from_time_shift(result: Result, inside: Array, scale: Result | None, relation: Relation) -> RadarPass:
    """`scale` is the line's `depth_scale`, whose velocity gives the initial θ."""
    depth_m = numbers(result, "depth_m")
    rows_m = np.unique(depth_m)
    bottoms_m = np.append(0, rows_m)[spread(len(rows_m) + 1, _MOST_DEPTHS + 1)[1:]]
    above: Floats = np.zeros(3)
    top_m, changes, uneven = 0.0, [], False
    for bottom_m in bottoms_m:
        level = inside & (depth_m == bottom_m)
        storage = _mean(result, "storage_change", "_mm", level, level)
        changes.append(_storage(top_m, bottom_m, storage[0] - above[0], math.hypot(_error(storage), _error(above))))
        uneven |= _is_uneven(numbers(result, "storage_change_mm")[level], _error(storage))
        top_m, above = bottom_m, storage
    initial = None
    if scale and scale.columns["source"][0] != "assumed":
        at_m = numbers(scale, "depth_m")
        velocities = [np.interp(top_m, at_m, numbers(scale, name)) for name in ranged("velocity", "_m_ns")]
        theta = np.asarray(relation.theta(np.array(velocities)))
        initial = Value(Quantity.THETA, 0, top_m, theta[0], math.hypot(_error(theta), TUNING.theta_error))
    return RadarPass(*_where(result, inside), top_m, above, changes, initial, uneven)


def _where(result: Result, inside: Array) -> tuple[float, Floats]:
    xy_m = np.column_stack([numbers(result, name)[inside] for name in ("x_m", "y_m")])
    return mean_of(numbers(result, "time_s")[inside]), xy_m[spread(len(xy_m), 50)]


def _unflagged(result: Result, column: str) -> Array:
    """`uncertain` only says that θ's interval is wide, and the fit weighs each value by its interval."""
    return np.array([flags in ("", "uncertain") for flags in result.columns[column]], bool)


def _mean(result: Result, stem: str, unit: str, inside: Array, usable: Array) -> Floats:
    """Return the means of a value and of its interval's ends, or NaN if most of the stretch has none.

    Errors of time zero and depth are shared along the line, so averaging doesn't narrow the interval.
    """
    values = np.array([numbers(result, name) for name in ranged(stem, unit)])
    usable = usable & np.isfinite(values).all(axis=0)
    return values[:, usable].mean(axis=1) if 2 * usable.sum() > inside.sum() else np.full(3, np.nan)


def _error(interval: Floats) -> float:
    return float(abs(interval[2] - interval[1])) / (2 * Z95)


def _storage(top_m: float, bottom_m: float, change_mm: float, error_mm: float) -> Value:
    model_mm = math.hypot(TUNING.storage_error_mm, TUNING.storage_error_share * change_mm)
    error_mm = math.hypot(error_mm, model_mm)
    return Value(Quantity.STORAGE_CHANGE_MM, top_m, bottom_m, change_mm, error_mm, TUNING.storage_error_mm)


def _is_uneven(storage_mm: Floats, error_mm: float) -> bool:
    """Return whether the storage change varies along the stretch by more than noise and a 1-D model allow."""
    known_mm = storage_mm[np.isfinite(storage_mm)]
    if not abs(mean_mm := mean_of(known_mm)) > TUNING.least_storage_mm:
        return False
    range_mm = np.ptp(np.percentile(known_mm, [10, 90]))
    return bool(range_mm > math.hypot(TUNING.uneven_share * mean_mm, 2 * Z95 * np.nan_to_num(error_mm)))
