"""The places that sound rows can be taken from: a file that may be damaged, or a server."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import Any, NamedTuple, Protocol

from sqlalchemy import Table, select

from storage.db.checksums import is_sound
from storage.db.database import Database
from storage.db.log import Log
from storage.db.log_rows import is_original
from storage.db.recovery.pages import Pages
from storage.db.schema import analyses, log, metadata, progress, results, runs
from survey_model.errors import InputError
from survey_model.packing import unpack
from survey_model.progress import counted

Row = dict[str, Any]
Wanted = Callable[[str, int], bool]
"""Chooses records by their run and number."""

_ROWS = 20
_TYPES = {
    table: [(one.name, one.type.python_type, one.nullable) for one in table.c] for table in metadata.tables.values()
}


class Indexed(NamedTuple):
    """What the log's indexes say of a record."""

    kind: str
    label: str
    cycle: int | None
    profile: str | None


class Source(Protocol):
    name: str

    def rows(self, tables: Collection[Table]) -> Iterator[tuple[Table, Row]]:
        """Yield the sound rows of these tables, in any order, and perhaps several times."""

    def checksums(self) -> Iterator[tuple[str, int, int]]:
        """Yield each record's run, number and checksum."""

    def records(self, wanted: Wanted) -> Iterator[Row]: ...


class FileSource:
    def __init__(self, pages: Pages, name: str) -> None:
        self._pages, self.name = pages, name

    def rows(self, tables: Collection[Table]) -> Iterator[tuple[Table, Row]]:
        for values in self._pages.table_entries():
            for table in tables:
                if (row := _as_row(table, values)) and _is_usable(table, row):
                    yield table, row

    def checksums(self) -> Iterator[tuple[str, int, int]]:
        return ((row["run"], row["seq"], row["checksum"]) for _, row in self.rows([log]) if is_original(row))

    def records(self, wanted: Wanted) -> Iterator[Row]:
        return (row for _, row in self.rows([log]) if wanted(row["run"], row["seq"]))

    def indexed(self, wanted: Wanted) -> dict[str, dict[int, Indexed]]:
        """After `rows`, return the records on which both of the log's indexes agree, by run and number."""
        by_kind, by_attempt = {}, {}
        for values in self._pages.index_entries():
            match values:
                case [str(run), str(kind), str(label), int(seq), int(rowid)] if wanted(run, seq):
                    by_kind[run, seq, rowid] = kind, label
                case [str(run), int() | None as cycle, str() | None as name, int(seq), int(rowid)] if wanted(run, seq):
                    by_attempt[run, seq, rowid] = cycle, name
        found: dict[str, dict[int, Indexed]] = defaultdict(dict)
        for key in by_kind.keys() & by_attempt.keys():
            found[key[0]][key[1]] = Indexed(*by_kind[key], *by_attempt[key])
        return found


class ServerSource:
    """The runs of some sites, and any others that are named."""

    def __init__(self, database: Database, sites: Collection[str], run_ids: Collection[str]) -> None:
        self._database, self.name = database, database.name
        self._runs = select(runs.c.id).where(runs.c.site.in_(sites) | runs.c.id.in_(run_ids))

    def rows(self, tables: Collection[Table]) -> Iterator[tuple[Table, Row]]:
        versions = select(analyses.c.id).where(analyses.c.run.in_(self._runs))
        chosen = {
            runs: runs.c.id.in_(self._runs),
            log: log.c.run.in_(self._runs),
            analyses: analyses.c.id.in_(versions),
            progress: progress.c.analysis.in_(versions),
            results: results.c.analysis.in_(versions),
        }
        for table in tables:
            with self._database.reading() as connection:
                for stored in connection.execute(select(table).where(chosen[table]).execution_options(yield_per=_ROWS)):
                    if _is_usable(table, row := stored._asdict()):
                        yield table, row

    def checksums(self) -> Iterator[tuple[str, int, int]]:
        for (run,) in self._database.fetch(self._runs):
            yield from self._database.fetch(select(log.c.run, log.c.seq, log.c.checksum).where(log.c.run == run))

    def records(self, wanted: Wanted) -> Iterator[Row]:
        """Only the wanted records' traces cross the network."""
        for (run,) in self._database.fetch(self._runs):
            every = self._database.fetch(select(log.c.seq).where(log.c.run == run).order_by(log.c.seq))
            chosen = [seq for (seq,) in every if wanted(run, seq)]
            numbers = iter(counted(chosen, f"Fetching run {run[:8]}"))
            while batch := list(islice(numbers, _ROWS)):
                found = (stored._asdict() for stored in Log(self._database).numbered_rows(run, batch))
                yield from (row for row in found if _is_usable(log, row))


def _as_row(table: Table, values: list[Any]) -> Row | None:
    """Return an entry as a row of this table, if it has the table's types. SQLite stores whole floats as integers."""
    if len(values) != len(_TYPES[table]):
        return None
    row = {}
    for value, (name, kind, may_be_empty) in zip(values, _TYPES[table], strict=True):
        row[name] = kind(value) if kind in (float, bool) and isinstance(value, int) else value
        if not isinstance(row[name], kind) and not (may_be_empty and value is None):
            return None
    return row


def _is_usable(table: Table, row: Row) -> bool:
    """A row without a checksum must at least be readable."""
    try:
        if table in (analyses, results):
            unpack(row["settings" if table is analyses else "body"])
    except InputError:
        return False
    return is_sound(table.name, row)
