"""A record as a row of the table `log`."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from sqlalchemy import Connection

from storage.db.checksums import is_sound, record_checksum
from storage.db.losses import DAMAGED, STAND_IN, Loss, damaged_event, warn_once
from storage.db.schema import log
from survey_model.packing import Packer, unpack
from survey_model.records import Kind, Record

LABELS = {
    Kind.RUN_STATE: "state",
    Kind.EVENT: "event",
    Kind.ATTEMPT_END: "outcome",
    Kind.BLOCK: "channel",
    Kind.READING: "sensor",
}
"""The key of each kind's body that is copied to the `label` column, so that it can be searched for."""
RUN_COPY = "run_row"
"""The key under which a run's first record keeps a copy of the run's row, in case that is damaged."""
StoredRow = tuple[Any, ...]
"""A record's values in the order of the table's columns, with its own count of traces."""
_ROWS_A_STATEMENT = 90
"""Older builds of SQLite take 999 values at most."""
_PACKER = Packer()


def has_valid_checksum(row: Any) -> bool:
    return is_sound("log", row._mapping)


def is_original(row: Any) -> bool:
    """Say whether a sound row is as it was recorded, and doesn't stand in for a lost one."""
    return bool(row["kind"] == Kind.BLOCK or STAND_IN not in unpack(row["body"]))


def decode(row: Any) -> Record:
    if has_valid_checksum(row):
        body = unpack(row.body)
        body.pop(RUN_COPY, None)
        return Record(row.run, row.seq, Kind(row.kind), row.time_s, body, row.cycle, row.profile, row.attempt)
    passes = ((row.cycle, row.profile),) if isinstance(row.cycle, int) and isinstance(row.profile, str) else ()
    loss = Loss(row.seq, row.seq, passes, DAMAGED)
    warn_once(f"run {row.run}: {loss}")
    return Record(row.run, row.seq, Kind.EVENT, row.time_s, damaged_event(loss), *(passes[0] if passes else ()))


def stored_row(record: Record, more: dict[str, Any] | None = None) -> StoredRow:
    """`more` is added to the record's body."""
    run, seq, kind = record.run, record.seq, str(record.kind)
    body = _PACKER.pack(record.body | more if more else record.body)
    when = record.time_s, record.cycle, record.profile, record.attempt
    label = record.body.get(LABELS.get(record.kind, ""), "")
    return run, seq, kind, label, *when, record.traces, record_checksum(run, seq, kind, *when, body), body


def insert_rows(connection: Connection, rows: Sequence[StoredRow]) -> None:
    """Many rows share a statement: SQLAlchemy's work on each value, and a call for each row, would take longer than SQLite."""
    is_file = connection.dialect.name == "sqlite"
    # The caller's transaction is rolled back on an error, so SQLite needn't keep a journal to undo one statement.
    verb, slots = "INSERT OR FAIL" if is_file else "INSERT", f"({','.join(['?' if is_file else '%s'] * len(log.c))})"
    for first in range(0, len(rows), _ROWS_A_STATEMENT):
        some = rows[first : first + _ROWS_A_STATEMENT]
        connection.exec_driver_sql(f"{verb} INTO log VALUES {','.join([slots] * len(some))}", tuple(chain(*some)))
