"""Copies analyses and their results. A damaged version isn't sent."""

import logging
from collections.abc import Iterator
from typing import Any

from sqlalchemy import case, func, select

from storage.db.results import ResultStore
from storage.db.schema import analyses, progress, results
from storage.db.sync.target import Held, Target
from survey_model.errors import WithheldError

_REACHED = (progress.c.revision, progress.c.cursor, progress.c.finished)
_FINAL_STATE = case((progress.c.finished, progress.c.state)).label("state")
"""A finished version's state is only its tally. Another's may take megabytes, and can be computed again."""

logger = logging.getLogger(__name__)


class ResultsCopy:
    def __init__(self, source: ResultStore, target: Target, forked: set[str]) -> None:
        self._source, self._target, self._forked = source, target, forked
        self._runs_of: dict[str, str | None] = {}
        self._revisions: dict[str, int] = {}
        self._reached: dict[str, tuple[Any, ...]] = {}
        self._withheld: set[str] = set()

    def steps(self) -> Iterator[int]:
        """Yield the rows of each batch, until the target has every result. The newest version goes first."""
        query = select(progress.c.analysis, *_REACHED).join(analyses, analyses.c.id == progress.c.analysis)
        reached = self._source.database.fetch(query.order_by(analyses.c.created_s.desc()))
        self._ask_target([row.analysis for row in reached if row.analysis not in self._runs_of])
        for analysis, *now in reached:
            is_left_out = analysis in self._withheld or self._runs_of[analysis] in self._forked
            try:
                if not is_left_out and tuple(now) > self._reached.get(analysis, ()):
                    yield from self._send_version(analysis)
            except WithheldError as error:
                logger.warning("%s. It isn't copied", error)
                self._withheld.add(analysis)

    def _send_version(self, analysis: str) -> Iterator[int]:
        database, target = self._source.database, self._target
        self._source.require_sound(analysis)
        # Read first: the results that the progress counts exist by then.
        query = select(progress.c.analysis, *_REACHED, _FINAL_STATE).where(progress.c.analysis == analysis)
        if not (found := database.fetch(query)) or not self._source.analysis(analysis):
            return
        if analysis not in self._revisions:
            target.send(analyses, database.fetch(select(analyses).where(analyses.c.id == analysis)))
            self._revisions[analysis] = 0
            target.note_held(self._held(analysis))
            yield 1
        mine = results.c.analysis == analysis
        while self._revisions[analysis] < found[0].revision and (
            rows := target.next_batch(
                database, results.c.revision, mine, results.c.revision > self._revisions[analysis]
            )
        ):
            self._source.check_rows(analysis, rows)
            target.send(results, rows, self._held(analysis))
            self._revisions[analysis] = rows[-1].revision
            target.note_held(self._held(analysis))
            target.sent.results += len(rows)
            yield len(rows)
        target.send(progress, found, self._held(analysis))
        self._reached[analysis] = tuple(found[0][1:4])
        if found[0].finished:
            target.note_held(Held(analysis, progress.c.finished, True))

    def _held(self, analysis: str) -> Held:
        revision = self._revisions[analysis]
        return Held(analysis, results.c.revision, revision) if revision else Held(analysis, analyses.c.id, analysis)

    def _ask_target(self, new: list[str]) -> None:
        """A version of which the target lacks an earlier result is sent again from its start."""
        if not new:
            return
        database = self._source.database
        theirs = [
            select(value).where(results.c.analysis == analyses.c.id).scalar_subquery()
            for value in (func.max(results.c.revision), func.count())
        ]
        query = select(analyses.c.id, *theirs, *_REACHED).outerjoin(progress, progress.c.analysis == analyses.c.id)
        query = query.where(analyses.c.id.in_(new)).order_by(analyses.c.created_s)
        for analysis, highest, count, *reached in self._target.query(query):
            sent = results.c.analysis == analysis, results.c.revision <= max(highest or 0, reached[0] or 0)
            is_whole = count >= database.scalar(select(func.count()).where(*sent))
            self._revisions[analysis] = (highest or 0) * is_whole
            self._reached[analysis] = tuple(reached) if is_whole and None not in reached else ()
            self._target.note_held(self._held(analysis))
        owners = database.fetch(select(analyses.c.id, analyses.c.run).where(analyses.c.id.in_(new)))
        self._runs_of |= dict.fromkeys(new) | {row.id: row.run for row in owners}
