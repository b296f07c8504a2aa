"""Copies runs and results to PostgreSQL, over a link that may be slow and may break at any byte.

A batch is one statement that commits by itself. The server locks nothing until it has all of it, so a batch that was
cut off leaves neither rows nor locks, even if the server never learns that the link is gone.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, LargeBinary, Select, Table, func, select

from storage.db.database import Database
from storage.db.schema import analyses, log, progress, results, runs

FIRST_BATCH_BYTES = 16_000
LARGEST_BATCH_BYTES = 4_000_000
BATCH_S = 3.0
_MAX_ROWS = 1_000
_ROW_BYTES = 150
_REACHED = (progress.c.revision, progress.c.cursor, progress.c.finished)
# Two copies may run at once, or one from an old backup, and neither may put an older row over a newer one.
_ON_CONFLICT = {
    results: "(analysis, table_name, cycle, profile) DO UPDATE SET revision = excluded.revision, body = excluded.body "
    "WHERE excluded.revision > results.revision",
    progress: '(analysis) DO UPDATE SET revision = excluded.revision, "cursor" = excluded."cursor", '
    'finished = excluded.finished WHERE (excluded.revision, excluded."cursor", excluded.finished) > '
    '(progress.revision, progress."cursor", progress.finished)',
}

logger = logging.getLogger(__name__)


@dataclass
class Sent:
    results: int = 0
    records: int = 0
    bytes: int = 0


class BatchSizer:
    """Sizes batches to take `BATCH_S`, which bounds what a break costs and how long a new result waits."""

    def __init__(self) -> None:
        self.bytes = FIRST_BATCH_BYTES

    def note(self, sent_bytes: int, took_s: float) -> None:
        fitting = sent_bytes * BATCH_S / max(took_s, 1e-6)
        if took_s > BATCH_S:
            self.bytes = max(int(fitting), FIRST_BATCH_BYTES)
        else:  # a small batch says nothing about a larger one
            self.bytes = max(self.bytes, int(min(fitting, 2 * sent_bytes, LARGEST_BATCH_BYTES)))


class Copier:
    """Asks the target how far it has got, and sends the rest. After an error, make another."""

    def __init__(
        self, raw: Database | None, local_results: Database | None, target: Database, sent: Sent | None = None
    ) -> None:
        self.raw, self.local_results, self.target = raw, local_results, target
        self.sent = sent or Sent()
        self.forked: set[str] = set()
        """Runs whose log differs from the target's, as after resuming from a backup. They aren't copied."""
        self._batch_size = BatchSizer()
        self._heads: dict[str, int] = {}
        self._unchecked: dict[str, int] = {}
        self._runs_of: dict[str, str | None] = {}
        self._revisions: dict[str, int] = {}
        self._reached: dict[str, tuple[Any, ...]] = {}

    def steps(self, with_log: bool = True) -> Iterator[int]:
        """Yield the rows of each batch, until the target has all. Results go ahead of each batch of the log."""
        while True:
            heads = self._local_heads()
            yield from self._reconcile_runs(heads)
            yield from self._results()
            behind = [run for run, head in heads.items() if head > self._heads[run] and run not in self.forked]
            if not with_log or not behind:
                return
            yield self._log_batch(behind[0])

    def records_left(self) -> int:
        heads = self._local_heads()
        return sum(max(head - self._heads.get(run, 0), 0) for run, head in heads.items() if run not in self.forked)

    def _local_heads(self) -> dict[str, int]:
        """The latest run comes first."""
        head = select(func.max(log.c.seq)).where(log.c.run == runs.c.id).scalar_subquery()
        return {run: seq or 0 for run, seq in _fetch(self.raw, select(runs.c.id, head).order_by(runs.c.filed_s.desc()))}

    def _reconcile_runs(self, heads: dict[str, int]) -> Iterator[int]:
        """Find how much of each run the target has. One query covers all runs, to save round trips."""
        if new := [run for run in heads if run not in self._heads]:
            last = [
                select(column).where(log.c.run == runs.c.id).order_by(log.c.seq.desc()).limit(1).scalar_subquery()
                for column in (log.c.seq, log.c.checksum)
            ]
            for run, seq, checksum in self._query_target(select(runs.c.id, *last).where(runs.c.id.in_(new))):
                self._heads[run] = seq or 0
                if seq:
                    self._unchecked[run] = checksum
                    if 0 < heads[run] < seq:
                        self._compare(run, heads[run], self._query_target(_checksum(run, heads[run]))[0][0])
            for run in new:
                if run not in self._heads:
                    yield self._send(runs, _fetch(self.raw, select(runs).where(runs.c.id == run)))
                    self._heads[run] = 0
        for run in [run for run in self._unchecked if heads[run] >= self._heads[run]]:
            self._compare(run, self._heads[run], self._unchecked.pop(run))

    def _compare(self, run: str, seq: int, their_checksum: int) -> None:
        if run not in self.forked and [row[0] for row in _fetch(self.raw, _checksum(run, seq))] != [their_checksum]:
            logger.warning("run %s isn't copied: its record %d differs from the one in %s", run, seq, self.target.name)
            self.forked.add(run)

    def _results(self) -> Iterator[int]:
        # Read first: the results that an analysis's progress counts exist by then.
        query = select(progress.c.analysis, *_REACHED).join(analyses, analyses.c.id == progress.c.analysis)
        reached = _fetch(self.local_results, query.order_by(analyses.c.created_s.desc()))
        self._reconcile_analyses([row.analysis for row in reached if row.analysis not in self._runs_of])
        for row in reached:
            analysis = row.analysis
            if self._runs_of[analysis] in self.forked or tuple(row[1:]) <= self._reached.get(analysis, ()):
                continue
            if analysis not in self._revisions:
                yield self._send(
                    analyses, _fetch(self.local_results, select(analyses).where(analyses.c.id == analysis))
                )
                self._revisions[analysis] = 0
            mine = results.c.analysis == analysis
            while self._revisions[analysis] < row.revision and (
                rows := self._batch(self.local_results, results.c.revision, mine, self._revisions[analysis])
            ):
                self._send(results, rows)
                self._revisions[analysis] = rows[-1].revision
                self.sent.results += len(rows)
                yield len(rows)
            self._send(progress, [row])
            self._reached[analysis] = tuple(row[1:])

    def _reconcile_analyses(self, new: list[str]) -> None:
        if not new:
            return
        revision = select(func.max(results.c.revision)).where(results.c.analysis == analyses.c.id).scalar_subquery()
        query = select(analyses.c.id, revision, *_REACHED).outerjoin(progress, progress.c.analysis == analyses.c.id)
        for analysis, highest, *reached in self._query_target(query.where(analyses.c.id.in_(new))):
            self._revisions[analysis] = highest or 0
            self._reached[analysis] = () if None in reached else tuple(reached)
        owners = _fetch(self.local_results, select(analyses.c.id, analyses.c.run).where(analyses.c.id.in_(new)))
        self._runs_of |= {row.id: row.run for row in owners}

    def _log_batch(self, run: str) -> int:
        rows = self._batch(self.raw, log.c.seq, log.c.run == run, self._heads[run])
        self._send(log, rows)
        self._heads[run] = rows[-1].seq
        self.sent.records += len(rows)
        return len(rows)

    def _batch(
        self, source: Database | None, order: Column[int], mine: ColumnElement[bool], after: int
    ) -> Sequence[Any]:
        """Return the next rows: as many as fit in a batch, and at least one."""
        table, room, count = order.table, self._batch_size.bytes, 0
        rest = select(table).where(mine, order > after).order_by(order)
        for (size,) in _fetch(source, rest.with_only_columns(func.length(table.c.body)).limit(_MAX_ROWS)):
            room -= size + _ROW_BYTES
            if room < 0:
                break
            count += 1
        return _fetch(source, rest.limit(max(count, 1)))

    def _send(self, table: Table, rows: Sequence[Any]) -> int:
        names, arrays = rows[0]._fields, tuple(map(list, zip(*rows, strict=True)))
        size = sum(_ROW_BYTES + len(getattr(row, "body", b"")) for row in rows)
        started = time.monotonic()
        with self._connect() as connection:
            kinds = [table.c[name].type for name in names]
            # As text, bytes would take twice the room.
            slots = (f"%{'b' if isinstance(k, LargeBinary) else 't'}::{k.compile(connection.dialect)}[]" for k in kinds)
            columns = ", ".join(f'"{name}"' for name in names)
            connection.exec_driver_sql(
                f"INSERT INTO {table.name} ({columns}) SELECT * FROM unnest({', '.join(slots)}) "
                f"ON CONFLICT {_ON_CONFLICT.get(table, 'DO NOTHING')}",
                arrays,
            )
        if table in (log, results):
            self._batch_size.note(size, time.monotonic() - started)
        self.sent.bytes += size
        return len(rows)

    def _query_target(self, query: Select[Any]) -> Sequence[Any]:
        with self._connect() as connection:
            return connection.execute(query).all()

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        with self.target.reading() as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT")


def _checksum(run: str, seq: int) -> Select[Any]:
    return select(log.c.checksum).where(log.c.run == run, log.c.seq == seq)


def _fetch(database: Database | None, query: Select[Any]) -> Sequence[Any]:
    return database.fetch(query) if database else ()
