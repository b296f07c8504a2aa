"""Enforces an emergency stop: at once in every thread, and after a restart."""

import json
import logging
import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from acquisition.engine.states import LATCHED, State

logger = logging.getLogger(__name__)


class Interlock:
    """Stops the drivers' threads from moving or opening anything, before the engine's loop has processed the stop.

    Each trip has a token. Clearing resets only the trips that the loop has processed, so it can't undo a newer one.
    """

    def __init__(self) -> None:
        self._trips: set[object] = set()

    @property
    def tripped(self) -> bool:
        return bool(self._trips)

    def trip(self) -> object:
        self._trips.add(token := object())
        return token

    def reset(self, tokens: list[object]) -> None:
        self._trips.difference_update(tokens)


class LatchFile:
    """Saves a fault or an emergency stop across restarts. It has its own thread, so it never waits for the log."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer = ThreadPoolExecutor(1, "latch")

    def load(self) -> tuple[State, str | None]:
        if not self._path.exists():
            return State.IDLE, None
        try:
            saved = json.loads(self._path.read_text(encoding="utf-8"))
            return State(saved["state"]), saved["cause"]
        except (ValueError, KeyError, TypeError):
            return State.FAULT, "the daemon was in a fault or an emergency stop when it last stopped"

    def save(self, state: State, cause: str | None) -> Future[None]:
        """Any thread may call this."""
        return self._writer.submit(self._write, state, cause)

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, state: State, cause: str | None) -> None:
        try:
            if state not in LATCHED:
                self._path.unlink(missing_ok=True)
                return
            with self._path.open("w", encoding="utf-8") as file:
                json.dump({"state": state, "cause": cause}, file)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            logger.error("the fault or emergency stop couldn't be saved, so a restart will clear it: %s", error)
