"""Copies everything to PostgreSQL or to a second disk as it is recorded. Recording goes on while that is out of reach."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from tenacity import Retrying, retry_if_result, sleep_using_event, wait_exponential

from acquisition.engine.alerts import Alerts
from storage.db.database import RAW, RESULTS, Database
from storage.db.lock import writer_lock
from storage.db.log import Log
from storage.db.recovery.opening import Rebuilder
from storage.db.results import ResultStore
from storage.db.sync.copier import Copier
from survey_model.bodies import Level
from survey_model.errors import StorageError

_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 30.0
_CHECK_S = 3.0
_SILENT_S = 30.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Destination:
    key: str
    """Its key in the status, and the start of its alerts' names."""
    name: str
    open: Callable[[], AbstractContextManager[list[Database]]]

    @classmethod
    def postgres(cls, url: str) -> Self:
        return cls("postgres", "PostgreSQL", partial(_open_server, url))

    @classmethod
    def second_disk(cls, folder: Path) -> Self:
        return cls("copy", f"the copy in {folder}", partial(_open_folder, folder))


class Replicator:
    def __init__(self, destination: Destination, log: Log, store: ResultStore, alerts: Alerts) -> None:
        self._destination, self._log, self._store, self._alerts = destination, log, store, alerts
        self._error: str | None = None
        self._connected = self._caught_up = False
        self._answered_s = time.monotonic()
        self._told: set[tuple[str, str]] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="replicator", daemon=True)
        self._thread.start()

    def status(self) -> dict[str, Any]:
        if self._connected and time.monotonic() - self._answered_s > _SILENT_S:
            error = f"{self._destination.name} hasn't answered for over {_SILENT_S:g} s"
            return {"connected": False, "caught_up": False, "error": error}
        return {"connected": self._connected, "caught_up": self._caught_up, "error": self._error}

    def close(self) -> None:
        """Wait a few seconds for a last copy. The rest is sent at the next start."""
        self._closing.set()
        self._thread.join(5)

    def _keep_connected(self) -> None:
        connect_with_back_off = Retrying(
            retry=retry_if_result(lambda connected: not connected and not self._closing.is_set()),
            wait=wait_exponential(2 * _PAUSE_S, _LONGEST_PAUSE_S),
            sleep=sleep_using_event(self._closing),
        )
        while not self._closing.is_set():
            connect_with_back_off(self._connect_once)
            self._closing.wait(_PAUSE_S)

    def _connect_once(self) -> bool:
        """Copy over one connection until it fails or the daemon closes, and return whether it ever worked."""
        if self._closing.is_set():
            return False
        try:
            with self._destination.open() as (target, *results_target):
                self._copy(Copier(self._log, self._store, target, next(iter(results_target), None)))
        except Exception as error:  # this thread must live, or the status would stay as it was
            logger.debug("the copy failed", exc_info=True)
            if self._error is None:
                self._alert("lost", f"{error}; recording goes on, and is copied later")
            was_connected = self._connected
            self._error, self._connected, self._caught_up = str(error), False, False
            return was_connected
        return True

    def _copy(self, copier: Copier) -> None:
        last, checked_s, rollbacks = False, time.monotonic(), 0
        while not last:
            last = self._closing.wait(_PAUSE_S)
            if time.monotonic() - checked_s > _CHECK_S:
                copier.check()
                checked_s = time.monotonic()
            self._caught_up &= copier.rollbacks == rollbacks
            for _ in copier.steps():
                self._caught_up = False
                self._note_success()
            if copier.rollbacks > rollbacks:
                rollbacks = copier.rollbacks
                self._alert("refilled", f"{self._destination.name} had lost records, and they were sent again")
            self._caught_up = not copier.forked
            self._alert_on_other_logs(copier)
            self._note_success()

    def _alert_on_other_logs(self, copier: Copier) -> None:
        name = self._destination.name
        messages = {
            ("forked", run): f"{name} holds another log of run {run}, so it isn't copied" for run in copier.forked
        }
        for run in copier.ahead:
            messages["ahead", run] = f"{name} holds records of run {run} that this folder lacks: see `wetfront repair`"
        for event, run in messages.keys() - self._told:
            self._told.add((event, run))
            self._alert(event, messages[event, run], "error")

    def _note_success(self) -> None:
        if self._error is not None:
            self._alert("back", f"{self._destination.name} is reachable again", "info")
        self._error, self._connected, self._answered_s = None, True, time.monotonic()

    def _alert(self, event: str, message: str, level: Level = "warning") -> None:
        self._alerts.send(f"{self._destination.key}_{event}", message, level)


@contextmanager
def _open_server(url: str) -> Iterator[list[Database]]:
    with Database(url, create=True) as database:
        yield [database]


@contextmanager
def _open_folder(folder: Path) -> Iterator[list[Database]]:
    """The folder isn't created: if its disk isn't mounted, the copy would fill the first disk instead."""
    if not folder.is_dir():
        raise StorageError(f"the folder {folder} for the copy doesn't exist: attach its disk, or create it")
    with ExitStack() as stack:
        stack.enter_context(writer_lock(folder / RAW))
        files = [stack.enter_context(Database(folder / name, create=True, deferred=True)) for name in (RAW, RESULTS)]
        for database, is_log in zip(files, (True, False), strict=True):
            Rebuilder(database, is_log, fill=False).open()
        yield files
