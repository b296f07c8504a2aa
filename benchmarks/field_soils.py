"""The surface field methods on random soils, rougher than the reference sets', by the full-wave solver."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from benchmarks.support import row
from geophysics.petrophysics import Relation, velocity
from hil_sim.forward_model.fdtd import WaveSolver
from hil_sim.scenes.survey import Recorder, places
from tests.support.field import Analysis, score_detections

LONG = True
CELL_M = 0.006
X_M, Z_M = np.arange(0, 5, CELL_M), np.arange(0, 0.66, CELL_M)[:, None]
START_M = 0.6
LINE_M = np.arange(101) * 0.02
TOPP = Relation(name="topp")


def rows():
    made = []
    for mhz, separation_m, bar in ((900, 0.17, 0.015), (450, 0.25, 0.02)):
        errors = [groundwave_rmse(seed, mhz, separation_m) for seed in range(8)]
        made.append(
            row(f"groundwave {mhz} MHz: median RMSE of 8 soils", np.median(errors), "<=", bar, worst=max(errors))
        )
    for name, trial, bar_m in (("macropores", pipes, 0.015), ("lateral-flow", flow_paths, 0.02)):
        scores = [trial(seed) for seed in range(8)]
        targets, missed, false = (sum(score[key] for score in scores) for key in ("targets", "missed", "false"))
        depth_m = np.sqrt(np.mean([score["depth_rmse_m"] ** 2 for score in scores]))
        made.append(row(f"{name}: share found in 8 soils", 1 - missed / targets, ">=", 0.95, targets=targets))
        made.append(row(f"{name}: false detections in 8 soils", false, "<=", 1))
        made.append(row(f"{name}: depth RMSE in 8 soils, m", depth_m, "<=", bar_m))
    return made


def groundwave_rmse(seed, mhz, separation_m):
    random = np.random.default_rng(seed)
    theta = 0.11 + 0.025 * seed + 0.06 * np.sin(X_M * random.uniform(1, 2) + random.uniform(0, 6))
    theta = theta + random.uniform(-0.06, 0.1) * (Z_M - 0.04) + texture(random, random.uniform(0.004, 0.012))
    theta = np.clip(theta + random.uniform(-0.04, 0.06) * (random.uniform(0.25, 0.5) < Z_M), 0.03, 0.42)
    radar, position_m, offset_m = Radar(mhz, 18, random), np.arange(0, 3.6, 0.1), np.arange(separation_m, 0.9, 0.02)
    soil = TOPP.permittivity(theta), 0.001 + random.uniform(0.01, 0.05) * theta
    sections = [
        radar.record("cmp", 0, radar.shoot(*soil, 0 * offset_m, offset_m, 0.12), 0 * offset_m, offset_m),
        radar.record("cop", 0, radar.shoot(*soil, position_m, separation_m, 0.12), position_m, separation_m),
    ]
    true = [theta[Z_M[:, 0] < 0.08][:, np.abs(X_M - START_M - x) <= separation_m / 2].mean() for x in position_m]
    return float(np.sqrt(np.nanmean((Analysis("groundwave", sections).column("groundwave", "theta") - true) ** 2)))


def pipes(seed):
    random, mean = np.random.default_rng(seed), (20, 9, 14, 6)[seed % 4]
    soil, truth = mean * (1 + texture(random, random.uniform(0.04, 0.09))), []
    for x_m in targets_m(random):
        top_m, radius_m = random.uniform(0.1, 0.33), random.uniform(0.01, 0.028)
        fill = random.choice([1, 80])
        soil += (fill - soil) * body(x_m, top_m + radius_m, radius_m, radius_m)
        truth.append({"profile": "cop", "cycle": 0, "position_m": x_m, "top_depth_m": top_m, "structure": x_m})
    radar = Radar(random.uniform(550, 800), 1.1 / float(velocity(mean)), random)
    line = radar.record("cop", 0, radar.shoot(soil, 0.01, LINE_M, 0.14, 0.27), LINE_M, 0.14)
    found = Analysis("macropores", [line], permittivity=mean).rows("macropores")
    return score_detections(truth, found, "top_depth_m", "structure")


def flow_paths(seed):
    random, mean = np.random.default_rng(seed), (11, 7, 14, 9)[seed % 4]
    dry, truth = mean * (1 + texture(random, random.uniform(0.04, 0.1))), []
    wet = dry + random.uniform(0, 0.8) * np.exp(-Z_M / 0.08)
    for x_m in targets_m(random):
        depth_m = random.uniform(0.18, 0.5)
        wet += (
            mean
            * random.uniform(0.5, 1)
            * body(x_m, depth_m, random.uniform(0.015, 0.035), random.uniform(0.01, 0.018))
        )
        truth.append({"profile": "cop", "cycle": 1, "position_m": x_m, "depth_m": depth_m, "path": x_m})
    radar, x_m = Radar(random.uniform(500, 800), 1.35 / float(velocity(mean)), random), np.arange(201) * 0.01
    slipped_m = x_m + 0.03 * np.sin(np.pi * x_m * random.integers(1, 4) / 2)
    lines = [
        radar.record("cop", cycle, CubicSpline(LINE_M, radar.shoot(soil, 0.005, LINE_M, 0.14, 0.33))(where), x_m, 0.14)
        for cycle, (soil, where) in enumerate(((dry, x_m), (wet, slipped_m)))
    ]
    found = Analysis("lateral-flow", lines, permittivity=mean).rows("lateral_flow")
    return score_detections(truth, found, "depth_m", "path")


def targets_m(random):
    return np.array([0.3, 0.78, 1.2, 1.7]) + random.uniform(-0.09, 0.09, 4)


def texture(random, deviation):
    lumps = ndimage.gaussian_filter(
        random.standard_normal((len(Z_M), len(X_M))), (0.015 / CELL_M, 0.04 / CELL_M), mode="wrap"
    )
    return deviation * lumps / lumps.std()


def body(x_m, depth_m, half_width_m, half_height_m):
    """Return the share of each cell that an ellipse fills."""
    radius = np.hypot((X_M - START_M - x_m) / half_width_m, (Z_M - depth_m) / half_height_m)
    return np.clip((1 - radius) * half_height_m / CELL_M + 0.5, 0, 1)


class Radar:
    air_rows = 10

    def __init__(self, mhz, window_ns, random):
        self.solver = WaveSolver(CELL_M, mhz, window_ns)
        self.recorder = Recorder(mhz, float(np.diff(self.solver.time_ns)[0]), random)

    def shoot(self, permittivity, conductivity_s_m, midpoint_m, offset_m, margin_m):
        above = ((self.air_rows, 0), (0, 0))
        soil = np.pad(permittivity, above, constant_values=1)
        soil[self.air_rows] = (1 + soil[self.air_rows]) / 2
        loss = np.pad(np.broadcast_to(conductivity_s_m, permittivity.shape), above)
        z_m, traces = self.air_rows * CELL_M - 0.003, []
        for middle, apart in np.broadcast(midpoint_m + START_M, offset_m):
            near = np.flatnonzero(np.abs(X_M - middle) <= apart / 2 + margin_m)
            source_m, receiver_m = ((middle + side * apart / 2 - X_M[near[0]], z_m) for side in (-1, 1))
            traces.append(self.solver.shoot(soil[:, near], loss[:, near], source_m, [receiver_m])[0])
        return np.array(traces)

    def record(self, kind, cycle, traces, position_m, offset_m):
        self.recorder.retrigger()
        return self.recorder.record(kind, kind, cycle, 0, traces, places(position_m, 0), offset_m)
