"""One pass along a common-offset profile, filtered and averaged into the line's bins."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from geophysics.picking.tracking import bin_traces
from geophysics.signal.filters import analytic_pass, dominant_period, sample_at
from geophysics.signal.trace_quality import Fault, fill_traces
from geophysics.velocity.ray_bending import RayGeometry
from interpretation.methods.timelapse.parameters import PARAMETERS
from survey_model.base import Array, Floats
from survey_model.section import Section

PER_PERIOD = 8
"""Samples on the grid, whatever the radar's own interval."""
BINS_PER_WAVELENGTH = 6
_MAX_SAMPLES = 2048
_NOISE_PLACES = 16


@dataclass(frozen=True)
class BinGrid:
    """A line's bins, and sample times that start a period before time zero."""

    bin_centres_m: Floats
    spacing_m: float
    period_ns: float
    time_ns: Floats
    antennas: RayGeometry

    @classmethod
    def fitted_to(cls, section: Section, faults: Array) -> Self | None:
        """Return None if the section has no pulse that is both sampled and contained in its record."""
        usable = _usable(faults)
        period_ns = dominant_period(section.samples[usable], section.dt_ns) if usable.any() else math.nan
        record_ns = section.samples.shape[1] * section.dt_ns
        if not 3 * section.dt_ns <= period_ns < record_ns / 3:
            return None
        stations_m = np.unique(section.position_m)
        step_m = float(np.median(np.diff(stations_m))) if len(stations_m) > 1 else 1.0
        step_m *= max(round(PARAMETERS.typical_velocity_m_ns * period_ns / BINS_PER_WAVELENGTH / step_m), 1)
        steps = math.ceil(round(np.ptp(stations_m) / step_m, 2))
        centres_m = np.linspace(stations_m[0], stations_m[-1], steps + 1)
        time_ns = (np.arange(min(round(record_ns / period_ns * PER_PERIOD), _MAX_SAMPLES)) / PER_PERIOD - 1) * period_ns
        return cls(
            centres_m, float(np.ptp(stations_m) / steps) if steps else step_m, period_ns, time_ns, _antennas(section)
        )

    @property
    def dt_ns(self) -> float:
        return self.period_ns / PER_PERIOD

    @property
    def wavelength_m(self) -> float:
        return PARAMETERS.typical_velocity_m_ns * self.period_ns

    @property
    def per_wavelength(self) -> float:
        return self.wavelength_m / self.spacing_m

    @cached_property
    def gain(self) -> Floats:
        """√t, so that spreading doesn't favour shallow reflections."""
        return np.sqrt(np.maximum(self.time_ns / self.period_ns, 1))

    def index(self, time_ns: Floats) -> Floats:
        return time_ns / self.dt_ns + PER_PERIOD

    def nearest(self, position_m: float) -> int:
        return int(np.abs(self.bin_centres_m - position_m).argmin())

    def blur(self, values: Array, wavelengths: float) -> Floats:
        """Return a Gaussian mean along the line."""
        return ndimage.gaussian_filter1d(values, wavelengths * self.per_wavelength, output=float, mode="reflect")

    def at(self, values: Array, position_m: Floats) -> Floats:
        """Interpolate from the bins to stations; NaN beyond the line's ends."""
        reach_m = max(self.spacing_m, self.wavelength_m / 2)
        inside = (position_m > self.bin_centres_m[0] - reach_m) & (position_m < self.bin_centres_m[-1] + reach_m)
        return np.where(inside, np.interp(position_m, self.bin_centres_m, values), np.nan)


@dataclass(frozen=True)
class BinnedPass:
    grid: BinGrid
    traces: Array
    """Analytic, at the grid's times and with its gain."""
    live: Array
    """Whether a bin had a usable trace. The others are interpolated."""
    noise: Floats
    """The RMS envelope of a bin's noise, at each time."""
    end_ns: float
    """The latest time at which a whole pulse fits in the record."""

    @classmethod
    def of(cls, section: Section, faults: Array, grid: BinGrid, time_zero_ns: float) -> Self:
        usable, dt_ns = _usable(faults), section.dt_ns
        binned, weight = bin_traces(section.samples[usable], section.position_m[usable], grid.bin_centres_m)
        places = (time_zero_ns + grid.time_ns) / dt_ns
        traces = sample_at(_filtered(fill_traces(binned, weight == 0), dt_ns, grid.period_ns), places)
        # Triangular weights over m steps to either side average as 3m³/(2m² + 1) equal ones do.
        steps = max(float(np.median(weight)), 1)
        noise = _noise(section, usable, grid.period_ns) * math.sqrt((2 * steps**2 + 1) / (3 * steps**3))
        noise = np.interp(places, np.arange(len(noise)), noise)
        last_ns = min((binned.shape[1] - 1) * dt_ns - time_zero_ns, float(grid.time_ns[-1]))
        return cls(grid, traces * grid.gain, weight > 0, noise * grid.gain, last_ns - grid.period_ns / 2)


def mean_trace(section: Section, faults: Array) -> Floats:
    usable = _usable(faults)
    return section.samples[usable].sum(axis=0, dtype=np.float64) / max(usable.sum(), 1)


def _usable(faults: Array) -> Array:
    """Leave out dead and repeated traces, and noisy ones unless they are common."""
    present = faults & (Fault.DEAD | Fault.REPEATED).value == 0
    noisy = present & (faults & Fault.NOISY.value > 0)
    return present & ~noisy if noisy.sum() < PARAMETERS.min_line_share * present.sum() else present


def _filtered(samples: Floats, dt_ns: float, period_ns: float) -> Array:
    low, high = PARAMETERS.pass_band_per_period
    return analytic_pass(samples, dt_ns, 1000 * low / period_ns, 1000 * high / period_ns)


def _noise(section: Section, usable: Array, period_ns: float) -> Floats:
    """Return the RMS envelope of what neighbouring traces don't share, at each sample; zero if there are too few."""
    rows, samples = np.flatnonzero(usable), section.samples
    if len(rows) < 3:
        return np.zeros(samples.shape[1])
    middle = np.unique(np.linspace(1, len(rows) - 2, _NOISE_PLACES).astype(int))
    # A second difference cancels a reflection that dips or fades evenly, and has six times a trace's variance.
    second = samples[rows[middle - 1]] - 2 * samples[rows[middle]] + samples[rows[middle + 1]]
    power = np.abs(_filtered(second, section.dt_ns, period_ns)) ** 2 / 6
    # The power of Gaussian noise is exponential, with a median of ln 2 times its mean.
    usual = ndimage.median_filter(np.median(power, axis=0), 2 * round(2 * period_ns / section.dt_ns) + 1)
    return np.sqrt(usual / math.log(2))


def _antennas(section: Section) -> RayGeometry:
    offset_m = float(np.median(section.offset_m))
    heading = (section.midpoint_m[-1] - section.midpoint_m[0])[:2]
    apart = (section.rx_m - section.tx_m)[len(section.rx_m) // 2, :2]
    lengths = float(np.linalg.norm(heading) * np.linalg.norm(apart))
    along = min(abs(float(heading @ apart)) / lengths, 1) if lengths > 0 else 1.0
    return RayGeometry(offset_m * along, offset_m * math.sqrt(1 - along**2), section.antenna_height_m)
