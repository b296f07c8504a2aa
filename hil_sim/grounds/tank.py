"""A sand tank by rays: fast enough to feed a radar in real time, with a known truth.

Each trace sees level layers, those under its midpoint. There are no diffractions or multiples; the forward model has them.
"""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from hil_sim.grounds import rays
from hil_sim.grounds.dielectric import Relation, refractive_index
from hil_sim.grounds.electronics import Electronics, ElectronicsSpec
from hil_sim.grounds.ground import TRUTH_COLUMNS, Ground
from hil_sim.grounds.piston import Piston
from survey_model.base import C_M_NS, Floats, Model

_FRINGE_LAYERS = 5
_BEDS = 8
_FRONT_SHARPNESS = 0.6
"""A real front is some centimetres thick, and reflects less than a step would."""
_IMPEDANCE_OHM = 376.73


class Decoy(Model):
    """A static reflector, in the sand or under it, that holds no water."""

    depth_m: float = Field(gt=0, le=100)
    reflectivity: Annotated[float, Field(gt=-1, lt=1)] = Field(description="At normal incidence; the base's is 0.4")


class TankSpec(ElectronicsSpec):
    """The defaults are the tank of Lytle (2019)."""

    kind: Literal["tank"] = "tank"
    depth_m: float = Field(0.60, ge=0.05, le=50, description="Of the sand")
    antenna_mhz: float = Field(1000.0, ge=10, le=10_000)
    antenna_height_m: float = Field(0.0, ge=0, le=2)
    air_wave: float = Field(1.0, ge=0, le=10, description="1 for bare antennas, near 0 for shielded ones")
    relation: Relation = "ferre"
    theta_initial: float = Field(0.07, ge=0, description="Of the drained sand above the fringe")
    theta_wet: float = Field(0.21, description="Behind the front while the valve is open")
    porosity: float = Field(0.38, le=0.9)
    fringe_m: float = Field(0.15, ge=0, description="Over this height above the base, θ rises to the porosity")
    draining: bool = Field(False, description="Start at theta_wet throughout, as if the valve had just closed")
    flux_mm_min: float = Field(3.56, gt=0, le=1000)
    unevenness: float = Field(0.15, ge=0, le=0.9, description="The flux's greatest departure from its mean, as a share")
    heterogeneity: float = Field(1.0, ge=0, le=5, description="Scales the faint beds and the patchiness of θ")
    base_permittivity: float = Field(4.5, ge=1, le=1e6)
    conductivity_ms_m: float = Field(1.0, ge=0, le=1000)
    decoys: tuple[Decoy, ...] = Field((), max_length=16)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not self.theta_initial < self.theta_wet <= self.porosity:
            raise ValueError("theta_wet must be above theta_initial, and at most the porosity")
        if self.fringe_m >= self.depth_m:
            raise ValueError("fringe_m must be less than depth_m")
        return self


class _Columns(NamedTuple):
    """The soil under n places. Each layer is there twice: its part above the front, then its part below."""

    top_m: Floats
    thickness_m: Floats
    theta: Floats
    initial_theta: Floats
    front_m: Floats
    patches: Floats
    """Smooth random fields in [−1, 1]: of the flux, of θ, and of each bed's brightness."""


