"""Keeps the daemon's databases usable: it rebuilds a damaged file, and has damaged results computed again."""

import logging
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from acquisition.engine.alerts import Alerts
from acquisition.engine.corrections import request_analysis
from acquisition.engine.log_writer import LogWriter
from acquisition.engine.recovery import run_to_resume
from interpretation.analysis.versions import latest_request
from storage.db.database import RAW, RESULTS
from storage.db.lock import writer_lock
from storage.db.log import Log
from storage.db.recovery.mend_request import MendRequest
from storage.db.recovery.opening import Rebuilder
from storage.db.recovery.rebuild import Salvaged, set_aside
from storage.db.recovery.verify import verify_run
from storage.db.recovery.witness import note_heads_from_results
from storage.db.results import Analysis, ResultStore
from storage.db.tally import add_checksums
from survey_model.errors import DamageError, StorageError, WetfrontError

_POLL_S = 0.3
_MOST_NAMED = 3
_PROCESSOR_WAIT_S, _SHORT_WAIT_S = 30.0, 10.0

logger = logging.getLogger(__name__)


class StorageKeeper:
    """Whichever thread meets a damaged file rebuilds it, while the log's new records wait in memory."""

    def __init__(self, data: Path, log: Log, store: ResultStore, log_writer: LogWriter, alerts: Alerts) -> None:
        self._data, self._log, self._store, self._log_writer, self._alerts = data, log, store, log_writer, alerts
        self._request = MendRequest(data)
        self._log_rebuilder = Rebuilder(
            log.database, True, partial(self._report, True), pause=partial(self._processor_paused, must=False)
        )
        self._results_rebuilder = Rebuilder(
            store.database, False, partial(self._report, False), pause=self._processor_paused
        )
        self._pause, self._is_paused = threading.RLock(), False
        self._faulty: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._rebuilt: queue.SimpleQueue[Salvaged] = queue.SimpleQueue()
        self._replaced: set[str] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="storage keeper", daemon=True)
        store.on_fault = self._faulty.put

    def open(self) -> None:
        """Open both files, and check what a resumed run and the processor will read first."""
        self._open_file(self._results_rebuilder.open, RESULTS)
        with suppress(StorageError):  # the next start tries again
            add_checksums(self._store.database)
            note_heads_from_results(self._store, self._data / RAW)
        self._open_file(self._open_log, RAW)
        with self._surviving():
            self._take_turn()
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(5)

    def _open_log(self) -> None:
        self._log_rebuilder.open()
        if run := run_to_resume(self._log):
            self._log.run(run.id)

    def _open_file(self, open_file: Callable[[], None], name: str) -> None:
        try:
            open_file()
        except DamageError as error:  # there is no room to rebuild it, and recording must still be possible
            (self._log if name == RAW else self._store).database.close()
            folder = set_aside(self._data / name)
            message = f"{error}. It is moved to {folder} for `wetfront repair`, and an empty one takes its place"
            self._alerts.send("storage_damaged", message, "error")
            open_file()

    def _watch(self) -> None:
        with self._surviving():
            self._store.database.surviving(self._store.database.check_structure)
        while not self._closing.wait(_POLL_S):
            with self._surviving():
                self._take_turn()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # this thread must live
            logger.debug("mending failed", exc_info=True)
            self._alerts.send("storage_damaged", f"stored data couldn't be mended: {error}", "error")

    def _take_turn(self) -> None:
        if self._request.is_open and not self._is_paused:
            try:
                self._look_for_damage(self._request.runs())
            finally:
                self._request.close()
        while not self._rebuilt.empty():
            self._follow_log(self._rebuilt.get())
        while not self._faulty.empty():
            if (analysis := self._store.analysis(self._faulty.get())) and (fault := self._store.fault(analysis.id)):
                self._replace(analysis, f"is withheld, since {fault}")

    def _look_for_damage(self, runs: set[str]) -> None:
        """Read what the processor failed on. Meeting the damage here is what mends it."""
        self._store.database.surviving(self._store.database.check_structure)
        self._log.database.surviving(self._log.database.prepare)
        for run in runs.intersection(self._log.run_ids()):
            self._log.run(run)
            verify_run(self._log, run)
            for analysis in self._store.analyses(run):
                self._store.fault(analysis.id, again=True)

    def _follow_log(self, salvaged: Salvaged) -> None:
        for run, first_lost in salvaged.lost_ends.items():
            for analysis in self._store.analyses(run):
                if not self._store.fault(analysis.id) and self._store.checkpoint(analysis.id).cursor >= first_lost:
                    self._replace(analysis, "was computed from records that are now lost")

    def _replace(self, analysis: Analysis, reason: str) -> None:
        """End a version, and ask for a new one like it if it is its run's present version."""
        if analysis.id in self._replaced:
            return
        self._replaced.add(analysis.id)
        run = self._log.about(analysis.run or "")
        latest = run and latest_request(self._log, run)
        if self._store.is_marked(analysis.id) and not (latest and latest.id == analysis.id):
            return
        with self._store.database.exclusive, self._processor_paused():
            self._store.close_version(analysis.id)
        message = f"version {analysis.id} of the results {reason}"
        try:
            if run and latest and latest.id == analysis.id:
                message += f"; version {request_analysis(self._log_writer, run, based_on=analysis)} replaces it"
        except WetfrontError as error:
            message += f", and can't be computed again: {error}"
        self._alerts.send("results_replaced", message, "error", analysis=analysis.id)

    def _report(self, is_log: bool, error: DamageError, salvaged: Salvaged) -> None:
        self._rebuilt.put(salvaged)
        more = len(salvaged.losses) - _MOST_NAMED
        losses = "; ".join(salvaged.losses[:_MOST_NAMED] + [f"`wetfront verify` names {more} more"] * (more > 0))
        outcome = (losses or "no record is lost") if is_log else "the results that it has lost are computed again"
        message = f"{error}. It is rebuilt, and the damaged file is kept in {salvaged.set_aside}; {outcome}"
        self._alerts.send("storage_damaged", message, "error")

    @contextmanager
    def _processor_paused(self, must: bool = True) -> Iterator[None]:
        """Unless it `must` pause, a frozen processor isn't waited for long. It only reads the log."""
        with self._pause, ExitStack() as stack:
            if not self._is_paused:
                self._is_paused = True
                stack.callback(setattr, self, "_is_paused", False)
                self._request.open()
                stack.callback(self._request.close)
                with suppress(*() if must else (StorageError,)):
                    stack.enter_context(writer_lock(self._data / RESULTS, _PROCESSOR_WAIT_S if must else _SHORT_WAIT_S))
            yield
