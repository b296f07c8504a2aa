"""Brings a copy up to date, and keeps it whole if it is rolled back."""

import logging
import time
from collections.abc import Iterator

from storage.db.database import Database
from storage.db.log import Log
from storage.db.results import ResultStore
from storage.db.sync.log_copy import LogCopy
from storage.db.sync.results_copy import ResultsCopy
from storage.db.sync.target import RolledBack, Sent, Target

_COMPARE_ALL_S = 600.0

logger = logging.getLogger(__name__)


class Copier:
    """Asks the target how far it has got, and sends the rest. After an error, make another.

    `target` takes the log, and also the results unless `results_target` is given.
    """

    def __init__(
        self,
        log: Log | None,
        store: ResultStore | None,
        target: Database,
        results_target: Database | None = None,
        sent: Sent | None = None,
    ) -> None:
        self._log, self._store, self.sent = log, store, sent or Sent()
        self.forked: set[str] = set()
        """Runs whose log differs from the target's, as after resuming from a backup. They aren't copied."""
        self.rollbacks = 0
        self._targets = [Target(database, self.sent) for database in (target, results_target) if database]
        self._start_over()

    @property
    def ahead(self) -> set[str]:
        return self._log_copy.ahead - self.forked if self._log_copy else set()

    def steps(self, with_log: bool = True) -> Iterator[int]:
        """Yield the rows of each batch, until the target has all. Results go ahead of each batch of the log."""
        while True:
            try:
                if self._sources() != self._known_sources:
                    self._start_over()
                yield from self._log_copy.refresh() if self._log_copy else ()
                yield from self._results_copy.steps() if self._results_copy else ()
                if not (with_log and self._log_copy and (behind := self._log_copy.behind())):
                    return
                yield self._log_copy.send_batch(behind[0])
            except RolledBack:
                self._note_rollback()

    def check(self) -> None:
        """Call this every few seconds while there is nothing to send. It raises if the target doesn't answer."""
        try:
            for target in self._targets:
                target.check()
        except RolledBack:
            self._note_rollback()
        if time.monotonic() - self._compared_s > _COMPARE_ALL_S:
            self._start_over()

    def records_left(self) -> int:
        return self._log_copy.records_left() if self._log_copy else 0

    def _note_rollback(self) -> None:
        logger.warning("%s has lost rows that it had; they are sent again", self._targets[0].database.name)
        self.rollbacks += 1
        self._start_over()

    def _start_over(self) -> None:
        for target in self._targets:
            target.forget()
        self._log_copy = self._log and LogCopy(self._log, self._targets[0], self.forked)
        self._results_copy = self._store and ResultsCopy(self._store, self._targets[-1], self.forked)
        self._compared_s, self._known_sources = time.monotonic(), self._sources()

    def _sources(self) -> list[int]:
        return [source.database.generation for source in (self._log, self._store) if source]
