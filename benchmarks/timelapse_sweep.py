"""Water content in a seeded sweep of simulated tanks, with default settings. Takes about five minutes.

The tanks are 0.3 to 1.2 m deep, at 250 to 1000 MHz, wetting or draining, with a full, faint or no air wave. Each has one
or two reflectors brighter than its base, 1 ns of drift, ten times the usual noise and 5% dead traces. The method was
developed on seeds below 1200, so the sweep uses others.
"""

import math

import numpy as np

from benchmarks.support import row
from hil_sim.grounds.dielectric import refractive_index
from survey_model.base import C_M_NS
from tests.support.tanks import draw_tank, judge, shares

LONG = True
SEEDS = range(2000, 2300)


def rows():
    specs = [draw_tank(seed) for seed in SEEDS]
    found = np.array([shares(*judge(spec)) for spec in specs])
    right, answered, unflagged, covered = 100 * found.mean(axis=0)
    apart = np.array([echoes_are_apart(spec) for spec in specs])
    return [
        row("sweep: θ within 0.015 or flagged, %", right, ">=", 99, tanks=len(specs)),
        row("sweep: θ answered, %", answered, ">=", 90),
        row("sweep: θ answered with no flag, %", unflagged, ">=", 75),
        row("sweep: θ inside its 95% interval, %", covered, ">=", 92),
        row("sweep: θ outside its 95% interval, or not answered, %", 100 - covered, ">=", 2),
        row(
            "sweep: θ answered with no flag where the echoes are 1.5 periods apart, %",
            100 * found[apart, 2].mean(),
            ">=",
            90,
            tanks=int(apart.sum()),
        ),
    ]


def echoes_are_apart(spec):
    """Tell whether the ground wave, the base and each decoy are all 1.5 periods apart in the first cycle."""
    theta = spec.theta_wet if spec.draining else spec.theta_initial
    slowness = float(refractive_index(np.array(theta), spec.relation, spec.porosity)) / C_M_NS
    period_ns = 1000 / spec.antenna_mhz
    offset_m = 0.16 * math.sqrt(period_ns)
    depths_m = np.array([0, spec.depth_m, *(decoy.depth_m for decoy in spec.decoys)])
    in_gravel_ns = 2 * np.maximum(depths_m - spec.depth_m, 0) * math.sqrt(spec.base_permittivity) / C_M_NS
    times_ns = slowness * np.hypot(2 * np.minimum(depths_m, spec.depth_m), offset_m) + in_gravel_ns
    return np.diff(np.sort(times_ns)).min() > 1.5 * period_ns
