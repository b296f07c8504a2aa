"""Copies everything to PostgreSQL as it is recorded. Recording continues locally while the server is unreachable."""

import threading
from typing import Any

from tenacity import Retrying, retry_if_result, sleep_using_event, wait_exponential

from acquisition.engine.alerts import Alerts
from storage.db.database import Database
from storage.db.sync import Copier
from survey_model.errors import StorageError

_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 30.0


class PostgresReplicator:
    def __init__(self, url: str, raw: Database, results: Database, alerts: Alerts) -> None:
        self._url, self._raw, self._results, self._alerts = url, raw, results, alerts
        self._error: str | None = None
        self._connected = self._caught_up = False
        self._forked: set[str] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="replicator", daemon=True)
        self._thread.start()

    def status(self) -> dict[str, Any]:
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
            with Database(self._url, create=True) as target:
                self._copy(Copier(self._raw, self._results, target))
        except StorageError as error:
            if self._error is None:
                self._alerts.send("postgres_lost", f"{error}; recording goes on, and is copied later")
            was_connected = self._connected
            self._error, self._connected, self._caught_up = str(error), False, False
            return was_connected
        return True

    def _copy(self, copier: Copier) -> None:
        last = False
        while not last:
            last = self._closing.wait(_PAUSE_S)
            for _ in copier.steps():
                self._caught_up = False
                self._note_success()
            self._caught_up = not copier.forked
            for run in copier.forked - self._forked:
                self._forked.add(run)
                self._alerts.send(
                    "postgres_forked", f"the server holds another log of run {run}, so it isn't copied", "error"
                )
            self._note_success()

    def _note_success(self) -> None:
        if self._error is not None:
            self._alerts.send("postgres_back", "PostgreSQL is reachable again", "info")
        self._error, self._connected = None, True
