"""Seeded full-wave surveys of natural soil, pulled by hand, as folders that the reference scorer reads.

usage: python -m benchmarks.field_plots FOLDER [NAME ...]
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from benchmarks.plot_soil import LOAM, LOAMY_SAND, SAND, SANDY_LOAM, Ground, Rain, SoilProfile
from hil_sim.forward_model.fdtd import WaveSolver
from hil_sim.scenes.survey import START_S, places
from storage.formats.index.export import write_section
from storage.formats.index.index_file import write_index
from storage.formats.index.row import IndexRow
from storage.formats.tables.csv_writer import write_csv
from survey_model.base import C_M_NS
from survey_model.section import Section

TRUTH_DEPTHS_M = (0.3, 0.6, 0.9)
DRY_REPEAT_S = 600.0
_AIR_ROWS = 10
_MARGIN_M = 0.75
"""Ground modelled beyond each antenna."""
_FADE_M = 0.25
"""Stones and texture fade over the margin's outer part, so that a hyperbola doesn't end in a step."""
_CELLS_PER_WAVELENGTH = 6.5
_PEAK_COUNTS = 14_000


class Radar(NamedTuple):
    mhz: float
    offset_m: float
    step_m: float
    suffix: str = ".rd3"
    noise: float = 0.001
    """As a share of the direct wave's peak."""
    slip_m: float = 0.03
    ringing: float = 0.0
    """The first amplitude of a fixed, decaying oscillation, as a share of that peak."""


class Plot(NamedTuple):
    seed: int
    length_m: float
    soil: SoilProfile
    rain: Rain
    passes_min: tuple[float, ...]
    """The times of the passes after the dry repeat, counted from it."""
    radar: Radar
    has_gather: bool = True


PLOTS = {
    "tune-0": Plot(
        101,
        4.0,
        SoilProfile((LOAMY_SAND, SAND, SANDY_LOAM, SAND), (0.28, 0.7, 1.08), stones_per_m2=5),
        Rain(36, 60, patch_m=(1.0, 2.7)),
        (15, 35, 60, 240, 1440),
        Radar(450, 0.2, 0.025),
    ),
    "tune-1": Plot(
        102,
        3.5,
        SoilProfile((SANDY_LOAM, LOAM, LOAMY_SAND), (0.45, 1.02), stones_per_m2=3, conductivity_ms_m=9),
        Rain(28, 180),
        (45, 110, 180, 420, 1440),
        Radar(300, 0.3, 0.05, ".DT1", slip_m=0.05),
    ),
    "tune-2": Plot(
        103,
        3.0,
        SoilProfile(
            (SANDY_LOAM, LOAMY_SAND, SAND),
            (0.5, 1.0),
            stones_per_m2=8,
            stone_radius_m=0.028,
            texture=0.004,
            conductivity_ms_m=3,
        ),
        Rain(24, 40, patch_m=(0.3, 1.7)),
        (12, 25, 40, 120, 480),
        Radar(750, 0.12, 0.015, noise=0.0015, ringing=0.01),
        has_gather=False,
    ),
    "tune-3": Plot(
        104,
        4.0,
        SoilProfile((SANDY_LOAM, LOAM, SAND), (0.5, 0.98), stones_per_m2=2.5, texture=0.002, conductivity_ms_m=7),
        Rain(62, 120, patch_m=(0.9, 3.0)),
        (25, 55, 90, 120, 300, 1200),
        Radar(500, 0.18, 0.02, slip_m=0.05),
    ),
    "tune-4": Plot(
        105,
        4.0,
        SoilProfile((LOAM, SANDY_LOAM, SAND), (0.62, 1.1), stones_per_m2=2, texture=0.002, conductivity_ms_m=10),
        Rain(55, 200, patch_m=(1.5, 3.3)),
        (50, 120, 200, 500, 1500),
        Radar(600, 0.14, 0.02, noise=0.002, slip_m=0.05),
    ),
}
HELD_OUT = {
    "held-0": Plot(
        201,
        4.0,
        SoilProfile((SANDY_LOAM, LOAMY_SAND, LOAM, SAND), (0.22, 0.58, 1.12), stones_per_m2=6, conductivity_ms_m=6),
        Rain(70, 150, patch_m=(1.6, 3.4)),
        (30, 80, 150, 360, 1200),
        Radar(500, 0.18, 0.02, slip_m=0.04),
    ),
    "held-1": Plot(
        202,
        3.0,
        SoilProfile((LOAMY_SAND, SAND, LOAMY_SAND), (0.38, 0.98), stones_per_m2=4, conductivity_ms_m=2.5),
        Rain(20, 90),
        (20, 50, 90, 240, 900),
        Radar(800, 0.14, 0.01, ".DT1", slip_m=0.02),
    ),
    "held-2": Plot(
        203,
        4.0,
        SoilProfile(
            (LOAM, SANDY_LOAM, SAND),
            (0.55, 1.15),
            stones_per_m2=1.2,
            stone_radius_m=0.06,
            texture=0.003,
            conductivity_ms_m=12,
        ),
        Rain(32, 300),
        (70, 170, 300, 720, 2400),
        Radar(250, 0.36, 0.05, noise=0.002, slip_m=0.06),
    ),
    "held-3": Plot(
        204,
        3.5,
        SoilProfile((LOAMY_SAND, SAND, SANDY_LOAM), (0.33, 1.05), stones_per_m2=5),
        Rain(60, 180, start_min=-300),
        (60, 180, 480, 1440, 4320),
        Radar(400, 0.16, 0.03, ".DT1", ringing=0.01),
    ),
    "held-4": Plot(
        205,
        3.5,
        SoilProfile((LOAMY_SAND, SANDY_LOAM, SAND), (0.42, 1.1), stones_per_m2=7, stone_radius_m=0.035),
        Rain(52, 50, patch_m=(1.4, 3.0)),
        (15, 30, 50, 180, 720),
        Radar(600, 0.15, 0.02),
        has_gather=False,
    ),
}
"""No rule of the method has been adjusted on these. Move a plot up once one has."""


