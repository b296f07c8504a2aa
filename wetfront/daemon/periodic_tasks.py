"""Periodic work outside the engine's loop."""

import logging
import threading
from collections.abc import Callable

logger = logging.getLogger(__name__)


class PeriodicTasks:
    """Calls each function periodically in its own thread, so that none can delay another."""

    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def every(self, real_s: float, name: str, function: Callable[[], object]) -> None:
        def repeat() -> None:
            while not self._stopping.wait(real_s):
                try:
                    function()
                except Exception:
                    logger.exception("%s failed", name)
                    self._stopping.wait(1.0)

        self._threads.append(threading.Thread(target=repeat, name=name, daemon=True))
        self._threads[-1].start()

    def close(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join(30)
