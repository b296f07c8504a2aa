"""Guided waves in a wet layer between air and drier soil: their dispersion, its measurement and its inversion."""

import itertools
import math
from dataclasses import dataclass, replace

import numba
import numpy as np
from scipy import optimize

from survey_model.base import C_M_NS, Array, Floats

_MIN_COHERENCE = 0.35  # a uniform spread's first side lobe is 0.22
_MIN_PICKS = 8


@dataclass(frozen=True)
class Waveguide:
    layer_permittivity: float
    lower_permittivity: float
    thickness_m: float

    def cutoff_mhz(self, mode: int = 0) -> float:
        """f = c(2πm + Φ)/(4πh√(ε₂ − ε₃)), with Φ = 2·atan√((ε₃ − 1)/(ε₂ − ε₃)) (Strobach 2013, 5.1; 5.2 corrected)."""
        contrast = self.layer_permittivity - self.lower_permittivity
        phase = 2 * math.atan(math.sqrt((self.lower_permittivity - 1) / contrast))
        return 1000 * C_M_NS * (2 * math.pi * mode + phase) / (4 * math.pi * self.thickness_m * math.sqrt(contrast))

    def phase_velocity(self, frequency_mhz: Floats, mode: int | Array = 0) -> Floats:
        """Return a TE mode's velocity in m/ns, NaN where it isn't guided.

        With N = (c/v)², it solves (2πfh/c)√(ε₂ − N) = mπ + atan√((N − 1)/(ε₂ − N)) + atan√((N − ε₃)/(ε₂ − N)).
        """
        index = self._index(frequency_mhz, mode)
        return np.where(index**2 > self.lower_permittivity * (1 + 1e-7), C_M_NS / index, np.nan)

    def _index(self, frequency_mhz: Floats, mode: int | Array) -> Floats:
        frequency = np.ascontiguousarray(frequency_mhz, float)
        layer, lower = float(self.layer_permittivity), float(self.lower_permittivity)
        return _solve(frequency, mode + np.zeros(len(frequency)), layer, lower, float(self.thickness_m))


@dataclass(frozen=True)
class DispersionCurve:
    """Picks of phase velocity, each with its mode and the image's height there."""

    frequency_mhz: Floats
    velocity_m_ns: Floats
    coherence: Floats
    mode: Array

    def misfit_m_ns(self, guide: Waveguide) -> float:
        """Return the mean absolute misfit. Below its cut-off, a mode is given the lower soil's velocity."""
        return float(np.mean(np.abs(C_M_NS / guide._index(self.frequency_mhz, self.mode) - self.velocity_m_ns)))


@dataclass(frozen=True)
class SearchBounds:
    """The limits of the inversion's search."""

    most_permittivity: float = 40.0
    least_permittivity: float = 2.0
    least_thickness_m: float = 0.02
    most_thickness_m: float = 3.0

    def guide(self, point: Floats) -> Waveguide:
        """Map the unit cube onto the guides that are allowed, so that no search leaves them."""
        layer, lower, thickness = (min(max(value, 0.001), 0.999) for value in point.tolist())
        ratio = (self.most_permittivity / self.least_permittivity) ** layer
        thickness_m = self.least_thickness_m * (self.most_thickness_m / self.least_thickness_m) ** thickness
        return Waveguide(self.least_permittivity * ratio, self.least_permittivity * ratio**lower, thickness_m)

    def point(self, guide: Waveguide) -> Floats:
        ratios = np.array([guide.layer_permittivity, guide.lower_permittivity, guide.thickness_m])
        highest = np.array([self.most_permittivity, guide.layer_permittivity, self.most_thickness_m])
        lowest = np.array([self.least_permittivity, self.least_permittivity, self.least_thickness_m])
        return np.log(ratios / lowest) / np.log(highest / lowest)

    def touches(self, guide: Waveguide) -> bool:
        return (
            guide.layer_permittivity > 0.98 * self.most_permittivity
            or guide.lower_permittivity < 1.02 * self.least_permittivity
            or not 1.02 * self.least_thickness_m < guide.thickness_m < 0.98 * self.most_thickness_m
        )


