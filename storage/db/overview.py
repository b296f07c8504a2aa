"""Summaries of runs: of one, and of every site in a shared database."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Column, ColumnElement, ScalarSelect, func, select

from storage.db.database import Database
from storage.db.log import Log
from storage.db.schema import analyses, log, progress, results, runs
from survey_model.records import Kind, Run


@dataclass(frozen=True)
class LatestRun:
    site: str
    runs: int
    """How many the site has in all."""
    id: str
    name: str
    started_s: float
    state: str | None
    traces: int | None
    last_record_s: float | None
    """This and the two above are None while only the run's results have arrived."""
    analysis: str | None
    method: str | None
    revision: int | None


def summary(log: Log, run: Run) -> dict[str, Any]:
    head, latest = log.head(run.id), log.last(run.id, Kind.ATTEMPT_END, label="complete")
    about = {
        "id": run.id,
        "site": run.site,
        "name": run.name,
        "started_s": run.started_s,
        "state": log.state(run.id) if head.seq else "results only",
    }
    return about | {
        "traces": head.traces,
        "seq": head.seq,
        "last_s": head.time_s,
        "last_cycle": latest and latest.cycle,
    }


def latest_runs(database: Database) -> list[LatestRun]:
    """Return each site's latest run, with the analysis that its daemon counts as the present one, in one query."""
    ranked = select(
        runs.c.site,
        func.count().over(partition_by=runs.c.site).label("runs"),
        runs.c.id,
        runs.c.name,
        runs.c.started_s,
        func.row_number().over(partition_by=runs.c.site, order_by=runs.c.filed_s.desc()).label("place"),
    ).subquery()

    def last(column: Column[Any], *conditions: ColumnElement[bool]) -> ScalarSelect[Any]:
        query = select(column).where(log.c.run == ranked.c.id, *conditions)
        return query.order_by(log.c.seq.desc()).limit(1).scalar_subquery()

    # `seq + 0` below makes the planner sort a run's few states, and not scan its whole log backwards.
    states = select(log.c.label).where(log.c.run == ranked.c.id, log.c.kind == Kind.RUN_STATE.value)
    other = analyses.alias()
    present = select(other.c.id).where(other.c.run == ranked.c.id)
    present = present.order_by(other.c.source == "run", other.c.source == "plan", other.c.created_s.desc()).limit(1)
    query = (
        select(
            *list(ranked.c)[:-1],
            states.order_by((log.c.seq + 0).desc()).limit(1).scalar_subquery(),
            last(log.c.traces_so_far),
            last(log.c.time_s),
            analyses.c.id,
            analyses.c.method,
            progress.c.revision,
        )
        .select_from(ranked)
        .outerjoin(analyses, analyses.c.id == present.correlate(ranked).scalar_subquery())
        .outerjoin(progress, progress.c.analysis == analyses.c.id)
        .where(ranked.c.place == 1)
    )
    with database.reading() as connection:
        return [LatestRun(*row) for row in connection.execute(query)]


def revision_before_last(database: Database, analysis: str, table: str, count: int) -> int:
    """Return the revision after which a table has `count` results, or 0 if it has no more than that."""
    query = select(results.c.revision).where(results.c.analysis == analysis, results.c.table_name == table)
    with database.reading() as connection:
        return connection.scalar(query.order_by(results.c.revision.desc()).offset(count).limit(1)) or 0
