"""Feeds a method and stores what it makes. The live processor and `wetfront analyse` both go through here."""

import logging
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from interpretation.analysis.attempts import Attempts
from interpretation.analysis.options import make_settings
from interpretation.analysis.versions import is_last_record, supersedes
from interpretation.long_traces import Shortening, shortened
from interpretation.method import Method, find_method, find_tables
from interpretation.state import dump, load
from storage.db.log import Log, new_id
from storage.db.losses import DAMAGED, Loss
from storage.db.results import Analysis, AnalysisProgress, ResultStore
from survey_model.errors import InputError
from survey_model.records import Kind, Record
from survey_model.results import WHOLE_RUN, Result, Table
from survey_model.section import Correction, Layout, Observation, Section
from survey_model.version import VERSION

PROBLEMS = Table(
    "problems",
    "What the method failed on and left out, and the records that the log has lost.",
    {"message": "The cause"},
)
_MOST_UNCOMMITTED = 200
_LOSS_NOTE = " from the log; all other traces are used"

logger = logging.getLogger(__name__)


def new_analysis(
    method: str,
    settings: dict[str, Any],
    source: str,
    run: str | None = None,
    corrections: dict[str, Any] | None = None,
) -> Analysis:
    """Check the settings, and fix them with every default written out."""
    checked = make_settings(method, settings).model_dump(mode="json")
    return Analysis(new_id(), run, source, method, checked, VERSION, time.time(), corrections or {})


def make_method(analysis: Analysis, layout: Layout) -> Method[Any]:
    kind = find_method(analysis.method)
    picks = tuple(Correction(**pick) for pick in analysis.corrections.get("picks", ()))
    return kind(make_settings(analysis.method, analysis.settings), replace(layout, corrections=picks))


def tables_of(method: str) -> tuple[Table, ...]:
    return (*find_tables(method), PROBLEMS)


def was_computed_with_losses(store: ResultStore, analysis: str) -> bool:
    return any(one.columns["message"][0].endswith(_LOSS_NOTE) for one in store.results(analysis, PROBLEMS.name))


