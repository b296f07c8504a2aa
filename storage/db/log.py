"""Runs and their append-only logs."""

import json
import logging
import struct
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from storage.db.database import Database
from storage.db.schema import log, runs
from survey_model.errors import NotFoundError
from survey_model.packing import pack, unpack
from survey_model.records import Kind, Record, Run, assemble
from survey_model.section import Section

PAGE = 200
_LABELS = {
    Kind.RUN_STATE: "state",
    Kind.EVENT: "event",
    Kind.ATTEMPT_END: "outcome",
    Kind.BLOCK: "channel",
    Kind.READING: "sensor",
}
"""The key of each kind's body that is copied to the `label` column, so that it can be searched for."""
# These run for every block, and building a query takes longer than running it.
_OF_RUN = log.c.run == bindparam("run")
_HEAD = select(log.c.seq, log.c.traces_so_far, log.c.time_s).where(_OF_RUN).order_by(log.c.seq.desc()).limit(1)
_CHECKSUM = select(log.c.checksum).where(_OF_RUN, log.c.seq == bindparam("seq"))
_INSERT = log.insert()

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Head:
    """The last record of a run's log: its number, the traces so far, and its time."""

    seq: int = 0
    traces: int = 0
    time_s: float | None = None


class Log:
    def __init__(self, database: Database) -> None:
        self.database = database

    def add_run(self, run: Run, first: Sequence[Record] = ()) -> None:
        row = asdict(run) | {"details": json.dumps(run.details)}
        with self.database.writing() as connection:
            latest = connection.scalar(select(func.max(runs.c.filed_s))) or 0.0
            connection.execute(runs.insert(), row | {"filed_s": max(time.time(), latest + 0.001)})
            _insert(connection, first)

    def append(self, records: Sequence[Record]) -> None:
        """Commit records that continue their logs. A gap or a repeat is a bug, and nothing of the batch is stored."""
        with self.database.writing() as connection:
            _insert(connection, records)

    def runs(self) -> list[Run]:
        """Return every run, oldest first."""
        return self._runs()

    def run_ids(self) -> list[str]:
        with self.database.reading() as connection:
            return list(connection.scalars(select(runs.c.id).order_by(runs.c.filed_s, runs.c.id)))

    def run(self, wanted: str = "latest") -> Run:
        """Return the run whose UUID starts with this text, or the latest."""
        ids = self.run_ids()
        matches = ids[-1:] if wanted == "latest" else [one for one in ids if one.startswith(wanted)]
        if len(matches) != 1:
            problem = "several runs" if matches else "no run"
            raise NotFoundError(f"{self.database.name} holds {problem}" + (f" called {wanted[:40]!r}" if ids else ""))
        return self._runs(runs.c.id == matches[0])[0]

    def head(self, run: str) -> Head:
        with self.database.reading() as connection:
            return _head(connection, run)

    def state(self, run: str) -> str:
        record = self.last(run, Kind.RUN_STATE)
        return record.body["state"] if record and record.kind == Kind.RUN_STATE else "interrupted"

    def read(self, run: str, after: int = 0, until: int | None = None, **match: Any) -> Iterator[Record]:
        """Yield records in order, a page at a time.

        `match` may give a `kind`, `label`, `cycle`, `profile` or `attempt`, or a tuple of choices. A damaged record
        comes as a `damaged` event in its place.
        """
        return map(decode, self.rows(run, after, until, **match))

    def rows(self, run: str, after: int = 0, until: int | None = None, page: int = PAGE, **match: Any) -> Iterator[Any]:
        """As `read`, but the rows as they are stored."""
        conditions = _conditions(run, match) + ([] if until is None else [log.c.seq <= until])
        while True:
            # Choosing the numbers first lets the search use an index alone, and sort no bodies.
            numbers = select(log.c.seq).where(*conditions, log.c.seq > after).order_by(log.c.seq).limit(page)
            query = select(log).where(log.c.run == run, log.c.seq.in_(numbers)).order_by(log.c.seq)
            found = self.database.fetch(query)
            yield from found
            if len(found) < page:
                return
            after = found[-1].seq

    def last(self, run: str, kind: Kind, **match: Any) -> Record | None:
        latest = select(log.c.seq).where(*_conditions(run, match | {"kind": kind})).order_by(log.c.seq.desc()).limit(1)
        with self.database.reading() as connection:
            row = connection.execute(select(log).where(log.c.run == run, log.c.seq.in_(latest))).first()
        return decode(row) if row else None

    def section(self, run: str, cycle: int, profile: str, attempt: int | None = None) -> Section | None:
        """Return the traces of one attempt at a profile: by default, of the last complete one."""
        if attempt is None:
            attempt = self.valid_attempts(run, cycle=cycle, profile=profile).get((cycle, profile))
            if attempt is None:
                return None
        records = list(self.read(run, cycle=cycle, profile=profile, attempt=attempt))
        starts = [record for record in records if record.kind == Kind.ATTEMPT_START]
        return assemble(starts[0], [record for record in records if record.kind == Kind.BLOCK]) if starts else None

    def sections(self, run: str) -> Iterator[Section]:
        """Yield the last complete attempt at each profile of each cycle, in the order in which they were first taken."""
        for (cycle, profile), attempt in self.valid_attempts(run).items():
            if section := self.section(run, cycle, profile, attempt):
                yield section

    def valid_attempts(self, run: str, **match: Any) -> dict[tuple[int, str], int]:
        """Return, by cycle and profile, the last attempt that is complete and wasn't withdrawn."""
        withdrawn = set(self.withdrawn(run, **match))
        ends = self.rows(run, kind=Kind.ATTEMPT_END, label="complete", **match)
        return {
            (end.cycle, end.profile): end.attempt
            for end in ends
            if (end.cycle, end.profile, end.attempt) not in withdrawn
        }

    def withdrawn(self, run: str, **match: Any) -> list[tuple[int, str, int]]:
        """Return the attempts that a user has taken back, such as a file that was put on the wrong line."""
        return [
            (row.cycle, row.profile, row.attempt) for row in self.rows(run, kind=Kind.EVENT, label="withdrawn", **match)
        ]

    def confirms(self, record: Record) -> bool:
        """Return whether a record that came by MQTT matches the one in the log."""
        with self.database.reading() as connection:
            stored = connection.scalar(_CHECKSUM, {"run": record.run, "seq": record.seq})
        return stored is not None and stored == _checksum(vars(record) | {"body": pack(record.body)})

    def _runs(self, *conditions: ColumnElement[bool]) -> list[Run]:
        rows = self.database.fetch(select(runs).where(*conditions).order_by(runs.c.filed_s, runs.c.id))
        return [Run(row.id, row.site, row.name, row.started_s, json.loads(row.details)) for row in rows]


