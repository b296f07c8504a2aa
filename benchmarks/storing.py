"""Storing traces, against QCoDeS and Bluesky.

Each gets the same traces of 512 samples, on the same disk, and its best turn counts. The peers store a trace a record,
as their docs show it. Ours go through the daemon's journal in its blocks, with positions, stamps and checksums, until
the last is synced to the disk. A note gives the rate with one trace a block, which the daemon makes only when traces
come at under ten a second. What was stored is checked afterwards.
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


def rows():
    traces = np.random.default_rng(0).normal(size=(TRACES, SAMPLES)).astype(np.float32)
    pythons = {name: peer_python(name.lower(), *needs) for name, needs in PEERS.items()}
    # The system's temporary folder may be in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir=ROOT, prefix=".storing-") as scratch:
        folder = Path(scratch)
        np.save(folder / "traces.npy", traces)
        rate, singly = (
            max(store(traces, size, folder / f"{size}-{turn}") for turn in range(4)) for size in (BLOCK_TRACES, 1)
        )
        peers = {
            name: run_peer(python, f"{name.lower()}_store.py", folder / "traces.npy", folder)
            for name, python in pythons.items()
        }
    return [
        row(
            f"Storing traces, times {name}",
            rate / peer["traces_per_s"],
            ">=",
            3,
            peer=peer["peer"],
            traces_per_s=rate,
            peer_traces_per_s=peer["traces_per_s"],
            ratio_with_one_trace_a_block=singly / peer["traces_per_s"],
        )
        for name, peer in peers.items()
    ]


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
