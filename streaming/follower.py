"""Feeds a run's analyses from its log, although the broker may delay, repeat, reorder or lose records."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from interpretation.analysis.runner import Runner, new_analysis
from interpretation.analysis.versions import requests
from storage.db.log import Log
from storage.db.results import Analysis, ResultStore
from survey_model.errors import InputError
from survey_model.records import Kind, Record, Run
from survey_model.results import Result

Announce = Callable[[Analysis, int, Result], None]
_TIME_SLICE_S = 0.2

logger = logging.getLogger(__name__)


class Follower:
    """A record is taken from the stream if it is the next and the log confirms it; all others come from the log."""

    def __init__(self, run: Run, log: Log, store: ResultStore, announce: Announce) -> None:
        self.run, self._log, self._store, self._announce = run, log, store, announce
        self.runners: list[Runner] = []
        self.from_stream = self.from_database = 0
        self._seen: set[str] = set()
        self._head = -1  # so that the first record, whichever it is, leads to a look at the log
        self._saved: dict[str, int] = {}

    @property
    def is_behind(self) -> bool:
        return any(runner.cursor < self._head for runner in self.runners)

    def offer(self, record: Record) -> bool:
        """Take a record from the stream, and return whether it was new."""
        if record.seq <= min((runner.cursor for runner in self.runners), default=self._head):
            return False
        if record.kind == Kind.CORRECTION or record.seq != self._head + 1 or not self._log.confirms(record):
            self.poll()
            return record.seq <= self._head and self._log.confirms(record) and self._dispatch(record)
        self._head = record.seq
        return self._dispatch(record)

    def poll(self) -> None:
        """Read the log's head, to find a last record that the broker lost, or a new request for an analysis."""
        head = self._log.head(self.run.id).seq
        if head == self._head:
            self._save()
            return
        self._head = head
        try:
            for asked in requests(self._log, self.run):
                if asked.id not in self._seen:
                    self._seen.add(asked.id)
                    self._begin(asked)
        except InputError as error:  # one run that this release can't analyse must not stop the others'
            logger.error("run %s can't be analysed: %s", self.run.id, error)

    def catch_up(self) -> None:
        """Give each analysis that is behind a time slice, so that reprocessing doesn't delay the live one."""
        for runner in [runner for runner in self.runners if runner.cursor < self._head]:
            until = time.monotonic() + _TIME_SLICE_S
            for record in self._log.read(self.run.id, runner.cursor, self._head):
                runner.take_record(record, self._log)
                self.from_database += record.traces
                if runner.finished or time.monotonic() > until:
                    break
            else:
                runner.cursor = self._head  # in case the log has lost its last records
            self._commit(runner)

    def collect(self) -> None:
        """Store and announce what the methods have finished in the background."""
        for runner in [runner for runner in self.runners if runner.method.is_busy]:
            runner.collect()
            if runner.has_news:
                self._commit(runner)

    def _dispatch(self, record: Record) -> bool:
        ready = [runner for runner in self.runners if runner.cursor == record.seq - 1]
        for runner in ready:
            runner.take_record(record, self._log)
            if runner.has_news:
                self._commit(runner)
        self.from_stream += record.traces * bool(ready)
        return bool(ready)

    def _begin(self, asked: Analysis) -> None:
        if not self._store.progress(asked.id).finished:
            self._log.run(self.run.id)  # which checks its log
            checked = replace(asked, settings=new_analysis(asked.method, asked.settings, asked.source).settings)
            self.runners.append(Runner(self._store.analysis(asked.id) or checked, self.run.plan.layout(), self._store))

    def _save(self) -> None:
        for runner in list(self.runners):
            if runner.cursor != self._saved.get(runner.analysis.id):
                self._commit(runner)

    def _commit(self, runner: Runner) -> None:
        for revision, result in runner.commit():
            self._announce(runner.analysis, revision, result)
        self._saved[runner.analysis.id] = runner.cursor
        if runner.finished:
            self.runners.remove(runner)
