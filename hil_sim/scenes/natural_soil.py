"""Hand-pulled lines over stony, layered soil, while a sprinkler wets a patch of it.

The dry soil's reflections are first-order wave fields. Water delays each by the vertical travel time above it, and changes
the direct wave as a wet top layer does. Wetting makes no new reflections here; `benchmarks/field_plots.py` has those.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special
from scipy.interpolate import CubicSpline

from geophysics.petrophysics import Relation
from geophysics.signal.filters import sample_at
from hil_sim.scenes.survey import Recorder, SyntheticSurvey, places
from hil_sim.scenes.waves import Cylinder, HalfSpace, Pulse, SoilLayer, over_layers
from survey_model.base import C_M_NS, Floats

_TOPP = Relation(name="topp")
_DEPTH_M = 1.2
_TRUTH_DEPTHS_M = (0.3, 0.6, 0.9)
_INTERVAL_S = 900.0
_FRONT_WIDTH_M = 0.06
_EDGE_M = 0.2
"""Over which the sprinkler's rate falls to nothing."""


@dataclass(frozen=True)
class WettedPatch:
    """It starts with the second pass, and stops after `passes` more."""

    patch_m: tuple[float, float] = (0.9, 2.1)
    mm_a_pass: float = 10.0
    theta_rise: float = 0.12
    passes: int = 5

    def theta_change(self, cycle: int, x_m: Floats, depth_m: Floats) -> Floats:
        """Return (positions, depths) of a front that sinks as the water is added."""
        share = np.clip(np.minimum(x_m - self.patch_m[0], self.patch_m[1] - x_m) / _EDGE_M + 0.5, 0, 1)
        front_m = (share * np.clip(cycle - 1, 0, self.passes) * self.mm_a_pass / 1000 / self.theta_rise)[:, None]
        # The front's mirror image above the surface keeps the water's total right while the front is shallow.
        wet = special.ndtr((front_m - depth_m) / _FRONT_WIDTH_M) - special.ndtr((-front_m - depth_m) / _FRONT_WIDTH_M)
        return self.theta_rise * wet


def natural_soil_survey(
    cycles: int = 6,
    seed: int = 0,
    lines: int = 1,
    length_m: float = 3.0,
    antenna_mhz: float = 500,
    theta: float = 0.12,
    sprinkler: WettedPatch = WettedPatch(),
    slip_m: float = 0.02,
    backwards: Sequence[int] = (3,),
) -> SyntheticSurvey:
    """A CMP and lines 0.5 m apart, twice dry. In the cycles of `backwards` the lines are pulled the wrong way."""
    random, offset_m, dt_ns = np.random.default_rng(seed), 0.18, 80 / antenna_mhz
    soil = SoilLayer(float(_TOPP.permittivity(theta)), 3)
    samples = round((2.3 * _DEPTH_M * soil.permittivity**0.5 / C_M_NS + 4000 / antenna_mhz) / dt_ns)
    space = HalfSpace(Pulse(antenna_mhz, dt_ns, samples), soil, offset_m, length_m, _DEPTH_M)
    radar, x_m = (
        Recorder(antenna_mhz, dt_ns, random, noise=0.0005),
        np.linspace(0, length_m, round(length_m / 0.02) + 1),
    )
    grounds = [CubicSpline(space.x_m, _reflections(space, length_m, random)) for _ in range(lines)]
    rate_mm_min, area_m = (
        60 * sprinkler.mm_a_pass / _INTERVAL_S,
        (sprinkler.patch_m[0], -1, sprinkler.patch_m[1], lines),
    )
    valve_s = {"irrigation_start_s": _INTERVAL_S + 60, "irrigation_stop_s": (1 + sprinkler.passes) * _INTERVAL_S + 60}
    survey = SyntheticSurvey(
        settings={"relation": "topp", "irrigation_mm_min": rate_mm_min, "irrigated_area_m": area_m, **valve_s}
    )

    offsets_m = offset_m + np.arange(0, 1.61, 0.04)
    layers = [SoilLayer(soil.permittivity * contrast, 3, 0.45) for contrast in (1, 1.12, 0.9)]
    midpoint_m = places(np.full(len(offsets_m), length_m / 2), 0)
    survey.sections.append(
        radar.record("CMP", "cmp", 0, 0, over_layers(space.pulse, layers, offsets_m), midpoint_m, offsets_m)
    )
    for cycle in range(cycles):
        for line, ground in enumerate(grounds):
            name = f"L{line + 1}"
            waves = random.uniform(-1, 1, 3) @ np.sin(np.outer(np.arange(1, 4), np.pi * x_m / length_m))
            true_m = x_m + (cycle > 0) * slip_m * waves / np.abs(waves).max()
            field = _wetted(space, ground(true_m), theta + sprinkler.theta_change(cycle, true_m, space.depth_m))
            radar.retrigger()
            time_s, field = 60 + cycle * _INTERVAL_S + 20 * line, field[:: -1 if cycle in backwards else 1]
            survey.sections.append(radar.record(name, "cop", cycle, time_s, field, places(x_m, 0.5 * line), offset_m))
            survey.truth.extend({"profile": name, "cycle": cycle, **row} for row in _truth(sprinkler, cycle, length_m))
    return survey


