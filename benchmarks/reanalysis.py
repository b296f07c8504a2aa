"""Reanalysing a run the size of Lytle's: 142,695 traces of 512 samples.

The simulated tank is surveyed by the paper's interleaved plan, 100 cycles of three CMPs and a COP, with its traces as
close together as that count needs. The time is that of the whole command, from the interpreter's start to the last
table, without figures, and the best of three, so numba's cache is warm.
"""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support import best_of, row
from hil_sim.grounds.tank import Tank, TankSpec
from storage.db.whole_runs import store_run
from survey_model.section import Section
from tests.support.tank_survey import START_S
from wetfront.demo.tank import tank_plan

TRACES, SAMPLES, CYCLES = 142_695, 512, 100
CYCLE_S, WINDOW_NS = 14.0, 25.0
COP_TRACES = 404


def rows():
    with tempfile.TemporaryDirectory() as scratch:
        data, out = Path(scratch, "data"), Path(scratch, "out")
        truth = store_survey(data)
        command = [sys.executable, "-P", "-m", "wetfront", "analyse", "timelapse", data, "--out", out, "--no-figures"]
        cpu_s = []

        def analyse():
            before = os.times()
            subprocess.run(command, check=True)
            cpu_s.append(sum(os.times()[2:4]) - sum(before[2:4]))

        spent_s = best_of(analyse)
        with (out / "timelapse.csv").open(encoding="utf-8-sig", newline="") as file:
            theta = np.array([float(line["theta_bulk"] or "nan") for line in csv.DictReader(file)])
    right = np.mean(np.abs(theta - truth) <= 0.015)
    return [
        row(f"Reanalysing the paper's {TRACES:,} traces, s", spent_s, "<=", 5, cpu_s=min(cpu_s)),
        row("Share of that reanalysis's water contents within 0.015 of the truth", right, ">=", 0.95),
    ]


def store_survey(data):
    """Return the true water content at each COP trace."""
    spec, truth = TankSpec(), []
    tank = Tank(spec, START_S)
    tank.irrigate(True, START_S + 60)
    dt_ns, period_ns = WINDOW_NS / SAMPLES, 1000 / spec.antenna_mhz
    counts = np.diff(np.linspace(0, TRACES - CYCLES * COP_TRACES, 3 * CYCLES + 1).round().astype(int))

    def sections():
        for cycle in range(CYCLES):
            for slot, count in enumerate([*counts[3 * cycle : 3 * cycle + 3], COP_TRACES]):
                along = np.linspace(0, 1, count)
                name, kind, position_m = ("COP", "cop", along) if slot == 3 else (f"CMP{slot + 1}", "cmp", 0.84 * along)
                y_m = 1.5 + along if kind == "cop" else np.full(count, 1.75 + 0.25 * slot)
                offset_m = 0.16 + position_m * (kind == "cmp")
                time_s = START_S + CYCLE_S * (cycle + (slot + 0.7 * along) / 4)
                tx_m, rx_m = (np.column_stack([2 + 0 * y_m, y_m + side * offset_m, 0 * y_m]) for side in (-0.5, 0.5))
                samples = tank.traces(tx_m, rx_m, time_s, dt_ns, SAMPLES, 2 * period_ns, 4)
                where = (position_m, offset_m, tx_m, rx_m, time_s, np.zeros(count, np.uint8))
                yield (
                    section := Section(
                        name, kind, cycle, samples, dt_ns, *where, spec.antenna_mhz, spec.antenna_height_m
                    )
                )
            truth.append(tank.truth(section.midpoint_m[:, :2], time_s)["theta_bulk"])

    store_run(data, "bench", tank_plan(CYCLES), sections())
    return np.concatenate(truth)
