"""Decides whether a repeat's polarity, gain or time zero has changed."""

import math
from dataclasses import replace

import numpy as np

from geophysics.repeats.onset import CLEAR_FIT, Onsets, reversal_margin
from geophysics.repeats.polarity import echo_polarity
from interpretation.passes.limits import LIMITS
from interpretation.passes.standard import StandardPass
from survey_model.base import Array, Floats
from survey_model.section import Section


def find_polarity(
    section: Section, usable: Array, traces: Floats, fits: tuple[Onsets, Onsets], latest: StandardPass
) -> tuple[int, bool]:
    """Return the pass's sign, and whether it is sure. Without evidence it keeps the sign of the latest pass.

    Wet ground can cancel the first lobe, and then the next one fits well with the other sign. So the echoes are asked
    first, and the lobe decides only if it is clear and they don't.
    """
    margin = reversal_margin(*fits)
    likelier = fits[margin > 0]
    by_lobe = -np.sign(margin) * (abs(margin) > LIMITS.least_lobe_margin and likelier.fit > CLEAR_FIT)
    vote = _echo_vote(traces, section.dt_ns, likelier.lobe_ns, section.position_m[usable], latest)
    by_echoes = np.sign(vote) * (abs(vote) > LIMITS.least_echo_polarity)
    # Echoes alone don't change the sign: a pass that matches at the wrong echo can vote either way.
    sign = int(by_echoes if by_echoes * margin < 0 else latest.sign if by_echoes else by_lobe or latest.sign)
    return sign, by_echoes == sign or (not by_echoes and margin * sign < 0)


def find_gain(repeat: StandardPass, baseline: StandardPass, latest: StandardPass) -> tuple[float, float]:
    """Return the radar's gain over the baseline's, and the jump that is new in this pass, which is 1 if none is."""
    since_latest, since_baseline = (repeat.amplitudes / one.amplitudes for one in (latest, baseline))
    jump = float(np.median(since_latest))
    if not _are_alike(since_latest) or 1 / LIMITS.gain_jump < jump < LIMITS.gain_jump:
        return latest.gain, 1.0
    if 1 / LIMITS.gain_jump < min(latest.gain * jump, np.median(since_baseline), key=_log_size) < LIMITS.gain_jump:
        return 1.0, 1.0
    return latest.gain * jump, jump


def time_zero_jumped(repeat: StandardPass, baseline: StandardPass, latest: StandardPass) -> bool:
    """A return to the baseline's time zero is no mishap. A later lobe in a changed direct wave may be the water's doing."""
    shifts = np.array([repeat.lobe_ns - one.lobe_ns for one in (baseline, latest)]) / repeat.sampling.period_ns
    ratios = repeat.amplitudes / latest.amplitudes
    # A direct wave that has grown while the echoes haven't is guided by a thin wet layer.
    unchanged = _are_alike(ratios) or (_are_alike(ratios[:2]) and ratios[1] < LIMITS.gain_jump * max(ratios[2], 1))
    return bool(((np.abs(shifts) if unchanged else -shifts) > LIMITS.time_zero_jump_periods).all())


def _echo_vote(traces: Floats, dt_ns: float, lobe_ns: Floats, position_m: Floats, latest: StandardPass) -> float:
    """Return `echo_polarity` against the latest pass, from the traces at its sparse positions."""
    full, stride = latest.sampling, latest.stride
    sparse = replace(full, step_m=full.step_m * stride, count=len(latest.sparse_balanced))
    near = np.rint((position_m - full.start_m) / full.step_m) % stride == 0
    if not near.any():
        return 0.0
    binned, _ = sparse.bin(sparse.align(traces[near], dt_ns, lobe_ns[near]), position_m[near])
    return echo_polarity(latest.sparse_balanced, sparse.balanced(binned))


def _are_alike(ratios: Floats) -> bool:
    return bool(ratios.max() / ratios.min() < LIMITS.gain_agreement)


def _log_size(ratio: float) -> float:
    return abs(math.log(ratio))
