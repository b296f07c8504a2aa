"""The wave solver beside gprMax and beside the exact field, for one shot over a wet tank.

gprMax is GPL: it is only run, in an environment of its own.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.support import peer_python, row
from hil_sim.forward_model.scenario import Scenario
from hil_sim.forward_model.shot_plan import Shot
from hil_sim.forward_model.shots import AntennaPairs, WaveModel
from tests.support.line_source import lag_ns, layered_field

LONG = True
PEER = "gprmax==4.0.2"
OFFSETS_M = np.array([0.16, 0.50, 1.00])
THETA = np.array([0.21, 0.38])
THICKNESSES_M = [0.4, 0.2]
INDEX = (THETA + 0.1841) / 0.1181
WINDOW_NS = 23.0
GPRMAX_CELLS_M = (0.005, 0.0025, 0.00125)
AIR_M = 0.15
"""Above the antennas in gprMax. With much less, its absorbing layer spoils the grazing air wave."""


def rows():
    python = peer_python("gprmax", PEER)
    time_ns, ours, our_s = run_ours()
    exact = layered_field(time_ns, OFFSETS_M, [*INDEX**2, 4.5], THICKNESSES_M, 1e-3)
    our_error_ns = np.abs(lags_ns(ours, exact, time_ns)[0]).max()
    ratios = []
    for cell_m in GPRMAX_CELLS_M:
        theirs, their_s = run_gprmax(python, cell_m, time_ns)
        error_ns = np.abs(lags_ns(theirs, exact, time_ns)[0]).max()
        print(f"gprMax at {cell_m * 1000:g} mm: {their_s:.2f} s, {error_ns:.3f} ns off the exact field")
        # The finest of gprMax's grids that is still no better than ours gives a lower bound on the ratio.
        if error_ns >= our_error_ns or not ratios:
            ratios.append(their_s / our_s)
    lags, arrivals = lags_ns(ours, theirs, time_ns)
    return [
        row("FDTD: gprMax's finest grid against the exact field, ns", error_ns, "<=", 0.03, peer=PEER),
        row("FDTD: worst arrival against the exact field, ns", our_error_ns, "<=", 0.03, cpu_s=our_s),
        row("FDTD: worst arrival against converged gprMax, %", 100 * np.abs(lags / arrivals).max(), "<=", 1, peer=PEER),
        row("FDTD: times faster than gprMax at no worse accuracy", ratios[-1], ">=", 10, peer=PEER),
    ]


def run_ours():
    scenario = Scenario(domain={"to_m": 1.0}, waves={"margin_m": 0.1})
    model = WaveModel(scenario, AntennaPairs(mhz=1000, height_m=0, window_ns=WINDOW_NS), 0, 1)
    medium = model.medium(np.tile(np.repeat(THETA, [80, 40]), (50, 1)))
    shot = Shot(0.0, OFFSETS_M, np.arange(3))
    traces = model.shoot(medium, shot)
    started = time.process_time()
    for _ in range(20):
        model.shoot(medium, shot)
    return model.solver.time_ns, traces, (time.process_time() - started) / 20


def run_gprmax(python, cell_m, time_ns):
    """Return gprMax's traces for the same ground and margins, and its CPU time on one thread, less its set-up's."""
    edge_m = 10 * cell_m  # its absorbing layer lies inside the domain
    source_m, floor_m, width_m = edge_m + 0.1, edge_m + 0.03, 1.2 + 2 * edge_m
    lines = [
        f"#domain: {width_m} {floor_m + 0.6 + AIR_M + edge_m} {cell_m}",
        f"#dx_dy_dz: {cell_m} {cell_m} {cell_m}",
        "#waveform: ricker 1 1e9 pulse",
        f"#hertzian_dipole: z {source_m} {floor_m + 0.6} 0 pulse",
        *(f"#rx: {source_m + offset_m} {floor_m + 0.6} 0" for offset_m in OFFSETS_M),
    ]
    for number, (permittivity, top_m) in enumerate(zip([*INDEX**2, 4.5], [0.6, 0.2, 0.0], strict=True)):
        lines += [f"#material: {permittivity} 0.001 1 0 soil{number}"]
        lines += [f"#box: 0 0 0 {width_m} {floor_m + top_m} {cell_m} soil{number}"]
    spent_s = []
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "tank.in"
        for window_s in (1e-11, (WINDOW_NS + 1.6) * 1e-9):
            model.write_text("\n".join([*lines, f"#time_window: {window_s}", ""]))
            before = os.times().children_user
            environment = os.environ | {"OMP_NUM_THREADS": "1"}
            subprocess.run([python, "-m", "gprMax", str(model)], env=environment, check=True, capture_output=True)
            spent_s.append(os.times().children_user - before)
        with h5py.File(model.with_suffix(".h5")) as file:
            traces = np.array([file[f"rxs/rx{number + 1}/Ez"] for number in range(len(OFFSETS_M))])
            stepped_ns = np.arange(traces.shape[1]) * file.attrs["dt"] * 1e9 - 2**0.5
    return CubicSpline(stepped_ns, traces, axis=1)(time_ns.clip(stepped_ns[0])), spent_s[1] - spent_s[0]


def lags_ns(traces, others, time_ns):
    """Return the lags and the times of the far air wave, the ground wave at 0.5 m, and the base's echo at each offset."""
    vertical_ns = 2 * INDEX @ THICKNESSES_M / 0.2998
    echoes_ns = np.hypot(vertical_ns, OFFSETS_M * vertical_ns / 1.2)
    which, arrivals_ns = [2, 1, 0, 1, 2], np.array([1 / 0.2998, 0.5 * INDEX[0] / 0.2998, *echoes_ns])
    gates = np.exp(-(((time_ns - arrivals_ns[:, None]) / 1.5) ** 4))
    return lag_ns(traces[which] * gates, others[which] * gates, time_ns), arrivals_ns