def write_plot(plot, folder):
    """Write the radar files, `truth.csv` and, last, `index.csv`. Cycle 1 repeats cycle 0 over unchanged ground."""
    random = np.random.default_rng(plot.seed)
    ground = Ground(plot.soil, plot.length_m, random)
    heads_m = ground.solve_flow(plot.rain, (0, *plot.passes_min))
    model = WaveModel(ground, plot.radar, heads_m)
    recorder = HandPulledRecorder(plot.radar, model.solver.time_ns, random)
    (folder / "data").mkdir(parents=True, exist_ok=True)

    fields = model.lines(plot.length_m)
    times_s = [0.0, DRY_REPEAT_S, *(DRY_REPEAT_S + 60 * minutes for minutes in plot.passes_min)]
    sections = [
        recorder.line(cycle, time_s, fields[max(cycle - 1, 0)], plot.length_m) for cycle, time_s in enumerate(times_s)
    ]
    if plot.has_gather:
        offset_m = plot.radar.offset_m + np.arange(0, 1.8, round(22 / plot.radar.mhz, 2))
        sections.insert(0, recorder.gather(model.gather(plot.length_m / 2, offset_m), plot.length_m / 2, offset_m))

    position_m = np.arange(0.2, plot.length_m - 0.15, 0.1)
    storage_mm = [ground.storage_mm(head_m, position_m, TRUTH_DEPTHS_M) for head_m in heads_m]
    truth = [
        ("LINE", cycle, round(x_m, 4), depth_m, round(change_mm, 4))
        for cycle in range(len(times_s))
        for x_m, changes_mm in zip(position_m, storage_mm[max(cycle - 1, 0)] - storage_mm[0], strict=True)
        for depth_m, change_mm in zip(TRUTH_DEPTHS_M, changes_mm, strict=True)
    ]
    write_csv(folder / "truth.csv", ("profile", "cycle", "position_m", "depth_m", "storage_change_mm"), truth)
    write_index(folder / "index.csv", [_write(section, folder / "data", plot.radar) for section in sections])


