"""Stores traces in QCoDeS's SQLite database, an `add_result` a block, with and without its background writer."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import qcodes
from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment


def store(blocks, path, in_background):
    initialise_or_create_database_at(path)
    measurement = Measurement(load_or_create_experiment("survey", "tank"))
    measurement.register_custom_parameter("first_position", unit="m")
    # An array goes in as one blob, where the default type would make a row of each sample.
    measurement.register_custom_parameter("traces", unit="mV", setpoints=("first_position",), paramtype="array")
    # Its cache for live plots is copied at every call, so leaving that on would make a long run ever slower.
    with measurement.run(write_in_background=in_background, in_memory_cache=False) as saver:
        started = time.perf_counter()
        for number, block in enumerate(blocks):
            saver.add_result(("first_position", 0.01 * number * len(block)), ("traces", block))
        saver.flush_data_to_database(block=True)
        spent_s = time.perf_counter() - started
    assert saver.dataset.number_of_results == len(blocks)
    return spent_s


blocks, folder = np.load(sys.argv[1]), Path(sys.argv[2])
seconds = min(store(blocks, folder / f"qcodes{turn}.db", turn % 2 == 1) for turn in range(4))
print(json.dumps({"peer": f"QCoDeS {qcodes.__version__}, SQLite", "traces_per_s": blocks[..., 0].size / seconds}))
