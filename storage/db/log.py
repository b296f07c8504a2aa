"""Runs and their append-only logs."""

import json
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import accumulate
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, bindparam, func, select

from storage.db.checksums import is_sound, sealed
from storage.db.database import Database
from storage.db.heads import Reached, raise_heads, read_heads
from storage.db.log_rows import RUN_COPY, StoredRow, decode, has_valid_checksum, insert_rows, stored_row
from storage.db.losses import Loss, check_indexes, find_losses, warn_once
from storage.db.schema import analyses, log, progress, runs
from survey_model.errors import NotFoundError, StorageError
from survey_model.packing import unpack
from survey_model.records import Kind, Record, Run, assemble
from survey_model.section import Section

PAGE = 200
_PAGE_BYTES = 8_000_000
_BACKLOG_RECORDS = 16
# These run for every block, and building a query takes longer than running it.
_OF_RUN = log.c.run == bindparam("run")
_HEAD = select(log.c.seq, log.c.traces_so_far, log.c.time_s).where(_OF_RUN).order_by(log.c.seq.desc()).limit(1)
_CHECKSUM = select(log.c.checksum).where(_OF_RUN, log.c.seq == bindparam("seq"))


@dataclass(frozen=True)
class Head:
    """The last record of a run's log: its number, the traces so far, and its time."""

    seq: int = 0
    traces: int = 0
    time_s: float | None = None


