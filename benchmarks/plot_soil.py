"""A section of natural soil: uneven horizons, stones and texture, with water moved by Richards' equation."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from geophysics.petrophysics import Relation
from hil_sim.forward_model.flow import Flow
from hil_sim.forward_model.scenario import Domain
from hil_sim.forward_model.soil import Soils, centres_m
from survey_model.base import Floats

DEPTH_M = 1.4
_BEYOND_M = 1.0
"""Ground past each end of the line."""
_CELL_M = 0.005
_FOOTPRINT_M = 0.2
"""The true storage is a mean over this width."""
_TOPP = Relation(name="topp")


class Texture(NamedTuple):
    """Van Genuchten and Mualem's parameters."""

    theta_r: float
    theta_s: float
    alpha_per_m: float
    n: float
    ks_mm_min: float


SAND = Texture(0.045, 0.37, 3.5, 2.6, 7.0)
LOAMY_SAND = Texture(0.055, 0.39, 3.2, 2.1, 4.0)
SANDY_LOAM = Texture(0.065, 0.41, 3.0, 1.8, 1.5)
LOAM = Texture(0.075, 0.43, 2.4, 1.6, 0.6)


class SoilProfile(NamedTuple):
    horizons: tuple[Texture, ...]
    boundaries_m: tuple[float, ...]
    """The mean depths at which the horizons meet."""
    stones_per_m2: float
    stone_radius_m: float = 0.04
    texture: float = 0.006
    """The standard deviation of θ over some centimetres."""
    conductivity_ms_m: float = 4.0
    """Electrical, at θ = 0.15. It grows as θ^1.5."""


class Rain(NamedTuple):
    total_mm: float
    duration_min: float
    patch_m: tuple[float, float] | None = None
    """The stretch that a sprinkler wets. None is uneven rain everywhere."""
    start_min: float = 0.0
    """From the dry repeat. Rain that ended before it leaves a ground that dries."""


