"""Surveys over ground that is level beneath each pair of antennas."""

import numpy as np
from scipy.interpolate import CubicSpline

from geophysics.petrophysics import Relation
from hil_sim.scenes.survey import Recorder, SyntheticSurvey, places
from hil_sim.scenes.waves import Pulse, SoilLayer, over_layers
from survey_model.base import Floats


def groundwave_survey(
    cycles: int = 2,
    seed: int = 0,
    antennas: tuple[tuple[float, float], ...] = ((900, 0.17), (450, 0.25)),
    theta: float = 0.16,
    lines: int = 3,
    subsoil_m: float = 0.4,
) -> SyntheticSurvey:
    """A patchy field that wets and dries, with a CMP and traverses for each (frequency, separation) of `antennas`."""
    random, relation = np.random.default_rng(seed), Relation(name="topp")
    survey = SyntheticSurvey(settings={"relation": "topp"})
    phase = random.uniform(0, 2 * np.pi)
    x_m = np.arange(41) * 0.1

    def pattern(x_m: Floats, y_m: float, cycle: int) -> Floats:
        return theta * (1 + 0.3 * np.sin(1.4 * x_m + 0.8 * y_m + phase)) + 0.06 * np.sin(cycle * np.pi / 4) ** 2

    def shoot(pulse: Pulse, top: float, offset_m: Floats) -> Floats:
        layers = [(top, subsoil_m), (top + 0.04, np.inf)]
        return over_layers(pulse, [SoilLayer(float(relation.permittivity(t)), 90 * t, h) for t, h in layers], offset_m)

    for cycle in range(cycles):
        for number, (mhz, separation_m) in enumerate(antennas):
            pulse = Pulse(mhz, 90 / mhz, round((14 + 6000 / mhz) * mhz / 90), 0.003)
            radar = Recorder(mhz, pulse.dt_ns, random)
            time_s = 600.0 * cycle + 240 * number
            maps = [pattern(x_m, 0.5 * line, cycle) for line in range(lines)]
            levels = np.linspace(np.min(maps), np.max(maps), 16)
            lookup = CubicSpline(levels, [shoot(pulse, level, np.array([separation_m]))[0] for level in levels])
            offset_m = separation_m + np.arange(36) * 0.02
            gather = shoot(pulse, maps[0][0], offset_m)
            radar.retrigger()
            survey.sections.append(
                radar.record(f"CMP{mhz:g}", "cmp", cycle, time_s, gather, places(0 * offset_m, 0), offset_m)
            )
            for line, thetas in enumerate(maps):
                name, time_s = f"COP{mhz:g}-{line + 1}", time_s + 50
                radar.retrigger()
                survey.sections.append(
                    radar.record(name, "cop", cycle, time_s, lookup(thetas), places(x_m, 0.5 * line), separation_m)
                )
                rows = zip(x_m.round(4), thetas, strict=True)
                survey.truth.extend({"profile": name, "cycle": cycle, "position_m": x, "theta": t} for x, t in rows)
    return survey


def waveguide_survey(
    cycles: int = 4,
    seed: int = 0,
    antenna_mhz: float = 250,
    layer_permittivity: float = 12,
    lower_permittivity: float = 4,
    thickness_m: float = 0.16,
    spread_m: float = 5.0,
) -> SyntheticSurvey:
    """A WARR over a wet layer that thickens by a quarter from cycle to cycle, up to four times its first thickness."""
    survey = SyntheticSurvey()
    dt_ns = 100 / antenna_mhz
    pulse = Pulse(antenna_mhz, dt_ns, round((4.6 * spread_m * layer_permittivity**0.5 + 8000 / antenna_mhz) / dt_ns))
    radar = Recorder(antenna_mhz, dt_ns, np.random.default_rng(seed), drift_periods=0.02)
    offset_m = spread_m * np.arange(6, 61) / 60
    for cycle in range(cycles):
        depth_m = thickness_m * min(1 + cycle / 4, 4)
        gather = over_layers(
            pulse, [SoilLayer(layer_permittivity, 2, depth_m), SoilLayer(lower_permittivity, 0.5)], offset_m
        )
        radar.retrigger()
        survey.sections.append(
            radar.record("WARR", "warr", cycle, 120.0 * cycle, gather, places(0, offset_m / 2), offset_m)
        )
        guide = {"layer_permittivity": layer_permittivity, "lower_permittivity": lower_permittivity}
        survey.truth.append({"profile": "WARR", "cycle": cycle, "thickness_m": depth_m, **guide})
    return survey
