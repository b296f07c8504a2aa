"""Finds small bodies in a migrated line, by hysteresis thresholds, alternating lobes and semblance.

It follows Gormally 2011, whose detector worked on unmigrated lines with thresholds in the radar's own units.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from geophysics.migration.algorithms import kirchhoff
from geophysics.signal.filters import analytic, refine_peak, sample_at
from survey_model.base import C_M_NS, Array, Floats

_CELLS_PER_WAVELENGTH = 16
_CURVATURE_FACTORS = (0.78, 0.88, 1.0, 1.12)
_HALF_PULSE = 0.22
"""The depth, in wavelengths, from the half height of a single echo's envelope to its peak."""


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
        return np.arange(0, deepest_m, self.wavelength_m / _CELLS_PER_WAVELENGTH)

    def half_aperture_m(self, depth_m: float) -> float:
        """Return the distance to either side within which a body's echo is strong, set by the critical angle."""
        critical = math.asin(min(self.velocity_m_ns / C_M_NS, 0.7))
        return max(depth_m * math.tan(critical + 0.3), 1.5 * self.wavelength_m)

    def migrate(self) -> Floats:
        depth_m = self.depth_m
        aperture_m = 1.2 * self.half_aperture_m(0.7 * depth_m[-1])
        return kirchhoff(
            self.samples, self.dt_ns, self.position_m, self.velocity_m_ns, depth_m, self.separation_m, aperture_m
        )


@dataclass(frozen=True)
class EnvelopePeak:
    """A peak of the migrated image's envelope."""

    position_m: float
    depth_m: float
    top_m: float
    """The depth of the echo's leading edge. It gives a thin body's top even where its two echoes have merged."""
    strength: float
    contrast: float
    """The strength divided by the clutter level at that depth."""
    width: float
    """The lateral width at half height, in wavelengths."""
    lobes: int
    """The number of clear half-cycles of alternating sign, within a wavelength above and below."""
    surroundings: float
    """The median envelope one to two wavelengths above or below, whichever is larger, divided by the strength."""
    focus: float
    """The semblance along the worse limb of its hyperbola, from 0 to 1."""
    at_edge: bool
    """The peak is cut by the end of the line or of the record."""
    has_interference: bool = False
    """The hyperbola of a stronger or a similar neighbour crosses this one."""

    def is_focused(self, min_focus: float) -> bool:
        """Accept a low semblance if a neighbour explains it and the peak still migrates to an isolated point."""
        return self.focus >= min_focus or (self.has_interference and self.width < 0.6 and self.surroundings < 0.22)


@dataclass(frozen=True)
class Diffractor:
    main: EnvelopePeak
    """The echo with the highest contrast."""
    top: EnvelopePeak
    floor: EnvelopePeak | None


def clutter_level(envelope: Floats) -> Floats:
    """Return the mean envelope of the clutter at each depth. A low percentile is used, so targets don't raise it."""
    clutter = 1.4 * np.percentile(envelope, 33, axis=0)  # the mean, for the Rayleigh distribution of clutter
    # The wide mean is stable. The narrow one follows a thin band of clutter, such as the ground wave's residue.
    wide, narrow = (ndimage.gaussian_filter1d(clutter, _CELLS_PER_WAVELENGTH / part) for part in (2, 12))
    return np.maximum(np.maximum(wide, narrow), 1e-30)


