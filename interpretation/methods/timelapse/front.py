"""The wetting front along a line: when it starts, how deep it is, and when it has ended.

Its depth is z = τ/Δs: the one-way delay τ since rest, in ns, over the slowness contrast Δs across it, in ns/m.
The contrast varies slowly, and so carries the front over stretches that are too steep, shallow or faint to reflect.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from geophysics.signal.filters import analytic, sample_at
from interpretation.methods.timelapse.binning import BinGrid, BinnedPass
from interpretation.methods.timelapse.dry_soil import DrySoil
from interpretation.methods.timelapse.front_contrast import SlownessContrast, relative_wetness
from interpretation.methods.timelapse.parameters import PARAMETERS
from interpretation.methods.timelapse.reflector import Anchors, ReflectorPicks
from interpretation.state import CompactTraces
from survey_model.base import Array, Floats


class Wetting(NamedTuple):
    """What the reflector tells of one pass, in each bin. Delays are one-way and vertical, since the baseline."""

    delay_ns: Floats
    error_ns: Floats
    step_ns: Floats
    minutes: float
    """Since the last pass; not positive if the passes have no times."""
    surface_contrast_ns_m: float


@dataclass(frozen=True)
class Front:
    """Arrays have an entry a bin."""

    rest: CompactTraces
    rest_delay_ns: Floats
    rest_reflector_ns: Floats
    """The traces, the delay and the reflector's time when the line was last at rest."""
    settled: CompactTraces
    """What has changed in the traces since then, and has stopped moving."""
    contrast: SlownessContrast
    depth_m: Floats
    error_m: Floats
    rate_ns: Floats
    peak_rate_ns: Floats
    """How much the delay grows in a minute, or without times in a pass: lately, and at most."""
    speed_m_min: Floats
    wet: Array
    known: Array
    shallow: Array
    past_layer: Array
    ended: Array

    @classmethod
    def at_rest(cls, binned: BinnedPass, delay_ns: Floats, reflector_ns: Floats) -> Self:
        zeros, never = np.zeros(len(delay_ns)), np.zeros(len(delay_ns), bool)
        rest = CompactTraces.of(binned.traces.real), delay_ns, reflector_ns, CompactTraces.of(zeros[:, None])
        return cls(*rest, SlownessContrast.of(zeros, zeros + 1e-9, 0, binned.grid, never), *[zeros] * 5, *[never] * 5)

    def thickness(self, depth_m: float, pad: int) -> Callable[[Floats], Floats]:
        """Return how deep a delay since rest reaches, on bins padded at either end. A loss is from the whole column."""
        contrast = np.exp(np.pad(self.contrast.mean, pad, "edge"))
        return lambda ns: np.where(ns > 0, ns / contrast / relative_wetness(ns, ns[pad:-pad]), depth_m)

    def advance(
        self, binned: BinnedPass, picks: ReflectorPicks, soil: DrySoil, wetting: Wetting, anchors: Anchors
    ) -> Self:
        grid, delay_ns = binned.grid, wetting.delay_ns - self.rest_delay_ns
        floor_ns = PARAMETERS.timing_floor_periods * grid.period_ns
        least_ns = PARAMETERS.outlier_sigmas * np.maximum(wetting.error_ns * ~self.wet, floor_ns)
        wet = delay_ns > least_ns
        over = self.ended.any() and not (wet & ~self.ended).any()
        if delay_ns.mean() < -least_ns.mean() or (over and wetting.step_ns.mean() < -floor_ns):
            # The ground is draining, so the next front is measured from here.
            return self.at_rest(binned, wetting.delay_ns, picks.time_ns)
        if over or not wet.any():
            return replace(self, wet=wet)

        delay_ns, surface_ns_m = np.maximum(delay_ns, 1e-3), wetting.surface_contrast_ns_m
        contrast = self.contrast.predicted(wetting.step_ns, surface_ns_m, grid)
        change, layers = self._change(binned, picks, soil, delay_ns)
        value, weight = contrast.measure(analytic(change - self.settled.traces), delay_ns, grid, soil)
        picked = np.isin(np.arange(len(wet)), [place for place, _ in anchors]) & wet
        for place, time_ns in anchors:
            picked_m = soil.front_depth_m(np.array([time_ns]), delay_ns[[place]], grid.antennas)[0]
            value[place] = np.log(delay_ns / relative_wetness(delay_ns, delay_ns) / picked_m)[place]
        contrast = contrast.updated(value, weight * (wet & ~self.ended), picked, surface_ns_m, grid)
        contrast_ns_m = np.minimum(contrast.ns_m(delay_ns), max(soil.saturated_ns_m - soil.surface_ns_m, 1e-3))
        depth_m = delay_ns / contrast_ns_m
        front_ns = soil.echo_ns(depth_m, delay_ns, grid.antennas)

        # Water may pond on a layer that has half of the reflector's amplitude.
        reached_ns = np.minimum(front_ns + grid.period_ns / 2, picks.time_ns - 2 * grid.period_ns)
        bright = (layers * (grid.time_ns < reached_ns[:, None])).max(axis=1) > picks.amplitude * np.abs(
            picks.wavelet
        ).max() / 2
        past_layer = self.past_layer | ndimage.maximum_filter1d(bright, 1 + 2 * round(grid.per_wavelength))
        relative = contrast.variance + past_layer * PARAMETERS.contrast_prior_error**2 / 2
        error_m = np.sqrt((wetting.error_ns / contrast_ns_m) ** 2 + depth_m**2 * relative + (soil.toe_m / 4) ** 2)

        rate_ns = wetting.step_ns / (wetting.minutes if wetting.minutes > 0 else 1)
        rate_ns = np.where(self.wet, (self.rate_ns + rate_ns) / 2, rate_ns)
        smooth_rate_ns = grid.blur(rate_ns, 1)
        known = (contrast.variance < 2 * PARAMETERS.contrast_prior_error**2) & (depth_m > grid.wavelength_m / 4)
        limit_m = np.minimum(soil.fringe_m(PARAMETERS.fringe_share * contrast_ns_m), soil.depth_m - soil.toe_m)
        stalled = smooth_rate_ns < PARAMETERS.stalled_share * self.peak_rate_ns
        ending = (depth_m > limit_m) | (stalled & (~contrast.measured | (depth_m > limit_m - grid.wavelength_m / 4)))
        return replace(
            self,
            settled=CompactTraces.of(self.settled.traces + PARAMETERS.settling_share * (change - self.settled.traces)),
            contrast=contrast,
            depth_m=depth_m,
            error_m=error_m,
            rate_ns=rate_ns,
            peak_rate_ns=np.maximum(self.peak_rate_ns, smooth_rate_ns),
            speed_m_min=rate_ns / contrast_ns_m * (1 if wetting.minutes > 0 else np.nan),
            wet=wet,
            known=known,
            shallow=front_ns - grid.antennas.offset_m * (soil.surface_ns_m + contrast_ns_m) < grid.period_ns,
            past_layer=past_layer,
            ended=(self.ended | (wet & known & ending)) & (depth_m > limit_m / 2),
        )

    def _change(
        self, binned: BinnedPass, picks: ReflectorPicks, soil: DrySoil, delay_ns: Floats
    ) -> tuple[Floats, Floats]:
        """Subtract the layers below the front, which have only been delayed. Also return the layers' envelope."""
        grid, times = binned.grid, binned.grid.time_ns
        contrast_ns_m = self.contrast.ns_m(delay_ns)
        front_ns = soil.echo_ns(delay_ns / contrast_ns_m + grid.wavelength_m / 8, delay_ns, grid.antennas)
        buried = self.rest.traces * _ramp(times - grid.antennas.offset_m * soil.surface_ns_m - grid.period_ns / 2, grid)
        before_ns = times - (picks.time_ns - self.rest_reflector_ns)[:, None]
        delayed = sample_at(buried, grid.index(before_ns))
        below_front = _ramp(times - front_ns[:, None] + grid.period_ns, grid)
        before_reflector = _ramp(picks.time_ns[:, None] - grid.period_ns / 2 - times, grid)
        return (binned.traces.real - delayed * below_front) * before_reflector, np.abs(delayed)


def _ramp(time_ns: Floats, grid: BinGrid) -> Floats:
    """Rise from 0 to 1 over the period after time 0."""
    return np.clip(time_ns / grid.period_ns, 0, 1)