def new_id() -> str:
    return str(uuid.uuid4())


def has_valid_checksum(row: Any) -> bool:
    try:
        return bool(row.checksum == _checksum(row._mapping))
    except (TypeError, struct.error):  # SQLite lets a damaged column change its type
        return False


def decode(row: Any) -> Record:
    if has_valid_checksum(row):
        return Record(
            row.run, row.seq, Kind(row.kind), row.time_s, unpack(row.body), row.cycle, row.profile, row.attempt
        )
    message = f"record {row.seq} of run {row.run} is damaged, and is left out"
    logger.warning(message)
    return Record(row.run, row.seq, Kind.EVENT, row.time_s, {"event": "damaged", "level": "error", "message": message})


def _insert(connection: Connection, records: Iterable[Record]) -> None:
    heads: dict[str, Head] = {}
    rows = []
    for record in records:
        head = heads.get(record.run) or _head(connection, record.run)
        if record.seq != head.seq + 1:
            raise ValueError(f"record {record.seq} doesn't follow {head.seq} in the log of run {record.run}")
        heads[record.run] = head = Head(record.seq, head.traces + record.traces)
        row = vars(record) | {
            "kind": record.kind.value,
            "label": record.body.get(_LABELS.get(record.kind, ""), ""),
            "traces_so_far": head.traces,
            "body": pack(record.body),
        }
        rows.append(row | {"checksum": _checksum(row)})
    if rows:
        connection.execute(_INSERT, rows)


def _head(connection: Connection, run: str) -> Head:
    row = connection.execute(_HEAD, {"run": run}).first()
    return Head(*row) if row else Head()


def _checksum(row: Any) -> int:
    """CRC-32 over the record's key and time as well as its body, so that a block filed in the wrong place shows too."""
    key = "|".join(str(row[name]) for name in ("run", "seq", "kind", "cycle", "profile", "attempt"))
    return zlib.crc32(row["body"], zlib.crc32(key.encode() + struct.pack("<d", row["time_s"] + 0.0)))


def _conditions(run: str, match: dict[str, Any]) -> list[ColumnElement[bool]]:
    conditions = [log.c.run == run]
    for name, wanted in match.items():
        if wanted is not None:
            choices = wanted if isinstance(wanted, tuple) else (wanted,)
            conditions.append(log.c[name].in_([one.value if isinstance(one, Kind) else one for one in choices]))
    return conditions
