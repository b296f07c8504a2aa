"""Finds a section's faulty and missing traces."""

import numpy as np
from numpy.typing import ArrayLike

from geophysics.signal.trace_quality import Fault, clipped_between, clipped_samples, find_faults
from survey_model.base import Array, Floats
from survey_model.section import Section, TraceFlag

_MAX_STATIONS_PER_TRACE = 4
_HALF_PULSE_PERIODS = 0.75
"""The time from a short pulse's envelope peak to its end."""


def faults_of(section: Section) -> Array:
    """Return each trace's `Fault` bits, with what the radar itself reported. A trace with holes counts as dead."""
    reported = section.flags.astype(np.int64)
    faults = find_faults(section.samples).astype(np.int64)
    faults |= np.where(reported & TraceFlag.REPEATED.value, Fault.REPEATED.value, 0)
    return faults | np.where(reported & TraceFlag.HOLES.value, Fault.DEAD.value, 0)


def clipped_at(section: Section, time_ns: ArrayLike, period_ns: float) -> Array:
    """Return which traces are clipped within the pulse that peaks at a time from their first sample. NaN is no pulse."""
    peak_ns, reach_ns = np.asarray(time_ns), _HALF_PULSE_PERIODS * period_ns
    return clipped_between(clipped_samples(section.samples), section.dt_ns, peak_ns - reach_ns, peak_ns + reach_ns)


def station_numbers(position_m: Floats) -> Array:
    """Number the traces from 0, leaving out a number for each station of the usual step that has no trace."""
    steps_m = np.abs(np.diff(position_m))
    if not steps_m.any():
        return np.arange(len(position_m))
    usual_m = max(np.median(steps_m), steps_m.mean() / _MAX_STATIONS_PER_TRACE)
    return np.r_[0, np.cumsum(np.maximum(np.rint(steps_m / usual_m), 1))].astype(int)
