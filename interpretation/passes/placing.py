"""Decides whether a repeat is the same line, which way it was pulled, and how its wheel slipped."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geophysics.repeats.slip import Slip, find_slip, match_in_place
from interpretation.passes.limits import LIMITS
from interpretation.passes.standard import StandardPass
from survey_model.base import Floats


@dataclass(frozen=True)
class Placing:
    position_m: Floats
    """Where each trace was taken, in the baseline's positions."""
    error_m: Floats
    """The standard error, at each position of the line's sampling."""
    similarity: float
    slip_m: float = 0.0
    same_line: bool = True
    backwards: bool = False
    slipped: bool = False
    """Whether the slip is large and sure enough to be reported."""


@dataclass(frozen=True)
class _Trial:
    position_m: Floats
    slip: Slip
    backwards: bool
    contrast: float = 1.0
    """(match − other) / (1 − other), where other is the best match in the opposite direction."""


def place(
    position_m: Floats, at: Callable[[Floats], StandardPass], baseline: StandardPass, latest: StandardPass
) -> Placing:
    """`at` returns the repeat in standard form for trial positions. `latest` is the last pass that was accepted.

    The opposite direction shows how well unrelated ground matches by chance. Wetting lowers the match with the
    baseline pass by pass, so the latest pass decides where the baseline doesn't.
    """
    sampling = baseline.sampling
    unknown_m = np.full(sampling.count, LIMITS.unknown_slip_wavelengths * sampling.wavelength_m)
    if baseline.coherence < LIMITS.noise_coherence:
        return Placing(position_m, unknown_m, math.nan)
    recognisable = _is_recognisable(baseline)
    # Over level beds only a close match turns a pass round, so it isn't sought where there is no sign of one.
    may_turn = recognisable or _may_be_mirrored(at(position_m), latest)
    best = first = _best_trial(position_m, at, baseline, may_turn)
    if best.contrast < LIMITS.sure_contrast and latest.cycle != baseline.cycle:
        best = max(best, _best_trial(position_m, at, latest), key=lambda trial: trial.contrast)
    slip, long_enough = best.slip, best.slip.columns >= LIMITS.least_columns
    if best.contrast < (LIMITS.least_contrast if recognisable else LIMITS.sure_contrast) or not long_enough:
        refused = long_enough and slip.match < LIMITS.chance_match and recognisable
        return Placing(position_m, unknown_m, first.slip.match, same_line=not refused)
    unslipped_m = _mirrored(position_m, baseline) if best.backwards else position_m
    similarity = first.slip.match if first.backwards == best.backwards else slip.match
    # Over level beds, the features that water makes outshine the ground's own, and they do move along the line.
    if not recognisable and first.slip.match < LIMITS.sure_match:
        backwards = best.backwards and slip.match > LIMITS.turning_match
        return Placing(unslipped_m if backwards else position_m, unknown_m, similarity, backwards=backwards)
    # The shift is known at the baseline's positions, and the path never turns back.
    recorded_m = np.maximum.accumulate(sampling.position_m + slip.shift_m)
    true_m = best.position_m - np.interp(best.position_m, recorded_m, slip.shift_m)
    slip_m = float(np.abs(true_m - unslipped_m).max())
    stretched = not np.array_equal(best.position_m, unslipped_m)
    better = stretched or slip.match - slip.unmoved_match > LIMITS.least_slip_gain * (1 - slip.unmoved_match)
    slipped = better and slip_m > max(LIMITS.least_slip_wavelengths * sampling.wavelength_m, sampling.step_m / 2)
    return Placing(true_m, slip.error_m, similarity, slip_m, True, best.backwards, slipped)


def _may_be_mirrored(repeat: StandardPass, latest: StandardPass) -> bool:
    """Compare both directions as they were recorded, with no search for a slip."""
    forward, mirrored = (match_in_place(latest.texture, repeat.texture[::step], latest.sampling) for step in (1, -1))
    return mirrored > forward or not repeat.covered.all() or forward < LIMITS.chance_match_in_place


def _best_trial(
    position_m: Floats, at: Callable[[Floats], StandardPass], reference: StandardPass, may_turn: bool = True
) -> _Trial:
    def tried(trial_m: Floats, backwards: bool) -> _Trial:
        return _Trial(trial_m, find_slip(reference.texture, at(trial_m).texture, reference.sampling), backwards)

    def best_of(backwards: bool) -> _Trial:
        options = (_mirrored(one, reference) if backwards else one for one in _scalings(position_m, reference))
        return max((tried(one, backwards) for one in options), key=lambda trial: trial.slip.match)

    forward = best_of(backwards=False)
    if forward.slip.match > LIMITS.sure_match or not may_turn:
        return forward
    worse, better = sorted((best_of(backwards=True), forward), key=lambda trial: trial.slip.match)
    contrast = (better.slip.match - worse.slip.match) / (1 - worse.slip.match)
    return _Trial(better.position_m, better.slip, better.backwards, contrast)


def _scalings(position_m: Floats, reference: StandardPass) -> list[Floats]:
    """A pass of another length was either cut short, or measured by a wheel that slipped all the way."""
    sampling = reference.sampling
    span_m, own_m = sampling.step_m * (sampling.count - 1), float(np.ptp(position_m))
    if not sampling.wavelength_m / 2 < abs(own_m - span_m) < LIMITS.most_stretch * span_m:
        return [position_m]
    return [position_m, sampling.start_m + (position_m - position_m.min()) * span_m / own_m]


def _mirrored(position_m: Floats, reference: StandardPass) -> Floats:
    return reference.sampling.position_m[[0, -1]].sum() - position_m


def _is_recognisable(baseline: StandardPass) -> bool:
    """Level beds and noise look alike on any line, so only a baseline with features of its own can refuse a pass."""
    return baseline.texture_share > LIMITS.least_texture_share and baseline.coherence > LIMITS.least_coherence
