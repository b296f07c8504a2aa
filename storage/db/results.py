"""Analyses, their results and their progress."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Select, select, tuple_

from storage.db.database import Database
from storage.db.schema import analyses, progress, results
from survey_model.packing import pack, unpack
from survey_model.results import Result

_PAGE = 100


@dataclass(frozen=True)
class Analysis:
    """One version of a run's results. Nothing about it changes: a correction makes another."""

    id: str
    run: str | None
    source: str
    method: str
    settings: dict[str, Any]
    code_version: str
    created_s: float
    corrections: dict[str, Any] = field(default_factory=dict)
    """`picks`, as `Correction`s, and `discard`, attempts to leave out as [cycle, profile, number]."""


@dataclass(frozen=True)
class AnalysisProgress:
    cursor: int = 0
    """The last record of the log that is accounted for."""
    revision: int = 0
    """The number of results written, replaced ones included."""
    finished: bool = False


class ResultStore:
    def __init__(self, database: Database) -> None:
        self.database = database

    def add(self, analysis: Analysis) -> None:
        """Store an analysis, unless it is there already."""
        row = vars(analysis) | {"settings": pack(analysis.settings), "corrections": json.dumps(analysis.corrections)}
        with self.database.writing() as connection:
            self.database.put(connection, analyses, [row])
            self.database.put(
                connection, progress, [{"analysis": analysis.id, **vars(AnalysisProgress()), "state": None}]
            )

    def analyses(self, run: str | None = None) -> list[Analysis]:
        """Return a run's analyses, or all of them, oldest first."""
        query = select(analyses).order_by(analyses.c.created_s, analyses.c.id)
        return self._analyses(query.where(analyses.c.run == run) if run else query)

    def analysis(self, analysis: str) -> Analysis | None:
        return next(iter(self._analyses(select(analyses).where(analyses.c.id == analysis))), None)

    def progress(self, analysis: str) -> AnalysisProgress:
        query = select(progress.c.cursor, progress.c.revision, progress.c.finished)
        with self.database.reading() as connection:
            row = connection.execute(query.where(progress.c.analysis == analysis)).first()
        return AnalysisProgress(*row) if row else AnalysisProgress()

    def state(self, analysis: str) -> dict[str, Any] | None:
        with self.database.reading() as connection:
            state = connection.scalar(select(progress.c.state).where(progress.c.analysis == analysis))
        return unpack(state, writable=True) if state else None

    def commit(
        self, analysis: str, made: Sequence[Result], reached: AnalysisProgress, state: dict[str, Any] | None
    ) -> None:
        """Store results, cursor and the method's state together. The results take the revisions up to `reached`'s."""
        rows = {
            (result.table, result.cycle, result.profile): {
                "analysis": analysis,
                "table_name": result.table,
                "cycle": int(result.cycle),
                "profile": result.profile,
                "revision": revision,
                "body": pack({"columns": result.columns, "arrays": result.arrays}),
            }
            for revision, result in enumerate(made, reached.revision - len(made) + 1)
        }
        row = {"analysis": analysis, **vars(reached), "state": None if state is None else pack(state)}
        with self.database.writing() as connection:
            self.database.put(connection, results, list(rows.values()), replace=True)
            self.database.put(connection, progress, [row], replace=True)

    def move_cursor(self, analysis: str, cursor: int) -> None:
        """Account for records that changed neither the results nor the method's state since the last commit."""
        with self.database.writing() as connection:
            connection.execute(progress.update().where(progress.c.analysis == analysis).values(cursor=cursor))

    def results(
        self, analysis: str, table: str, cycle: int | None = None, profile: str | None = None
    ) -> Iterator[Result]:
        """Yield a table's results by cycle, and within a cycle in the order in which they were made."""
        query = _matching(analysis, table, cycle, profile).order_by(results.c.cycle, results.c.revision).limit(_PAGE)
        page = query
        while rows := self.database.fetch(page):
            yield from map(_decode, rows)
            done = rows[-1]
            page = query.where(
                results.c.cycle >= done.cycle, tuple_(results.c.cycle, results.c.revision) > (done.cycle, done.revision)
            )

    def since(
        self,
        analysis: str,
        revision: int,
        limit: int,
        table: str | None = None,
        cycle: int | None = None,
        profile: str | None = None,
    ) -> list[tuple[int, Result]]:
        """Return the results made after a revision, each with its own. This is how a subscriber fills a gap."""
        query = _matching(analysis, table, cycle, profile).where(results.c.revision > revision)
        return [
            (row.revision, _decode(row)) for row in self.database.fetch(query.order_by(results.c.revision).limit(limit))
        ]

    def keys(self, analysis: str, table: str, profile: str | None = None) -> list[tuple[int, str]]:
        """Return the cycle and profile of each of a table's results."""
        query = _matching(analysis, table, None, profile).with_only_columns(results.c.cycle, results.c.profile)
        return [
            (row.cycle, row.profile) for row in self.database.fetch(query.order_by(results.c.cycle, results.c.profile))
        ]

    def _analyses(self, query: Select[Any]) -> list[Analysis]:
        return [
            Analysis(**row._asdict() | {"settings": unpack(row.settings), "corrections": json.loads(row.corrections)})
            for row in self.database.fetch(query)
        ]


def _matching(analysis: str, table: str | None, cycle: int | None, profile: str | None) -> Select[Any]:
    wanted = {"analysis": analysis, "table_name": table, "cycle": cycle, "profile": profile}
    return select(results).filter_by(**{name: value for name, value in wanted.items() if value is not None})


def _decode(row: Any) -> Result:
    return Result(row.table_name, row.cycle, row.profile, **unpack(row.body, writable=True))