def find_envelope_peaks(
    line: ZeroOffsetSection,
    image: Floats,
    clutter: Floats,
    high: float,
    low: float,
    curvature_factors: Sequence[float] = _CURVATURE_FACTORS,
) -> list[EnvelopePeak]:
    """Return the peaks above `low` times the clutter in regions that somewhere exceed `high`, from the top down."""
    envelope, depth_m = np.abs(analytic(image)), line.depth_m
    contrast = envelope / clutter
    regions, count = ndimage.label(contrast > low)
    seeded = (
        np.r_[False, ndimage.maximum(contrast, regions, np.arange(1, count + 1)) > high] if count else np.zeros(1, bool)
    )
    step_m = line.step_m
    size = (2 * max(1, round(0.4 * line.wavelength_m / step_m)) + 1, _CELLS_PER_WAVELENGTH // 4 + 1)
    maxima = np.argwhere(seeded[regions] & (envelope == ndimage.maximum_filter(envelope, size)))
    traces = analytic(line.samples)
    peaks = []
    for i, j in sorted(maxima.tolist(), key=lambda peak: peak[1]):
        along, down = envelope[:, j], envelope[i]
        position_m = float(np.interp(refine_peak(along, i)[0], np.arange(len(along)), line.position_m))
        place, strength = map(float, refine_peak(down, j))
        left, right = _half_height(along, i, -1), _half_height(along, i, 1)
        near = slice(max(0, j - _CELLS_PER_WAVELENGTH), j + _CELLS_PER_WAVELENGTH + 1)
        signs = np.sign(image[i, near][np.abs(image[i, near]) > np.maximum(0.5 * low * clutter[near], 0.15 * strength)])
        beyond = [side[_CELLS_PER_WAVELENGTH : 2 * _CELLS_PER_WAVELENGTH] for side in (down[j::-1], down[j:])]
        peaks.append(
            EnvelopePeak(
                position_m,
                place * depth_m[1],
                min(place, _half_height(down, j, -1) + _HALF_PULSE * _CELLS_PER_WAVELENGTH) * depth_m[1],
                strength,
                float(contrast[i, j]),
                (right - left) * step_m / line.wavelength_m,
                1 + int(np.count_nonzero(np.diff(signs))),
                max(float(np.median(side)) if len(side) else 0.0 for side in beyond) / strength,
                _semblance(line, traces, position_m, place * depth_m[1], curvature_factors),
                bool(left <= 0 or right >= len(along) - 1 or len(down) - j < 0.6 * _CELLS_PER_WAVELENGTH),
            )
        )

    def interferes_with(other: EnvelopePeak, peak: EnvelopePeak) -> bool:
        near = abs(other.position_m - peak.position_m) < 1.5 * line.half_aperture_m(peak.depth_m)
        level = abs(other.depth_m - peak.depth_m) < 1.5 * line.wavelength_m
        ratio = other.strength / peak.strength
        # Similar targets in a row lower each other's semblance, so none of them has a high one.
        alike = other is not peak and 0.5 < ratio < 2 and min(other.contrast, peak.contrast) > 1.3 * high
        in_row = alike and abs(other.position_m - peak.position_m) > line.wavelength_m and other.width < 0.6
        return near and level and (in_row or (other.focus > 0.65 and 1.3 < ratio < 6))

    return [replace(peak, has_interference=any(interferes_with(other, peak) for other in peaks)) for peak in peaks]


def find_bodies(
    line: ZeroOffsetSection, peaks: list[EnvelopePeak], is_candidate: Callable[[EnvelopePeak], bool], thickness_m: float
) -> list[Diffractor]:
    """Group the peaks into bodies, in order of contrast. A body's main peak must satisfy `is_candidate`.

    A low-velocity body's floor appears up to `thickness_m` below its top in the image. Its ringing and the artefacts of
    its shadow lie below that, so a second body there must be both strong and well focused.
    """
    wavelength_m, bodies = line.wavelength_m, list[Diffractor]()
    column_m = max(0.35 * wavelength_m, 1.1 * line.step_m)

    def accounts_for(body: Diffractor, peak: EnvelopePeak) -> bool:
        aside_m, below_m = abs(peak.position_m - body.main.position_m), peak.depth_m - body.main.depth_m
        share = peak.contrast / body.main.contrast
        if (
            aside_m <= 2 * column_m
            and body.top.depth_m - wavelength_m / 2 <= peak.depth_m <= body.main.depth_m + thickness_m
        ):
            return True
        shaded = below_m > wavelength_m / 2 and aside_m < 0.8 * wavelength_m + 0.15 * below_m
        beside = math.hypot(aside_m, below_m) < 2 * wavelength_m
        return (shaded and (share < 0.35 or peak.focus < 0.65)) or (
            beside and share < 0.25 and not peak.is_focused(0.65)
        )

    for main in sorted(filter(is_candidate, peaks), key=lambda peak: -peak.contrast):
        if not any(accounts_for(body, main) for body in bodies):
            echoes = [
                peak
                for peak in peaks
                if abs(peak.position_m - main.position_m) <= column_m
                and abs(peak.depth_m - main.depth_m) <= thickness_m
                and (peak is main or (peak.strength > 0.2 * main.strength and peak.focus > 0.2))
            ]
            bodies.append(Diffractor(main, echoes[0], max(echoes[1:], key=lambda peak: peak.strength, default=None)))
    return bodies


def focusing_velocity(line: ZeroOffsetSection, slowest_m_ns: float = 0.045, fastest_m_ns: float = 0.18) -> float:
    """Return the migration velocity that focuses the line's hyperbolas best, or NaN if none focuses them.

    A wide pipe's hyperbola is flatter than a point's, so the result tends to be 5 to 10% too fast.
    """

    def sharpness(velocity_m_ns: float) -> float:
        trial = replace(line, velocity_m_ns=velocity_m_ns)
        image = trial.migrate()
        clutter = clutter_level(np.abs(analytic(image)))
        peaks = find_envelope_peaks(trial, image, clutter, 5.5, 4, (1,))
        return sum(
            sorted((peak.focus**4 for peak in peaks if peak.depth_m > 0.75 * line.separation_m), reverse=True)[:3]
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


def _semblance(
    line: ZeroOffsetSection, traces: Array, position_m: float, depth_m: float, curvature_factors: Sequence[float]
) -> float:
    """Return the semblance along the hyperbola. A smile left by migration, or a layer, fits one limb at most.

    The best of several curvatures counts, since a wide or oblique body, or a wrong velocity, changes it.
    """
    away_m = line.position_m - position_m
    use = np.abs(away_m) <= line.half_aperture_m(depth_m)
    away_m, half_m = away_m[use], line.separation_m / 2
    apex_m = 2 * math.hypot(depth_m, half_m)
    moveout_m = np.hypot(depth_m, away_m - half_m) + np.hypot(depth_m, away_m + half_m) - apex_m
    times_ns = (apex_m + np.outer(moveout_m, curvature_factors)) / line.velocity_m_ns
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
