"""Reanalysing a run the size of Lytle's, 142,695 traces of 512 samples, beside release 1.

Release 1 is unpacked from the repository's history, and its own benchmark stores the run: the simulated tank, surveyed in
100 cycles of three CMPs and a COP. The time is that of the whole command, from the interpreter's start to the last table,
without figures. After a turn that fills numba's caches, the sides take turns, and the best of each counts.
"""

import csv
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.support import ROOT, row

RELEASE_1 = "727559b"
TURNS = 4
_STORE = "import numpy, pathlib, benchmarks.reanalysis as b; numpy.save('truth', b.store_survey(pathlib.Path('run')))"


def rows():
    with tempfile.TemporaryDirectory() as scratch:
        release, data, out = Path(scratch, "release"), Path(scratch, "run"), Path(scratch, "out")
        archive = subprocess.run(["git", "archive", RELEASE_1], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        python(release, "-c", _STORE)
        shutil.copytree(release / "run", data)  # opening a run may bring its schema up to date

        def seconds(code, source, *options):
            shutil.rmtree(out, ignore_errors=True)
            return python(
                code, "-m", "wetfront", "analyse", "timelapse", source, "--out", out, "--no-figures", *options
            )

        sides = [(release, release / "run"), (ROOT, data, "--cores=1"), (ROOT, data)]
        released_s, one_core_s, spent_s = np.min([[seconds(*side) for side in sides] for _ in range(1 + TURNS)][1:], 0)
        with (out / "timelapse.csv").open(encoding="utf-8-sig", newline="") as file:
            theta = np.array([float(line["theta_bulk"] or "nan") for line in csv.DictReader(file)])
        right = np.mean(np.abs(theta - np.load(release / "truth.npy")) <= 0.015)
    times = {"seconds": spent_s, "release_1_s": released_s, "one_core_s": one_core_s}
    times["one_core_share"] = one_core_s / released_s
    return [
        row(
            "Reanalysing the paper's 142,695 traces, share of release 1's time",
            spent_s / released_s,
            "<=",
            2 / 3,
            **times,
        ),
        row("Share of that reanalysis's water contents within 0.015 of the truth", right, ">=", 0.95),
    ]


def python(code, *arguments):
    """Run Python on the packages in a folder, and return the time that it took."""
    environment, started = os.environ | {"PYTHONPATH": str(code)}, time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=code, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started
