"""First breaks against published picks, and velocities on 300 seeded gathers with known truth."""

import numpy as np

from benchmarks.support import ROOT, row
from geophysics.picking.first_breaks import pick_first_breaks
from geophysics.velocity.gathers import direct_waves, reflections
from storage.formats.radar.reader import read_radargram
from tests.support.gathers import random_gather

CROSSHOLE = ROOT.parent / "shared/field/rd3/bhtomopy-crosshole"


def rows():
    return [*(crosshole_rows() if CROSSHOLE.is_dir() else []), *gather_rows()]


def crosshole_rows():
    radargram = read_radargram(CROSSHOLE / "t0102.rd3")
    published = np.genfromtxt(CROSSHOLE / "picks.csv", delimiter=",", names=True)
    shares = {}
    for picker in ("aic", "energy-ratio", "threshold"):
        ours = pick_first_breaks(radargram.samples, radargram.dt_ns, picker).time_ns[published["trace"].astype(int)]
        difference = ours - published["first_break_ns"]
        shares[picker] = float(np.mean(np.abs(difference - np.nanmedian(difference)) <= 1.5))
    return [row("Published crosshole picks matched within 1.5 ns, share", shares.pop("aic"), ">=", 0.9, **shares)]


def gather_rows():
    air, ground, depths = [], [], []
    for gather in map(random_gather, range(2000, 2300)):
        traces = (gather.samples, gather.dt_ns, gather.offset_m)
        direct = direct_waves(*traces)
        found_m = np.array([fit.depth_m for fit in reflections(*traces, direct)])
        air.append((direct.air is not None) == gather.air)
        ground.append(direct.ground is not None and abs(direct.ground.velocity_m_ns / gather.speed - 1) < 0.04)
        depths += [np.any(np.abs(found_m / (t0_ns * speed / 2) - 1) < 0.05) for t0_ns, speed in gather.layers]
    return [
        row("Synthetic gathers, air wave rightly found or not found, share", float(np.mean(air)), ">=", 0.95),
        row("Synthetic gathers, ground wave within 4%, share", float(np.mean(ground)), ">=", 0.9),
        row("Synthetic gathers, reflectors' depths within 5%, share", float(np.mean(depths)), ">=", 0.9),
    ]
