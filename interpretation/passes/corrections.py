"""Undoes a mishap in a section, for the methods that work on the recorded traces."""

from dataclasses import replace

import numpy as np

from geophysics.repeats.sampling import Sampling
from geophysics.signal.filters import sample_at
from geophysics.signal.trace_quality import Fault, find_faults
from survey_model.base import Array, Floats
from survey_model.section import Section


def turned_round(section: Section) -> Section:
    """Count a pass from its other end. Its coordinates say that it ran the other way, so this is no mishap."""
    names = ("samples", "offset_m", "tx_m", "rx_m", "time_s", "flags")
    position_m = section.position_m[[0, -1]].sum() - section.position_m[::-1]
    return replace(section, position_m=position_m, **{name: getattr(section, name)[::-1] for name in names})


def without_ringing(
    section: Section, faults: Array, usable: Array, ringing: Floats, lobe_ns: Floats, sampling: Sampling
) -> Section:
    """`ringing` is on the sampling's times, and `lobe_ns` has an entry for each usable trace."""
    lobe_ns = np.interp(np.arange(len(usable)), np.flatnonzero(usable), lobe_ns)
    since_ns = np.arange(section.samples.shape[1]) * section.dt_ns - (lobe_ns - sampling.period_ns)[:, None]
    recorded = sample_at(np.broadcast_to(ringing, (len(lobe_ns), sampling.length)), since_ns / sampling.dt_ns)
    return replace(
        section, samples=(section.samples - recorded * (faults & Fault.DEAD.value == 0)[:, None]).astype(np.float32)
    )


def noise_judged_again(section: Section, faults: Array) -> Array:
    """Ringing leaves a trace no quiet stretch, so it passed for noise until it was removed."""
    return faults & ~Fault.NOISY.value | find_faults(section.samples) & Fault.NOISY.value


def repositioned(section: Section, faults: Array, usable: Array, true_m: Floats) -> tuple[Section, Array]:
    """Give each station the trace that was taken nearest to it. A station that no trace came near counts as dead."""
    order = np.argsort(true_m, kind="stable")
    nearest = order[np.rint(np.interp(section.position_m, true_m[order], np.arange(len(order)))).astype(int)]
    source = np.flatnonzero(usable)[nearest]
    missed = np.abs(true_m[nearest] - section.position_m) > 1.5 * np.median(np.diff(true_m[order]))
    moved = replace(
        section, samples=section.samples[source], time_s=section.time_s[source], flags=section.flags[source]
    )
    return moved, faults[source] | np.where(missed, Fault.DEAD.value, 0)
