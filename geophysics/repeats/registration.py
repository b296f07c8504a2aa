"""Standardises a repeat of a line against its first survey: wheel slip along it, and drift in time (after Guo 2014)."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage

from geophysics.picking.tracking import best_path
from geophysics.signal.filters import sample_at, shift
from survey_model.base import Array, Floats

_MARKER_TRACES = 10
_KNOT_TRACES = 6
_ITERATIONS = 6


@dataclass(frozen=True)
class Registration:
    samples: Floats
    """The repeat on the reference's traces and times, at the reference's strength."""
    source: Floats
    """For each trace of the reference, the repeat's trace that was taken at the same place, as a fraction."""
    delay_samples: Floats
    """The repeat's delay at each trace."""
    covered: Array
    """False where the repeat didn't reach."""


def register(reference: Floats, repeat: Floats, gain: Floats, search_traces: int = 10) -> Registration:
    """Match conditioned traces that are already aligned on their first lobes. `gain` weighs their samples.

    Markers give the slip to about a trace. Gauss–Newton steps then refine a smooth slip, and each trace's delay and
    strength. Samples with a large misfit get little weight, so that a real change isn't fitted as slip.
    """
    source = _markers(_texture(reference * gain), _texture(repeat * gain), search_traces)
    across = interpolate.CubicSpline(np.arange(len(repeat)), repeat)
    delay, strength = np.zeros(len(reference)), np.ones(len(reference))
    spline = _spline_basis(len(reference))
    bending = np.diff(np.eye(spline.shape[1]), 2, axis=0)
    source = spline @ np.linalg.solve(spline.T @ spline + 0.1 * bending.T @ bending, spline.T @ source)
    target = reference * gain
    along, later = np.gradient(target, axis=0), np.gradient(reference, axis=1) * gain
    for step in range(_ITERATIONS + 1):
        covered = (source > -0.5) & (source < len(repeat) - 0.5)
        moved = shift(across(np.clip(source, 0, len(repeat) - 1)), -delay) * strength[:, None]
        if step == _ITERATIONS:
            break
        misfit = target - moved * gain
        weight = covered[:, None] * _weights(misfit)
        slopes = np.stack([along, later, target], axis=1)
        normal = np.einsum("tik,tjk->tij", slopes * weight[:, None], slopes)
        right = np.einsum("tik,tk->ti", slopes, weight * misfit)
        # Each trace's own two unknowns are eliminated, which leaves a small system for the slip.
        own = np.linalg.inv(normal[:, 1:, 1:] + np.eye(2) * (1e-4 * normal[:, 1, 1].mean() + 1e-30))
        coupling = np.einsum("tij,tj->ti", own, normal[:, 1:, 0])
        stiffness = normal[:, 0, 0] - (coupling * normal[:, 0, 1:]).sum(axis=1)
        pull = right[:, 0] - (coupling * right[:, 1:]).sum(axis=1)
        smooth = (0.02 * stiffness.mean() + 1e-30) * bending.T @ bending + 1e-30 * np.eye(len(bending.T))
        knots = np.linalg.lstsq(spline, source, rcond=None)[0]
        change = np.linalg.lstsq((spline.T * stiffness) @ spline + smooth, spline.T @ pull - smooth @ knots, rcond=None)
        slip = np.clip(spline @ change[0], -1.5, 1.5)
        rest = np.einsum("tij,tj->ti", own, right[:, 1:]) - coupling * slip[:, None]
        source += slip
        delay += np.clip(rest[:, 0], -1, 1)
        strength *= np.exp(np.clip(rest[:, 1], -0.5, 0.5))
    return Registration(moved.astype(np.float32), source, delay, covered)


def remove_smooth_delay(reference: Floats, repeat: Floats, gain: Floats, sigma: tuple[float, float]) -> Floats:
    """Move a registered repeat by the small delay that its echoes share within a Gaussian window of `sigma`.

    The delay is −Σw·(repeat − reference)·r′ / Σw·r′², with r′ the reference's slope. A new echo gets little weight w.
    """
    slope, moved, delay = np.gradient(reference, axis=1) * gain, repeat, np.zeros_like(repeat)
    slope -= slope.mean(axis=0)
    for _ in range(3):
        misfit = (moved - reference) * gain
        misfit -= np.median(misfit, axis=0)
        weight = _weights(misfit)
        pull, stiffness = (ndimage.gaussian_filter(weight * slope * part, sigma) for part in (misfit, slope))
        delay -= np.clip(pull / (stiffness + 0.05 * np.median(stiffness) + 1e-30), -0.5, 0.5)
        moved = sample_at(repeat, np.clip(np.arange(repeat.shape[1]) + delay, 0, repeat.shape[1] - 1))
    return moved


def _weights(misfit: Floats) -> Floats:
    power = ndimage.gaussian_filter(misfit**2, (1.5, 4))
    return 1 / (1 + power / max(3 * np.median(power), 1e-30)) ** 2


def _texture(samples: Floats) -> Floats:
    """Return traces of unit length without the mean trace, which holds no information on position."""
    own = samples - samples.mean(axis=0)
    return own / np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-30)


def _markers(reference: Floats, repeat: Floats, search: int) -> Floats:
    """Locate every tenth trace in the repeat by correlation, choosing the matches whose slip changes least."""
    count = len(reference)
    even = np.linspace(0, len(repeat) - 1, count)
    search += abs(len(repeat) - count)
    lags = np.arange(-search, search + 1)
    tried = np.round(even).astype(int)[:, None] + lags
    similarity = np.stack(
        [(reference * repeat[np.clip(column, 0, len(repeat) - 1)]).sum(axis=1) for column in tried.T], 1
    )
    markers = np.unique(np.r_[np.arange(0, count, _MARKER_TRACES), count - 1])
    similarity = ndimage.uniform_filter1d(similarity * ((tried >= 0) & (tried < len(repeat))), 5, axis=0)[markers]
    similarity[0] -= 0.002 * np.abs(lags)  # without other evidence, assume that both start at the same place
    return even + np.interp(np.arange(count), markers, lags[best_path(similarity, 0.01, _MARKER_TRACES)])


def _spline_basis(count: int) -> Floats:
    spans = int(np.clip(count // _KNOT_TRACES, 1, 400))
    knots = np.arange(-3, spans + 4) * (count - 1) / spans
    return interpolate.BSpline.design_matrix(np.arange(count, dtype=float), knots, 3, extrapolate=True).toarray()
