"""The wetting front along a line: when it starts, how deep it is, and when it has ended.

Stored water is known well, so the front's depth is that water over its gain in θ. The gain is what the echo measures.
It varies slowly, and so carries the front over stretches too steep, shallow or faint to echo.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from geophysics.migration.front_imaging import GAIN_EXPONENT
from geophysics.signal.filters import envelope, sample_at
from interpretation.methods.timelapse.echo import Anchors
from interpretation.methods.timelapse.gain import (
    CLEAR_OF_TURN,
    Change,
    Gain,
    guess_from,
    measure_gain,
    no_gain,
    picked_gains,
    turn_m,
    wetness_of,
)
from interpretation.methods.timelapse.scan import Grid
from interpretation.methods.timelapse.soil import Soil
from interpretation.state import CompactTraces
from survey_model.base import Array, Floats

_MATURING = 0.15
"""Under a steady flux, Richards' equation makes the gain grow by about this power of the stored water."""


@dataclass(frozen=True)
class Wetting:
    """What the reflector's echo says of one pass, at each knot. Delays are one-way and vertical."""

    column_ns: Floats
    error_ns: Floats
    step_ns: Floats
    base_ns: Floats
    base_size: Floats
    surface_gain_ns_m: float
    """A rough measure of the whole line's, from the fading of its direct wave."""
    cycles: int
    minutes: float


@dataclass(frozen=True)
class Front:
    rest: CompactTraces
    """The line when it was last at rest, with its delay and the reflector's echo then."""
    rest_ns: Floats
    rest_base_ns: Floats
    gain: Gain
    most_gain: Floats
    """The greatest gain that the earlier ones and the flux allow; NaN until one has been measured."""
    depth_m: Floats
    deepest_m: Floats
    error_m: Floats
    speed_m_min: Floats
    pace_ns: Floats
    fastest_ns: Floats
    """How much the delay grows in a minute, or without times in a cycle: lately, and at most."""
    brightest: Floats
    """The strongest that the echo has been since the front was well under way."""
    wet: Array
    known: Array
    shallow: Array
    layered: Array
    """Whether it has reached a layer with half the reflector's echo, and may have ponded there."""
    seen: Array
    ended: Array

    def thickness(self, depth_m: float, pad: int) -> Callable[[Floats], Floats]:
        """Return how deep a delay since rest reaches, on knots padded at either end. Water is lost from the whole column."""
        log_gain = np.pad(self.gain.smooth_log, pad, "edge")

        def reach_m(delay_ns: Floats) -> Floats:
            gain = np.exp(log_gain) * wetness_of(delay_ns, delay_ns[pad:-pad])
            return np.where(delay_ns > 0, delay_ns / gain, depth_m)

        return reach_m


def no_front(traces: Array, column_ns: Floats, base_ns: Floats) -> Front:
    count = len(traces)
    nothing, never, gains = np.zeros(count), np.zeros(count, bool), (no_gain(count), np.full(count, np.nan))
    return Front(CompactTraces.of(traces.real), column_ns, base_ns, *gains, *[nothing] * 7, *[never] * 6)


def follow_front(front: Front, traces: Array, grid: Grid, soil: Soil, wetting: Wetting, anchors: Anchors) -> Front:
    delay_ns, period_ns = wetting.column_ns - front.rest_ns, grid.period_ns
    least_ns = np.maximum(3 * wetting.error_ns, 0.03 * period_ns)
    wet = delay_ns > np.where(front.wet, np.minimum(least_ns, 0.03 * period_ns), least_ns)
    over = not (wet & ~front.ended).any() and front.ended.any()
    if delay_ns.mean() < -least_ns.mean() or (over and wetting.step_ns.mean() < -least_ns.mean() / 3):
        # The ground is draining, so the next front will be measured from here.
        return no_front(traces, wetting.column_ns, wetting.base_ns)
    if not wet.any() or over:
        return replace(front, wet=wet)

    change = Change(*_change(front, traces.real, grid, soil, wetting), delay_ns, wetting.step_ns, wet & ~front.ended)
    guess, picked = guess_from(wetting.surface_gain_ns_m), picked_gains(anchors, grid, soil, delay_ns)
    heard = measure_gain(front.gain, change, grid, soil, guess, picked)
    clear, known, doubt = heard.certainty(grid)

    gain = np.minimum(heard.ns_m(delay_ns), max(soil.saturated_ns_m - soil.surface_ns_m, 0.6))
    pace_ns = _pace_ns(front, wetting, grid)
    fastest_ns = np.maximum(front.fastest_ns, pace_ns)
    measurable = clear & (delay_ns / gain > 0.8 * grid.wavelength_m)
    most = _most_gain(front, wetting, fastest_ns, np.where(measurable, gain * (1 + doubt / 2), np.nan))
    most = np.where(wet & (not picked), most, np.nan)
    refused = np.log(gain / np.fmin(gain, most))
    gain = np.fmin(gain, most)
    depth_m = np.maximum(delay_ns, 1e-3) / gain
    front_ns = soil.echo_ns(depth_m, delay_ns, grid.antennas)
    layered = front.layered | _past_a_layer(change, front_ns, grid, wetting)
    error_m = np.sqrt(
        (wetting.error_ns / gain) ** 2
        + (depth_m * doubt) ** 2
        + (depth_m * refused / 2) ** 2
        + (0.15 * depth_m * layered) ** 2
        + (soil.toe_m / 4) ** 2
        + (grid.wavelength_m / 40) ** 2
    )
    shallow = front_ns - grid.antennas.offset_m * (soil.surface_ns_m + gain) < 1.2 * period_ns
    # Until its echo can tell gains apart, a front is carried by the direct wave's guess.
    young = shallow | (soil.toe_depth_m(depth_m) < CLEAR_OF_TURN * turn_m(delay_ns, grid, soil))
    moved = replace(
        front,
        gain=heard,
        most_gain=most,
        depth_m=depth_m,
        deepest_m=np.maximum(front.deepest_m, depth_m * clear),
        error_m=error_m,
        speed_m_min=_speed_m_min(front, wetting, gain),
        pace_ns=pace_ns,
        fastest_ns=fastest_ns,
        wet=wet,
        known=known | (young & (guess is not None) & (depth_m > grid.wavelength_m / 3)),
        shallow=shallow,
        layered=layered,
        seen=clear & (refused == 0),
    )
    limit_m = np.minimum(soil.fringe_m(0.35 * gain), soil.depth_m - soil.toe_m)
    return _end_at_fringe(moved, limit_m, _brightness(change.traces, grid, front_ns), wet & known)


