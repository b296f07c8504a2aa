"""The regular positions and times on which all passes of a line are compared."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from geophysics.picking.tracking import bin_traces
from geophysics.signal.filters import analytic_pass, sample_at
from geophysics.signal.trace_quality import fill_traces
from survey_model.base import Array, Floats

PER_PERIOD = 8
"""Samples per period, whatever the radar's own interval."""
DIRECT_PERIODS = 2.5
"""On this time axis the first lobe peaks at one period, and the direct waves have ended by this many."""
_TYPICAL_M_NS = 0.11
"""Sets the scale of lateral windows only. No depth depends on it."""
_STEPS_PER_WAVELENGTH = 12
_MAX_PERIODS = 128
_MAX_BINS_PER_TRACE = 4
"""A line with one stray position would otherwise get millions of empty bins."""
_BAND = (0.4, 2.2)
"""In multiples of the pulse's frequency."""


@dataclass(frozen=True)
class Sampling:
    """A regular grid of positions and times, which a line's baseline fixes."""

    start_m: float
    step_m: float
    count: int
    period_ns: float
    length: int

    @classmethod
    def of(cls, position_m: Floats, period_ns: float, record_ns: float) -> Self:
        """`record_ns` is how long the traces last from one period before their first lobe."""
        span_m, steps_m = float(np.ptp(position_m)), np.diff(np.unique(position_m))
        finest_m = _TYPICAL_M_NS * period_ns / _STEPS_PER_WAVELENGTH
        step_m = max(float(np.median(steps_m)) if len(steps_m) else 0, finest_m)
        count = min(round(span_m / step_m), _MAX_BINS_PER_TRACE * len(position_m)) + 1
        length = math.floor(PER_PERIOD * min(record_ns / period_ns, _MAX_PERIODS))
        return cls(float(position_m.min()), span_m / (count - 1) if count > 1 else step_m, count, period_ns, length)

    @property
    def position_m(self) -> Floats:
        return self.start_m + self.step_m * np.arange(self.count)

    @property
    def dt_ns(self) -> float:
        return self.period_ns / PER_PERIOD

    @property
    def time_ns(self) -> Floats:
        return self.dt_ns * np.arange(self.length)

    @property
    def wavelength_m(self) -> float:
        return _TYPICAL_M_NS * self.period_ns

    @property
    def per_wavelength(self) -> float:
        return self.wavelength_m / self.step_m

    def align(self, samples: Floats, dt_ns: float, lobe_ns: Floats) -> Floats:
        """Resample each trace so that its first lobe peaks at one period."""
        return sample_at(samples, ((lobe_ns - self.period_ns)[:, None] + self.time_ns) / dt_ns)

    def bin(self, traces: Floats, position_m: Floats) -> tuple[Floats, Array]:
        """Return a trace for each position, and which of them had one within a quarter of a wavelength."""
        binned, weight = bin_traces(traces, position_m, self.position_m)
        empty = weight == 0
        if empty.all():
            return binned, ~empty
        within = np.abs(self.position_m - np.clip(self.position_m, position_m.min(), position_m.max())) < self.step_m
        near = ndimage.distance_transform_edt(empty) <= max(self.per_wavelength / 4, 1)
        return fill_traces(binned, empty), near & within

    def analytic(self, traces: Floats) -> Array:
        """Return the analytic signal in the pulse's band."""
        low_mhz, high_mhz = (1000 * edge / self.period_ns for edge in _BAND)
        return analytic_pass(traces.astype(np.float32), self.dt_ns, low_mhz, high_mhz)

    def balanced(self, traces: Floats) -> Array:
        """Return the analytic signal after a gain that balances the echoes' amplitudes, with the direct waves faded out.

        The fade comes first, since the filter would spread the direct waves over echoes a hundred times weaker.
        """
        periods = np.arange(self.length) / PER_PERIOD
        size = np.abs(traces).mean(axis=0)
        tiny = 1e-5 * float(size.max()) + 1e-30
        clear = periods >= min(DIRECT_PERIODS, periods[-1])
        recorded = clear & ((traces != 0).mean(axis=0) > 0.5)
        # A mean of logarithms, so that one bright horizon doesn't lower the gain around it.
        logs = np.log(ndimage.uniform_filter1d(size, PER_PERIOD // 2) + tiny)
        total, weight = (
            ndimage.gaussian_filter1d(part * recorded, 2.0 * PER_PERIOD) for part in (logs, np.ones_like(logs))
        )
        level = np.exp(np.where(weight > 1e-6, total / np.maximum(weight, 1e-6), logs.max()))
        direct = np.maximum.accumulate(np.where(clear, 0, size)[::-1])[::-1]
        level = np.maximum(level, ndimage.gaussian_filter1d(direct, PER_PERIOD / 4))
        fade = np.clip((periods - DIRECT_PERIODS + 0.75) / 0.75, 0, 1)
        return self.analytic(traces * (np.sin(np.pi / 2 * fade) ** 2 / level))
