"""The receiving side of a copy: what it holds, and how a batch of rows gets there.

A batch is one statement that commits by itself. The server locks nothing until it has all of it, so a batch that was
cut off leaves neither rows nor locks, even if the server never learns that the link is gone.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Column, ColumnElement, Connection, Executable, LargeBinary, Table, exists, func, literal, select

from storage.db.database import Database
from storage.db.schema import log, progress, results
from survey_model.errors import StorageError

FIRST_BATCH_BYTES = 16_000
LARGEST_BATCH_BYTES = 4_000_000
BATCH_S = 3.0
_MAX_ROWS = 1_000
_ROW_BYTES = 150
# Two copies may run at once, or one from an old backup, and neither may put an older row over a newer one.
_ON_CONFLICT = {
    results: "(analysis, table_name, cycle, profile) DO UPDATE SET revision = excluded.revision, body = excluded.body "
    "WHERE excluded.revision > results.revision",
    progress: '(analysis) DO UPDATE SET revision = excluded.revision, "cursor" = excluded."cursor", '
    'finished = excluded.finished, state = excluded.state WHERE (excluded.revision, excluded."cursor", '
    'excluded.finished) > (progress.revision, progress."cursor", progress.finished)',
}


class RolledBack(Exception):
    """The target lacks a row that it had, as it does after an older dump is restored."""


class Held(NamedTuple):
    """A row that the target is known to hold: one of a run or of an analysis, with at least this value in a column."""

    owner: str
    column: Column[Any]
    value: Any

    @property
    def owner_column(self) -> Column[Any]:
        return self.column.table.c[0]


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


class Target:
    """One database of a copy. A server is one for both the log and the results."""

    def __init__(self, database: Database, sent: Sent) -> None:
        self.database, self.sent = database, sent
        self._batch_size = BatchSizer()
        self._newest: dict[Table, Held] = {}
        self._generation = database.generation

    def next_batch(self, source: Database, order: Column[int], *conditions: ColumnElement[bool]) -> Sequence[Any]:
        """Return the source's next rows: as many as fit in a batch, and at least one if there is any."""
        table, room, count = order.table, self._batch_size.bytes, 0
        rest = select(table).where(*conditions).order_by(order)
        for (size,) in source.fetch(rest.with_only_columns(func.length(table.c.body)).limit(_MAX_ROWS)):
            room -= size + _ROW_BYTES
            if room < 0:
                break
            count += 1
        return source.fetch(rest.limit(max(count, 1)))

    def query(self, query: Executable) -> Sequence[Any]:
        if not self.database.on_server:
            return self.database.fetch(query)
        with self._connect() as connection:
            return connection.execute(query).all()

    def note_held(self, held: Held) -> None:
        self._newest[held.column.table] = held

    def forget(self) -> None:
        self._newest, self._generation = {}, self.database.generation

    def check(self) -> None:
        """Raise unless the target answers, and still has each table's newest row. A rollback always takes those."""
        if self.database.path and not self.database.path.is_file():
            raise StorageError(f"{self.database.name} is gone")
        present = [
            exists().where(held.owner_column == held.owner, held.column >= literal(held.value))
            for held in self._newest.values()
        ]
        if not all(self.query(select(literal(True), *present))[0]) or self._generation != self.database.generation:
            raise RolledBack

    def send(self, table: Table, rows: Sequence[Any], after: Held | None = None) -> None:
        """Store rows, but only if the target still holds the row that they follow. So a copy never gets a hole."""
        size = sum(_ROW_BYTES + len(getattr(row, "body", b"")) for row in rows)
        started = time.monotonic()
        store = self._send_to_server if self.database.on_server else self._send_to_file
        if not self.database.surviving(lambda: store(table, rows, after)):
            raise RolledBack
        if table in (log, results):
            self._batch_size.note(size, time.monotonic() - started)
        self.sent.bytes += size

    def _send_to_server(self, table: Table, rows: Sequence[Any], after: Held | None) -> bool:
        arrays = tuple(map(list, zip(*rows, strict=True)))
        with self._connect() as connection:
            kinds = [table.c[name].type for name in rows[0]._fields]
            # As text, bytes would take twice the room.
            slots = (f"%{'b' if isinstance(k, LargeBinary) else 't'}::{k.compile(connection.dialect)}[]" for k in kinds)
            values = f"SELECT * FROM unnest({', '.join(slots)}) WHERE (SELECT holds FROM guard)"
            guard, parameters = _guard(after, "%s")
            statement = f"WITH guard AS ({guard}), sent AS ({_insert(table, rows, values)}) SELECT holds FROM guard"
            return bool(connection.exec_driver_sql(statement, (*parameters, *arrays)).scalar())

    def _send_to_file(self, table: Table, rows: Sequence[Any], after: Held | None) -> bool:
        with self.database.writing() as connection:
            if holds := bool(connection.exec_driver_sql(*_guard(after, "?")).scalar()):
                values = f"VALUES ({', '.join('?' * len(rows[0]))})"
                connection.exec_driver_sql(_insert(table, rows, values), [tuple(row) for row in rows])
        return holds

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        with self.database.reading() as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT")


def _insert(table: Table, rows: Sequence[Any], values: str) -> str:
    columns = ", ".join(f'"{name}"' for name in rows[0]._fields)
    return f"INSERT INTO {table.name} ({columns}) {values} ON CONFLICT {_ON_CONFLICT.get(table, 'DO NOTHING')}"


def _guard(held: Held | None, slot: str) -> tuple[str, tuple[Any, ...]]:
    if held is None:
        return "SELECT true AS holds", ()
    where = f"{held.owner_column.name} = {slot} AND {held.column.name} >= {slot}"
    return f"SELECT EXISTS (SELECT 1 FROM {held.column.table.name} WHERE {where}) AS holds", (held.owner, held.value)
