"""The peak memory of `wetfront analyse`, with figures, on an oscilloscope's traces of 27,000 samples.

Each method gets its own synthetic survey in two forms: sampled more finely over the same window, and sampled twice as
finely over a long window that ends in noise. The memory is that of the command and all its child processes together.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.support import row
from hil_sim.grounds import TankSpec
from hil_sim.scenes.buried import hillslope_survey, pipes_survey
from hil_sim.scenes.layered import groundwave_survey, waveguide_survey
from hil_sim.scenes.natural_soil import natural_soil_survey
from hil_sim.scenes.wells import borehole_survey
from storage.formats.index.export import export_sections
from tests.support.long_traces import lengthened, oversampled
from tests.support.tank_survey import tank_survey
from wetfront.api.importing import import_index

LONG = True
SAMPLES = 27_000
_POLL_S = 0.005


def rows():
    for_each = ((method, form) for method in SURVEYS for form in (oversampled, lengthened))
    return [measure(method, form) for method, form in for_each]


def measure(method, form):
    with tempfile.TemporaryDirectory() as scratch:
        options, traces = store_survey(Path(scratch), method, form)
        command = [sys.executable, "-P", "-m", "wetfront", "analyse", method, "--out", Path(scratch, "out"), *options]
        subprocess.run([*command, Path(scratch, "files")], stdout=subprocess.DEVNULL, check=True)  # compiles
        peaks = {f"{source}_mb": peak_mb([*command, Path(scratch, source)]) for source in ("files", "run")}
    name = f"{method}: peak memory on {form.__name__} traces of {SAMPLES:,} samples, MB"
    return row(name, max(peaks.values()), "<", 500, most_traces_in_a_pass=traces, **peaks)


def store_survey(folder, method, form):
    """Write the survey as files and as a run. Return the method's options, and the most traces in a pass."""
    sections, options = SURVEYS[method]()
    export_sections((form(one, SAMPLES) for one in sections), folder / "files", "rd7")
    import_index(folder / "files", folder / "run")
    return options, max(len(one.samples) for one in sections)


def peak_mb(command):
    peak = 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
            time.sleep(_POLL_S)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak / 1e6


def tank():
    return tank_survey(TankSpec(), 6, 60, cop_traces=404)[0], ["--reflector-depth=0.6"]


def scene(survey):
    given = {name: value for name, value in survey.settings.items() if isinstance(value, str | float | int)}
    return survey.sections, [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]


SURVEYS = {
    "timelapse": tank,
    "hydraulics": lambda: (tank()[0], ["--reflector-depth=0.6", "--irrigation=3"]),
    "time-shift": lambda: scene(natural_soil_survey(cycles=4, lines=3, length_m=5)),
    "macropores": lambda: scene(pipes_survey()),
    "lateral-flow": lambda: scene(hillslope_survey()),
    "groundwave": lambda: scene(groundwave_survey()),
    "waveguide": lambda: scene(waveguide_survey()),
    "borehole": lambda: scene(borehole_survey()),
}
