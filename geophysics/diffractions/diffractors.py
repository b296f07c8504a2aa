"""Finds small bodies in a migrated line: regions by hysteresis, lobes of alternating sign, and a test of focus.

After Gormally 2011, whose detector worked on unmigrated lines with thresholds in the radar's own units.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from geophysics.migration.algorithms import kirchhoff
from geophysics.signal.filters import analytic, refine_peak, sample_at
from survey_model.base import C_M_NS, Array, Floats

_CELLS_A_WAVELENGTH = 16
_STRETCHES = (0.78, 0.88, 1.0, 1.12)
_HALF_PULSE = 0.22
"""In wavelengths of depth: from where a lone echo's envelope reaches half its height to its peak."""


@dataclass(frozen=True)
class ZeroOffsetSection:
    """Traces with time zero at their first sample, and no background."""

    samples: Floats
    dt_ns: float
    position_m: Floats
    separation_m: float
    period_ns: float
    velocity_m_ns: float

    @property
    def wavelength_m(self) -> float:
        return self.velocity_m_ns * self.period_ns

    @property
    def step_m(self) -> float:
        return float(np.ptp(self.position_m)) / (len(self.position_m) - 1)

    @property
    def depth_m(self) -> Floats:
        deepest_m = self.samples.shape[1] * self.dt_ns * self.velocity_m_ns / 2
        return np.arange(0, deepest_m, self.wavelength_m / _CELLS_A_WAVELENGTH)

    def reach_m(self, depth_m: float) -> float:
        """Return how far to either side a body is heard well: antennas send little beyond the critical angle."""
        critical = math.asin(min(self.velocity_m_ns / C_M_NS, 0.7))
        return max(depth_m * math.tan(critical + 0.3), 1.5 * self.wavelength_m)

    def migrate(self) -> Floats:
        depth_m = self.depth_m
        aperture_m = 1.2 * self.reach_m(0.7 * depth_m[-1])
        return kirchhoff(
            self.samples, self.dt_ns, self.position_m, self.velocity_m_ns, depth_m, self.separation_m, aperture_m
        )


@dataclass(frozen=True)
class Spot:
    """A peak of the migrated image's envelope."""

    position_m: float
    depth_m: float
    top_m: float
    """The depth by its leading edge, which is still the top's where a thin body's two echoes have merged."""
    strength: float
    contrast: float
    """Its strength over the background's at that depth."""
    width: float
    """At half its height, in wavelengths."""
    lobes: int
    """Half-cycles of alternating sign that stand out, within a wavelength above and below."""
    surroundings: float
    """The envelope from one to two wavelengths above or below, whichever is more, over its strength."""
    focus: float
    """From 0 to 1: how alike the traces are along the worse limb of its hyperbola."""
    at_edge: bool
    """Of the line, or of the record."""
    outshone: bool = False
    """A brighter spot's hyperbola, or a like neighbour's, crosses its own."""

    def is_focused(self, least: float) -> bool:
        """A bright neighbour spoils a hyperbola's semblance, but it still migrates to a point that stands alone."""
        return self.focus >= least or (self.outshone and self.width < 0.6 and self.surroundings < 0.22)


@dataclass(frozen=True)
class Diffractor:
    main: Spot
    """The echo that stands out most."""
    top: Spot
    floor: Spot | None


def background(envelope: Floats) -> Floats:
    """Return the usual envelope at each depth, from the quieter places, since targets fill some of a short line."""
    usual = 1.4 * np.percentile(envelope, 33, axis=0)  # the mean, for the Rayleigh distribution of clutter
    # The wide mean is steady, and the narrow one keeps up with a band of clutter, such as the ground wave's residue.
    wide, narrow = (ndimage.gaussian_filter1d(usual, _CELLS_A_WAVELENGTH / part) for part in (2, 12))
    return np.maximum(np.maximum(wide, narrow), 1e-30)


