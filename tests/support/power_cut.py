"""A power cut on Linux: the writer is killed, and each sector that it hadn't synced is kept or dropped at random.

The simulation doesn't reorder or drop changes to folders, and takes it that the disk honours a sync.
"""

import os
import random
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from acquisition.engine.log_writer import LogWriter
from storage.db.database import RAW
from storage.db.recovery.opening import read_log, write_log
from storage.db.recovery.verify import verify
from survey_model.clock import Clock
from survey_model.records import Kind, block_body
from tests.support.logs import new_run
from tests.support.servers import find_program

SECTOR = 512


def build_library(folder):
    library = folder / "power_cut.so"
    source = Path(__file__).with_suffix(".c")
    subprocess.run([find_program("cc"), "-shared", "-fPIC", "-O", source, "-o", library, "-ldl"], check=True)
    return library


def cut_power(folder, library, seed, careless=False):
    """Return how many published records are then missing or wrong. A `careless` writer doesn't sync its commits."""
    chance = random.Random(seed)
    folder.mkdir()
    command = [sys.executable, "-m", __name__, folder, *["careless"] * careless]
    environment = os.environ | {"LD_PRELOAD": str(library)}
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, cwd=root) as writer:
        published = chance.randrange(5, 150)  # the write-ahead log is checkpointed about every 50
        assert all(writer.stdout.readline() for _ in range(published))
        time.sleep(chance.random() / 50)  # so that the cut falls anywhere in a commit
        writer.kill()
        published += writer.stdout.read().count(b"\n")
    for path in (folder / RAW, folder / f"{RAW}-wal", folder / f"{RAW}.heads"):
        kept = Path(f"{path}.synced")
        path.write_bytes(_torn(kept.read_bytes() if kept.exists() else b"", path.read_bytes(), chance))
    (folder / f"{RAW}-shm").unlink()
    with write_log(folder):
        pass
    with read_log(folder) as log:
        blocks = [one for run in log.run_ids() for one in log.read(run, kind=Kind.BLOCK)]
        sound = {one.seq for one in blocks if np.array_equal(one.body["arrays"]["samples"], _samples(one.seq))}
        assert len(sound) == len(blocks) and (careless or verify(log).ok)
    return len(set(range(1, published + 1)) - sound)


def _torn(synced, written, chance):
    share = chance.choice([0.0, 0.5, 0.95])
    size = len(written) if chance.random() < share else len(synced)
    sectors = range(0, size, SECTOR)
    return b"".join(
        (written if chance.random() < share else synced)[at : at + SECTOR].ljust(SECTOR, b"\0") for at in sectors
    )[:size]


def _samples(seq):
    return np.random.default_rng(seq).random((32, 512), np.float32)


def _record(folder, careless):
    """Store blocks for ever, and print a line as each is published."""
    publisher = SimpleNamespace(offer=lambda record: print(record.seq, flush=True))
    with write_log(folder) as log, closing(LogWriter(log, Clock(), publisher, folder / "reserve", print)) as writer:
        log.add_run(run := new_run())
        if careless:
            with log.database.reading() as connection:
                connection.exec_driver_sql("PRAGMA synchronous=OFF")
        for seq in range(1, 10**6):
            arrays = {"samples": _samples(seq), "station": np.arange(32)}
            writer.append(run.id, Kind.BLOCK, block_body(arrays, 0.1), (0, "COP", 1))
            if seq % 3 == 0:
                writer.flush()


if __name__ == "__main__":
    _record(Path(sys.argv[1]), careless=len(sys.argv) > 2)