def _reflections(space: HalfSpace, length_m: float, random: np.random.Generator) -> Floats:
    """Return the reflections of the soil's texture, two uneven horizons and some stones."""

    def smooth_noise(shape: tuple[int, ...], *lengths_m: float) -> Floats:
        noise = ndimage.gaussian_filter(random.standard_normal(shape), np.array(lengths_m) / space.cell_m, mode="wrap")
        return noise / noise.std()

    share = 0.03 * smooth_noise((len(space.depth_m), len(space.x_m)), 0.012, 0.04)
    for depth_m, contrast in ((0.45, 0.1), (0.95, -0.2)):
        below_m = space.depth_m[:, None] - depth_m - 0.04 * smooth_noise(space.x_m.shape, 0.3)
        # Each horizon fades with depth, so that the model's floor makes no reflection.
        share += contrast * special.ndtr(below_m / space.cell_m) * np.exp(-((below_m / 0.12) ** 2))
    stones = random.uniform((0, 0.2, 0.015), (length_m, _DEPTH_M - 0.1, 0.03), (round(2 * length_m), 3))
    bodies = [space.cylinder(Cylinder(x_m, depth_m, radius_m, 4.5)) for x_m, depth_m, radius_m in stones]
    return space.clutter(share * space.soil.permittivity) + np.sum(bodies, axis=0)


def _wetted(space: HalfSpace, reflections: Floats, theta: Floats) -> Floats:
    """Delay the reflections by the water in each trace's column, and add the direct wave of its top layer."""
    pulse, dry = space.pulse, space.soil.permittivity**0.5
    index = np.sqrt(_TOPP.permittivity(theta))
    depth_m = space.depth_m + space.cell_m / 2
    path_m = np.hypot(2 * depth_m, space.separation_m)
    dry_ns, wet_ns = (
        pulse.delay_ns + path_m * mean / C_M_NS for mean in (dry, index.cumsum(axis=1) * space.cell_m / depth_m)
    )
    time_ns = np.arange(pulse.samples) * pulse.dt_ns
    delayed = sample_at(
        reflections, [(time_ns - np.interp(time_ns, one, one - dry_ns)) / pulse.dt_ns for one in wet_ns]
    )
    top = index[:, space.depth_m < 0.1].mean(axis=1)
    tried = np.linspace(dry, max(top.max(), 1.01 * dry), 6)
    offset_m = np.array([space.separation_m])
    direct = [over_layers(pulse, [SoilLayer(one**2, space.soil.conductivity_ms_m)], offset_m)[0] for one in tried]
    return delayed + CubicSpline(tried, direct)(top)


def _truth(sprinkler: WettedPatch, cycle: int, length_m: float) -> list[dict[str, float]]:
    x_m, depth_m = np.arange(2, round(10 * length_m) - 1) / 10, (np.arange(1000 * max(_TRUTH_DEPTHS_M)) + 0.5) / 1000
    above_mm = sprinkler.theta_change(cycle, x_m, depth_m).cumsum(axis=1)
    return [
        {"position_m": position_m, "depth_m": at_m, "storage_change_mm": float(column[round(1000 * at_m) - 1])}
        for position_m, column in zip(x_m.tolist(), above_mm, strict=True)
        for at_m in _TRUTH_DEPTHS_M
    ]
