"""`wetfront import` of 200 files and of 2,000, in three formats and three arrangements.

No file has its optional sidecars. The time is that of the whole command, best of three. The second figure leaves out the
start-up, taken as the time for one file, which would hide a growth.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support import best_of, row
from storage.formats.index.index_file import write_index
from storage.formats.index.row import IndexRow
from tests.support import radar_files

LONG = True
COUNTS = (1, 200, 2000)
TRACES = np.random.default_rng(0).integers(-2000, 2000, (100, 256))
WRITERS = {
    "DZT": lambda stem: radar_files.dzt(stem.with_suffix(".DZT"), (TRACES,)),
    "DT1": lambda stem: radar_files.dt1(stem.with_suffix(".DT1"), TRACES),
    "MALÅ": lambda stem: radar_files.rd3(stem.with_suffix(".rd3"), TRACES),
}
ARRANGEMENTS = {
    "20 lines in one folder": (20, 1),
    "20 lines with a folder each": (20, 20),
    "up to 1,000 lines": (1000, 1),
}


def rows():
    cases = [(kind, "20 lines in one folder") for kind in WRITERS] + [("DZT", name) for name in list(ARRANGEMENTS)[1:]]
    return [measure(*case) for case in cases]


def measure(kind, arrangement):
    one_s, few_s, many_s = (seconds(count, WRITERS[kind], *ARRANGEMENTS[arrangement]) for count in COUNTS)
    notes = {"of_200_s": few_s, "of_2000_s": many_s, "without_start_up": (many_s - one_s) / (few_s - one_s)}
    return row(f"Importing 2,000 {kind} files, {arrangement}: times as long as 200", many_s / few_s, "<=", 11, **notes)


def seconds(count, write, lines, folders):
    with tempfile.TemporaryDirectory() as scratch:
        index, data = write_survey(Path(scratch), count, write, lines, folders), Path(scratch, "run")

        def import_all():
            command = [sys.executable, "-P", "-m", "wetfront", "import", index, "--data", data]
            shutil.rmtree(data, ignore_errors=True)
            subprocess.run(command, stdout=subprocess.DEVNULL, check=True)

        return best_of(import_all)


def write_survey(root, count, write, lines, folders):
    listed = []
    for number in range(count):
        cycle, line = divmod(number, lines)
        (folder := root / f"files{line % folders}").mkdir(exist_ok=True)
        place_m = 0, 0.5 * line, 2, 0.5 * line
        file = write(folder / f"FILE{number:04}")
        listed.append(IndexRow(file, f"L{line}", "cop", cycle, 1.7e9 + 60 * number, *place_m, 0.2))
    write_index(root / "index.csv", listed)
    return root / "index.csv"