class WaveModel:
    """Noise-free traces over each state of the ground. Each shot models only the ground near its antennas."""

    def __init__(self, ground, radar, heads_m):
        self._offset_m = radar.offset_m
        index = np.sqrt([ground.electrical(head_m)[0] for head_m in heads_m])
        self._wavelength_m = 1000 * C_M_NS / radar.mhz / np.quantile(index, 0.995)
        cell_m = min(self._wavelength_m / _CELLS_PER_WAVELENGTH, 0.02)
        slowest_ns = 2 * ground.depth_m[-1] * index.mean(axis=1).max() / C_M_NS
        self.solver = WaveSolver(cell_m, radar.mhz, slowest_ns + 3000 / radar.mhz)
        self._from_m = ground.x_m[0]
        self._media = [
            [_regrid(values, air, ground, cell_m) for values, air in zip(layers, (1, 0, 1), strict=True)]
            for layers in map(ground.electrical, heads_m)
        ]

    def lines(self, length_m):
        """Return, for each state, a function from midpoints to traces. Unchanged ground reuses the first's shots."""
        midpoint_m = np.linspace(0, length_m, round(4 * length_m / self._wavelength_m) + 1)
        first = [self._shoot(0, x_m, self._offset_m) for x_m in midpoint_m]
        later = [
            [
                self._shoot(state, x_m, self._offset_m) if self._has_changed(state, x_m) else trace
                for x_m, trace in zip(midpoint_m, first, strict=True)
            ]
            for state in range(1, len(self._media))
        ]
        return [CubicSpline(midpoint_m, traces) for traces in (first, *later)]

    def gather(self, midpoint_m, offsets_m):
        return np.array([self._shoot(0, midpoint_m, offset_m) for offset_m in offsets_m])

    def _window(self, midpoint_m, offset_m):
        """Return the columns near the antennas, and their distances from the midpoint."""
        away_m = self._from_m + self.solver.cell_m * np.arange(self._media[0][0].shape[1]) - midpoint_m
        near = np.abs(away_m) <= offset_m / 2 + _MARGIN_M
        return near, away_m[near]

    def _has_changed(self, state, midpoint_m):
        near, _ = self._window(midpoint_m, self._offset_m)
        return np.abs(self._media[state][0] - self._media[0][0])[:, near].max() > 0.005

    def _shoot(self, state, midpoint_m, offset_m):
        near, away_m = self._window(midpoint_m, offset_m)
        permittivity, conductivity_s_m, smooth = (values[:, near] for values in self._media[state])
        kept = np.sin(np.pi / 2 * np.clip((offset_m / 2 + _MARGIN_M - np.abs(away_m)) / _FADE_M, 0, 1)) ** 2
        z_m = _AIR_ROWS * self.solver.cell_m - 0.005
        source_m, receiver_m = ((side * offset_m / 2 - away_m[0], z_m) for side in (-1, 1))
        return self.solver.shoot(smooth + kept * (permittivity - smooth), conductivity_s_m, source_m, [receiver_m])[0]