class Log:
    """In a file, damage to anything but a block's content is a `DamageError`, unless the database's `on_damage` mends it."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._checked: set[tuple[int, str]] = set()

    def add_run(self, run: Run, first: Sequence[Record] = ()) -> None:
        latest = self.database.scalar(select(func.max(runs.c.filed_s))) or 0.0
        row = asdict(run) | {"details": json.dumps(run.details), "filed_s": max(time.time(), latest + 0.001)}
        row = sealed("runs", row)
        rows = [stored_row(record, {RUN_COPY: row} if record.seq == 1 else None) for record in first]
        self.database.surviving(partial(self._commit, rows, row))

    def append(self, records: Sequence[Record]) -> None:
        """Commit records that continue their logs. A gap or a repeat is a bug, and nothing of the batch is stored."""
        self.append_rows([stored_row(record) for record in records])

    def append_rows(self, rows: Sequence[StoredRow], before_sync: Callable[[], None] = lambda: None) -> None:
        self.database.surviving(partial(self._commit, rows, None, before_sync))

    def runs(self) -> list[Run]:
        """Return every run, oldest first."""
        return self.database.surviving(self._runs)

    def run_ids(self) -> list[str]:
        return [row.id for row in self.database.fetch(select(runs.c.id).order_by(runs.c.filed_s, runs.c.id))]

    def run(self, wanted: str = "latest", needs_traces: bool = True) -> Run:
        """Return the run whose UUID starts with this text, or the latest. The first call names its lost records."""

        def find() -> Run:
            ids = self.run_ids()
            matches = ids[-1:] if wanted == "latest" else [one for one in ids if one.startswith(wanted)]
            if len(matches) != 1:
                problem = "several runs" if matches else "no run"
                called = f" called {wanted[:40]!r}" if ids else ""
                raise NotFoundError(f"{self.database.name} holds {problem}{called}")
            if (found := self.about(matches[0])) is None:
                raise StorageError(f"the plan of run {matches[0]} is damaged: see `wetfront repair --help`")
            if needs_traces and self.database.on_server and not self.head(found.id).seq:
                raise NotFoundError(f"run {found.id} is on the server, but {self.awaited(found.id)}")
            self._check(found.id)
            return found

        return self.database.surviving(find)

    def about(self, run: str) -> Run | None:
        """Return the run with exactly this UUID, without checking its log."""
        return next(iter(self.database.surviving(partial(self._runs, runs.c.id == run))), None)

    def has_sound_plan(self, run: str) -> bool:
        return all(is_sound("runs", row._mapping) for row in self.database.fetch(select(runs).where(runs.c.id == run)))

    def awaited(self, run: str) -> str | None:
        """Say so if a server has a run's results, and not yet all the traces that they were computed from."""
        if not self.database.on_server:
            return None
        if not (head := self.head(run).seq):
            return "its traces aren't copied yet"
        versions = select(analyses.c.id).where(analyses.c.run == run)
        reached = self.database.scalar(select(func.max(progress.c.cursor)).where(progress.c.analysis.in_(versions)))
        return f"its traces aren't copied yet from record {head + 1:,} on" if (reached or 0) > head else None

    def check_heads(self) -> None:
        """Raise if a recent run ends earlier than it once did."""
        for run, reached in read_heads(self.database.path).items():
            if (seq := self.head(run).seq) < reached.seq:
                raise self.database.damage(f"run {run} had {reached.seq:,} records, and now has {seq:,}")

    def losses(self, run: str) -> list[Loss]:
        return find_losses(self.database, run)

    def head(self, run: str) -> Head:
        return next((Head(*row) for row in self.database.fetch(_HEAD, {"run": run})), Head())

    def state(self, run: str) -> str:
        record = self.last(run, Kind.RUN_STATE)
        return record.body["state"] if record and record.kind == Kind.RUN_STATE else "interrupted"

    def read(self, run: str, after: int = 0, until: int | None = None, **match: Any) -> Iterator[Record]:
        """Yield records in order, a page at a time.

        `match` may give a `kind`, `label`, `cycle`, `profile` or `attempt`, or a tuple of choices. A damaged record
        comes as a `damaged` event in its place.
        """
        return map(decode, self.rows(run, after, until, **match))

    def rows(self, run: str, after: int = 0, until: int | None = None, **match: Any) -> Iterator[Any]:
        """As `read`, but the rows as they are stored."""
        conditions = _conditions(run, match) + ([] if until is None else [log.c.seq <= until])
        while True:
            # Choosing the numbers first lets the search use an index alone, and sort no bodies.
            numbers = select(log.c.seq).where(*conditions, log.c.seq > after).order_by(log.c.seq).limit(PAGE)
            sizes = self.database.fetch(_numbered(run, numbers).with_only_columns(log.c.seq, func.length(log.c.body)))
            count = max(sum(total <= _PAGE_BYTES for total in accumulate(size or 0 for _, size in sizes)), 1)
            if sizes:
                yield from self.numbered_rows(run, [seq for seq, _ in sizes[:count]])
            if count >= len(sizes) < PAGE:
                return
            after = sizes[count - 1].seq

    def numbered_rows(self, run: str, numbers: Sequence[int] | Select[Any]) -> Sequence[Any]:
        def fetch() -> Sequence[Any]:
            found = self.database.fetch(_numbered(run, numbers))
            for row in () if self.database.on_server else found:
                if row.kind != Kind.BLOCK and not has_valid_checksum(row):
                    raise self.database.damage(f"record {row.seq} of run {run} doesn't match its checksum")
            return found

        return self.database.surviving(fetch)

    def last(self, run: str, kind: Kind, **match: Any) -> Record | None:
        latest = select(log.c.seq).where(*_conditions(run, match | {"kind": kind})).order_by(log.c.seq.desc()).limit(1)
        return next(map(decode, self.numbered_rows(run, latest)), None)

    def section(self, run: str, cycle: int, profile: str, attempt: int | None = None) -> Section | None:
        """Return the traces of one attempt at a profile: by default, of the last complete one."""
        if attempt is None:
            attempt = self.valid_attempts(run, cycle=cycle, profile=profile).get((cycle, profile))
            if attempt is None:
                return None
        # No index holds the attempt, so choosing by it in SQL would hide a block in which that number is damaged.
        found = self.read(run, cycle=cycle, profile=profile, kind=(Kind.ATTEMPT_START, Kind.BLOCK))
        records = [record for record in found if record.attempt == attempt]
        starts = [record for record in records if record.kind == Kind.ATTEMPT_START]
        blocks = [record for record in records if starts and record.kind == Kind.BLOCK and record.seq > starts[-1].seq]
        return assemble(starts[-1], blocks) if starts else None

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
        copy = self.copy_of_run_row(record.run) if record.seq == 1 else None
        stored = self.database.fetch(_CHECKSUM, {"run": record.run, "seq": record.seq})
        return [row.checksum for row in stored] == [stored_row(record, copy and {RUN_COPY: copy})[-2]]

    def copy_of_run_row(self, run: str) -> dict[str, Any] | None:
        first = [row for row in self.database.fetch(_numbered(run, [1])) if has_valid_checksum(row)]
        return unpack(first[0].body).get(RUN_COPY) if first else None

    def _check(self, run: str) -> None:
        if (self.database.generation, run) not in self._checked:
            check_indexes(self.database, run)
            self._checked.add((self.database.generation, run))
            for loss in filter(None, [*self.losses(run), self.awaited(run)]):
                warn_once(f"run {run}: {loss}")

    def _runs(self, *conditions: ColumnElement[bool]) -> list[Run]:
        found = []
        for stored in self.database.fetch(select(runs).where(*conditions).order_by(runs.c.filed_s, runs.c.id)):
            if not is_sound("runs", row := stored._asdict()):
                if not self.database.on_server:
                    raise self.database.damage(f"the plan of run {stored.id} doesn't match its checksum")
                warn_once(f"the plan of run {stored.id} is damaged")
                row = self.copy_of_run_row(stored.id)
            if row:
                details = {key: value for key, value in json.loads(row["details"]).items() if key != "checksum"}
                found.append(Run(row["id"], row["site"], row["name"], row["started_s"], details))
        return found

    def _commit(
        self, rows: Sequence[StoredRow], new_run: dict[str, Any] | None, before_sync: Callable[[], None] = lambda: None
    ) -> None:
        """Each row's own count of traces becomes the running one."""
        heads: dict[str, list[int]] = {}
        counted = []
        with self.database.writing() as connection:
            if new_run:
                connection.execute(runs.insert(), new_run)
            for row in rows:
                run, seq, _, _, _, cycle, _, _, traces, checksum, body = row
                head = heads.get(run) or heads.setdefault(run, _head(connection, run))
                if seq != head[0] + 1:
                    self.check_heads()
                    raise ValueError(f"record {seq} doesn't follow {head[0]} in the log of run {run}")
                head[:] = seq, head[1] + traces, head[2] if cycle is None else cycle
                counted.append((*row[:-3], head[1], checksum, body))
            self.database.put_off_checkpoint(connection, len(rows) >= _BACKLOG_RECORDS)
            insert_rows(connection, counted)
            before_sync()
        if self.database.path:
            raise_heads(self.database.path, {run: Reached(seq, cycle) for run, (seq, _, cycle) in heads.items()})


def new_id() -> str:
    return str(uuid.uuid4())


def _head(connection: Connection, run: str) -> list[int]:
    """Return the last record's number and the traces so far, and −1 for no cycle."""
    row = connection.execute(_HEAD, {"run": run}).first()
    return [row.seq, row.traces_so_far, -1] if row else [0, 0, -1]


def _numbered(run: str, numbers: Sequence[int] | Select[Any]) -> Select[Any]:
    return select(log).where(log.c.run == run, log.c.seq.in_(numbers)).order_by(log.c.seq)


def _conditions(run: str, match: dict[str, Any]) -> list[ColumnElement[bool]]:
    conditions = [log.c.run == run]
    for name, wanted in match.items():
        if wanted is not None:
            choices = wanted if isinstance(wanted, tuple) else (wanted,)
            conditions.append(log.c[name].in_([one.value if isinstance(one, Kind) else one for one in choices]))
    return conditions
