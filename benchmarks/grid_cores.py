"""`wetfront analyse` on a grid of 12 lines, with two cores against one.

The command runs with its default options, and only the cores that it may use differ. Its start-up is the time that it
takes on the first two passes of one line, and is subtracted from both. Turns alternate, and each side's best counts.
With figures there is one turn.
`machine_limit` is what two independent one-core commands gain by running at once, which no sharing of work can exceed.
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
            compiling = ["analyse", method, Path(scratch, "grid", "run"), "--out", Path(scratch, "out"), "--no-figures"]
            timed(([*compiling, *options], psutil.Process().cpu_affinity()))
            for source, figures in (("run", "--no-figures"), ("files", "--no-figures"), ("run", "--figures")):
                found += compare(Path(scratch), method, source, [*options, figures])
    return found


def store(folder, sections):
    first = next(one.profile for one in sections if one.kind == "cop")
    for name, chosen in (("grid", sections), ("start", [one for one in sections if one.profile == first][:2])):
        export_sections(chosen, folder / name / "files", "rd7")
        import_index(folder / name / "files", folder / name / "run")


def compare(folder, method, source, options):
    def words(survey, out, *more):
        shutil.rmtree(folder / out, ignore_errors=True)
        return ["analyse", method, folder / survey / source, "--out", folder / out, *options, *more]

    first, second = psutil.Process().cpu_affinity()[:2]
    turns = [
        (
            timed((words("start", "short", "--no-figures"), [first])),
            timed((words("grid", "one"), [first])),
            timed((words("grid", "two"), [first, second])),
            timed((words("grid", "left"), [first]), (words("grid", "right"), [second])),
        )
        for _ in range(TURNS if "--no-figures" in options else 1)
    ]
    start_s, one_s, two_s, pair_s = np.min(turns, axis=0)
    one, two = folder / "one", folder / "two"
    differing = sum(not filecmp.cmp(path, two / path.name, shallow=False) for path in one.glob("*.csv"))
    differing += stored_revisions(one) != stored_revisions(two)
    name = f"{method} on {LINES} lines from {'a stored run' if source == 'run' else 'an index'}, {options[-1]}"
    notes = {"one_core_s": one_s, "two_cores_s": two_s, "start_up_s": start_s, "machine_limit": 2 * one_s / pair_s}
    return [
        row(f"{name}: two cores, times as fast as one", (one_s - start_s) / (two_s - start_s), ">=", 1.7, **notes),
        row(f"{name}: tables and databases that differ", differing, "==", 0),
    ]


def timed(*commands):
    """Run commands at once, each on its cores. A child inherits the cores of the process that starts it."""
    this, started, running = psutil.Process(), time.perf_counter(), []
    allowed = this.cpu_affinity()
    for words, cores in commands:
        this.cpu_affinity(cores)
        running.append(subprocess.Popen([sys.executable, "-P", "-m", "wetfront", *words], stdout=subprocess.DEVNULL))
    this.cpu_affinity(allowed)
    if any([process.wait() for process in running]):  # noqa: C419 (each must be waited for)
        raise RuntimeError("wetfront analyse failed")
    return time.perf_counter() - started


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
