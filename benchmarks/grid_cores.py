"""`wetfront analyse` on a grid of 12 lines, with two cores against one.

The command runs with its default options, and only the cores that it may use differ. Its start-up is the time that it
takes on the first two passes of one line, and is subtracted from both. Turns alternate, and each side's best counts.
"""

import filecmp
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.support import row
from hil_sim.grounds import TankSpec
from hil_sim.scenes.natural_soil import natural_soil_survey
from storage.formats.index.export import export_sections
from tests.support.revisions import stored_revisions
from tests.support.tank_survey import tank_survey
from wetfront.api.importing import import_index

LONG = True
LINES, CYCLES, TRACES = 12, 24, 250
TURNS = 3


def rows():
    if not hasattr(psutil.Process, "cpu_affinity") or len(psutil.Process().cpu_affinity()) < 2:
        return [row("A grid on two cores, times as fast as on one", None, ">=", 1.7, needs="two cores to choose from")]
    found = []
    for method, (survey, options) in SURVEYS.items():
        with tempfile.TemporaryDirectory() as scratch:
            store(Path(scratch), survey())
            for source, figures in (("run", "--no-figures"), ("files", "--no-figures"), ("run", "--figures")):
                found += compare(Path(scratch), method, source, [*options, figures])
    return found


def store(folder, sections):
    first = next(one.profile for one in sections if one.kind == "cop")
    for name, chosen in (("grid", sections), ("start", [one for one in sections if one.profile == first][:2])):
        export_sections(chosen, folder / name / "files", "rd7")
        import_index(folder / name / "files", folder / name / "run")


def compare(folder, method, source, options):
    def seconds(survey, cores, *more):
        out = folder / survey / str(cores)
        shutil.rmtree(out, ignore_errors=True)
        return timed(["analyse", method, folder / survey / source, "--out", out, *options, *more], cores)

    seconds("grid", 1)  # compiles
    turns = [[seconds("start", 1, "--no-figures"), seconds("grid", 1), seconds("grid", 2)] for _ in range(TURNS)]
    start_s, one_s, two_s = np.min(turns, axis=0)
    one, two = folder / "grid" / "1", folder / "grid" / "2"
    differing = sum(not filecmp.cmp(path, two / path.name, shallow=False) for path in one.glob("*.csv"))
    differing += stored_revisions(one) != stored_revisions(two)
    name = f"{method} on {LINES} lines from {'a stored run' if source == 'run' else 'an index'}, {options[-1]}"
    times = {"one_core_s": one_s, "two_cores_s": two_s, "start_up_s": start_s}
    return [
        row(f"{name}: two cores, times as fast as one", (one_s - start_s) / (two_s - start_s), ">=", 1.7, **times),
        row(f"{name}: tables and databases that differ", differing, "==", 0),
    ]


def timed(words, cores):
    """A child inherits the cores of the process that starts it."""
    allowed = psutil.Process().cpu_affinity()
    psutil.Process().cpu_affinity(allowed[:cores])
    try:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-P", "-m", "wetfront", *words], stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - started
    finally:
        psutil.Process().cpu_affinity(allowed)


def natural_soil():
    return natural_soil_survey(CYCLES, lines=LINES, length_m=0.02 * (TRACES - 1), backwards=()).sections


def tank():
    """Each line is a tank of its own, 0.2 m from the last. Every cycle begins with a CMP."""
    lines = [tank_survey(TankSpec(seed=n), CYCLES, 60, cop_traces=TRACES, cmps=int(n == 0))[0] for n in range(LINES)]
    moved = (_moved(one, number) for number, line in enumerate(lines) for one in line)
    return sorted(moved, key=lambda one: one.cycle)


def _moved(section, number):
    by_m, name = np.array([0.2 * number, 0, 0]), f"L{number + 1}" if section.kind == "cop" else section.profile
    time_s = section.time_s + 7 * (number > 0) + 2 * number
    return replace(section, profile=name, tx_m=section.tx_m + by_m, rx_m=section.rx_m + by_m, time_s=time_s)


SURVEYS = {"time-shift": (natural_soil, []), "timelapse": (tank, ["--reflector-depth=0.6"])}
