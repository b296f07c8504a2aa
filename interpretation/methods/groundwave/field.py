"""Results from all of a cycle's traverses: maps, the amplitude's relation to θ, and the comparison with samples."""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from geophysics.velocity.ground_wave import smooth_over_neighbours
from interpretation.flags import flag_words
from interpretation.methods.groundwave.settings import FIELD, MAPS, SAMPLES, GroundWaveSettings, Sample
from survey_model.base import Floats
from survey_model.results import Result

_MAX_CELLS = 400
_MAX_THETA = 0.6
_CALIBRATION_FLAGS = frozenset({"no_gather", "weak_calibration", "calibrations_differ"})
_POOLED = ("x_m", "y_m", "time_s", "theta", "influence_depth_m", "amplitude")
Columns = dict[str, Any]


def summarise(
    cycle: int, traverses: list[Columns], samples: list[Sample], settings: GroundWaveSettings
) -> tuple[list[Result], dict[float, tuple[float, float]]]:
    """Return the cycle's results, and each frequency's a and b of θ = a + b·ln(amplitude), NaN if it has none."""
    results, summaries, comparisons, relations = [], list[Columns](), [], {}
    higher: Columns | None = None
    for mhz in sorted({float(traverse["antenna_mhz"][0]) for traverse in traverses}, reverse=True):
        own = [traverse for traverse in traverses if traverse["antenna_mhz"][0] == mhz]
        pooled = {name: np.concatenate([traverse[name] for traverse in own]) for name in _POOLED}
        relations[mhz] = math.nan, math.nan
        known = np.isfinite(pooled["theta"])
        if not known.any():
            continue
        results.append(Result(MAPS.name, cycle, f"{mhz:g} MHz", arrays=_map(pooled, settings.map_cell_m)))
        pooled = {name: values[known] for name, values in pooled.items()}
        compared = [_compare(sample, pooled, settings.sample_radius_m) | {"antenna_mhz": mhz} for sample in samples]
        comparisons += compared
        row = _summary(pooled, [each for each in compared if each["traces"]])
        deeper = _theta_deeper(pooled, higher, settings.sample_radius_m) if higher else math.nan
        words = {word for traverse in own for word in traverse["flags"][0].split(";")}
        weak, impossible = not abs(row["amplitude_correlation"]) >= 0.5, deeper < 0 or deeper > _MAX_THETA
        (flags,) = flag_words(
            1,
            weak_amplitude_relation=weak,
            doubtful_calibration=bool(words & _CALIBRATION_FLAGS),
            deeper_impossible=impossible,
        )
        summaries.append(row | {"antenna_mhz": mhz, "theta_deeper": math.nan if impossible else deeper, "flags": flags})
        higher = pooled
        if not weak:
            relations[mhz] = row["amplitude_intercept"], row["amplitude_slope"]
    for table, rows in ((FIELD, summaries), (SAMPLES, comparisons)):
        if rows:
            results.append(Result(table.name, cycle, "", {name: [row[name] for row in rows] for name in table.columns}))
    return results, relations


def _map(pooled: Columns, cell_m: float | None) -> dict[str, Floats]:
    places = np.column_stack([pooled["x_m"], pooled["y_m"]])
    step_m = float(np.median(np.linalg.norm(np.diff(places, axis=0), axis=1))) if len(places) > 1 else 1.0
    axes, cells = [], []
    for along in places.T:
        gaps = np.diff(np.unique(along.round(3)))
        size = max(cell_m or max(step_m, np.median(gaps) if len(gaps) else 0), np.ptp(along) / _MAX_CELLS, 1e-3)
        cells.append(np.round((along - along.min()) / size).astype(int))
        axes.append(along.min() + size * np.arange(cells[-1].max() + 1))
    total, count = np.zeros((2, len(axes[0]), len(axes[1])))
    np.add.at(total, tuple(cells), np.nan_to_num(pooled["theta"]))
    np.add.at(count, tuple(cells), np.isfinite(pooled["theta"]))
    theta = smooth_over_neighbours(total / np.where(count > 0, count, np.nan))
    return {"theta": theta.astype(np.float32), "x_m": axes[0], "y_m": axes[1]}


def _compare(sample: Sample, pooled: Columns, radius_m: float) -> Columns:
    near = np.hypot(pooled["x_m"] - sample.x_m, pooled["y_m"] - sample.y_m) <= radius_m
    theta, amplitude = (pooled[name][near].mean() if near.any() else math.nan for name in ("theta", "amplitude"))
    return {
        "sample": sample.name,
        "x_m": sample.x_m,
        "y_m": sample.y_m,
        "theta_sample": sample.theta,
        "theta_radar": theta,
        "amplitude": amplitude,
        "traces": int(near.sum()),
        "flags": flag_words(1, no_trace_near=not near.any())[0],
    }


def _theta_deeper(lower: Columns, higher: Columns, radius_m: float) -> float:
    """θ = (θ₂z₂ − θ₁z₁)/(z₂ − z₁), between two frequencies' depths of influence, over the ground that both crossed."""
    own_m, other_m = (np.column_stack([part["x_m"], part["y_m"]]) for part in (lower, higher))
    distance_m, nearest = KDTree(other_m).query(own_m)
    shared = distance_m <= radius_m
    if not shared.any():
        return math.nan
    (theta, depth_m), (upper, upper_m) = (
        (part["theta"][rows].mean(), part["influence_depth_m"][rows].mean())
        for part, rows in ((lower, shared), (higher, nearest[shared]))
    )
    return float((theta * depth_m - upper * upper_m) / (depth_m - upper_m)) if depth_m > 1.2 * upper_m else math.nan


def _summary(pooled: Columns, compared: list[Columns]) -> Columns:
    sampled = {name: np.array([row[name] for row in compared]) for name in ("theta_sample", "theta_radar", "amplitude")}
    errors = sampled["theta_radar"] - sampled["theta_sample"]
    to_samples = len(compared) >= 5
    theta, amplitude = (
        (sampled["theta_sample"], sampled["amplitude"]) if to_samples else (pooled["theta"], pooled["amplitude"])
    )
    level = np.log(np.maximum(amplitude, 1e-30))
    slope = intercept = correlation = math.nan
    if len(theta) > 2 and np.ptp(theta) > 1e-6 and np.ptp(level) > 1e-6:
        (slope, intercept), correlation = np.polyfit(level, theta, 1), np.corrcoef(level, theta)[0, 1]
    return {
        "time_s": pooled["time_s"].min(),
        "theta_mean": pooled["theta"].mean(),
        "theta_deviation": pooled["theta"].std(),
        "influence_depth_m": pooled["influence_depth_m"].mean(),
        "amplitude_intercept": intercept,
        "amplitude_slope": slope,
        "amplitude_correlation": correlation,
        "amplitude_fitted_to": "samples" if to_samples else "travel_time",
        "samples": len(compared),
        "sample_bias": errors.mean() if compared else math.nan,
        "sample_rmse": np.sqrt(np.mean(errors**2)) if compared else math.nan,
    }