def dispersion_image(
    samples: Floats, dt_ns: float, path_m: Floats, frequency_mhz: Floats, slowness_ns_m: Floats
) -> Floats:
    """Return |Σ exp(2πi·f·p·x)·U/|U||/n, (frequencies, slownesses), from 0 to 1 (Park 1998).

    The path is the offset in a gather, and twice the distance from the apex along a diffraction's limb.
    """
    omega = 2 * np.pi * frequency_mhz / 1000
    spectra = np.exp(-1j * np.outer(omega, np.arange(samples.shape[1]) * dt_ns)) @ samples.T
    spectra /= np.maximum(np.abs(spectra), 1e-30)
    delay_ns = np.outer(slowness_ns_m, path_m)
    return np.abs([np.exp(1j * w * delay_ns) @ row for w, row in zip(omega, spectra, strict=True)]) / len(path_m)


def find_ridges(image: Floats, frequency_mhz: Floats, slowness_ns_m: Floats, path_m: Floats) -> list[DispersionCurve]:
    """Follow the image's maxima across frequency. The likeliest fundamental mode comes first."""
    spread_m, step_m = np.ptp(path_m), np.median(np.abs(np.diff(path_m)))
    level = max(_MIN_COHERENCE, 2.5 / math.sqrt(len(path_m)))
    tracks: list[list[tuple[int, float, float]]] = []
    for i, (row, frequency) in enumerate(zip(image, frequency_mhz / 1000, strict=True)):
        resolution = 1 / (frequency * spread_m)
        for j in np.flatnonzero((row[1:-1] > row[:-2]) & (row[1:-1] >= row[2:]) & (row[1:-1] > level)) + 1:
            between = (row[j - 1] - row[j + 1]) / (2 * (row[j - 1] - 2 * row[j] + row[j + 1]))
            slowness = float(np.interp(j + between, np.arange(len(row)), slowness_ns_m))
            in_air, aliased = slowness < 1.2 / C_M_NS, slowness > 0.9 / C_M_NS + 1 / (frequency * step_m)
            if in_air or aliased or resolution > slowness / 3:
                continue
            reach = 0.4 * resolution + 0.015 * slowness
            near = [track for track in tracks if 0 < i - track[-1][0] <= 3 and abs(track[-1][1] - slowness) < reach]
            if near:
                max(near, key=len).append((i, slowness, row[j]))
            else:
                tracks.append([(i, slowness, row[j])])
    curves = []
    for track in tracks:
        if len(track) >= _MIN_PICKS:
            rows, slownesses, heights = map(np.array, zip(*track, strict=True))
            curves.append(DispersionCurve(frequency_mhz[rows], 1 / slownesses, heights, np.zeros(len(rows), int)))
    # The fundamental begins at the lowest frequency, so it spans the most octaves.
    return sorted(curves, key=lambda c: -c.coherence.mean() * np.log(c.frequency_mhz[-1] / c.frequency_mhz[0]))


def identify_modes(ridges: list[DispersionCurve], bounds: SearchBounds) -> tuple[DispersionCurve, Waveguide]:
    """Return the ridges that one guide explains, numbered by mode, and that guide.

    The highest guided mode is the strongest at the surface, so an image shows one mode after another as frequency
    rises, and in a thick layer the fundamental may be missing. Each numbering of that chain is tried.
    """
    chain = _chain(ridges)
    trials = [[ridges[0]]] + [
        [replace(ridge, mode=ridge.mode + lowest + step) for step, ridge in enumerate(chain)]
        for lowest in (range(3) if len(chain) > 1 else ())
    ]
    guides = [invert(_join(trial), bounds) for trial in trials]
    matches = [[_match(ridge, guide) for ridge in ridges] for guide in guides]
    best = int(np.argmax([sum(score for score, _ in match) for match in matches]))
    kept = [ridge for score, ridge in matches[best] if score > 0.3 * ridge.coherence.sum()]
    curve = _join(kept or trials[best])
    return curve, invert(curve, bounds)