def find_spots(
    line: ZeroOffsetSection,
    image: Floats,
    usual: Floats,
    high: float,
    low: float,
    stretches: Sequence[float] = _STRETCHES,
) -> list[Spot]:
    """Return the peaks above `low` times the background in regions that somewhere pass `high`, from the top down."""
    envelope, depth_m = np.abs(analytic(image)), line.depth_m
    contrast = envelope / usual
    regions, count = ndimage.label(contrast > low)
    seeded = (
        np.r_[False, ndimage.maximum(contrast, regions, np.arange(1, count + 1)) > high] if count else np.zeros(1, bool)
    )
    step_m = line.step_m
    size = (2 * max(1, round(0.4 * line.wavelength_m / step_m)) + 1, _CELLS_A_WAVELENGTH // 4 + 1)
    peaks = np.argwhere(seeded[regions] & (envelope == ndimage.maximum_filter(envelope, size)))
    traces = analytic(line.samples)
    spots = []
    for i, j in sorted(peaks.tolist(), key=lambda peak: peak[1]):
        along, down = envelope[:, j], envelope[i]
        position_m = float(np.interp(refine_peak(along, i)[0], np.arange(len(along)), line.position_m))
        place, strength = map(float, refine_peak(down, j))
        left, right = _half_height(along, i, -1), _half_height(along, i, 1)
        near = slice(max(0, j - _CELLS_A_WAVELENGTH), j + _CELLS_A_WAVELENGTH + 1)
        signs = np.sign(image[i, near][np.abs(image[i, near]) > np.maximum(0.5 * low * usual[near], 0.15 * strength)])
        beyond = [side[_CELLS_A_WAVELENGTH : 2 * _CELLS_A_WAVELENGTH] for side in (down[j::-1], down[j:])]
        spots.append(
            Spot(
                position_m,
                place * depth_m[1],
                min(place, _half_height(down, j, -1) + _HALF_PULSE * _CELLS_A_WAVELENGTH) * depth_m[1],
                strength,
                float(contrast[i, j]),
                (right - left) * step_m / line.wavelength_m,
                1 + int(np.count_nonzero(np.diff(signs))),
                max(float(np.median(side)) if len(side) else 0.0 for side in beyond) / strength,
                _focus(line, traces, position_m, place * depth_m[1], stretches),
                bool(left <= 0 or right >= len(along) - 1 or len(down) - j < 0.6 * _CELLS_A_WAVELENGTH),
            )
        )

    def outshines(other: Spot, spot: Spot) -> bool:
        near = abs(other.position_m - spot.position_m) < 1.5 * line.reach_m(spot.depth_m)
        level = abs(other.depth_m - spot.depth_m) < 1.5 * line.wavelength_m
        ratio = other.strength / spot.strength
        # In a row of like targets each spoils its neighbours' focus, so none has a good one.
        alike = other is not spot and 0.5 < ratio < 2 and min(other.contrast, spot.contrast) > 1.3 * high
        in_row = alike and abs(other.position_m - spot.position_m) > line.wavelength_m and other.width < 0.6
        return near and level and (in_row or (other.focus > 0.65 and 1.3 < ratio < 6))

    return [replace(spot, outshone=any(outshines(other, spot) for other in spots)) for spot in spots]


def find_bodies(
    line: ZeroOffsetSection, spots: list[Spot], sound: Callable[[Spot], bool], thickness_m: float
) -> list[Diffractor]:
    """Gather each body's echoes, the most prominent body first. Only a `sound` spot can be a body's strongest.

    A slow body's floor echoes up to `thickness_m` of image below its top. Beneath that come its ringing, and the
    ghosts of whatever it shades, so a second body there must be both bright and well focused.
    """
    wavelength_m, bodies = line.wavelength_m, list[Diffractor]()
    column_m = max(0.35 * wavelength_m, 1.1 * line.step_m)

    def accounts_for(body: Diffractor, spot: Spot) -> bool:
        aside_m, below_m = abs(spot.position_m - body.main.position_m), spot.depth_m - body.main.depth_m
        share = spot.contrast / body.main.contrast
        if (
            aside_m <= 2 * column_m
            and body.top.depth_m - wavelength_m / 2 <= spot.depth_m <= body.main.depth_m + thickness_m
        ):
            return True
        shaded = below_m > wavelength_m / 2 and aside_m < 0.8 * wavelength_m + 0.15 * below_m
        beside = math.hypot(aside_m, below_m) < 2 * wavelength_m
        return (shaded and (share < 0.35 or spot.focus < 0.65)) or (
            beside and share < 0.25 and not spot.is_focused(0.65)
        )

    for main in sorted(filter(sound, spots), key=lambda spot: -spot.contrast):
        if not any(accounts_for(body, main) for body in bodies):
            echoes = [
                spot
                for spot in spots
                if abs(spot.position_m - main.position_m) <= column_m
                and abs(spot.depth_m - main.depth_m) <= thickness_m
                and (spot is main or (spot.strength > 0.2 * main.strength and spot.focus > 0.2))
            ]
            bodies.append(Diffractor(main, echoes[0], max(echoes[1:], key=lambda spot: spot.strength, default=None)))
    return bodies


def focusing_velocity(line: ZeroOffsetSection, slowest_m_ns: float = 0.045, fastest_m_ns: float = 0.18) -> float:
    """Return the velocity at which the line's hyperbolas collapse best, or NaN if none does well.

    A wide pipe's hyperbola is flatter than a point's, so this tends to be 5 to 10% too fast.
    """

    def sharpness(velocity_m_ns: float) -> float:
        trial = replace(line, velocity_m_ns=velocity_m_ns)
        image = trial.migrate()
        usual = background(np.abs(analytic(image)))
        spots = find_spots(trial, image, usual, 5.5, 4, (1,))
        return sum(
            sorted((spot.focus**4 for spot in spots if spot.depth_m > 0.75 * line.separation_m), reverse=True)[:3]
        )

    velocities = np.geomspace(slowest_m_ns, fastest_m_ns, 24)
    scores = np.array([sharpness(velocity) for velocity in velocities])
    best = int(scores.argmax())
    if scores[best] < 0.3 or best in (0, len(scores) - 1):
        return math.nan
    return float(np.interp(refine_peak(scores, best)[0], np.arange(len(scores)), velocities))


def _half_height(values: Floats, peak: int, direction: int) -> float:
    """Return where the values first fall to half the peak's, or begin to rise again, going one way from it."""
    side = values[peak::direction]
    ended = np.flatnonzero((side[1:] <= side[0] / 2) | (side[1:] > side[:-1]))
    if not len(ended):
        return peak + direction * (len(side) - 1)
    k = ended[0]
    return float(
        peak + direction * (k + ((side[k] - side[0] / 2) / (side[k] - side[k + 1]) if side[k + 1] < side[k] else 0))
    )


def _focus(
    line: ZeroOffsetSection, traces: Array, position_m: float, depth_m: float, stretches: Sequence[float]
) -> float:
    """Return the semblance along the hyperbola. A smile left by migration, or a layer, fits one limb at most.

    The best of several curvatures counts, since a wide or oblique body, or a wrong velocity, changes it.
    """
    away_m = line.position_m - position_m
    use = np.abs(away_m) <= line.reach_m(depth_m)
    away_m, half_m = away_m[use], line.separation_m / 2
    apex_m = 2 * math.hypot(depth_m, half_m)
    moveout_m = np.hypot(depth_m, away_m - half_m) + np.hypot(depth_m, away_m + half_m) - apex_m
    times_ns = (apex_m + np.outer(moveout_m, stretches)) / line.velocity_m_ns
    times_ns = times_ns[..., None] + np.array([-0.15, 0, 0.15]) * line.period_ns
    along = sample_at(traces[use], times_ns.reshape(len(away_m), -1) / line.dt_ns).reshape(times_ns.shape)
    # A brighter neighbour's limb crosses a few traces, and mustn't outweigh the rest.
    size = np.linalg.norm(along, axis=2, keepdims=True) + 1e-30
    along = along * np.minimum(1, 1.3 * np.median(size, axis=0) / size)
    limbs = [along[side] for side in (away_m <= 0, away_m >= 0) if side.sum() >= max(3, 0.25 * len(away_m))]
    alike = [
        (np.abs(limb.mean(axis=0)) ** 2).sum(axis=1) / ((np.abs(limb) ** 2).mean(axis=0).sum(axis=1) + 1e-30)
        for limb in limbs
    ]
    return float(np.min(alike, axis=0).max()) if alike else 0.0
