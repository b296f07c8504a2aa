"""The hydraulics method's time for an update, in a short and in a long run, and for the reference set `pulses`.

Times are CPU times, so they are those of one core. `live` has the delay of the water contents.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.support import ROOT, row
from tests.support.hydraulics import experiment, feed, method_for

LONG = True
_PULSES = ROOT.parent / "shared/reference/pulses"


def rows():
    valve = [at + 20 * pulse for pulse in range(10) for at in (1.5, 11.5)]
    made = experiment(passes=200, until=200, valve=valve)
    _seconds_each(made, 3)  # which compiles the solver
    each_s, layered_s = _seconds_each(made, 200), _seconds_each(made, 50, layer_depths_m=(0.15, 0.3))
    return [
        row("An update in the first 40 passes, worst, s", each_s[:40].max(), "<=", 2, median_s=np.median(each_s[:40])),
        row("An update in 200 passes and 10 pulses, worst, s", each_s.max(), "<=", 2, median_s=np.median(each_s)),
        row("An update with three layers, worst, s", layered_s.max(), "<=", 2, median_s=np.median(layered_s)),
        row("analyse hydraulics on pulses, with figures, s", _pulses_s(), "<=", 60),
    ]


def _seconds_each(made, passes, **settings):
    method, spent_s = method_for(made.layout, reflector_depth_m=0.5, irrigation_mm_min=3, **settings), []
    for item in made.items:
        started = time.process_time()
        fits = [result for result in feed(method, [item]) if result.table == "hydraulic_fit"]
        assert not any(fit.columns["flags"][0] for fit in fits), "a withheld fit makes no forecast, and so is quicker"
        spent_s += [time.process_time() - started] * len(fits)
        if len(spent_s) == passes:
            break
    return np.array(spent_s)


def _pulses_s():
    options = ["--reflector-depth", "0.55", "--relation", "ferre", "--irrigated-area", "1,1,3,3"]
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-P", "-m", "wetfront", "analyse", "hydraulics", _PULSES / "index.csv", *options]
        before, started = os.times(), time.perf_counter()
        subprocess.run([*command, "--flow", _PULSES / "flow.csv", "--out", out], stdout=sys.stderr, check=True)
        after = os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return max(cpu_s, time.perf_counter() - started)