def invert(curve: DispersionCurve, bounds: SearchBounds, starts: int = 4) -> Waveguide:
    """Return the guide of least L1 misfit: a coarse grid seeds several simplex searches (Strobach 2013, 5.3.4)."""
    grid = map(np.array, itertools.product(np.linspace(0.05, 0.95, 9), repeat=3))
    seeds = sorted(grid, key=lambda point: curve.misfit_m_ns(bounds.guide(point)))[:starts]
    best = min((_descend(curve, bounds, point) for point in seeds), key=lambda fit: fit.fun)
    return bounds.guide(_descend(curve, bounds, best.x).x)


def alternatives(curve: DispersionCurve, best: Waveguide, bounds: SearchBounds) -> list[Waveguide]:
    """Return thinner and thicker guides whose misfit exceeds the best by under 50%, or by under 0.3% of the velocity."""
    misfit = curve.misfit_m_ns(best)
    limit = misfit + max(misfit / 2, 0.003 * float(np.mean(curve.velocity_m_ns)))
    stride = 0.04 / math.log(bounds.most_thickness_m / bounds.least_thickness_m)
    guides = []
    for direction in (-1, 1):
        point, thickness = bounds.point(best)[:2], bounds.point(best)[2]
        for count in itertools.count(1):
            thickness += direction * stride * math.ceil(count / 3)
            fit = _descend(curve, bounds, point, thickness)
            if fit.fun > limit or not 0 < thickness < 1:
                break
            point = fit.x
            guides.append(bounds.guide(np.r_[point, thickness]))
    return guides


def _descend(curve: DispersionCurve, bounds: SearchBounds, start: Floats, *fixed: float) -> optimize.OptimizeResult:
    options = {"xatol": 3e-4, "fatol": 1e-6, "initial_simplex": start + 0.04 * np.eye(len(start) + 1, len(start))}
    return optimize.minimize(
        lambda point: curve.misfit_m_ns(bounds.guide(np.append(point, fixed))),
        start,
        method="Nelder-Mead",
        options=options,
    )


def _chain(ridges: list[DispersionCurve]) -> list[DispersionCurve]:
    """Return up to four strong ridges, each of which begins near the previous one's end, at a higher velocity."""
    strong = [ridge for ridge in ridges if ridge.coherence.mean() > 0.7 * ridges[0].coherence.mean()]
    chain: list[DispersionCurve] = []
    for ridge in sorted(strong, key=lambda ridge: ridge.frequency_mhz[0]):
        if not chain or (
            ridge.frequency_mhz[0] > np.median(chain[-1].frequency_mhz)
            and ridge.velocity_m_ns[0]
            > 1.04 * np.interp(ridge.frequency_mhz[0], chain[-1].frequency_mhz, chain[-1].velocity_m_ns)
        ):
            chain.append(ridge)
    return chain[:4]


def _match(ridge: DispersionCurve, guide: Waveguide) -> tuple[float, DispersionCurve]:
    """Return how much of a ridge lies along the guide's nearest mode, and the ridge as that mode."""
    misses = np.array([guide.phase_velocity(ridge.frequency_mhz, mode) / ridge.velocity_m_ns - 1 for mode in range(7)])
    scores = np.nan_to_num(np.exp(-((misses / 0.02) ** 2))) @ ridge.coherence
    return float(scores.max()), replace(ridge, mode=ridge.mode + scores.argmax())


def _join(parts: list[DispersionCurve]) -> DispersionCurve:
    return DispersionCurve(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in DispersionCurve.__annotations__)
    )


@numba.njit(cache=True, nogil=True)
def _solve(frequency_mhz: Floats, mode: Floats, layer: float, lower: float, thickness_m: float) -> Floats:
    """Bisect for c/v. A mode below its cut-off ends at the lower soil's value."""
    index = np.empty(len(frequency_mhz))
    for i in range(len(index)):
        low, high = lower, layer
        across = 2e-3 * math.pi * frequency_mhz[i] * thickness_m / C_M_NS
        for _ in range(26):
            middle = (low + high) / 2
            inside = layer - middle
            phase = math.atan(math.sqrt((middle - 1) / inside)) + math.atan(math.sqrt((middle - lower) / inside))
            if across * math.sqrt(inside) > mode[i] * math.pi + phase:
                low = middle
            else:
                high = middle
        index[i] = math.sqrt(low)
    return index