def _end_at_fringe(front: Front, limit_m: Floats, brightness: Floats, followed: Array) -> Front:
    depth_m = front.depth_m
    brightest = np.maximum(front.brightest, brightness * (depth_m > 0.3 * limit_m))
    faded = brightness < 0.4 * brightest
    # Near the fringe, a column that stops gaining is draining as fast as it is fed.
    spent = (front.pace_ns < 0.4 * front.fastest_ns) & (depth_m > np.where(faded, 0.5, 0.9) * limit_m)
    # A front doesn't rise. One that seems to has faded, and another echo has been taken for it.
    spent |= (front.deepest_m > 0.85 * limit_m) & (depth_m < 0.93 * front.deepest_m)
    ended = (front.ended & (depth_m > 0.4 * limit_m)) | (followed & ((depth_m > limit_m) | spent))
    return replace(front, brightest=brightest, ended=ended)


def _pace_ns(front: Front, wetting: Wetting, grid: Grid) -> Floats:
    latest_ns = wetting.step_ns / (wetting.minutes if wetting.minutes > 0 else wetting.cycles)
    return 0.7 * front.pace_ns + 0.3 * ndimage.gaussian_filter1d(latest_ns, grid.per_wavelength, mode="reflect")


def _past_a_layer(change: Change, front_ns: Floats, grid: Grid, wetting: Wetting) -> Array:
    last_ns = np.minimum(front_ns + grid.period_ns / 2, wetting.base_ns - 2 * grid.period_ns)
    bright = (change.static * (grid.time_ns < last_ns[:, None])).max(axis=1) > 0.5 * wetting.base_size
    # A layer's echo fades before its edge.
    return ndimage.maximum_filter1d(bright, 1 + 2 * round(grid.per_wavelength))


def _most_gain(front: Front, wetting: Wetting, fastest_ns: Floats, measured: Floats) -> Floats:
    """Return the ceiling on the gain. Unless the flux rises, new water sinks the front and hardly wets the soil above it.

    A front that has faded among beds leaves their echoes to be taken for its own. They don't sink, so the gain would soar.
    """
    delay_ns = np.maximum(wetting.column_ns - front.rest_ns, 1e-3)
    stored = np.maximum(delay_ns / np.maximum(delay_ns - wetting.step_ns, 1e-3), 1)
    flux = fastest_ns.clip(1e-9) / front.fastest_ns.clip(1e-9)
    ceiling: Floats = np.fmin(front.most_gain * stored**_MATURING * flux**GAIN_EXPONENT, measured)
    return ceiling


def _change(front: Front, traces: Floats, grid: Grid, soil: Soil, wetting: Wetting) -> tuple[Floats, Floats]:
    """Remove the layers below the front, which have only been delayed. Also return the size of the layers' echoes."""
    times, period_ns, offset_m = grid.time_ns, grid.period_ns, grid.antennas.offset_m
    delay_ns = np.maximum(wetting.column_ns - front.rest_ns, 0)
    gain = front.gain.ns_m(delay_ns)
    front_ns = soil.echo_ns(delay_ns / gain + grid.wavelength_m / 10, delay_ns, grid.antennas)
    buried = front.rest.traces * np.clip((times - offset_m * soil.surface_ns_m) / period_ns - 0.8, 0, 1)
    delayed = sample_at(buried, grid.index(times - (wetting.base_ns - front.rest_base_ns)[:, None]))
    change = traces - delayed * np.clip((times - front_ns[:, None]) / period_ns + 1, 0, 1)
    # A layer that the front has passed is delayed only by the soil above it.
    size, stretch = envelope(buried), 1 + gain[:, None] / soil.surface_ns_m
    earlier_ns = (times - (wetting.base_ns - front.rest_base_ns)[:, None], times / stretch)
    static = np.maximum(*(sample_at(size, grid.index(time_ns)) for time_ns in (earlier_ns[0], np.maximum(*earlier_ns))))
    return change * np.clip(2 * ((wetting.base_ns[:, None] - times) / period_ns - 0.7), 0, 1), static


def _brightness(change: Floats, grid: Grid, front_ns: Floats) -> Floats:
    size = np.abs(sample_at(change, grid.index(front_ns)[:, None] + np.arange(-2, 3))).max(axis=1)
    return ndimage.gaussian_filter1d(size, grid.per_wavelength, mode="reflect")


def _speed_m_min(front: Front, wetting: Wetting, gain: Floats) -> Floats:
    """The front sinks at the flux over the gain. That is steadier than the difference of two depths."""
    if not wetting.minutes > 0:
        return np.full(len(gain), np.nan)
    speed = wetting.step_ns / gain / wetting.minutes
    return np.where(front.wet & np.isfinite(front.speed_m_min), (speed + front.speed_m_min) / 2, speed)