class Ground:
    """Arrays are (depths, positions). A state of the ground is its pressure head in each cell, in metres."""

    def __init__(self, profile: SoilProfile, length_m: float, random: np.random.Generator) -> None:
        self._profile, self._random = profile, random
        self.x_m = np.arange(-_BEYOND_M, length_m + _BEYOND_M, _CELL_M)
        self.depth_m = np.arange(0, DEPTH_M, _CELL_M)
        parameters = np.array(profile.horizons[0], float)[:, None, None]
        for horizon, mean_m in zip(profile.horizons[1:], profile.boundaries_m, strict=True):
            boundary_m = mean_m + 0.045 * self._noise(0.35) + 0.006 * self._noise(0.06)
            below = np.clip((self.depth_m[:, None] - boundary_m) / random.uniform(0.01, 0.04) + 0.5, 0, 1)
            parameters = parameters + below * (np.array(horizon)[:, None, None] - parameters)
        theta_r, theta_s, alpha_per_m, n, ks_mm_min = parameters
        pore_scale = np.exp(0.15 * self._noise(0.04, 0.15))  # Miller similarity: α ∝ the scale, and Ks ∝ its square
        self._cells = (theta_r, theta_s, alpha_per_m * pore_scale, n, ks_mm_min * pore_scale**2 / 60_000, 0 * n)
        self._texture = profile.texture * self._noise(0.012, 0.035)
        self._stone, self._stone_permittivity = self._lay_stones()

    def solve_flow(self, rain: Rain, times_min: tuple[float, ...]) -> list[Floats]:
        """Return the state at each time, from rest above a water table 0.3 m below the section."""
        domain = Domain(
            from_m=self.x_m[0],
            to_m=self.x_m[-1],
            depth_m=self.depth_m[-1],
            cell_width_m=0.06,
            cell_height_m=0.02,
            water_table_m=0.3,
            floor="free-drainage" if rain.start_min < 0 else "seepage",
        )
        along_m, depth_m = centres_m(domain)
        coarse = np.ix_(np.searchsorted(self.depth_m, depth_m), np.searchsorted(self.x_m, along_m))
        flow = Flow(domain, Soils(*(values[coarse].T for values in self._cells)))
        share = np.exp((0.15 if rain.patch_m else 0.3) * self._noise(0.3))
        if rain.patch_m:
            share *= np.clip(np.minimum(self.x_m - rain.patch_m[0], rain.patch_m[1] - self.x_m) / 0.3 + 0.5, 0, 1)
        flux_m_s = np.interp(along_m, self.x_m, share) * rain.total_mm / rain.duration_min / 60_000

        end_min = rain.start_min + rain.duration_min
        heads_m = {rain.start_min: flow.head_m}
        for start, stop in pairwise(sorted({rain.start_min, end_min, *times_min})):
            left_s = 60.0 * (stop - start)
            while left_s > 0:
                left_s -= flow.step(flux_m_s * (start < end_min), left_s)
            heads_m[stop] = flow.head_m
        # The head is continuous across a horizon, where θ is not, so it is the head that goes onto the fine cells.
        fine = np.ix_(self.depth_m.clip(*depth_m[[0, -1]]), self.x_m.clip(*along_m[[0, -1]]))
        log_suctions = (np.log(np.maximum(-heads_m[time].T, 1e-3)) for time in times_min)
        return [-np.exp(RegularGridInterpolator((depth_m, along_m), values)(fine)) for values in log_suctions]

    def electrical(self, head_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the permittivity by Topp, the conductivity in S/m, and the permittivity without stones or texture."""
        theta = self._theta(head_m)
        soil = _TOPP.permittivity(np.maximum(theta + self._texture, 0.01))
        conductivity_s_m = self._profile.conductivity_ms_m / 1000 * (theta / 0.15) ** 1.5 * (1 - self._stone)
        return soil + self._stone * (self._stone_permittivity - soil), conductivity_s_m, _TOPP.permittivity(theta)

    def storage_mm(self, head_m: Floats, position_m: Floats, depths_m: tuple[float, ...]) -> Floats:
        """Return the water above each depth, as (positions, depths). Stones hold none."""
        above_mm = 1000 * _CELL_M * np.cumsum(self._theta(head_m) * (1 - self._stone), axis=0)
        above_mm = ndimage.uniform_filter1d(above_mm, round(_FOOTPRINT_M / _CELL_M) + 1, axis=1)
        return np.transpose([np.interp(position_m, self.x_m, above_mm[round(z / _CELL_M) - 1]) for z in depths_m])

    def _theta(self, head_m: Floats) -> Floats:
        soils = Soils(*self._cells)
        return soils.theta_r + (soils.theta_s - soils.theta_r) * soils.hydraulic_state(head_m).saturation

    def _noise(self, *lengths_m: float) -> Floats:
        """Return smooth noise of unit variance: along the line, or with two lengths over depth and position."""
        shape = (len(self.depth_m), len(self.x_m))[-len(lengths_m) :]
        field = ndimage.gaussian_filter(self._random.standard_normal(shape), np.array(lengths_m) / _CELL_M, mode="wrap")
        return (field - field.mean()) / field.std()

    def _lay_stones(self) -> tuple[Floats, Floats]:
        """Return the share of each cell that is stone, and the stones' permittivity."""
        share, permittivity = np.zeros((2, len(self.depth_m), len(self.x_m)))
        for _ in range(round(self._profile.stones_per_m2 * np.ptp(self.x_m) * DEPTH_M)):
            x_m, depth_m = self._random.uniform((self.x_m[0], 0.12), (self.x_m[-1], DEPTH_M - 0.1))
            half_width_m = self._profile.stone_radius_m * self._random.lognormal(0, 0.3)
            half_height_m = half_width_m * self._random.uniform(0.5, 1)
            radius = np.hypot((self.x_m - x_m) / half_width_m, (self.depth_m[:, None] - depth_m) / half_height_m)
            inside = np.clip((1 - radius) * half_height_m / _CELL_M + 0.5, 0, 1)
            permittivity[inside > 0] = self._random.uniform(4.0, 6.5)
            share = np.maximum(share, inside)
        return share, permittivity
