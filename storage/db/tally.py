"""Proves that a version of the results is whole.

Each result has a checksum. A missing or an outdated one shows in the version's tally: the count of its results and the
sum of their revisions, which each commit stores with the method's state.
"""

from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Connection, func, select

from storage.db.checksums import is_sealed, is_sound, sealed
from storage.db.database import Database
from storage.db.schema import analyses, progress, results
from survey_model.errors import InputError
from survey_model.packing import pack, unpack

_KEY = results.c.table_name, results.c.cycle, results.c.profile
_ROWS = 20


@dataclass(frozen=True)
class Checkpoint:
    """A version's row of `progress`, as of its last commit."""

    cursor: int = 0
    revision: int = 0
    finished: bool = False
    state: dict[str, Any] | None = None
    tally: list[int] | None = field(default_factory=lambda: [0, 0])
    """None if release 1 wrote the version, or if it is a copy that isn't finished."""
    fault: str | None = None
    """Why the version was marked as damaged."""


def read_checkpoint(connection: Connection, analysis: str) -> Checkpoint | None:
    """Return None if the row is missing or damaged."""
    row = connection.execute(select(progress).where(progress.c.analysis == analysis)).first()
    return as_checkpoint(row._asdict()) if row else None


def as_checkpoint(row: dict[str, Any]) -> Checkpoint | None:
    if is_sealed(row["state"]):
        if not is_sound("progress", row):
            return None
        return Checkpoint(revision=row["revision"], finished=row["finished"], **unpack(row["state"], writable=True))
    try:
        state = unpack(row["state"], writable=True) if row["state"] else None
    except InputError:
        state = None  # the method's state is computed again from the log
    return Checkpoint(row["cursor"], row["revision"], row["finished"], state, None)


def write_checkpoint(database: Database, connection: Connection, analysis: str, checkpoint: Checkpoint) -> None:
    content = dict(vars(checkpoint))
    row = {"analysis": analysis, "cursor": checkpoint.cursor}
    row |= {name: content.pop(name) for name in ("revision", "finished")}
    database.put(connection, progress, [sealed("progress", row | {"state": pack(content)})], replace=True)


def count_results(connection: Connection, analysis: str) -> list[int]:
    query = select(func.count(), func.sum(results.c.revision)).where(results.c.analysis == analysis)
    return [int(value or 0) for value in connection.execute(query).one()]


def find_fault(database: Database, analysis: str) -> str | None:
    """Return what is wrong with a stored version. Damage to the file's indexes is a `DamageError`."""
    mine = results.c.analysis == analysis
    with database.reading() as connection:
        if not database.on_server:  # where a finished version doesn't change, and another has no tally
            connection.exec_driver_sql("BEGIN")
        if not connection.execute(select(analyses.c.id).where(analyses.c.id == analysis)).first():
            return None
        checkpoint = read_checkpoint(connection, analysis)
        if checkpoint is None:
            is_arriving = database.on_server and not _has_progress(connection, analysis)
            return None if is_arriving else "the record of its progress is damaged"
        if checkpoint.fault:
            return checkpoint.fault
        count = total = fingerprint = 0
        in_order = select(results).where(mine).order_by(results.c.revision).execution_options(yield_per=_ROWS)
        with connection.execute(in_order) as rows:
            for row in rows:
                if not is_sound("results", row._mapping):
                    return "a result doesn't match its checksum"
                count, total = count + 1, total + row.revision
                fingerprint += hash((row.table_name, row.cycle, row.profile, row.revision))
        by_key = select(*_KEY, results.c.revision).where(mine).order_by(*_KEY)
        if not database.on_server and sum(hash(tuple(row)) for row in connection.execute(by_key)) != fingerprint:
            raise database.damage("an index of the results is incomplete")
    if checkpoint.tally not in (None, [count, total]):
        return "some of its results are lost"
    return None


def add_checksums(database: Database, every: bool = False) -> None:
    """Give checksums and a tally to each version that has none, such as release 1's, in one transaction a version.

    Unless `every` is given, a version whose progress has a checksum is taken to have a tally, and isn't read.
    """
    query = select(progress.c.analysis, func.substr(progress.c.state, 1, 4))
    for analysis in [analysis for analysis, start in database.fetch(query) if every or not is_sealed(start)]:
        with database.writing() as connection:
            checkpoint = read_checkpoint(connection, analysis)
            if checkpoint is None or checkpoint.tally:
                continue
            for table, column in ((analyses, analyses.c.id), (results, results.c.analysis)):
                for key in connection.execute(select(*table.primary_key).where(column == analysis)).all():
                    row = connection.execute(select(table).filter_by(**key._asdict())).one()._asdict()
                    if is_sound(table.name, row):
                        database.put(connection, table, [sealed(table.name, row)], replace=True)
            tally = count_results(connection, analysis)
            write_checkpoint(database, connection, analysis, replace(checkpoint, tally=tally))


def _has_progress(connection: Connection, analysis: str) -> bool:
    return bool(connection.execute(select(progress.c.analysis).where(progress.c.analysis == analysis)).first())
