"""The time-shift field between a baseline and a repeat, with all the errors of its measurement."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import ndimage

from geophysics.repeats.delay_field import lags_to_try, solve_delay
from geophysics.repeats.delay_likelihood import SearchGrid, column_of, echo_likelihood
from geophysics.repeats.delay_model import LEVELS_PER_PERIOD, MODEL, DelayModel
from geophysics.repeats.depth_scale import DepthScale
from geophysics.repeats.sampling import PER_PERIOD, Sampling
from geophysics.repeats.similarity import structural_similarity
from geophysics.repeats.surface_delay import ground_wave_delay
from geophysics.signal.filters import sample_at
from geophysics.time_zero.air_wave import time_zero_ns
from geophysics.time_zero.direct_arrival import slowness_gain_ns_m
from survey_model.base import C_M_NS, Array, Floats


class SampledPass(Protocol):
    """A pass on its line's sampling."""

    @property
    def traces(self) -> Floats: ...

    @property
    def balanced(self) -> Array: ...

    @property
    def covered(self) -> Array: ...


def level_times_ns(sampling: Sampling) -> Floats:
    """Return the vertical two-way times on which a line's depth scale must be given."""
    count = max(LEVELS_PER_PERIOD * (sampling.length // PER_PERIOD - 1), 2)
    return np.arange(count) * sampling.period_ns / LEVELS_PER_PERIOD


@dataclass(frozen=True)
class LineGeometry:
    """Relates a line's samples to its levels."""

    sampling: Sampling
    scale: DepthScale
    offset_m: float
    height_m: float = 0.0
    """The antennas' height above the ground."""

    @property
    def time_zero_ns(self) -> float:
        """When the pulse's centre enters the ground, on the sampling's times."""
        return time_zero_ns(self.sampling.period_ns, self.offset_m) + 2 * self.height_m / C_M_NS

    @cached_property
    def level_samples(self) -> Floats:
        return (self.time_zero_ns + self.scale.recorded_ns(self.offset_m)) / self.sampling.dt_ns

    @cached_property
    def sample_levels(self) -> Floats:
        return np.interp(np.arange(self.sampling.length), self.level_samples, np.arange(len(self.level_samples)))

    @cached_property
    def obliquity(self) -> Floats:
        """Each level's recorded delay divided by its vertical one. It is capped, since shallow rays bend strongly."""
        return np.minimum(self.scale.recorded_ns(self.offset_m) / np.maximum(self.scale.time_ns, 1e-9), 1.5)


@dataclass(frozen=True)
class TimeShift:
    """Arrays are (columns, levels). Those with a leading axis of 3 hold a value and the ends of its 95% interval."""

    position_m: Floats
    delay_ns: Floats
    """The delay of vertical two-way time."""
    strain: Floats
    """The time strain between the level above and this one."""
    echo_weight: Floats
    """The degrees of freedom of the baseline's echoes there. It is 0 where there are none."""
    covered: Array
    """Which columns both passes reached."""


def measure_time_shift(
    baseline: SampledPass,
    repeat: SampledPass,
    geometry: LineGeometry,
    previous_ns: Floats | None = None,
    model: DelayModel = MODEL,
) -> TimeShift:
    """Measure each column against the baseline. The last pass's delays only help to choose between matches."""
    sampling, columns = geometry.sampling, column_of(geometry.sampling, model)
    both = baseline.covered & repeat.covered
    previous = None if previous_ns is None else previous_ns / sampling.period_ns
    search = SearchGrid(geometry.sample_levels, geometry.obliquity, lags_to_try(previous, model))
    echoes = echo_likelihood(
        baseline.balanced * both[:, None], repeat.balanced * both[:, None], sampling, search, model
    )

    def by_column(values: Array) -> Floats:
        return np.bincount(columns, values) / np.bincount(columns)

    surface = by_column(_surface_strain(baseline, repeat, geometry, model))
    field = solve_delay(echoes.ratio, search.lags, surface, previous, model)
    delay, strain = (_smoothed(part[[1, 0, 2]], model) for part in (field.delay_periods, field.strain))
    position_m = by_column(sampling.position_m)
    return TimeShift(position_m, delay * sampling.period_ns, strain, echoes.weight, by_column(both) > 0.5)


def recorded_delay_ns(shift: TimeShift, geometry: LineGeometry, position_m: Floats, time_ns: Floats) -> Floats:
    """Return how much later the repeat has each echo, by its position and its time on the baseline's aligned axis."""
    columns = np.interp(position_m, shift.position_m, np.arange(len(shift.position_m)))
    levels = np.interp(time_ns, geometry.sampling.time_ns, geometry.sample_levels)
    return interpolate(shift.delay_ns[0] * geometry.obliquity, columns[:, None], levels)


def similarity(baseline: SampledPass, repeat: SampledPass, shift: TimeShift, geometry: LineGeometry) -> Floats:
    """Return the structural similarity at each trace and sample, with the delay removed: low where echoes changed."""
    sampling = geometry.sampling
    delay_ns = recorded_delay_ns(shift, geometry, sampling.position_m, sampling.time_ns)
    moved_back = sample_at(repeat.balanced.real, (sampling.time_ns + delay_ns) / sampling.dt_ns)
    return structural_similarity(baseline.balanced.real, moved_back, (sampling.per_wavelength / 3, PER_PERIOD / 2))


def slip_error_ns(baseline: SampledPass, error_m: Floats, shift: TimeShift, geometry: LineGeometry) -> Floats:
    """Return the error of delay that an error of position causes on dipping echoes."""
    sampling, echoes = geometry.sampling, baseline.balanced
    turn = np.concatenate((echoes[1:], echoes[-1:])) * echoes.conj()
    turn = ndimage.gaussian_filter(turn, (sampling.per_wavelength / 3, PER_PERIOD))
    dip_ns_m = np.abs(np.angle(turn)) / (2 * np.pi) * sampling.period_ns / sampling.step_m
    rows = (shift.position_m - sampling.start_m) / sampling.step_m
    return interpolate(dip_ns_m * error_m[:, None], rows[:, None], geometry.level_samples)


def first_lobe_delay_ns(
    baseline: SampledPass,
    repeat: SampledPass,
    gains: Floats,
    geometry: LineGeometry,
    model: DelayModel = MODEL,
) -> Floats:
    """Return the largest delay that water may have given each column's first lobe, and so removed from every delay.

    Under a shielded antenna the first lobe may belong to the ground wave. The direct wave then keeps its shape as the
    surface wets, and only weakens. `gains` are the possible factors from the repeat's amplitudes to the baseline's, and
    the weakening counts only if it appears with all of them.
    """
    sampling, pulse = geometry.sampling, slice(PER_PERIOD // 2, 2 * PER_PERIOD + 1)
    before, now = baseline.traces[:, pulse], repeat.traces[:, pulse]
    sums = np.array([before * before, now * now, before * now]).sum(axis=2)
    columns = column_of(sampling, model)
    middles = np.searchsorted(columns, np.arange(columns[-1] + 1))
    first, second, shared = ndimage.gaussian_filter1d(sums, sampling.per_wavelength, axis=1)[:, middles] + 1e-30
    fadings = np.log(np.sqrt(first / second) / gains[:, None])
    faded = np.median([fadings.min(axis=0), fadings.max(axis=0), 0 * first], axis=0)
    faded *= (np.abs(faded) > model.coupling_change) & (shared / np.sqrt(first) / np.sqrt(second) > model.same_shape)
    slowness = 1 / geometry.scale.velocity_m_ns[0]
    slower = [slowness_gain_ns_m(model.fading_margin * one, slowness, ground_wave=True) if one else 0 for one in faded]
    return geometry.offset_m * np.minimum(slower, model.max_strain * slowness)


def interpolate(values: Floats, rows: Floats, columns: Floats) -> Floats:
    """Read a two-dimensional array at fractional indices, which broadcast, and hold its edges beyond it."""
    return ndimage.map_coordinates(values, np.broadcast_arrays(rows, columns), order=1, mode="nearest")


def _surface_strain(baseline: SampledPass, repeat: SampledPass, geometry: LineGeometry, model: DelayModel) -> Floats:
    period_ns = geometry.sampling.period_ns
    ground = geometry.offset_m / geometry.scale.velocity_m_ns[0] / period_ns
    # Raised antennas send little ground wave, and at a very short offset it doesn't separate from the air wave.
    if geometry.height_m > geometry.sampling.wavelength_m / 10 or ground < model.min_ground_wave_periods:
        return np.full(geometry.sampling.count, np.nan)
    lag = ground - geometry.offset_m / C_M_NS / period_ns
    return ground_wave_delay(baseline.traces, repeat.traces, lag, model.max_strain * ground) / ground


def _smoothed(values: Floats, model: DelayModel) -> Floats:
    """Average neighbouring columns, with more weight for those with narrow intervals."""
    weight = 1 / (values[2] - values[1] + 1e-6)
    total, weights = (
        ndimage.gaussian_filter1d(part, model.output_columns, axis=-2) for part in (values * weight, weight)
    )
    return total / weights
