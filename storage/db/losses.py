"""Finds and names the records that a run's log has lost."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

from sqlalchemy import ColumnElement, func, select, text

from storage.db.database import Database
from storage.db.schema import log
from survey_model.records import Kind, Record

DAMAGED = "damaged"
"""The event that takes a lost record's place."""
STAND_IN = "stand_in"
"""The key that marks a record's body, or a run's details, as made in place of a lost original."""
_MOST_NAMED = 4
_INDEXES_AGREE = text(
    """SELECT
    count(*),
    coalesce(max(seq), 0),
    (SELECT count(*) FROM log INDEXED BY log_by_kind WHERE run = :run),
    (SELECT count(*) FROM log INDEXED BY log_by_attempt WHERE run = :run),
    total(
        EXISTS (SELECT 1 FROM log INDEXED BY log_by_kind
                WHERE (run, kind, label, seq, rowid) = (own.run, own.kind, own.label, own.seq, own.rowid))
        AND EXISTS (SELECT 1 FROM log INDEXED BY log_by_attempt
                    WHERE (run, cycle, profile, seq, rowid) IS (own.run, own.cycle, own.profile, own.seq, own.rowid))
    )
    FROM log AS own INDEXED BY sqlite_autoindex_log_1 WHERE run = :run"""
)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Loss:
    """Consecutive records of one run."""

    first: int
    last: int
    passes: tuple[tuple[int, str], ...] = ()
    """The cycles and profiles that they are known to belong to."""
    state: str = "lost"

    @property
    def records(self) -> str:
        return f"record {self.first}" if self.first == self.last else f"records {self.first} to {self.last}"

    def __str__(self) -> str:
        names = [f"cycle {cycle} of {profile}" for cycle, profile in self.passes[:_MOST_NAMED]]
        names += [f"{len(self.passes) - _MOST_NAMED} more passes"] * (len(self.passes) > _MOST_NAMED)
        where = f" ({', '.join(names)})" if names else ""
        return f"{self.records}{where} {'is' if self.first == self.last else 'are'} {self.state}"


@lru_cache(maxsize=1_000)
def warn_once(message: str) -> None:
    logger.warning("%s", message)


def damaged_event(loss: Loss) -> dict[str, Any]:
    return {"event": DAMAGED, "level": "error", "message": str(loss), "first": loss.first, "last": loss.last}


def may_have_been(lost: Record, *events: str) -> bool:
    """Say whether the record in whose place a `damaged` event stands may have been one of these events."""
    return not lost.body.get("kind") or (lost.body["kind"] == Kind.EVENT and lost.body["label"] in events)


def find_losses(database: Database, run: str) -> list[Loss]:
    """Return the records that were found lost when the file was rebuilt, and those that a server lacks."""
    where = log.c.run == run, log.c.kind == Kind.EVENT.value, log.c.label == DAMAGED
    rows = database.fetch(select(log.c.seq, log.c.cycle, log.c.profile).where(*where).order_by(log.c.seq))
    losses = [Loss(*gap) for gap in find_gaps(database, run)] if database.on_server else []
    for _, group in groupby(enumerate(rows), lambda numbered: numbered[1].seq - numbered[0]):
        lost = [row for _, row in group]
        passes = dict.fromkeys((row.cycle, row.profile) for row in lost if row.profile is not None)
        losses.append(Loss(lost[0].seq, lost[-1].seq, tuple(passes)))
    return sorted(losses, key=lambda loss: loss.first)


def find_gaps(database: Database, run: str, *conditions: ColumnElement[bool]) -> list[tuple[int, int]]:
    """Return the first and the last number of each gap that comes before a record."""
    before = func.lag(log.c.seq, 1, 0).over(order_by=log.c.seq).label("before")
    pairs = select(before, log.c.seq).where(log.c.run == run, *conditions).subquery().c
    query = select(pairs.before + 1, pairs.seq - 1).where(pairs.seq > pairs.before + 1).order_by(pairs.seq)
    return [(first, last) for first, last in database.fetch(query)]


def check_indexes(database: Database, run: str) -> None:
    """Raise unless a run's records have no gap and each index lists them all. It reads no traces.

    SQLite has no checksums, so a damaged index would hide records from a search without an error.
    """
    if not database.on_server:
        with database.reading(checking=True) as connection:
            if len(set(connection.execute(_INDEXES_AGREE, {"run": run}).one())) > 1:
                raise database.damage(f"records of run {run} are missing from the log or from one of its indexes")