class Runner:
    """Carries one analysis forward, from wherever it last committed."""

    def __init__(self, analysis: Analysis, layout: Layout, store: ResultStore) -> None:
        self.analysis, self.store = analysis, store
        self.method = make_method(analysis, layout)
        store.add(analysis)
        reached = store.checkpoint(analysis.id)
        self.cursor, self.finished, self._revision = reached.cursor, reached.finished, reached.revision
        self._replay_to = 0
        """While the method's state is being computed again, the record that the stored results had reached."""
        self._shortenings: dict[str, Shortening] = {}
        self._restore(reached.state, layout)
        self._stored_keys = self._read_stored_keys() if self.cursor < self._replay_to else set()
        self._made: list[Result] = []
        self._state_is_stored = False
        self._attempts = Attempts(analysis)

    def take(self, item: Section | Observation) -> None:
        if isinstance(item, Section):
            self._guarded(lambda: self._feed(item), item.cycle, item.profile)
            self.collect()
        else:
            self._guarded(lambda: self.method.observe(item), WHOLE_RUN, "readings")

    def take_record(self, record: Record, log: Log) -> None:
        """Take the log's next record. Only a complete attempt reaches the method."""
        self.take_joined(record, self._attempts.take(record, log))

    def take_joined(self, record: Record, section: Section | None) -> None:
        """As `take_record`, for a reader that has its own `Attempts` and so can read ahead."""
        if record.seq > self.cursor + 1:
            self._note_loss(Loss(self.cursor + 1, record.seq - 1))
        self.cursor = record.seq
        if section is not None:
            self.take(section)
        elif record.kind == Kind.EVENT and record.body["event"] == DAMAGED:
            if record.profile is not None or record.seq == record.body["first"]:
                self._note_loss(Loss(record.body["first"], record.body["last"]), record.cycle, record.profile)
        elif supersedes(record, self.analysis):
            # A newer version takes over. This one stays exactly as it is, so the method's final results aren't added.
            self.finished, self._state_is_stored = True, False
        elif observation := record.observation():
            self.take(observation)
        if is_last_record(self.analysis, record):
            self.finish()

    def finish(self) -> None:
        if not self.finished:
            self._guarded(self.method.finish, WHOLE_RUN, "")
            self.collect(wait=True)
            self.finished = True

    def collect(self, wait: bool = False) -> None:
        """Take the results of the method's background work, as far as it is done; or wait for all of it."""
        while self.method.is_busy:
            count, was_stored = len(self._made), self._state_is_stored
            self._guarded(lambda: self.method.collect(wait), WHOLE_RUN, "background")
            if len(self._made) == count and not wait:
                self._state_is_stored = was_stored
                return

    @property
    def should_commit(self) -> bool:
        """For a reader that is catching up, and commits only to bound its memory."""
        return len(self._made) >= _MOST_UNCOMMITTED

    @property
    def has_news(self) -> bool:
        return bool(self._made) or self.finished

    def commit(self) -> list[tuple[int, Result]]:
        """Store the new results, the cursor and the method's state together; return the results with their revisions."""
        if self._state_is_stored:  # a long line's state takes megabytes, and only the cursor has moved
            self.store.move_cursor(self.analysis.id, self.cursor)
            return []
        made, first = self._made, self._revision + 1
        reached = AnalysisProgress(self.cursor, self._revision + len(made), self.finished)
        self.store.commit(self.analysis.id, made, reached, None if self.finished else self._saved_state())
        self._made, self._revision, self._state_is_stored = [], reached.revision, True
        return list(enumerate(made, first))

    def _saved_state(self) -> dict[str, Any]:
        own = {"replay_to": self._replay_to, "shortenings": dump(self._shortenings)}
        return {"version": self.method.state_version, "method": self.method.state(), **own}

    def _restore(self, saved: dict[str, Any] | None, layout: Layout) -> None:
        if self.finished or (saved is None and not self.cursor):
            return
        try:
            if saved is None:
                raise ValueError("it wasn't kept")
            if (version := saved.get("version")) != self.method.state_version:
                raise ValueError(f"its version is {version}, not {self.method.state_version}")
            self.method.restore(saved["method"])
            self._replay_to = saved["replay_to"]
            self._shortenings = load(dict[str, Shortening], saved.get("shortenings", {}))
        except (LookupError, TypeError, ValueError, AttributeError, InputError) as error:
            # It is another release's, or the results are a copy. The log has all that it was made from.
            logger.warning("the saved state of analysis %s is computed again from the log: %s", self.analysis.id, error)
            self.method, self._replay_to, self.cursor = make_method(self.analysis, layout), self.cursor, 0

    def _read_stored_keys(self) -> set[tuple[str, int, str]]:
        names = [table.name for table in tables_of(self.analysis.method)]
        return {(name, *key) for name in names for key in self.store.keys(self.analysis.id, name)}

    def _keep(self, results: Iterable[Result]) -> None:
        """A stored result never changes, so reading the log again adds only the results that were missing."""
        stored = self._stored_keys if self.cursor <= self._replay_to else ()
        self._made.extend(one for one in results if (one.table, one.cycle, one.profile) not in stored)

    def _note_loss(self, loss: Loss, cycle: int | None = None, profile: str | None = None) -> None:
        where = (WHOLE_RUN, loss.records) if cycle is None or profile is None else (cycle, profile)
        self._state_is_stored = False
        self._keep([Result(PROBLEMS.name, *where, {"message": [f"{loss}{_LOSS_NOTE}"]})])

    def _feed(self, section: Section) -> list[Result]:
        return self.method.feed(shortened(section, self._shortenings) if self.method.shortens_traces else section)

    def _guarded(self, call: Callable[[], Iterable[Result]], cycle: int, profile: str) -> None:
        """One profile that a method fails on must not end the analysis of a whole experiment."""
        self._state_is_stored = False
        try:
            self._keep(call())
        except Exception as error:
            logger.debug("the method failed", exc_info=True)
            logger.warning("%s left out cycle %d, %s: %s", self.analysis.method, cycle, profile, error)
            self._keep([Result(PROBLEMS.name, cycle, profile, {"message": [str(error) or repr(error)]})])
