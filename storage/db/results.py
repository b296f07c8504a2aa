"""Analyses, their results and their progress."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from sqlalchemy import Connection, Select, func, select, tuple_

from storage.db.checksums import is_sound, sealed
from storage.db.database import Database
from storage.db.schema import analyses, progress, results
from storage.db.tally import Checkpoint, count_results, find_fault, read_checkpoint, write_checkpoint
from survey_model.errors import WithheldError
from survey_model.packing import pack, unpack
from survey_model.results import Result

LEFT_OUT = "it was damaged, and a repair left it out"
_PAGE = 100
_PAGE_BYTES = 1_000_000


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
    """A version with a damaged or a missing result is withheld as a whole: reading it is a `WithheldError`."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.on_fault: Callable[[str], None] = lambda analysis: None
        self._faults: dict[tuple[int, str], str | None] = {}
        self._tallies: dict[str, tuple[int, list[int]]] = {}

    def add(self, analysis: Analysis) -> None:
        """Store an analysis, unless it is there already."""

        def write() -> None:
            with self.database.writing() as connection:
                if not connection.execute(select(analyses.c.id).where(analyses.c.id == analysis.id)).first():
                    self.database.put(connection, analyses, [analysis_row(analysis)])
                    connection.execute(results.delete().where(results.c.analysis == analysis.id))
                    write_checkpoint(self.database, connection, analysis.id, Checkpoint())
                    self._faults[self.database.generation, analysis.id] = None

        self.database.surviving(write)

    def analyses(self, run: str | None = None) -> list[Analysis]:
        """Return a run's analyses, or all of them, oldest first."""
        query = select(analyses).order_by(analyses.c.created_s, analyses.c.id)
        return self._analyses(query.where(analyses.c.run == run) if run else query)

    def analysis(self, analysis: str) -> Analysis | None:
        return next(iter(self._analyses(select(analyses).where(analyses.c.id == analysis))), None)

    def unreadable_analyses(self) -> list[str]:
        """Return the UUIDs of the analyses on a server that are left out of `analyses`, since their rows are damaged."""
        return [row.id for row in self.database.fetch(select(analyses)) if not is_sound("analyses", row._mapping)]

    def progress(self, analysis: str) -> AnalysisProgress:
        query = select(progress.c.cursor, progress.c.revision, progress.c.finished)
        found = self.database.fetch(query.where(progress.c.analysis == analysis))
        return AnalysisProgress(*found[0]) if found else AnalysisProgress()

    def checkpoint(self, analysis: str) -> Checkpoint:
        """Return the last commit's cursor and state, which unlike `progress` are covered by a checksum."""
        self.require_sound(analysis)
        with self.database.reading() as connection:
            return read_checkpoint(connection, analysis) or Checkpoint()

    def is_marked(self, analysis: str) -> bool:
        with self.database.reading() as connection:
            return bool((last := read_checkpoint(connection, analysis)) and last.fault)

    def fault(self, analysis: str, again: bool = False) -> str | None:
        """Return why a version is withheld, if it is. The first call reads the whole version, and so does one `again`."""
        if again or (self.database.generation, analysis) not in self._faults:
            self._note_fault(analysis, self.database.surviving(partial(find_fault, self.database, analysis)))
        return self._faults.get((self.database.generation, analysis))

    def require_sound(self, analysis: str) -> None:
        if fault := self.fault(analysis):
            raise WithheldError(f"version {analysis} of the results is withheld, since {fault}: compute it again")

    def commit(
        self, analysis: str, made: Sequence[Result], reached: AnalysisProgress, state: dict[str, Any] | None
    ) -> None:
        """Store results, cursor and the method's state together. The results take the revisions up to `reached`'s."""
        rows = {
            (result.table, int(result.cycle), result.profile): _result_row(analysis, revision, result)
            for revision, result in enumerate(made, reached.revision - len(made) + 1)
        }

        def write() -> None:
            with self.database.writing() as connection:
                count, total = self._tally(connection, analysis, reached.revision - len(made))
                replaced = _revisions(connection, analysis, list(rows))
                count += len(rows) - len(replaced)
                total += sum(row["revision"] for row in rows.values()) - sum(replaced)
                self.database.put(connection, results, list(rows.values()), replace=True)
                checkpoint = Checkpoint(**vars(reached), state=state, tally=[count, total])
                write_checkpoint(self.database, connection, analysis, checkpoint)
            self._tallies[analysis] = reached.revision, [count, total]

        self.database.surviving(write)

    def move_cursor(self, analysis: str, cursor: int) -> None:
        """Account for records that changed neither the results nor the method's state since the last commit."""
        with self.database.writing() as connection:
            connection.execute(progress.update().where(progress.c.analysis == analysis).values(cursor=cursor))

    def close_version(self, analysis: str) -> None:
        """End a version as it stands, and mark it if it is damaged."""
        fault = self.fault(analysis)
        with self.database.writing() as connection:
            last = read_checkpoint(connection, analysis) or Checkpoint(tally=None)
            write_checkpoint(self.database, connection, analysis, replace(last, finished=True, state=None, fault=fault))

    def leave_out(self, analysis: str) -> bool:
        """Delete a damaged version's results, and return whether that is news. Its UUID stays taken."""
        is_news = self.fault(analysis) != LEFT_OUT
        with self.database.writing() as connection:
            connection.execute(results.delete().where(results.c.analysis == analysis))
            write_checkpoint(self.database, connection, analysis, Checkpoint(finished=True, tally=None, fault=LEFT_OUT))
        self._faults[self.database.generation, analysis] = LEFT_OUT
        return is_news

    def copy_from(self, source: "ResultStore", original: str, copy: Analysis) -> None:
        """Store another store's version as `copy`, in one transaction."""
        checkpoint = source.checkpoint(original)
        query = select(results).where(results.c.analysis == original)
        with source.database.reading() as reading, self.database.writing() as writing:
            self.database.put(writing, analyses, [analysis_row(copy)])
            for rows in reading.execute(query).partitions(_PAGE):
                source.check_rows(original, rows)
                self.database.put(
                    writing, results, [sealed("results", row._asdict() | {"analysis": copy.id}) for row in rows]
                )
            tally = count_results(writing, copy.id)
            write_checkpoint(self.database, writing, copy.id, replace(checkpoint, state=None, tally=tally))

    def results(
        self, analysis: str, table: str, cycle: int | None = None, profile: str | None = None
    ) -> Iterator[Result]:
        """Yield a table's results by cycle, and within a cycle in the order in which they were made."""
        self.require_sound(analysis)
        query = _matching(analysis, table, cycle, profile).order_by(results.c.cycle, results.c.revision)
        largest = self.database.scalar(query.with_only_columns(func.max(func.length(results.c.body))).order_by(None))
        page = query = query.limit(min(max(_PAGE_BYTES // (largest or 1), 1), _PAGE))
        while found := self.fetch(analysis, page):
            yield from (result for _, result in found)
            revision, done = found[-1]
            page = query.where(
                results.c.cycle >= done.cycle, tuple_(results.c.cycle, results.c.revision) > (done.cycle, revision)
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
        self.require_sound(analysis)
        return self.fetch(analysis, _after(_matching(analysis, table, cycle, profile), revision, limit))

    def glance(self, analysis: str, revision: int, limit: int, table: str) -> list[tuple[int, Result]]:
        """As `since`, but only these results are checked, so the whole version isn't read."""
        return self.fetch(analysis, _after(_matching(analysis, table, None, None), revision, limit))

    def fetch(self, analysis: str, query: Select[Any]) -> list[tuple[int, Result]]:
        """Return the revision and the result of each row that a query of one version finds."""
        rows = self.database.fetch(query)
        self.check_rows(analysis, rows)
        return [
            (row.revision, Result(row.table_name, row.cycle, row.profile, **unpack(row.body, writable=True)))
            for row in rows
        ]

    def check_rows(self, analysis: str, rows: Sequence[Any]) -> None:
        if not all(is_sound("results", row._mapping) for row in rows):
            self._note_fault(analysis, "a result doesn't match its checksum")
            self.require_sound(analysis)

    def keys(self, analysis: str, table: str, profile: str | None = None) -> list[tuple[int, str]]:
        """Return the cycle and profile of each of a table's results."""
        self.require_sound(analysis)
        query = _matching(analysis, table, None, profile).with_only_columns(results.c.cycle, results.c.profile)
        return [
            (row.cycle, row.profile) for row in self.database.fetch(query.order_by(results.c.cycle, results.c.profile))
        ]

    def _note_fault(self, analysis: str, fault: str | None) -> None:
        self._faults[self.database.generation, analysis] = fault
        if fault:
            self.on_fault(analysis)

    def _tally(self, connection: Connection, analysis: str, revision: int) -> list[int]:
        """Return the tally at a revision. Counting the rows again would hide a loss, so that is the last choice."""
        if (known := self._tallies.get(analysis)) and known[0] == revision:
            return known[1]
        last = read_checkpoint(connection, analysis)
        return last.tally if last and last.tally else count_results(connection, analysis)

    def _analyses(self, query: Select[Any]) -> list[Analysis]:
        def read() -> list[Analysis]:
            rows = [row._asdict() for row in self.database.fetch(query)]
            sound = [row for row in rows if is_sound("analyses", row)]
            if len(sound) < len(rows) and not self.database.on_server:
                raise self.database.damage("the settings of an analysis don't match their checksum")
            return [
                Analysis(**row | {"settings": unpack(row["settings"]), "corrections": json.loads(row["corrections"])})
                for row in sound
            ]

        return self.database.surviving(read)


def analysis_row(analysis: Analysis) -> dict[str, Any]:
    packed = {"settings": pack(analysis.settings), "corrections": json.dumps(analysis.corrections)}
    return sealed("analyses", vars(analysis) | packed)


def _result_row(analysis: str, revision: int, result: Result) -> dict[str, Any]:
    key = {"analysis": analysis, "table_name": result.table, "cycle": int(result.cycle), "profile": result.profile}
    body = pack({"columns": result.columns, "arrays": result.arrays})
    return sealed("results", key | {"revision": revision, "body": body})


def _revisions(connection: Connection, analysis: str, keys: list[tuple[str, int, str]]) -> list[int]:
    """Return the revisions of the stored results that have these keys."""
    columns = results.c.table_name, results.c.cycle, results.c.profile
    near = [column.in_({key[place] for key in keys}) for place, column in enumerate(columns[:2])]
    stored = connection.execute(select(*columns, results.c.revision).where(results.c.analysis == analysis, *near))
    wanted = set(keys)
    return [row.revision for row in stored if tuple(row[:3]) in wanted]


def _after(query: Select[Any], revision: int, limit: int) -> Select[Any]:
    return query.where(results.c.revision > revision).order_by(results.c.revision).limit(limit)


def _matching(analysis: str, table: str | None, cycle: int | None, profile: str | None) -> Select[Any]:
    wanted = {"analysis": analysis, "table_name": table, "cycle": cycle, "profile": profile}
    return select(results).filter_by(**{name: value for name, value in wanted.items() if value is not None})
