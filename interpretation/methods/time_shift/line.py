"""A line's geometry and depth scale, which its baseline fixes, and the measurement of each repeat."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from geophysics.petrophysics import Relation
from geophysics.repeats.delay_model import MODEL
from geophysics.repeats.depth_scale import DepthScale, VelocityEstimate, diffraction_velocities
from geophysics.repeats.storage_change import StorageChange, storage_change
from geophysics.repeats.time_shift import (
    LineGeometry,
    TimeShift,
    first_lobe_delay_ns,
    level_times_ns,
    measure_time_shift,
    similarity,
    slip_error_ns,
)
from geophysics.time_zero.air_wave import time_zero_ns
from interpretation.methods.time_shift.settings import TimeShiftSettings
from interpretation.methods.time_shift.stations import Stations
from interpretation.passes.check import CheckedPass
from interpretation.passes.standard import StandardPass
from survey_model.base import Z95, Array, Floats
from survey_model.section import Section

MAX_DEPTHS = 400
_MIN_ECHO_WEIGHT = 0.25
"""The echo weight below which rows end, as a mean along the line and over two periods. Noise gives under 0.1."""


@dataclass(frozen=True)
class Measurement:
    shift: TimeShift
    water: StorageChange
    similarity: Floats
    """The structural similarity at each of the sampling's traces and samples."""
    time_zero_doubtful: Array
    """The columns whose first lobe may have been delayed by the water."""


@dataclass(frozen=True)
class Delays:
    """The part of a measurement that doesn't depend on the water's temperature."""

    shift: TimeShift
    shared_error_ns: Floats
    """The standard error that slip and time zero add."""
    similarity: Floats
    time_zero_doubtful: Array


@dataclass(frozen=True)
class SurveyLine:
    stations: Stations
    geometry: LineGeometry
    source: str
    """Where the depth scale came from."""
    depth_m: Floats
    """The depth of each row."""
    reliable_depth_m: float
    """The deepest row that has echoes at or below it along most of the line."""
    baseline_cycle: int
    baseline_fit: float
    """How well the first lobe fits the baseline's own traces."""
    baseline_time_s: Floats
    """When the baseline passed each station."""
    temperature_c: float | None
    cycle: int
    """The cycle of the latest pass."""
    passes: int = 1
    """The number of passes that are averaged into the baseline."""
    delay_ns: Floats | None = None
    """The delays of the latest pass."""

    @classmethod
    def start(cls, checked: CheckedPass, settings: TimeShiftSettings, gathered: list[VelocityEstimate]) -> Self | None:
        """Return None if the pass has no direct wave."""
        section, baseline = checked.section, checked.standard
        if baseline is None:
            return None
        stations, sampling = Stations.along(section, settings.position_step_m), baseline.sampling
        offset_m = float(np.median(section.offset_m))
        scale, source = _depth_scale(baseline, offset_m, settings, gathered)
        geometry = LineGeometry(sampling, scale, offset_m, section.antenna_height_m)
        depth_m, reliable_depth_m = _row_depths(baseline, geometry, settings)
        first = section.cycle, checked.lobe_fit, station_times_s(section, stations), None
        return cls(stations, geometry, source, depth_m, reliable_depth_m, *first, section.cycle)

    def rescaled(self, baseline: StandardPass, settings: TimeShiftSettings, gathered: list[VelocityEstimate]) -> Self:
        """Return the line with a new depth scale, from a gather that came after the baseline's pass."""
        scale, source = _depth_scale(baseline, self.geometry.offset_m, settings, gathered)
        geometry = replace(self.geometry, scale=scale)
        depth_m, reliable_depth_m = _row_depths(baseline, geometry, settings)
        return replace(self, geometry=geometry, source=source, depth_m=depth_m, reliable_depth_m=reliable_depth_m)

    def unchanged(self, baseline: StandardPass) -> Measurement:
        """Return the baseline's own rows, which are zero by definition."""
        shift = measure_time_shift(baseline, baseline, self.geometry)
        zeros = np.zeros_like(shift.delay_ns)
        alike = np.ones((baseline.sampling.count, baseline.sampling.length))
        return Measurement(
            replace(shift, delay_ns=zeros, strain=zeros),
            StorageChange(zeros, zeros),
            alike,
            np.zeros(len(zeros[0]), bool),
        )

    def measure(self, delays: Delays, relations: tuple[Relation, Relation]) -> Measurement:
        water = storage_change(delays.shift, self.geometry, relations, delays.shared_error_ns)
        return Measurement(delays.shift, water, delays.similarity, delays.time_zero_doubtful)

    def delays(self, baseline: StandardPass, repeat: StandardPass, checked: CheckedPass) -> Delays:
        geometry = self.geometry
        shift = measure_time_shift(baseline, repeat, geometry, self.delay_ns)
        misfit = max(self.baseline_fit - checked.lobe_fit, 0)
        periods = math.hypot(MODEL.time_zero_periods, MODEL.time_zero_per_misfit * misfit)
        # With the wrong polarity, both time zero and every echo's match are half a period off.
        periods = math.hypot(periods, 0.5 * ("uncertain_polarity" in checked.flags))
        periods = math.hypot(periods, checked.lobe_error_periods)
        # The radar's gain is either as it was recorded, or as the echoes show it.
        gains = repeat.unit / baseline.unit * np.array([1 / repeat.gain, baseline.amplitudes[2] / repeat.amplitudes[2]])
        hidden_ns = first_lobe_delay_ns(baseline, repeat, gains, geometry)
        ends_ns = np.array([0 * hidden_ns, hidden_ns.clip(max=0), hidden_ns.clip(min=0)])
        shift = replace(shift, delay_ns=shift.delay_ns + ends_ns[..., None])
        by_slip_ns = slip_error_ns(baseline, checked.position_error_m, shift, geometry)
        error_ns = np.hypot(by_slip_ns, periods * geometry.sampling.period_ns)
        return Delays(shift, error_ns, similarity(baseline, repeat, shift, geometry), hidden_ns != 0)


