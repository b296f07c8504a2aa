"""The hydraulics method on 50 seeded soils from sand to loam, whose flow the simulator solves.

Each soil is irrigated until it has drained for a while, and then left to drain, under 36 passes. The forecast is of a
second pulse. The method gets the radar's traces, the floor's depth, a supply that is a few percent off, and its default prior.
"""

import numpy as np

from benchmarks.support import row
from geophysics.hydrology.van_genuchten import PARAMETERS, conductivity_mm_min, water_content
from tests.support.hydraulics import by_table, experiment, feed, method_for

LONG = True
SEEDS = range(100, 150)
"""The method was developed on seeds below 50."""
_SIEVED_SAND, _LOAM = np.log([0.045, 0.36, 7.0, 3.5, 30.0]), np.log([0.078, 0.43, 3.0, 0.56, 0.2])
"""θr, θs, α, n − 1 and Ks. Soils lie along the line between these, with scatter in each parameter."""
_SCATTER = (0.25, 0.07, 0.3, 0.15, 0.5)
_PASSES = 36


def rows(seeds=SEEDS):
    trials = [_trial(seed) for seed in seeds]
    found = [row("Soils that got parameters", np.mean([one is not None for one in trials]), ">=", 0.9)]
    truth, values, low, high, prior_low, prior_high, forecasts = map(np.array, zip(*filter(None, trials), strict=True))
    inside, narrowing = (low <= truth) & (truth <= high), (high - low) / (prior_high - prior_low)
    for index, name in enumerate(PARAMETERS):
        error = float(np.median(np.abs(values / truth - 1)[:, index]))
        share = inside[:, index].sum() / len(trials)
        found.append(row(f"{name}: truth inside the 95% interval", share, ">=", 0.88, median_relative_error=error))
    found += [
        row(f"{PARAMETERS[index]}: median interval over the prior's", np.median(narrowing[:, index]), "<=", 0.5)
        for index in (2, 3)
    ]
    for name, (held, rmse, half) in zip(("storage", "drainage"), forecasts.transpose(1, 2, 0), strict=True):
        notes = {"median_rmse_mm": float(np.median(rmse)), "median_half_width_mm": float(np.median(half))}
        found.append(
            row(f"Forecast {name}: truth inside the 95% interval", held.sum() / len(trials), ">=", 0.88, **notes)
        )
    return found


def _trial(seed):
    """Return None if the fit is withheld. That counts as a miss in each share."""
    random = np.random.default_rng([16, seed])
    soil = np.exp(_SIEVED_SAND + random.random() * (_LOAM - _SIEVED_SAND) + random.normal(0, _SCATTER)) + np.array(
        [0, 0, 0, 1, 0]
    )
    depth_m, flux_mm_min = random.uniform(0.45, 0.8), soil[4] * random.uniform(0.08, 0.3)
    thetas = np.linspace(soil[0], soil[1], 500)
    wet = np.interp(flux_mm_min, conductivity_mm_min(soil, thetas), thetas)
    room_mm = 1000 * depth_m * np.maximum(wet - water_content(soil, -np.linspace(0, depth_m)), 0).mean()
    interval_s = 60 * max(round(room_mm / flux_mm_min / 11), 1)
    valve = (2.5, 21.5, _PASSES + 1.5, _PASSES + 12.5)
    made = experiment(soil, depth_m, flux_mm_min, interval_s, _PASSES, valve, _PASSES + 20, electronics={"seed": seed})
    stated = {"irrigation_mm_min": flux_mm_min * np.exp(random.normal(0, 0.03)), "forecast_s": 21 * interval_s}
    tables = by_table(feed(method_for(made.layout, reflector_depth_m=depth_m, porosity=0.6, **stated), made.items))
    fitted, forecast = tables["hydraulic_parameters"].get(_PASSES - 1), tables["forecast"].get(_PASSES - 1)
    if not fitted or fitted[0]["value"] is None:
        return None
    columns = [[one[name] for one in fitted] for name in ("value", "low", "high", "prior_low", "prior_high")]
    times_s, *truths = made.future.T
    scores = []
    for stem, true_mm in zip(("storage_change", "drained"), truths, strict=True):
        value, low, high = (
            np.interp(times_s, *np.transpose([(one["time_s"], one[f"{stem}{end}_mm"]) for one in forecast]))
            for end in ("", "_low", "_high")
        )
        held = np.mean((low <= true_mm) & (true_mm <= high))
        scores.append((held, np.sqrt(np.mean((value - true_mm) ** 2)), np.mean(high - low) / 2))
    return soil, *columns, scores
