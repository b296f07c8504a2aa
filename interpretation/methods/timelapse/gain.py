"""The gain in θ behind a wetting front: its echo is imaged at each gain that the pores could hold, and one focuses best."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from geophysics.migration.front_imaging import GAIN_EXPONENT, image_front
from geophysics.picking.tracking import best_path, smooth
from geophysics.signal.filters import analytic, peak_between, sample_at
from interpretation.methods.timelapse.echo import Anchors
from interpretation.methods.timelapse.scan import Grid
from interpretation.methods.timelapse.soil import Soil
from interpretation.state import CompactTraces
from survey_model.base import Array, Floats

_ENOUGH = 0.05
"""The least evidence on which a gain counts as measured; one clear, level echo is worth 1."""
CLEAR_OF_TURN = 1.65
"""An echo counts in full from this many times `turn_m` down."""
_PAST_TURN = 1.15
"""Above this many times `turn_m`, it counts for nothing."""

_LOG_GAINS = np.linspace(np.log(0.6), np.log(13), 80)
"""Of the slowness added behind the front, in ns/m, where the line's delay is at its mean: θ gains 0.02 to 0.45."""
_USUAL_LOG_GAIN = float(np.log(3.5))


@dataclass(frozen=True)
class Gain:
    """What the echoes so far have said, at each knot."""

    settled: CompactTraces
    """What has changed since the soil was at rest, and has stopped moving."""
    belief: CompactTraces
    """How well each gain has explained the recent echoes."""
    own_log: Floats
    weight: Floats
    """Each knot's own recent measurements: their mean, and their worth."""
    smooth_log: Floats
    """The same, shared along the line."""

    def ns_m(self, delay_ns: Floats) -> Floats:
        """Return the slowness added behind the front, given each knot's delay since rest."""
        return wetness_of(delay_ns, delay_ns) * np.exp(self.smooth_log)

    def certainty(self, grid: Grid) -> tuple[Array, Array, Floats]:
        """Return the knots with a clear echo nearby, those with enough along the line, and the gain's relative error."""
        near, far = (ndimage.gaussian_filter1d(self.weight, n * grid.per_wavelength, mode="reflect") for n in (0.5, 3))
        scatter = np.sqrt(np.average((self.own_log - self.smooth_log) ** 2, weights=self.weight + 1e-9))
        return near > 2 * _ENOUGH, far > _ENOUGH, scatter + 0.05 / (1 + 4 * near) + 0.2 / (1 + far / _ENOUGH)


class Change(NamedTuple):
    """One pass, against the line at rest."""

    traces: Floats
    static: Floats
    """The size of the layers' echoes that were taken out."""
    delay_ns: Floats
    step_ns: Floats
    """The part of that delay that is new in this pass."""
    moving: Array
    """The knots with a front that hasn't ended."""


def no_gain(count: int) -> Gain:
    blank, usual = CompactTraces.of(np.zeros((count, 1))), np.full(count, _USUAL_LOG_GAIN)
    return Gain(blank, blank, usual, np.zeros(count), usual)


def guess_from(surface_gain_ns_m: float) -> float | None:
    """Return the log of the gain that the direct wave's fading suggests, if it suggests any."""
    return float(np.log(surface_gain_ns_m)) if surface_gain_ns_m > np.exp(_LOG_GAINS[0]) else None


def measure_gain(
    gain: Gain, change: Change, grid: Grid, soil: Soil, guess: float | None, picked: dict[int, float]
) -> Gain:
    delay_ns, static = change.delay_ns, change.static
    wetness = wetness_of(delay_ns, delay_ns)
    unsettled = change.traces - gain.settled.traces
    # No subtraction is perfect. What is small beside a layer's own echo is that echo's remnant.
    echoes = analytic(unsettled)
    echoes *= 1 / (1 + (1.2 * static / np.maximum(np.abs(echoes), 1e-6 * static.max() + 1e-30)) ** 4)
    # Memories fade with the distance that the front has moved, whatever the pace of the cycles.
    kept = np.exp(-(0.02 + 5 * np.abs(change.step_ns) / grid.period_ns))
    toe_m = soil.toe_depth_m(np.maximum(delay_ns, 1e-3)[:, None] / (wetness[:, None] * np.exp(_LOG_GAINS)))
    strength, clarity = _strength(echoes, grid, soil, delay_ns, wetness, toe_m)
    level = 1 / (1 + (_slope(delay_ns / gain.ns_m(delay_ns), grid) / 0.45) ** 4)
    trust = change.moving * level * clarity
    belief = np.sqrt(kept)[:, None] * gain.belief.traces + trust[:, None] * strength**2
    for knot, value in picked.items():
        belief[knot] += 10 * len(belief) * (np.abs(_LOG_GAINS - value) < 0.05)
    prior = _USUAL_LOG_GAIN if guess is None else guess
    path = best_path(belief - 0.3 * np.minimum((_LOG_GAINS - prior) ** 2, 1), 0.03 * grid.per_wavelength, 6)

    believed_m = toe_m[np.arange(len(path)), path]
    measured, height = _summit(strength, path, grid.wavelength_m / 4 / believed_m)
    # A shallow front's time says little of its gain.
    worth = trust * height.clip(0, 1) ** 4 * np.minimum(believed_m / (2 * grid.wavelength_m), 1) ** 2
    worth *= np.interp(believed_m / turn_m(delay_ns, grid, soil).clip(1e-6), [_PAST_TURN, CLEAR_OF_TURN], [0, 1]) ** 2
    for knot, value in picked.items():
        measured[knot], worth[knot] = value, 10
    weight = kept * gain.weight / (1 + 0.2 * worth) + worth
    own_log = gain.own_log + (measured - gain.own_log) * worth / np.maximum(weight, 1e-9)
    anchored = weight + (0.02 if guess is None else 2) * _ENOUGH * np.exp(-weight.mean() / (6 * _ENOUGH))
    smooth_log = prior + smooth((own_log - prior) * weight / anchored.clip(1e-12), anchored, grid.per_wavelength, 1)
    settled = gain.settled.traces + np.maximum(1 - kept**0.5, 0.15)[:, None] * unsettled
    return Gain(CompactTraces.of(settled), CompactTraces.of(belief), own_log, weight, smooth_log)


