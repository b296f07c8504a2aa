"""How soon `wetfront --help` answers, and how soon a daemon answers and has its first trace, on a real clock.

The demo is timed too, but it homes and calibrates its gantry on a clock that runs ten times as fast. It is taken with an
empty cache of compiled code, as just after installing, and then as the best of three.
"""

import os
import shutil
import signal
import subprocess
import sysconfig
import tempfile
import time
from pathlib import Path

from benchmarks.support import best_of, row
from survey_model.rig import gantry_rig
from tests.support.station import station
from wetfront.api.light_client import request
from wetfront.demo.tank import tank_plan

WETFRONT = shutil.which("wetfront", path=sysconfig.get_path("scripts"))
_PATIENCE_S = 120


def rows():
    with tempfile.TemporaryDirectory() as folder:
        help_s = best_of(lambda: subprocess.run([WETFRONT, "--help"], cwd=folder, capture_output=True, check=True), 10)
        cache = {"NUMBA_CACHE_DIR": str(Path(folder, "numba"))}
        first_s, *later_s = (first_trace_s(folder, f"data{turn}", cache) for turn in range(4))
        answer_s, trace_s = daemon_start_s(Path(folder, "daemon"))
    return [
        row("wetfront --help, s", help_s, "<=", 0.3),
        row("wetfront serve, until it answers, s", answer_s, "<=", 3),
        row("wetfront serve, until its first trace, with homing and calibration in real time, s", trace_s, "<=", 20),
        row("The demo's first trace, after a fast set-up, s", min(later_s), "<=", 5),
        row("The demo's first trace with nothing compiled yet, s", first_s, "<=", 5),
    ]


def daemon_start_s(folder):
    with station(folder, 1, {"rig": gantry_rig()}) as site:
        site.kill(signal.SIGTERM)
        started = time.perf_counter()
        site.serve()
        site.status()
        answer_s = time.perf_counter() - started
        site.await_state("idle")
        site.start(tank_plan(1).model_dump(mode="json"))
        site.await_traces(1)
        return answer_s, time.perf_counter() - started


def first_trace_s(folder, data, variables):
    command, started = [WETFRONT, "demo", "--port", "0", "--data", data], time.perf_counter()
    with subprocess.Popen(command, cwd=folder, env=os.environ | variables, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = demo.stdout.readline().split()[-1]
            while not request(url, "GET", "/status")["traces"]:
                assert time.perf_counter() - started < _PATIENCE_S, "the demo takes no trace"
                time.sleep(0.05)
            return time.perf_counter() - started
        finally:
            demo.terminate()