def station_times_s(section: Section, stations: Stations) -> Floats:
    order = np.argsort(section.position_m, kind="stable")
    return np.interp(stations.position_m, section.position_m[order], section.time_s[order])


def echo_below(weight: Floats) -> Array:
    """Return for each column and level whether it, or a neighbouring column, has echoes at that level or deeper."""
    below = np.cumsum(weight[:, ::-1], axis=1)[:, ::-1]
    padded = np.pad(below, ((1, 1), (0, 0)), "edge")
    return (padded[:-2] + below + padded[2:]) / 3 > MODEL.echo_degrees_of_freedom / 3


def _depth_scale(
    baseline: StandardPass, offset_m: float, settings: TimeShiftSettings, gathered: list[VelocityEstimate]
) -> tuple[DepthScale, str]:
    sampling = baseline.sampling
    time_ns = level_times_ns(sampling)
    if given := settings.given_velocity_m_ns:
        source = "velocity" if settings.baseline_theta is None else "theta"
        return DepthScale.uniform(time_ns, given, settings.velocity_error_percent / 100 / Z95), source
    if gathered:
        return DepthScale.fit(time_ns, gathered), "gathers"
    found = diffraction_velocities(baseline.balanced, sampling, time_zero_ns(sampling.period_ns, offset_m), offset_m)
    return DepthScale.fit(time_ns, found), "diffractions" if found else "assumed"


def _row_depths(baseline: StandardPass, geometry: LineGeometry, settings: TimeShiftSettings) -> tuple[Floats, float]:
    """Rows end where the baseline's echoes do, and there is always one."""
    weight, level_m, step_m = (
        measure_time_shift(baseline, baseline, geometry).echo_weight,
        geometry.scale.depth_m,
        settings.depth_step_m,
    )
    has_echoes = np.convolve(weight.mean(axis=0), np.ones(4) / 4)[: len(level_m)] > _MIN_ECHO_WEIGHT
    has_echoes &= weight.mean(axis=0) > 0
    deepest_m = min(level_m[has_echoes].max(initial=0) + step_m / 2, level_m[-1], settings.max_depth_m or math.inf)
    depth_m = np.round(step_m * np.arange(1, np.clip(math.floor(deepest_m / step_m + 1e-6), 1, MAX_DEPTHS) + 1), 6)
    reliable_m = level_m[echo_below(weight).mean(axis=0) > 0.8].max(initial=0)
    return depth_m, float(depth_m[depth_m <= reliable_m].max(initial=depth_m[0]))