def picked_gains(anchors: Anchors, grid: Grid, soil: Soil, delay_ns: Floats) -> dict[int, float]:
    """Return the log of the gain that each of a user's picks implies."""
    wetness, gains = wetness_of(delay_ns, delay_ns), {}
    for knot, time_ns in anchors:
        depth_m = soil.front_depth_m(np.array([time_ns]), delay_ns[knot : knot + 1], grid.antennas)[0]
        if depth_m > 0 and delay_ns[knot] > 0:
            gains[knot] = float(np.log(delay_ns[knot] / depth_m / wetness[knot]))
    return gains


def wetness_of(delay_ns: Floats, line_ns: Floats) -> Floats:
    """Return each column's gain in θ relative to the line's: more water means more flux, and so wetter soil."""
    usual_ns = max(float(np.maximum(line_ns, 0).mean()), 1e-3)
    return np.maximum(delay_ns / usual_ns, 0.02) ** GAIN_EXPONENT


def turn_m(delay_ns: Floats, grid: Grid, soil: Soil) -> Floats:
    """Return the depth above which a thinner, wetter layer would echo later, not earlier: z³ = τ·(d/2)²/s."""
    return np.cbrt(np.maximum(delay_ns, 1e-6) * (grid.antennas.offset_m / 2) ** 2 / soil.surface_ns_m)


def _strength(
    echoes: Array, grid: Grid, soil: Soil, delay_ns: Floats, wetness: Floats, toe_m: Floats
) -> tuple[Floats, Floats]:
    """Return the image at each trial gain as a share of its column's greatest, and how clear of clutter that is."""
    depths_m = np.linspace(0, soil.depth_m, int(np.clip(12 * soil.depth_m / grid.wavelength_m, 30, 200)))[1:]
    image = image_front(
        echoes,
        float(grid.time_ns[0]),
        grid.dt_ns,
        grid.spacing_m,
        grid.antennas,
        delay_ns,
        depths_m,
        soil.above_ns_m(depths_m),
        grid.wavelength_m,
    )
    least_m = turn_m(delay_ns, grid, soil)[:, None]
    greatest = np.maximum((image * (depths_m > 0.8 * least_m)).max(axis=1), 1e-30)
    gain = wetness[:, None] * np.exp(_LOG_GAINS)
    possible = (toe_m > _PAST_TURN * least_m) & (gain < soil.saturated_ns_m - soil.surface_ns_m)
    strength = sample_at(image, toe_m / depths_m[0] - 1).clip(0) * possible / greatest[:, None]
    clutter = np.quantile(image, 0.3, axis=1)
    return strength, np.clip((greatest / np.maximum(clutter, 1e-30) - 3.5) / 4, 0, 1)


def _summit(strength: Floats, path: Array, reach_log: Floats) -> tuple[Floats, Floats]:
    """Return the log gain at the envelope's peak near the believed one, and its height: 0 where there is only a slope."""
    rows = np.arange(len(path))
    reach = np.clip(reach_log / (_LOG_GAINS[1] - _LOG_GAINS[0]), 2, 10).round()
    place, height = peak_between(strength, path - reach, path + reach)
    whole = np.rint(place).astype(np.intp).clip(1, len(_LOG_GAINS) - 2)
    beside = np.array([strength[rows, whole - 1], strength[rows, whole + 1]])
    summit = (beside.min(axis=0) > 0) & (beside.max(axis=0) <= strength[rows, whole])
    return np.interp(place, np.arange(len(_LOG_GAINS)), _LOG_GAINS), summit * height


def _slope(depth_m: Floats, grid: Grid) -> Floats:
    if len(depth_m) < 2:
        return np.zeros(1)
    return np.abs(
        np.gradient(ndimage.gaussian_filter1d(depth_m, grid.per_wavelength / 6, mode="nearest"), grid.spacing_m)
    )
