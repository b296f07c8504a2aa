"""The rows that describe a fitted soil: its parameters, its curves, and its water content in depth."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from geophysics.hydrology import van_genuchten
from geophysics.hydrology.column_model import ColumnModel, Simulation
from geophysics.hydrology.inversion import Posterior
from geophysics.hydrology.priors import CM_DAY_PER_MM_MIN, Normal, parameters
from geophysics.hydrology.van_genuchten import PARAMETERS
from interpretation.interval_columns import interval_columns
from interpretation.methods.hydraulics import tables
from interpretation.methods.hydraulics.tuning import TUNING
from survey_model.base import Z95, Floats
from survey_model.results import Table

Rows = tuple[Table, dict[str, Any]]
"""Columns of a table. A single value stands for a whole column."""

_SUCTIONS_M = np.geomspace(0.01, 10, 31)
_SATURATIONS = np.array([*np.arange(0.05, 0.96, 0.05), 0.99])
_FIXED = 1e-3
"""A prior's standard deviation is below this if the user gave a single value."""


def parameter_rows(prior: Normal, posterior: Posterior | None, layers: int, flags: list[str]) -> Iterator[Rows]:
    """`posterior` is None if the fit is withheld."""
    estimate = np.vstack([posterior.mean, posterior.limits()]) if posterior else np.full((3, len(prior.mean)), np.nan)
    for layer in range(layers):
        own = np.s_[layer * len(PARAMETERS) : (layer + 1) * len(PARAMETERS)]
        prior_low, prior_high = parameters(prior.mean[own] + Z95 * np.outer((-1, 1), prior.deviation[own]))
        value, low, high = parameters(estimate[:, own])
        words = [";".join(flags)] * len(PARAMETERS)
        if posterior:
            kept = (estimate[2] - estimate[1])[own] > TUNING.unconstrained_share * 2 * Z95 * prior.deviation[own]
            words = np.where(prior.deviation[own] < _FIXED, "fixed", np.where(kept, "unconstrained", "")).tolist()
        ends = {"value": value, "low": low, "high": high, "prior_low": prior_low, "prior_high": prior_high}
        yield tables.PARAMETERS, {"layer": layer + 1, "parameter": list(PARAMETERS), **ends, "flags": words}
        in_hydrus = value * (1, 1, 0.01, 1, CM_DAY_PER_MM_MIN)
        columns = dict(zip(("Qr", "Qs", "Alpha", "n", "Ks"), in_hydrus, strict=True))
        summary = ";".join(flags) or "unconstrained" * ("unconstrained" in words)
        yield tables.HYDRUS, {"layer": layer + 1, **columns, "l": van_genuchten.PORE_CONNECTIVITY, "flags": summary}


def correlation_rows(posterior: Posterior, layers: int) -> Rows:
    first, second = np.transpose(list(itertools.combinations(range(layers * len(PARAMETERS)), 2)))
    correlation = posterior.covariance / np.outer(posterior.deviation, posterior.deviation)
    columns: dict[str, Any] = {"correlation": correlation[first, second]}
    for prefix, indices in (("", first), ("other_", second)):
        columns[f"{prefix}layer"] = indices // len(PARAMETERS) + 1
        columns[f"{prefix}parameter"] = [PARAMETERS[index % len(PARAMETERS)] for index in indices]
    return tables.CORRELATIONS, columns


def visited_theta(model: ColumnModel, flow: Simulation) -> Floats:
    """Return (layers, 2, 2): the least and the greatest θ in each layer, and then in its top cell.

    K is measured only where gravity moves the water. That is at a layer's top, and not in a capillary fringe.
    """
    layer_of = np.searchsorted(model.boundaries_m, flow.depth_m) - 1
    layers = (flow.theta[:, layer_of == layer] for layer in range(len(model.boundaries_m) - 1))
    return np.array([[(part.min(), part.max()) for part in (theta, theta[:, 0])] for theta in layers])


def curve_rows(model: ColumnModel, posterior: Posterior, visited: Floats) -> Iterator[Rows]:
    soils = model.soils(posterior.mean)
    grid = soils[:, :1] + _SATURATIONS * (soils[:, 1:2] - soils[:, :1])

    def retention(one: Simulation) -> Floats:
        return van_genuchten.water_content(model.soils(one.unknowns)[:, None], -_SUCTIONS_M)

    def log_conductivity(one: Simulation) -> Floats:
        return np.log(van_genuchten.conductivity_mm_min(model.soils(one.unknowns)[:, None], grid) + 1e-300)

    theta = posterior.interval(posterior.flow, retention).clip(0, 1)
    conductivity = np.exp(posterior.interval(posterior.flow, log_conductivity).clip(-70, 12))
    for layer, (anywhere, flowing) in enumerate(visited):
        columns = interval_columns("theta", "", theta[:, layer]) | {"flags": _outside(theta[0, layer], anywhere)}
        yield tables.RETENTION, {"layer": layer + 1, "suction_m": _SUCTIONS_M, **columns}
        columns = interval_columns("conductivity", "_mm_min", conductivity[:, layer]) | {
            "flags": _outside(grid[layer], flowing)
        }
        yield tables.CONDUCTIVITY, {"layer": layer + 1, "theta": grid[layer], **columns}


def profile_rows(posterior: Posterior) -> Rows:
    theta = posterior.interval(posterior.flow, lambda one: one.theta[-1]).clip(0, 1)
    return tables.MODELLED_THETA, {"depth_m": posterior.flow.centre.depth_m, **interval_columns("theta", "", theta)}


def _outside(theta: Floats, limits: Floats) -> list[str]:
    return np.where((theta < limits[0]) | (theta > limits[1]), "extrapolated", "").tolist()
