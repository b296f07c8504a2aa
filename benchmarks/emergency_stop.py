"""An emergency stop's delay to the wire in mid-profile, with the engine's loop or the disk blocked."""

import logging
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.support import row
from tests.support.engine import blocked, engine_bench
from tests.support.relay import Relay
from tests.support.station import COP, small_plan
from tests.support.waiting import until

STOPS = 8
_HOLD, _FLOOD_TOGGLE = b"!", b"\xa0"


def rows():
    """The delay is until both the hold and the valve's closing have crossed the controller's wire."""
    logging.disable(logging.CRITICAL)
    sys.setswitchinterval(0.001)  # as the daemon does
    crossed = {}

    def tap(chunk, upward):
        for byte in (_HOLD, _FLOOD_TOGGLE):
            if upward and byte in chunk:
                crossed.setdefault(byte, time.perf_counter())

    def through_a_relay(devices):
        settings = devices["gantry"].model_dump()
        return devices | {"gantry": settings | {"port": stack.enter_context(Relay(settings["port"], tap)).url}}

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        bench = stack.enter_context(engine_bench(folder, 1, wires=through_a_relay, wire="socket"))
        water = [{"at_s": 0, "output": "irrigation", "on": True}]
        bench.start(small_plan(1000, profiles=[COP | {"step_m": 0.002}], actions=water))
        hindrances = {
            "nothing": nullcontext,
            "the loop": lambda: blocked(bench.engine),
            "the disk": lambda: hung(bench),
        }
        delays_ms = {name: [] for name in hindrances}
        for _ in range(STOPS):
            for name, hindrance in hindrances.items():
                traces = bench.engine.status()["traces"]
                until(
                    lambda traces=traces: (
                        bench.engine.status()["traces"] > traces + 20 and bench.engine.status()["outputs"]["irrigation"]
                    )
                )
                with hindrance():
                    crossed.clear()
                    asked = time.perf_counter()
                    bench.engine.hold()
                    until(lambda: len(crossed) == 2)
                delays_ms[name].append(1000 * (max(crossed.values()) - asked))
                bench.engine.await_hold()
                bench.engine.clear()
                bench.engine.resume()
    return [
        row(
            f"emergency stop to the wire, {name} blocked, worst, ms",
            max(delays),
            "<=",
            50,
            median_ms=float(np.median(delays)),
        )
        for name, delays in delays_ms.items()
    ]


@contextmanager
def hung(bench):
    """Hang the next commit, and wait until the records behind it have filled the backlog."""
    disk, append = threading.Event(), bench.log.append_rows
    with (
        mock.patch("acquisition.engine.log_writer.MAX_WAITING", 2),
        mock.patch.object(bench.log, "append_rows", lambda *given: disk.wait() and append(*given)),
    ):
        try:
            until(lambda: len(bench.engine.log_writer._waiting) >= 2)
            yield
        finally:
            disk.set()
