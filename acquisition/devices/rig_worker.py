"""The one thread that moves the gantry and reads the radar, for the engine's loop."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from acquisition.devices.encoded_gantry import StopCheck
from acquisition.engine.emergency_stop import Interlock
from acquisition.engine.states import Halt
from survey_model.errors import MotionFault

T = TypeVar("T")
HANG_REAL_S = 120.0
"""Longer than any driver's own deadline, and than a record may wait for the disk."""


class RigWorker:
    """Runs one blocking operation at a time. `on_hang` is called if one neither ends nor calls its `check_stop`."""

    def __init__(self, interlock: Interlock, on_hang: Callable[[], None]) -> None:
        self._interlock, self._on_hang = interlock, on_hang
        self._executor = ThreadPoolExecutor(1, "rig")
        self.waiting = 0
        """The operations that haven't ended."""

    async def do(self, operation: Callable[[StopCheck], T]) -> T:
        """Run an operation. It must often call its argument, which raises `Halt` after a cancellation or an emergency
        stop.

        A cancelled caller still waits for the operation to end. If that succeeded, its result is returned and the
        cancellation takes effect at the next await, so that finished work is never lost.
        """
        stop, checked_s = threading.Event(), time.monotonic()

        def check_stop() -> None:
            nonlocal checked_s
            checked_s = time.monotonic()
            if stop.is_set() or self._interlock.tripped:
                raise Halt

        ended = asyncio.wrap_future(self._executor.submit(operation, check_stop))
        self.waiting += 1
        while not ended.done():
            try:
                await asyncio.wait([ended], timeout=HANG_REAL_S / 4)
            except asyncio.CancelledError:
                stop.set()
            if not ended.done() and time.monotonic() - checked_s > HANG_REAL_S:
                checked_s = time.monotonic()
                self._on_hang()
        self.waiting -= 1
        if stop.is_set():
            if not isinstance(ended.exception(), MotionFault | None):  # any other error was caused by the stop
                raise asyncio.CancelledError
            if task := asyncio.current_task():
                task.cancel()
        return ended.result()

    def close(self) -> None:
        self._executor.shutdown(wait=False)