class Tank(Ground):
    def __init__(self, spec: TankSpec, start_s: float) -> None:
        self._spec, self._start_s = spec, start_s
        self._electronics = Electronics(spec, spec.antenna_mhz)
        self._theta_rise = spec.theta_wet - spec.theta_initial
        through_m = spec.depth_m / (1 - spec.unevenness)
        self._piston = Piston(
            spec.flux_mm_min / 60e3, self._theta_rise, spec.depth_m, through_m, start_s, spec.draining
        )

        edges_m = np.append(0, np.linspace(spec.depth_m - spec.fringe_m, spec.depth_m, _FRINGE_LAYERS + 1))
        self._top_m, self._thickness_m = edges_m[:-1], np.diff(edges_m)
        filled = np.append(0, (np.arange(_FRINGE_LAYERS) + 0.5) / _FRINGE_LAYERS) * (spec.fringe_m > 0)
        self._room = np.tile(1 - filled, 2)

        random = np.random.default_rng([spec.seed, 0])
        waves = 4
        heading = np.pi * (np.arange(waves) + random.random(waves)) / waves
        self._wavenumbers = np.array([np.cos(heading), np.sin(heading)]) * 2 * np.pi / random.uniform(1.2, 3, waves)
        self._phases = random.uniform(0, 2 * np.pi, waves)
        weights = random.normal(size=(waves, 2 + _BEDS))
        self._weights = weights / np.abs(weights).sum(axis=0)

        beds_m = spec.depth_m * (np.arange(_BEDS) + 0.5 + random.random(_BEDS)) / (_BEDS + 1)
        # The ground wave's depth of influence, the front and the base come first.
        skin_m = min(70 / spec.antenna_mhz, spec.depth_m)
        self._depths_m = np.array([skin_m, 0, spec.depth_m, *beds_m, *(decoy.depth_m for decoy in spec.decoys)])
        reflectivity = np.array([0.0] * (3 + _BEDS) + [decoy.reflectivity for decoy in spec.decoys])
        self._contrast = (1 - reflectivity) / (1 + reflectivity)
        self._wavelets = np.array([rays.SURFACE_WAVE] * 2 + [rays.REFLECTION] * len(self._depths_m))

    def irrigate(self, on: bool, time_s: float) -> None:
        self._piston.switch(on, time_s)

    def traces(
        self, tx_m: Floats, rx_m: Floats, time_s: Floats, dt_ns: float, samples: int, lead_ns: float, stacks: int
    ) -> Floats:
        per_ns = self._spec.antenna_mhz / 1000
        offset_m = np.hypot(*(rx_m - tx_m)[:, :2].T)
        time, amplitude = self._arrivals(self._columns((tx_m + rx_m)[:, :2] / 2, time_s), offset_m)
        time += self._electronics.pulse_centre_ns(time_s - self._start_s, lead_ns)[:, None] * per_ns
        field = rays.superpose(time, amplitude, self._wavelets, dt_ns * per_ns, samples)
        return self._electronics.record(field, dt_ns, lead_ns, stacks)

    def truth(self, points_m: Floats, time_s: Floats) -> dict[str, Floats]:
        spec, soil = self._spec, self._columns(points_m, time_s)
        water_m = (soil.thickness_m * soil.theta).sum(axis=1)
        stored_m = water_m - (soil.thickness_m * soil.initial_theta).sum(axis=1)
        step = soil.theta[:, 0] - soil.theta[:, len(self._top_m)]
        front = (soil.front_m > 0) & (soil.front_m < spec.depth_m - spec.fringe_m) & (step > 0.01)
        wetted = np.where(front, [soil.front_m, soil.theta[:, 0]], np.nan)
        return dict(zip(TRUTH_COLUMNS, (water_m / spec.depth_m, 1000 * stored_m, *wetted), strict=True))

    def theta_at(self, x_m: float, y_m: float, depth_m: float, time_s: float) -> float:
        soil = self._columns(np.array([[x_m, y_m]]), np.array([time_s]))
        depth_m = min(max(depth_m, 0), self._spec.depth_m * (1 - 1e-9))
        inside = (soil.top_m <= depth_m + 1e-12) & (depth_m < soil.top_m + soil.thickness_m)
        return float(soil.theta[inside][0])

    def _columns(self, points_m: Floats, time_s: Floats) -> _Columns:
        spec = self._spec
        patches = np.sin(points_m @ self._wavenumbers + self._phases) @ self._weights
        front_m, step, residue = self._piston.at(time_s)
        front_m = np.minimum(front_m * (1 + spec.unevenness * patches[:, 0]), spec.depth_m)
        wet_m = np.minimum(np.maximum(front_m[:, None] - self._top_m, 0), self._thickness_m)
        top_m = np.concatenate([self._top_m + 0 * wet_m, self._top_m + wet_m], axis=1)
        thickness_m = np.concatenate([wet_m, self._thickness_m - wet_m], axis=1)
        drained = spec.theta_initial * (1 + 0.06 * spec.heterogeneity * patches[:, 1:2])
        dry = spec.porosity - (spec.porosity - drained) * self._room
        theta_rise = np.repeat(np.array([step + residue, residue]).T, len(self._top_m), axis=1)
        theta = np.minimum(dry + theta_rise * self._room, spec.porosity)
        initial = np.minimum(dry + self._theta_rise * self._room, spec.porosity) if spec.draining else dry
        return _Columns(top_m, thickness_m, theta, initial, front_m, patches)

    def _arrivals(self, soil: _Columns, offset_m: Floats) -> tuple[Floats, Floats]:
        """Return times in periods, and amplitudes: the air wave, the ground wave, the surface's reflection, then the rest."""
        spec, layers, count = self._spec, len(self._top_m), len(offset_m)
        per_m = spec.antenna_mhz / 1000 / C_M_NS
        offset, height = offset_m * per_m, spec.antenna_height_m * per_m
        index = refractive_index(soil.theta, spec.relation, spec.porosity)
        depth_m = np.repeat(self._depths_m[None], count, axis=0)
        depth_m[:, 1] = soil.front_m
        sums = rays.moments(depth_m, soil.top_m, soil.thickness_m, index)
        sums += np.maximum(depth_m - spec.depth_m, 0)[:, :, None] * spec.base_permittivity ** np.array(
            [0.5, -0.5, -1.5]
        )
        surface = sums[:, :1, 0] / self._depths_m[0]
        sums = sums * per_m + height
        sums[:, 0], depth_m[:, 0] = height + 1e-9, 0

        contrast = np.repeat(self._contrast[None], count, axis=0)
        contrast[:, 0] = surface[:, 0]
        rows, layer = np.arange(count), np.searchsorted(self._top_m, soil.front_m, "right") - 1
        inside = soil.front_m < spec.depth_m
        contrast[:, 1] = np.where(inside, index[rows, layer + layers] / index[rows, layer], 1)
        contrast[:, 2] = spec.base_permittivity**0.5 / np.where(inside, index[:, -1], index[:, layers - 1])
        contrast[:, 3 : 3 + _BEDS] += 0.04 * spec.heterogeneity * soil.patches[:, 2:]

        time = rays.reflection_time(offset[:, None], sums)
        path = np.hypot(offset[:, None], 2 * (depth_m * per_m + height) + 1e-3)
        amplitude = rays.reflection_amplitude(offset[:, None] / path, contrast, surface, time)
        # A film of wet sand is part of the ground wave, and no reflector of its own.
        amplitude[:, 1] *= _FRONT_SHARPNESS * np.minimum(soil.front_m / self._depths_m[0], 1) ** 2
        air, ground = rays.surface_waves(offset, surface[:, 0])
        # Raised antennas lose the ground wave, which is evanescent in air, and receive the surface's reflection instead.
        coupling = np.exp(-2 * np.pi * height * np.sqrt(surface[:, 0] ** 2 - 1))
        amplitude[:, 0] = -(1 - coupling) * (1 - 2 / (surface[:, 0] + 1)) / np.sqrt(8 * np.pi * (time[:, 0] + 0.5))
        air = spec.air_wave * air
        time = np.concatenate([np.array([offset, offset * surface[:, 0] + 2 * height]).T, time], axis=1)
        amplitude = np.concatenate([np.array([air, ground * coupling]).T, amplitude], axis=1)
        loss = spec.conductivity_ms_m * 1e-3 * _IMPEDANCE_OHM / (2 * per_m * surface**2)
        amplitude[:, 1:] *= np.exp(-loss * time[:, 1:])
        return time, amplitude
