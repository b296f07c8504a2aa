"""The scenario's soils and sprinklers, cell by cell. Arrays are (columns, rows), with rows counted downward."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from hil_sim.forward_model.scenario import Domain, Scenario, Soil
from survey_model.base import Floats

_MM_MIN = 1 / 60_000
"""In m/s."""
_CHORD = 0.02
"""As α·h."""


class HydraulicState(NamedTuple):
    saturation: Floats
    """Effective: 0 at θr and 1 at θs."""
    capacity: Floats
    """Its derivative by the pressure head, in 1/m."""
    conductivity_m_s: Floats
    conductivity_slope: Floats


@dataclass(frozen=True)
class Soils:
    theta_r: Floats
    theta_s: Floats
    alpha_per_m: Floats
    n: Floats
    ks_m_s: Floats
    conductivity_s_m: Floats

    def hydraulic_state(self, head_m: Floats) -> HydraulicState:
        """Where n < 2, K leaves saturation with an infinite slope, which stalls Newton; a short chord replaces it."""
        curve = self._curve(head_m)
        chord = self.ks_m_s + self._chord_slope * head_m
        on_chord = (self.n < 2) & (head_m < 0) & (chord > curve.conductivity_m_s)
        np.copyto(curve.conductivity_m_s, chord, where=on_chord)
        np.copyto(curve.conductivity_slope, self._chord_slope, where=on_chord)
        return curve

    def head_m(self, saturation: Floats) -> Floats:
        return -((saturation ** (self.n / (1 - self.n)) - 1) ** (1 / self.n)) / self.alpha_per_m

    @cached_property
    def _chord_slope(self) -> Floats:
        suction_m = _CHORD / self.alpha_per_m
        return (self.ks_m_s - self._curve(-suction_m).conductivity_m_s) / suction_m

    def _curve(self, head_m: Floats) -> HydraulicState:
        """S = (1 + |αh|ⁿ)^−m and K = Ks·√S·(1 − (1 − S^(1/m))^m)², with m = 1 − 1/n (van Genuchten 1980)."""
        m = 1 - 1 / self.n
        suction = np.maximum(-self.alpha_per_m * head_m, 1e-12)
        power = suction**self.n
        saturation = (1 + power) ** -m
        drained = power / suction * saturation
        rate = np.where(head_m < 0, self.alpha_per_m * (self.n - 1) / (suction * (1 + power)), 0)
        partial = self.ks_m_s * np.sqrt(saturation) * (1 - drained)
        slope = partial * rate * ((1 - drained) * power / 2 + 2 * drained)
        return HydraulicState(saturation, saturation * rate * power, partial * (1 - drained), slope)


def centres_m(domain: Domain) -> tuple[Floats, Floats]:
    """Return the cells' places along the section, and their depths."""
    columns, rows = domain.cells
    along = (np.arange(columns) + 0.5) / columns
    return domain.from_m + along * (domain.to_m - domain.from_m), (np.arange(rows) + 0.5) / rows * domain.depth_m


def soil_grid(scenario: Scenario) -> Soils:
    domain = scenario.domain
    along_m, depth_m = np.meshgrid(*centres_m(domain), indexing="ij")
    which = np.zeros(domain.cells, int)
    for number, body in enumerate(scenario.bodies, 1):
        across = (2 * along_m - body.from_m - body.to_m) / (body.to_m - body.from_m)
        down = (2 * depth_m - body.top_m - body.bottom_m) / (body.bottom_m - body.top_m)
        distance = np.hypot(across, down) if body.shape == "ellipse" else np.maximum(abs(across), abs(down))
        which[distance <= 1] = number
    soils = [scenario.soil, *(body.soil for body in scenario.bodies)]
    cell = {name: np.array([getattr(soil, name) for soil in soils])[which] for name in Soil.model_fields}
    lengths = (domain.correlation_m[0] / domain.cell_width_m, domain.correlation_m[1] / domain.cell_height_m)
    factor = _lognormal(domain.cells, lengths, cell["ks_sd_mm_min"] / cell["ks_mm_min"], [domain.seed, 0])
    alpha = cell["alpha_per_m"] * (np.sqrt(factor) if domain.similar_media else 1)
    ks_m_s = cell["ks_mm_min"] * factor * _MM_MIN
    return Soils(cell["theta_r"], cell["theta_s"], alpha, cell["n"], ks_m_s, cell["conductivity_ms_m"] / 1000)


def sprinkler_fluxes(scenario: Scenario) -> Floats:
    """Return each sprinkler's flux into each column, in m/s. Unevenness moves water about and keeps its total."""
    domain = scenario.domain
    edges_m = np.linspace(domain.from_m, domain.to_m, domain.cells[0] + 1)
    fluxes = np.zeros((len(scenario.sprinklers), domain.cells[0]))
    for number, sprinkler in enumerate(scenario.sprinklers):
        covered = np.diff(edges_m.clip(sprinkler.from_m, sprinkler.to_m)) / np.diff(edges_m)
        lengths = (sprinkler.patch_m / domain.cell_width_m,)
        share = covered * _lognormal(covered.shape, lengths, sprinkler.unevenness, [domain.seed, 1, number])
        fluxes[number] = sprinkler.flux_mm_min * _MM_MIN * share * covered.sum() / share.sum()
    return fluxes


def _lognormal(
    shape: tuple[int, ...], lengths: tuple[float, ...], variation: float | Floats, seed: list[int]
) -> Floats:
    """Return a field with a mean of 1, this coefficient of variation, and a Gaussian correlation over these cells."""
    widths = np.minimum(np.array(lengths), shape) / 2
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths)
    sigma = np.sqrt(np.log1p(np.square(variation)))
    return np.exp(sigma * (field - field.mean()) / (field.std() or 1) - sigma**2 / 2)
