"""Time zero along a surface line, from the air wave's first lobe, which arrives before the ground wave."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geophysics.signal.declipping import declip
from geophysics.signal.filters import band_pass, dewow, dominant_period, peak_between, sample_at, shift
from survey_model.base import C_M_NS, Array, Floats

_RISE_PERIODS = 0.175
"""A broadband pulse's first lobe takes this long from half its height to its peak."""
_CENTRE_PERIODS = 0.33
"""The time from the first lobe's peak to the peak of the pulse's envelope, at which echoes are timed."""

NOT_ALIGNED = "has no direct wave that stands out from the noise, or a window under three of its periods long"
"""The reason for a failure of `align_on_air_wave`. A message puts the line's name before it."""


@dataclass(frozen=True)
class AlignedTraces:
    """Filtered traces, shifted so that the first lobe peaks one period after the first sample, and cut to one length."""

    samples: Floats
    dt_ns: float
    period_ns: float
    """Measured from the lobe's rise time. The spectrum gives too long a period, since air and ground waves merge."""
    lobe_ns: Floats
    """Where the lobe was in each trace as recorded; NaN if it wasn't found."""
    height: float
    """The first lobe's signed amplitude."""

    def time_zero_ns(self, separation_m: float) -> float:
        """Return when the pulse's centre leaves the transmitter, in the aligned traces."""
        return time_zero_ns(self.period_ns, separation_m)

    def from_time_zero(self, samples: Floats, separation_m: float, later_ns: float = 0.0) -> Floats:
        """Return traces on this time axis with time zero moved to their first sample, as migration needs."""
        lead = (self.time_zero_ns(separation_m) + later_ns) / self.dt_ns
        return sample_at(samples, np.arange(max(2, math.floor(samples.shape[1] - lead))) + lead)


def time_zero_ns(period_ns: float, separation_m: float) -> float:
    """Return when the pulse's centre leaves the transmitter, in traces whose first lobe peaks after one period."""
    return (1 + _CENTRE_PERIODS) * period_ns - separation_m / C_M_NS


def align_on_air_wave(samples: Floats, dt_ns: float, period_ns: float | None = None) -> AlignedTraces | None:
    """Align a line's traces between samples; None if most have no first lobe. Give a repeat its first survey's period."""
    rough_ns = period_ns or dominant_period(samples, dt_ns)
    if not 3 * dt_ns < rough_ns < samples.shape[1] * dt_ns / 3:
        return None
    # A clipped lobe has no peak, and the filter's ripple on its flat top would be taken for one.
    restored = declip(samples)
    if period_ns is None:
        for _ in range(2):
            if (found := _first_lobes(condition(restored, dt_ns, rough_ns), rough_ns / dt_ns)) is None:
                return None
            rough_ns = float(np.clip(found[2] * dt_ns / _RISE_PERIODS, max(rough_ns / 2.5, 3 * dt_ns), 1.5 * rough_ns))
    traces = condition(samples, dt_ns, rough_ns)
    peaked = traces if restored is samples else condition(restored, dt_ns, rough_ns)
    if (found := _first_lobes(peaked, rough_ns / dt_ns)) is None:
        return None
    place, height, _ = found
    known = np.flatnonzero(np.isfinite(place))
    lead = np.interp(np.arange(len(place)), known, place[known]) - rough_ns / dt_ns
    length = samples.shape[1] - max(0, math.ceil(np.percentile(lead, 98))) - 2
    if length * dt_ns < 2.5 * rough_ns:
        return None
    return AlignedTraces(shift(traces, -lead)[:, :length], dt_ns, rough_ns, place * dt_ns, height)


def condition(samples: Floats, dt_ns: float, period_ns: float) -> Floats:
    """Remove wow and the noise above the pulse's band, gently enough to keep the pulse's shape."""
    return band_pass(dewow(samples, dt_ns, 3 * period_ns), dt_ns, None, 3400 / period_ns)


def _first_lobes(traces: Floats, period: float) -> tuple[Array, float, float] | None:
    """Fit the line's median lobe to each trace. Return each lobe's time, and the median height and rise, in samples."""
    lag = max(3, round(period / 2))
    change = traces - np.pad(traces, ((0, 0), (lag, 0)), "edge")[:, :-lag]  # insensitive to residual wow
    pieces = change[:, : change.shape[1] // lag * lag].reshape(len(change), -1, lag)
    noise = np.median(pieces.std(axis=2), axis=0)[1:].min() * 1.3  # the quietest stretch: echoes fill the rest
    level = max(0.07 * np.median(np.abs(change).max(axis=1)), 7 * noise)
    above = np.abs(change) > level
    if above.any(axis=1).mean() < 0.5:
        return None
    sign = 1.0 if np.median(change[np.arange(len(traces)), above.argmax(axis=1)]) > 0 else -1.0
    onset = (sign * change > level).argmax(axis=1)
    # A trace whose lobe is faint would skip to the next, and one with a glitch would stop short.
    usual = ndimage.median_filter(onset, 21, mode="mirror")
    onset = np.where(np.abs(onset - usual) > 0.6 * period, usual, onset)
    falling = (sign * np.diff(traces, append=0) < 0) & (np.arange(traces.shape[1]) >= onset[:, None])
    place, _ = peak_between(sign * traces, falling.argmax(axis=1), falling.argmax(axis=1))
    window = np.arange(-0.5, 0.101, 0.025) * period
    for _ in range(3):
        pieces = sample_at(traces, place[:, None] + window)
        shape = np.median(pieces, axis=0)
        gain, lead = np.linalg.lstsq(np.column_stack([shape, np.gradient(shape, window)]), pieces.T, rcond=None)[0]
        place -= np.clip(lead / np.maximum(gain, 0.1), -period / 8, period / 8)
    rising = np.maximum.accumulate(sign * shape[:21])
    if not rising[-1] > 0 or (gain > 0.25).mean() < 0.5:
        return None
    rise = -float(np.interp(rising[-1] / 2, rising, window[:21]))
    return np.where(gain > 0.25, place, np.nan), float(sign * rising[-1]), rise
