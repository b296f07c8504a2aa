"""Two wells through level layers of sand, by rays: direct, and refracted along the surface or a faster layer."""

import numpy as np

from geophysics.petrophysics import Relation
from hil_sim.scenes.survey import START_S, Recorder, SyntheticSurvey, places
from survey_model.base import C_M_NS, Floats

_CELL_M = 0.02
_DEPTH_M, _WATER_TABLE_M = 8.0, 6.5
_THETA_RISE, _ADVANCE_M = 0.07, 0.9
_STORED_SHARE = 0.7


def borehole_survey(
    cycles: int = 6,
    seed: int = 0,
    separation_m: float = 3.0,
    antenna_mhz: float = 100,
    theta_dry: float = 0.07,
    interval_s: float = 300.0,
) -> SyntheticSurvey:
    """An air shot over the wells, a ZOP and a VRP in each cycle, as a front moves down. The soil keeps 70% of the rain."""
    relation = Relation(name="topp-forward")
    rain: list[tuple[float, float]] = []
    zones = {"stable_zone_m": [_WATER_TABLE_M + 0.7, _DEPTH_M], "water_table_m": _WATER_TABLE_M - 0.5}
    survey = SyntheticSurvey(settings={"pick": "zero-crossing", **zones, "rain": rain})
    radar = Recorder(antenna_mhz, 50 / antenna_mhz, np.random.default_rng(seed), noise=0.0005, drift_periods=0)
    time_ns = np.arange(0, 6000 / antenna_mhz + 18 * max(separation_m, 5), radar.dt_ns)
    cells_m = np.arange(_CELL_M / 2, _DEPTH_M + 1, _CELL_M)
    dry = theta_dry + (0.33 - theta_dry) / (1 + np.exp((_WATER_TABLE_M - cells_m) / 0.05))
    depth_m = np.arange(1, round(_DEPTH_M / 0.1) + 1) * 0.1

    def pulses(arrival_ns: Floats, strength: Floats) -> Floats:
        """A ringing dipole's pulse, which starts at its arrival."""
        age = np.maximum(time_ns - 1500 / antenna_mhz - arrival_ns[:, None], 0) * antenna_mhz / 1000
        return strength[:, None] * age**2 * np.exp(-4 * age) * np.sin(2 * np.pi * age)

    stored_mm = 0.0
    for cycle in range(cycles):
        theta_rise = _THETA_RISE / (1 + np.exp((cells_m - min(_ADVANCE_M * (cycle + 1), 5.4)) / 0.15)) * (cycle > 0)
        slowness = 1 / relation.velocity(dry + theta_rise)
        start_s, before_mm, stored_mm = interval_s * cycle, stored_mm, 1000 * _CELL_M * theta_rise.sum()
        rain.append((START_S + start_s - 1, (stored_mm - before_mm) / _STORED_SHARE))
        radar.retrigger()

        lifted = places(0, separation_m / 2, 1.5 - 0.1 * np.arange(6))
        shots = pulses(np.full(len(lifted), separation_m / C_M_NS), np.ones(len(lifted)))
        survey.sections.append(radar.record("AIR", "zop", cycle, start_s, shots, lifted, separation_m))

        direct_ns = separation_m * np.interp(depth_m, cells_m, slowness)
        head_ns = _head_waves(depth_m, cells_m, slowness, separation_m)
        strength = 0.6 * np.exp(-0.02 * direct_ns)
        traces = pulses(direct_ns, strength) + pulses(head_ns, 0.3 * strength * (head_ns < direct_ns))
        between = places(0, separation_m / 2, -depth_m)
        survey.sections.append(radar.record("ZOP", "zop", cycle, start_s + 60, traces, between, separation_m))

        range_m = np.hypot(1, depth_m)
        down_ns = range_m / depth_m * np.interp(depth_m, cells_m + _CELL_M / 2, np.cumsum(slowness) * _CELL_M)
        beside = places(0, separation_m - 0.5, -depth_m)
        survey.sections.append(
            radar.record("VRP", "vrp", cycle, start_s + 150, pulses(down_ns, 1 / range_m), beside, 1)
        )

        for z_m, theta in zip(depth_m.round(4), np.interp(depth_m, cells_m, dry + theta_rise), strict=True):
            row = {"depth_m": z_m, "theta": theta, "storage_change_mm": stored_mm}
            survey.truth.append({"profile": "ZOP", "cycle": cycle, **row})
    return survey


def _head_waves(depth_m: Floats, cells_m: Floats, slowness: Floats, separation_m: float) -> Floats:
    """Return the earliest t = x·p + 2∫√(s² − p²)dz over the air and every cell as the refractor, or a late time."""
    layers = np.r_[1 / C_M_NS, slowness]
    vertical = np.sqrt(np.maximum(layers**2 - layers[:, None] ** 2, 0))
    delay = np.cumsum(vertical, axis=1) * 2 * _CELL_M
    offset = np.cumsum(layers[:, None] / np.maximum(vertical, 1e-6) * ~np.eye(len(layers), dtype=bool), axis=1)
    at = np.searchsorted(cells_m, depth_m)
    time_ns = separation_m * layers[:, None] + np.abs(delay[:, at] - np.diag(delay)[:, None])
    critical_m = 2 * _CELL_M * np.abs(offset[:, at] - np.diag(offset)[:, None])
    possible = (critical_m < separation_m) & (layers[:, None] < 0.98 * layers[at])
    return np.where(possible, time_ns, 1e4).min(axis=0)
