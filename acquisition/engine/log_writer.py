"""Numbers records, commits them from a thread of its own, and only then offers them to the publisher."""

import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from tenacity import RetryCallState, RetryError, Retrying, wait_incrementing

from storage.db.log import Head, Log
from storage.db.log_rows import StoredRow, stored_row
from survey_model.clock import Clock
from survey_model.errors import StorageError
from survey_model.records import Kind, Publisher, Record

MAX_WAITING = 5_000
_MAX_WAITING_OF_ANY_KIND = 4 * MAX_WAITING
_BATCH = 500
_TOO_SLOW = "the disk is too slow for this many records"
_RESERVE_BYTES = 8_000_000
_TRIES_BEFORE_ALERT = 3

logger = logging.getLogger(__name__)


class LogWriter:
    """A record that can't be committed waits in memory, in order, and is tried again.

    `reserve` is a file that holds disk space back, so that a run can still end cleanly on a full disk.
    """

    def __init__(
        self, log: Log, clock: Clock, publisher: Publisher, reserve: Path, on_failure: Callable[[str], None]
    ) -> None:
        self.log, self._clock, self._publisher = log, clock, publisher
        self._reserve, self._on_failure = reserve, on_failure
        self.failure: str | None = None
        self._changed = threading.Condition()
        self._waiting: list[Record] = []
        self._last_seq: dict[str, int] = {}
        self._committed: dict[str, Head] = {}
        self._closed = False
        self._packer = ThreadPoolExecutor(1, "log packer")
        self._packed_ahead: Future[list[StoredRow]] | None = None
        self._thread = threading.Thread(target=self._write, name="log writer", daemon=True)
        self._thread.start()

    def append(
        self, run: str, kind: Kind, body: Mapping[str, Any], key: tuple[Any, ...] = (), time_s: float | None = None
    ) -> Record:
        """Queue a record. `key` is the attempt's cycle, profile and number.

        Only traces and tracks wait for room in the queue, so the engine's loop, which appends the rest, never waits for
        the disk.
        """
        if len(self._waiting) >= MAX_WAITING and kind in (Kind.BLOCK, Kind.TRACK):
            self.await_room()
        committed = self.head(run)
        with self._changed:
            if len(self._waiting) >= _MAX_WAITING_OF_ANY_KIND and kind not in (Kind.RUN_STATE, Kind.ATTEMPT_END):
                raise StorageError(self.failure or _TOO_SLOW)
            seq = self._last_seq[run] = self._last_seq.get(run, committed.seq) + 1
            record = Record(run, seq, kind, self._clock.now() if time_s is None else float(time_s), dict(body), *key)
            self._waiting.append(record)
            if len(self._waiting) == 1:  # or else the writer isn't waiting
                self._changed.notify_all()
        return record

    def await_room(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: len(self._waiting) < MAX_WAITING or self.failure, 60)
            if len(self._waiting) >= MAX_WAITING:
                raise StorageError(self.failure or _TOO_SLOW)

    def head(self, run: str) -> Head:
        """Return how much of a run is committed. Only the first call for a run reads the disk."""
        if run not in self._committed:
            self._committed.setdefault(run, self.log.head(run))
        return self._committed[run]

    def flush(self, timeout_s: float = 60.0) -> bool:
        """Wait until all that was appended before this call is on the disk."""
        with self._changed:
            goal = dict(self._last_seq)
            return self._changed.wait_for(
                lambda: all(self._committed[run].seq >= seq for run, seq in goal.items()), timeout_s
            )

    def reserve_space(self) -> None:
        with suppress(OSError):
            if not self._reserve.exists() or self._reserve.stat().st_size < _RESERVE_BYTES:
                self._reserve.write_bytes(bytes(_RESERVE_BYTES))

    def close(self) -> int:
        """Return how many records couldn't be stored."""
        self.flush(5.0 if self.failure else 60.0)
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(70)
        self._packer.shutdown()
        if not self._waiting:
            self._reserve.unlink(missing_ok=True)
        return len(self._waiting)

    def _write(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                batch = self._waiting[:_BATCH]
            try:
                self._commit(batch)
            except RetryError:  # closed while the disk still fails
                return
            self._publish(batch)

    def _commit(self, batch: list[Record]) -> None:
        """Retry after any error, until the writer is closed."""
        packed, self._packed_ahead = self._packed_ahead, None
        wait = wait_incrementing(start=0.05, increment=0.05, max=1.0)
        for attempt in Retrying(wait=wait, stop=lambda _: self._closed, after=self._report_failure):
            with attempt:
                if attempt.retry_state.attempt_number == 1:
                    rows = packed.result() if packed else []
                    self.log.append_rows(rows + _pack(batch[len(rows) :]), lambda: self._pack_ahead(len(batch)))
                else:  # a commit that reported an error may have been stored
                    self.log.append([record for record in batch if record.seq > self.log.head(record.run).seq])

    def _pack_ahead(self, first: int) -> None:
        """Pack the next batch in another thread while the disk syncs this one."""
        if following := self._waiting[first : first + _BATCH]:
            self._packed_ahead = self._packer.submit(_pack, following)

    def _report_failure(self, tried: RetryCallState) -> None:
        if tried.attempt_number != _TRIES_BEFORE_ALERT or tried.outcome is None:
            return
        cause = str(tried.outcome.exception())
        with suppress(OSError):
            self._reserve.unlink()
        with self._changed:
            self.failure = cause
            self._changed.notify_all()
        self._on_failure(cause)

    def _publish(self, batch: list[Record]) -> None:
        for record in batch:
            try:
                self._publisher.offer(record)
            except Exception:
                logger.exception("record %d is stored, but wasn't published", record.seq)
        with self._changed:
            self.failure = None
            del self._waiting[: len(batch)]
            for run, group in groupby(batch, lambda record: record.run):
                records = list(group)
                traces = self._committed[run].traces + sum(record.traces for record in records)
                self._committed[run] = Head(records[-1].seq, traces, records[-1].time_s)
            self._changed.notify_all()


def _pack(records: list[Record]) -> list[StoredRow]:
    return [stored_row(record) for record in records]
