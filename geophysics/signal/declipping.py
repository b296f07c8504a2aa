"""Restores the peaks of clipped lobes."""

import numpy as np

from geophysics.signal.trace_quality import clipped_samples
from survey_model.base import Floats


def declip(samples: Floats) -> Floats:
    """Replace each run of clipped samples by a parabola with the mean slope of the run's two flanks.

    A flat top of width w between flanks of slope s is raised by s·w/4. That restores a lobe's width and the time of its
    peak, but its height only roughly. Traces are (traces, samples), and come back uncopied if none is clipped.
    """
    clipped = clipped_samples(samples)
    rows, columns = np.nonzero(clipped)
    if not len(rows):
        return samples
    limit = samples[rows, columns].astype(np.float64)
    # A trace may swing from one limit to the other between two samples.
    begins = np.r_[True, (np.diff(rows) != 0) | (np.diff(columns) != 1) | (np.diff(limit) != 0)]
    run = np.cumsum(begins) - 1
    first, last = columns[begins][run], columns[np.r_[begins[1:], True]][run]
    slope = np.zeros(len(rows))
    for edge, outward in ((first, -1), (last, 1)):
        beside, beyond = (samples[rows, np.clip(edge + k * outward, 0, samples.shape[1] - 1)] for k in (1, 2))
        # The step on to the limit is cut short by it, so the step before may be the truer one.
        sign = np.sign(limit - beside)
        slope += sign * np.maximum(sign * (limit - beside), sign * (beside.astype(np.float64) - beyond)) / 2
    restored = samples.astype(np.float32)
    restored[rows, columns] = limit + slope * (columns - first + 0.5) * (last - columns + 0.5) / (last - first + 1)
    return restored
