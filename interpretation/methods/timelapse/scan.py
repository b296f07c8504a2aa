"""One pass along a common-offset profile, brought onto the line's own grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from geophysics.picking.tracking import bin_traces
from geophysics.signal.filters import analytic_pass, dominant_period, sample_at
from geophysics.signal.trace_quality import Fault, clipped_samples, fill_traces
from geophysics.time_zero.direct_arrival import Lobe, leading_lobes
from geophysics.velocity.ray_bending import RayGeometry
from survey_model.base import Array, Floats
from survey_model.section import Section

PER_PERIOD = 8
"""Samples on the grid, whatever the radar's own interval."""
_TYPICAL_M_NS = 0.12
_MOST_SAMPLES = 2048
_NOISE_PLACES = 16
"""Places along a line at which its noise is measured. More would only cost time."""


@dataclass(frozen=True)
class Grid:
    """Knots a sixth of a wavelength apart, and times from a period before time zero. Every scale follows from it."""

    bin_centres_m: Floats
    period_ns: float
    samples: int
    antennas: RayGeometry

    @classmethod
    def fitted_to(cls, section: Section, faults: Array) -> Self | None:
        """Return None if the section has no pulse."""
        usable = sound(faults)
        period_ns = dominant_period(section.samples[usable], section.dt_ns) if usable.any() else math.nan
        record_ns = section.samples.shape[1] * section.dt_ns
        if not 2.5 * section.dt_ns < period_ns < record_ns / 3:
            return None
        stations_m = np.unique(section.position_m)
        step_m = float(np.median(np.diff(stations_m))) if len(stations_m) > 1 else 1.0
        spacing_m = step_m * max(round(_TYPICAL_M_NS * period_ns / 6 / step_m), 1)
        bin_centres_m = np.linspace(stations_m[0], stations_m[-1], math.ceil(np.ptp(stations_m) / spacing_m - 0.01) + 1)
        samples = min(round(record_ns / period_ns * PER_PERIOD), _MOST_SAMPLES)
        return cls(bin_centres_m, period_ns, samples, _antennas(section))

    @cached_property
    def dt_ns(self) -> float:
        return self.period_ns / PER_PERIOD

    @cached_property
    def time_ns(self) -> Floats:
        return (np.arange(self.samples) - PER_PERIOD) * self.dt_ns

    @cached_property
    def gain(self) -> Floats:
        """√t, so that spreading doesn't favour the shallow echoes."""
        return np.sqrt(np.maximum(self.time_ns / self.period_ns, 1))

    @cached_property
    def wavelength_m(self) -> float:
        return _TYPICAL_M_NS * self.period_ns

    @cached_property
    def spacing_m(self) -> float:
        return (
            float(self.bin_centres_m[1] - self.bin_centres_m[0])
            if len(self.bin_centres_m) > 1
            else 10 * self.wavelength_m
        )

    @cached_property
    def per_wavelength(self) -> float:
        return self.wavelength_m / self.spacing_m

    def index(self, time_ns: Floats) -> Floats:
        return time_ns / self.dt_ns + PER_PERIOD

    def nearest(self, position_m: float) -> int:
        return int(np.abs(self.bin_centres_m - position_m).argmin())

    def spread(self, values: Array, position_m: Floats) -> Floats:
        """Interpolate from the knots to stations; NaN beyond the line's ends."""
        reach_m = max(self.spacing_m, self.wavelength_m / 2)
        inside = (position_m > self.bin_centres_m[0] - reach_m) & (position_m < self.bin_centres_m[-1] + reach_m)
        return np.where(inside, np.interp(position_m, self.bin_centres_m, values), np.nan)


@dataclass(frozen=True)
class Scan:
    grid: Grid
    recorded: Array
    """Filtered analytic traces at the knots, on the radar's own time axis."""
    dt_ns: float
    live: Array
    """Whether a knot had a sound trace. The others are interpolated."""
    lobes: list[Lobe]
    noise: Floats
    """The RMS envelope of a knot's noise, at each sample of `recorded`."""
    clipped_share: Floats
    """Of the traces, at each sample of `recorded`."""

    @classmethod
    def of(cls, section: Section, faults: Array, grid: Grid, lobe_height: float | None = None) -> Self:
        usable, period_ns = sound(faults), grid.period_ns
        binned, weight = bin_traces(section.samples[usable], section.position_m[usable], grid.bin_centres_m)
        live = weight > 0
        lobes = (
            leading_lobes(weight @ binned / weight.sum(), section.dt_ns, period_ns, lobe_height) if live.any() else []
        )
        filtered = _filtered(fill_traces(binned, ~live), section.dt_ns, period_ns)
        # Triangular weights over m steps to either side average as 3m³/(2m² + 1) equal ones do.
        steps = max(float(np.median(weight)), 1)
        noise = _noise(section, usable, period_ns) * math.sqrt((2 * steps**2 + 1) / (3 * steps**3))
        return cls(grid, filtered, section.dt_ns, live, lobes, noise, clipped_samples(section.samples).mean(axis=0))

    def aligned(self, time_zero_ns: float) -> Array:
        """Return the traces on the grid's times, with its gain."""
        return sample_at(self.recorded, (time_zero_ns + self.grid.time_ns) / self.dt_ns) * self.grid.gain

    def aligned_noise(self, time_zero_ns: float) -> Floats:
        """Return the noise of `aligned`, at each of the grid's times."""
        places = (time_zero_ns + self.grid.time_ns) / self.dt_ns
        return np.interp(places, np.arange(len(self.noise)), self.noise) * self.grid.gain

    def is_clipped(self, lobe: Lobe) -> bool:
        """Tell whether a tenth of the traces or more have lost the lobe's top, which follows its flank closely."""
        start, stop = (round((lobe.time_ns + share * self.grid.period_ns) / self.dt_ns) for share in (0, 0.25))
        return bool(self.clipped_share[start : stop + 1].max(initial=0) >= 0.1)

    def end_ns(self, time_zero_ns: float) -> float:
        """Return the latest time at which a whole pulse fits in the record."""
        last_ns = min((self.recorded.shape[1] - 1) * self.dt_ns - time_zero_ns, self.grid.time_ns[-1])
        return float(last_ns - self.grid.period_ns / 2)


def sound(faults: Array) -> Array:
    """Tell which traces to use. A noisy one is left out unless most are."""
    present = faults & (Fault.DEAD | Fault.REPEATED).value == 0
    quiet = present & (faults & Fault.NOISY.value == 0)
    return quiet if quiet.sum() > 0.8 * present.sum() else present


def _filtered(samples: Floats, dt_ns: float, period_ns: float) -> Array:
    return analytic_pass(samples, dt_ns, 400 / period_ns, 2200 / period_ns)


def _noise(section: Section, usable: Array, period_ns: float) -> Floats:
    """Return the RMS envelope of what neighbouring traces don't share, at each sample; zero if there are too few."""
    rows, samples = np.flatnonzero(usable), section.samples
    if len(rows) < 3:
        return np.zeros(samples.shape[1])
    middle = np.unique(np.linspace(1, len(rows) - 2, _NOISE_PLACES).astype(int))
    # A second difference cancels an echo that dips or fades evenly, and has six times a trace's variance.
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