class HandPulledRecorder:
    """Adds wheel slip, a time zero that jumps and wanders, changes of gain, ringing, wow, noise and rounding."""

    def __init__(self, radar, time_ns, random):
        self._radar, self._model_ns, self._random = radar, time_ns, random
        self._period_ns = 1000 / radar.mhz
        self._dt_ns = round(self._period_ns / random.uniform(10, 16), 3)
        self._time_ns = np.arange(time_ns[0] - self._period_ns, time_ns[-1] - self._period_ns, self._dt_ns)
        self._peak = None

    def line(self, cycle, time_s, field, length_m):
        """A slipping wheel also changes the number of traces. Cycle 0 defines the positions."""
        slip_m = self._radar.slip_m * self._random.uniform(0.4, 1) * (cycle > 0)
        count = round((length_m + slip_m * self._random.uniform(-1, 1)) / self._radar.step_m) + 1
        position_m = np.linspace(0, length_m, count)
        waves = self._random.normal(0, 1 / np.arange(1, 6)) @ np.sin(
            np.outer(range(1, 6), np.pi * position_m / length_m)
        )
        traces = field(position_m + slip_m * waves / np.abs(waves).max())
        return self._section("LINE", "cop", cycle, time_s, traces, position_m, position_m, self._radar.offset_m)

    def gather(self, traces, midpoint_m, offset_m):
        along_m = np.full(len(offset_m), midpoint_m)
        return self._section("CMP", "cmp", 0, -DRY_REPEAT_S, traces, offset_m - offset_m[0], along_m, offset_m)

    def _section(self, profile, kind, cycle, time_s, traces, position_m, along_m, offset_m):
        count = len(traces)
        offset_m = np.broadcast_to(offset_m, count)
        midpoint_m, half_m = places(along_m, 0), places(offset_m / 2, 0)
        samples, times_s, flags = self._record(traces), np.full(count, START_S + time_s), np.zeros(count, np.uint16)
        tx_m, rx_m = midpoint_m - half_m, midpoint_m + half_m
        return Section(
            profile,
            kind,
            cycle,
            samples,
            self._dt_ns,
            position_m,
            offset_m,
            tx_m,
            rx_m,
            times_s,
            flags,
            self._radar.mhz,
        )

    def _record(self, traces):
        random, count = self._random, len(traces)
        self._peak = self._peak or np.abs(traces).max()
        wander = ndimage.gaussian_filter1d(random.standard_normal(count), count / 8)
        wander = 0.06 * (wander - wander.mean()) / np.abs(wander - wander.mean()).max()
        late = random.uniform(-0.45, 0.45) + wander + random.normal(0, 0.005, count)
        since_ns = self._time_ns - self._period_ns * late[:, None]
        field = [
            CubicSpline(self._model_ns, trace)(at_ns.clip(self._model_ns[0]))
            for trace, at_ns in zip(traces / self._peak, since_ns, strict=True)
        ]
        age = since_ns.clip(0) / self._period_ns
        ringing = self._radar.ringing * np.sin(2 * np.pi * 0.85 * age) * np.exp(-age / 8)
        wow = random.uniform(0.01, 0.03) * age / 5 * np.exp(1 - age / 5) + random.uniform(-0.005, 0.005)
        coupling = 1 + 0.3 * ndimage.gaussian_filter1d(random.normal(0, 0.2, count), 3)[:, None]
        signal = random.uniform(0.7, 1.4) * (coupling * field + ringing + wow)
        counts = _PEAK_COUNTS * (signal + random.normal(0, self._radar.noise, signal.shape))
        return counts.round().clip(-32767, 32767).astype(np.float32)


def _regrid(values, air, ground, cell_m):
    """Average a property onto the solver's nodes, under rows of air. The surface's node is half of each."""
    fine_m = ground.x_m[1] - ground.x_m[0]
    nodes = np.meshgrid(*(np.arange(0, size - 1, cell_m / fine_m) for size in values.shape), indexing="ij")
    averaged = ndimage.map_coordinates(ndimage.gaussian_filter(values, 0.3 * cell_m / fine_m), nodes, order=1)
    averaged[0] = (averaged[0] + air) / 2
    return np.pad(averaged, ((_AIR_ROWS, 0), (0, 0)), constant_values=air)


def _write(section, folder, radar):
    path = folder / ("CMP.DT1" if section.kind == "cmp" else f"LINE{section.cycle:02}{radar.suffix}")
    write_section(section, path)
    x0_m, x1_m = section.midpoint_m[[0, -1], 0].round(4).tolist()
    time_s = float(section.time_s[0])
    return IndexRow(path, section.profile, section.kind, section.cycle, time_s, x0_m, 0.0, x1_m, 0.0, radar.offset_m)


if __name__ == "__main__":
    for name in sys.argv[2:] or PLOTS | HELD_OUT:
        write_plot((PLOTS | HELD_OUT)[name], Path(sys.argv[1]) / name)
