"""The daemon's memory while it serves a table of 43 MB by REST."""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.support import row
from interpretation.analysis.runner import tables_of
from interpretation.analysis.versions import latest_request
from storage.db.recovery.opening import read_log, write_results
from storage.db.results import AnalysisProgress
from survey_model.results import Result
from tests.support.archives import store_tank
from tests.support.faults import BARE
from tests.support.station import station

TABLE_MB, ROWS_A_PASS = 43, 400


def rows():
    with tempfile.TemporaryDirectory() as scratch:
        run, count = store_table(Path(scratch, "data"))
        with station(Path(scratch), arguments=BARE) as site:
            site.get("/runs")
            daemon, done = psutil.Process(site.process.pid), threading.Event()
            sizes = [daemon.memory_info().rss]

            def watch():
                while not done.wait(0.005):
                    sizes.append(daemon.memory_info().rss)

            (watcher := threading.Thread(target=watch)).start()
            started, size, lines = time.perf_counter(), 0, 0
            with site.http.stream("GET", f"/runs/{run}/tables/timelapse.csv") as reply:
                for chunk in reply.iter_bytes():
                    size, lines = size + len(chunk), lines + chunk.count(b"\n")
            spent_s = time.perf_counter() - started
            done.set()
            watcher.join()
    assert lines == count + 1 and size > TABLE_MB * 1e6
    growth_mb = (max(sizes) - sizes[0]) / 1e6
    return [row("The daemon's growth while it serves a table, MB", growth_mb, "<", 20, table_mb=size / 1e6, s=spent_s)]


def store_table(data):
    """Return the run's UUID, and the table's rows. A number takes over 19 characters with its comma."""
    run, chance = store_tank(data, "test", cycles=1), np.random.default_rng(0)
    names = [name for name in tables_of("timelapse")[0].columns if name != "flags"]
    passes = int(TABLE_MB * 1e6 / (19 * len(names) * ROWS_A_PASS)) + 1
    with read_log(data) as log, write_results(data) as store:
        store.add(analysis := latest_request(log, run))
        made = [
            Result(
                "timelapse",
                cycle,
                "COP",
                {name: chance.random(ROWS_A_PASS) for name in names} | {"flags": [""] * ROWS_A_PASS},
            )
            for cycle in range(passes)
        ]
        store.commit(analysis.id, made, AnalysisProgress(log.head(run.id).seq, passes, finished=True), None)
    return run.id, passes * ROWS_A_PASS
