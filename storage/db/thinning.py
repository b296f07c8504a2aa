"""Queries whose result is bounded however long the run is, for pages and reports.

A history is cut into buckets whose width is a power of two. The first item of each bucket is kept, and the very last.
The dashboard thins live data by the same rule, so a reloaded page shows the same as one that stayed open.
"""

from collections.abc import Callable, Collection
from typing import Any

from sqlalchemy import ColumnElement, Select, func, select

from storage.db.database import Database
from storage.db.log import Log
from storage.db.log_rows import decode
from storage.db.results import ResultStore
from storage.db.schema import log as log_table
from storage.db.schema import results
from survey_model.records import Kind, Record
from survey_model.results import Result
from survey_model.section import Section

MAX_RESULTS = 2_000
_QUANTITIES_PER_SENSOR = 4
_MAX_WITHDRAWN = 20


def thinned_results(
    store: ResultStore, analysis: str, table: str, profile: str | None, most: int, until: int | None = None
) -> list[Result]:
    """Return a table's results for about `most` cycles, up to `until`. With `most` = 1, the last cycle's alone."""
    where = [results.c.analysis == analysis, results.c.table_name == table]
    where += [] if profile is None else [results.c.profile == profile]
    where += [] if until is None else [results.c.cycle <= until]
    store.require_sound(analysis)
    cycles = _thinned(store.database, results.c.cycle, where, most)
    query = select(results).where(*where, results.c.cycle.in_(cycles))
    newest_first = query.order_by(results.c.cycle.desc(), results.c.profile.desc()).limit(MAX_RESULTS)
    return [result for _, result in reversed(store.fetch(analysis, newest_first))]


def thinned_cycles(log: Log, run: str, profile: str, most: int) -> list[int]:
    """Return about `most` of the cycles in which a profile was completed."""
    return _thinned(log.database, log_table.c.cycle, _completed(run, profile), most)


def section_near(
    log: Log, run: str, profile: str, cycle: int | None = None, read: Callable[[int], Section | None] | None = None
) -> Section | None:
    """Return a profile's last pass up to a cycle, or else its first one after it. `read` chooses a cycle's pass."""
    column, query = (
        log_table.c.cycle,
        select(log_table.c.cycle).where(*_completed(run, profile)).distinct().limit(_MAX_WITHDRAWN),
    )
    before = (query if cycle is None else query.where(column <= cycle)).order_by(column.desc())
    for candidates in (before, query.order_by(column)):
        for row in log.database.fetch(candidates):
            if section := read(row.cycle) if read else log.section(run, row.cycle, profile):
                return section
    return None


def first_attempts(log: Log, run: str, most: int) -> list[Record]:
    """Return the start of each profile's first attempt, for a run whose plan names none."""
    firsts = select(func.min(log_table.c.seq)).where(*_of_kind(run, Kind.ATTEMPT_START)).group_by(log_table.c.profile)
    return _records(log, run, firsts)[:most]


def last_events(log: Log, run: str, most: int, without: Collection[str] = ()) -> list[Record]:
    """Return the last events, oldest first."""
    query = select(log_table.c.seq).where(*_of_kind(run, Kind.EVENT), log_table.c.label.not_in(without))
    return _records(log, run, query.order_by(log_table.c.seq.desc()).limit(most))


def thinned_readings(log: Log, run: str, most: int, most_sensors: int) -> list[Record]:
    """Return each sensor's readings at about `most` moments. A moment has several records, one for each quantity."""
    seq, label, where = log_table.c.seq, log_table.c.label, _of_kind(run, Kind.READING)
    sensors = select(label).where(*where).distinct().order_by(label).limit(most_sensors)
    bucket = seq // _width(log.head(run).seq, most)
    ranked = select(
        seq,
        func.row_number().over(partition_by=(label, bucket), order_by=seq).label("in_bucket"),
        func.row_number().over(partition_by=label, order_by=seq.desc()).label("from_end"),
    )
    ranks = ranked.where(*where, label.in_(sensors)).subquery().c
    kept = (ranks.in_bucket <= _QUANTITIES_PER_SENSOR) | (ranks.from_end <= _QUANTITIES_PER_SENSOR)
    return _records(log, run, select(ranks.seq).where(kept))


def _thinned(database: Database, cycle: Any, where: list[ColumnElement[bool]], most: int) -> list[int]:
    ends = [database.fetch(select(cycle).where(*where).order_by(order).limit(1)) for order in (cycle, cycle.desc())]
    if not all(ends):
        return []
    first, last = (rows[0][0] for rows in ends)
    if most == 1:
        return [last]
    firsts = select(func.min(cycle)).where(*where).group_by(cycle // _width(last - first + 1, most))
    return sorted({last, *(row[0] for row in database.fetch(firsts))})


def _width(span: int, most: int) -> int:
    return 1 << max(-(-span // most) - 1, 0).bit_length()


def _of_kind(run: str, kind: Kind) -> list[ColumnElement[bool]]:
    return [log_table.c.run == run, log_table.c.kind == kind.value]


def _completed(run: str, profile: str) -> list[ColumnElement[bool]]:
    return [*_of_kind(run, Kind.ATTEMPT_END), log_table.c.label == "complete", log_table.c.profile == profile]


def _records(log: Log, run: str, numbers: Select[Any]) -> list[Record]:
    return [decode(row) for row in log.numbered_rows(run, numbers)]
