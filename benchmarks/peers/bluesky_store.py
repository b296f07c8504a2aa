"""Stores traces through Bluesky's run engine, an event a block, in suitcase-msgpack's files, which need no server."""

import json
import sys
import time
from importlib.metadata import version
from pathlib import Path

import msgpack
import msgpack_numpy
import numpy as np
from bluesky import RunEngine
from bluesky.plan_stubs import trigger_and_read
from bluesky.preprocessors import run_wrapper
from suitcase.msgpack import Serializer


class Radar:
    """The least that Bluesky can read: no trigger to wait for, and none of ophyd's overhead."""

    name, parent = "radar", None

    def __init__(self, blocks):
        self._blocks, self._shape = iter(blocks), list(blocks.shape[1:])

    def read(self):
        return {"traces": {"value": next(self._blocks), "timestamp": time.time()}}

    def describe(self):
        return {"traces": {"source": "radar", "dtype": "array", "shape": self._shape}}


def store(blocks, folder):
    engine, radar = RunEngine({}), Radar(blocks)

    def survey():
        for _ in blocks:
            yield from trigger_and_read([radar])

    with Serializer(folder) as serializer:
        started = time.perf_counter()
        engine(run_wrapper(survey()), serializer)
    spent_s = time.perf_counter() - started
    with next(folder.glob("*.msgpack")).open("rb") as file:
        documents = list(msgpack.Unpacker(file, object_hook=msgpack_numpy.decode))
    stored = [document["data"]["traces"] for name, document in documents if name.startswith("event")]
    assert np.array_equal(np.reshape(stored, blocks.shape), blocks)
    return spent_s


blocks, folder = np.load(sys.argv[1]), Path(sys.argv[2])
seconds = min(store(blocks, folder / f"bluesky{turn}") for turn in range(2))
peer = f"Bluesky {version('bluesky')}, suitcase-msgpack {version('suitcase-msgpack')}"
print(json.dumps({"peer": peer, "traces_per_s": blocks[..., 0].size / seconds}))
