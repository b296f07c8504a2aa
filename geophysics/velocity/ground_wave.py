"""The ground wave's velocity along a traverse (Grote 2003), by fitting each trace with an air and a ground wave.

Fitting both waves at once keeps the answer right where they overlap, as they do in dry soil. Traces are aligned on
the air wave's first lobe, so time zero and its drift play no part.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geophysics.signal.filters import refine_peak, sample_at
from geophysics.time_zero.air_wave import AlignedTraces
from survey_model.base import C_M_NS, Array, Floats

REFRACTIVE_INDICES = np.arange(1.4, 7.0, 0.04)
"""The refractive indices c/v that are tried."""

_TAIL_PERIODS = 0.25
"""A fit ends this long after the ground wave's centre: echoes from the soil converge on its later part."""
_STRENGTH_SPREAD = 1.0  # the damping of the ground wave's amplitude towards its expected value
_SEARCH_TAIL_PERIODS = 0.35
_REACH = 7
_FLOOR = 0.03
_STEP_COST = 0.8


@dataclass(frozen=True)
class WaveTemplates:
    """The two waves at one separation, as (indices, samples) on the aligned time axis."""

    air: Floats
    ground: Floats
    centre_ns: Floats
    """The time of the ground wave's centre, for each index."""


@dataclass(frozen=True)
class DirectWaveFit:
    """The fit of the air and ground waves, with one value for each trace."""

    row: Floats
    """The fractional place in `REFRACTIVE_INDICES`."""
    misfit: Floats
    """The share of the energy that is left unexplained."""
    gain: Floats
    ground_gain: Floats
    """The ground wave's amplitude, divided by the one expected from the air wave's."""
    lead: Floats
    """How many samples early the trace is."""
    window: Floats
    """(traces, samples): the weights of the fit."""

    @property
    def index(self) -> Floats:
        return np.interp(self.row, np.arange(len(REFRACTIVE_INDICES)), REFRACTIVE_INDICES)


def fit_traces(
    traces: Floats,
    dt_ns: float,
    period_ns: float,
    templates: WaveTemplates,
    rows: Array | None = None,
    tail_periods: float = _TAIL_PERIODS,
) -> DirectWaveFit:
    """Fit each trace's refractive index: a coarse search along the line, unless `rows` gives one, then a fine one."""
    traces = traces[:, : templates.air.shape[1]].astype(float)
    time_ns = np.arange(traces.shape[1]) * dt_ns
    whole = templates.air + templates.ground
    shapes = np.stack([whole, templates.ground, np.gradient(whole, axis=1)], axis=1)
    beyond = (time_ns - templates.centre_ns[:, None]) / period_ns
    if rows is None:
        rows = _search(traces, shapes, templates, _window(beyond, _SEARCH_TAIL_PERIODS), period_ns)
    near = np.clip(rows[:, None] + np.arange(-_REACH, _REACH + 1), 0, len(REFRACTIVE_INDICES) - 1)
    window, tried = _window(beyond[rows], tail_periods), shapes[near]
    weighted = tried * window[:, None, None]
    terms, explained = _solve(weighted @ tried.swapaxes(2, 3), np.einsum("inkt,it->ink", weighted, traces))
    best = explained.argmax(axis=1)
    place, height = refine_peak(explained, best)
    row = np.clip(rows + place - _REACH, 0, len(REFRACTIVE_INDICES) - 1)
    gain, extra, lead = terms[np.arange(len(traces)), best].T
    gain = np.maximum(gain, 1e-12)
    misfit = 1 - height / np.maximum((window * traces**2).sum(axis=1), 1e-30)
    return DirectWaveFit(row, np.clip(misfit, 1e-6, 1), gain, 1 + extra / gain, np.clip(lead / gain, -1, 1), window)


def mean_amplitude(line: AlignedTraces, centre_ns: Floats) -> Floats:
    """Return the mean absolute amplitude over one period about the ground wave's centre (Grote 2003, 4.5)."""
    return np.abs(
        sample_at(line.samples, (centre_ns[:, None] + np.linspace(-0.5, 0.5, 17) * line.period_ns) / line.dt_ns)
    ).mean(axis=1)


def depth_of_influence_m(velocity_m_ns: Floats, separation_m: float, period_ns: float) -> Floats:
    """z = ½√(vS/f) (van Overmeeren 1997; Grote 2003, 1)."""
    return 0.5 * np.sqrt(velocity_m_ns * separation_m * period_ns)


def samples_needed(line: AlignedTraces, separation_m: float) -> int:
    """Return how many samples hold the slowest ground wave."""
    return min(
        line.samples.shape[1],
        math.ceil((2.3 * line.period_ns + separation_m * REFRACTIVE_INDICES[-1] / C_M_NS) / line.dt_ns),
    )


def smooth_over_neighbours(grid: Floats) -> Floats:
    """Average each cell that has a value with those of its eight neighbours that have one (Grote 2003, 5.1)."""
    known = np.isfinite(grid)
    total, count = (
        ndimage.uniform_filter(part, 3, mode="constant") for part in (np.where(known, grid, 0), 1.0 * known)
    )
    return np.where(known, total / np.maximum(count, 1e-9), np.nan)


def _window(beyond_periods: Floats, tail_periods: float) -> Floats:
    return np.clip((tail_periods - beyond_periods) / 0.3 + 0.5, 0, 1)


def _search(traces: Floats, shapes: Floats, templates: WaveTemplates, windows: Floats, period_ns: float) -> Array:
    """Return the rows at which a ground wave best explains the residual of an air wave alone, up to that time.

    A strong later echo isn't chosen, because choosing it leaves the ground wave unexplained.
    """
    energy = traces**2 @ windows.T
    air = templates.air[len(REFRACTIVE_INDICES) // 2]
    alone = np.broadcast_to(np.stack([air, 0 * air, np.gradient(air)]), shapes.shape)
    both_left, air_left = (
        energy - _solve(weighted @ basis.swapaxes(1, 2), np.einsum("nkt,it->ink", weighted, traces, optimize=True))[1]
        for basis in (shapes, alone)
        for weighted in [basis * windows[:, None]]
    )
    floor = _FLOOR * np.median(energy[:, 0]) + 1e-30
    stride = np.mean(np.diff(templates.centre_ns)) / period_ns
    return _smoothest_path(np.minimum((both_left + floor) / (air_left + floor), 1), _STEP_COST * stride)


def _solve(normal: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return the damped least-squares terms, and the energy that they explain. An inverted trace explains none."""
    damped = normal + 1e-30 * np.eye(3)
    damped[..., 1, 1] += _STRENGTH_SPREAD * normal[..., 0, 0]
    damped[..., 2, 2] *= 1.05
    terms = np.einsum("...kl,...l->...k", np.linalg.inv(damped), right)
    return terms, np.where(terms[..., 0] > 0, (terms * right).sum(axis=-1), 0)


def _smoothest_path(cost: Floats, step_cost: float) -> Array:
    """Return the column for each row that minimises the sum of costs and steps. The step cost prevents cycle skips."""
    columns = np.arange(cost.shape[1])
    steps = step_cost * np.abs(columns[:, None] - columns)
    total, came_from = cost[0], []
    for row in cost[1:]:
        came_from.append((total + steps).argmin(axis=1))
        total = row + total[came_from[-1]] + steps[columns, came_from[-1]]
    path = [int(total.argmin())]
    for before in reversed(came_from):
        path.append(before[path[-1]])
    return np.array(path[::-1])
