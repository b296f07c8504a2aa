"""Storing traces, against QCoDeS and Bluesky.

Each side gets the same traces of 512 samples on the same disk, in the same calls: one trace a call, and then 32. Its
best turn counts. Ours also stores stamps, flags and checksums, and is timed until the last is synced to the disk. What
was stored is checked afterwards. The longer series includes the checkpoints that a burst leaves for later.
"""

import tempfile
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from acquisition.engine.log_writer import LogWriter
from benchmarks.support import ROOT, peer_python, row, run_peer
from storage.db.database import RAW, Database
from storage.db.log import Log, new_id
from survey_model.clock import Clock
from survey_model.records import BLOCK_TRACES, Kind, Run, block_body

TRACES, SAMPLES = 3_200, 512
PEERS = {"QCoDeS": ("qcodes",), "Bluesky": ("bluesky", "suitcase-msgpack")}
TARGETS = {("QCoDeS", 1): 1.5, ("QCoDeS", BLOCK_TRACES): 1, ("Bluesky", 1): 3, ("Bluesky", BLOCK_TRACES): 3}


def rows():
    burst = np.random.default_rng(0).normal(size=(TRACES, SAMPLES)).astype(np.float32)
    pythons = {name: peer_python(name.lower(), *needs) for name, needs in PEERS.items()}
    found = []
    cases = [(name, size, target, burst) for (name, size), target in TARGETS.items()]
    cases += [(name, size, target, np.tile(burst, (10, 1))) for name, size, target, _ in cases if name == "QCoDeS"]
    for name, size, target, traces in cases:
        # The system's temporary folder may be in memory, where a sync costs nothing.
        with tempfile.TemporaryDirectory(dir=ROOT, prefix=".storing-") as scratch:
            folder = Path(scratch)
            np.save(folder / "blocks.npy", traces.reshape(-1, size, SAMPLES))
            rate = max(store(traces, size, folder / f"ours{turn}") for turn in range(4))
            peer = run_peer(pythons[name], f"{name.lower()}_store.py", folder / "blocks.npy", folder)
        notes = {"peer": peer["peer"], "traces_per_s": rate, "peer_traces_per_s": peer["traces_per_s"]}
        found.append(
            row(
                f"Storing {len(traces):,} traces, {size} a call, times {name}",
                rate / peer["traces_per_s"],
                ">=",
                target,
                **notes,
            )
        )
    return found


def store(traces, size, folder):
    """Return the traces stored a second."""
    count, run = len(traces), Run(new_id(), "bench", "storing", 0.0, {})
    arrays = {
        "samples": traces,
        "station": np.arange(count, dtype=np.int32),
        "device_time_s": np.zeros(count),
        "time_s": np.zeros(count),
        "flags": np.zeros(count, np.uint16),
        "tx_m": np.zeros((count, 3)),
        "rx_m": np.zeros((count, 3)),
        "position_source": np.zeros(count, np.uint8),
    }
    folder.mkdir()
    with Database(folder / RAW, create=True) as database:
        log, nobody = Log(database), SimpleNamespace(offer=lambda record: None)
        log.add_run(run)
        with closing(LogWriter(log, Clock(), nobody, folder / "reserve", print)) as log_writer:
            started = time.perf_counter()
            for first in range(0, count, size):
                block = {name: values[first : first + size] for name, values in arrays.items()}
                log_writer.append(run.id, Kind.BLOCK, block_body(block, 0.05), (0, "COP", 1))
            assert log_writer.flush()
            spent_s = time.perf_counter() - started
        assert np.array_equal(np.concatenate([record.body["arrays"]["samples"] for record in log.read(run.id)]), traces)
    return count / spent_s
