"""Routes for a run's analyses and their results."""

import io
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from pydantic import Field

from acquisition.engine.corrections import request_analysis
from interpretation.analysis.offline import run_results
from interpretation.analysis.outputs import write_table
from interpretation.analysis.runner import tables_of
from interpretation.analysis.versions import requests
from storage.db.results import Analysis
from streaming.topics import result_content
from survey_model.base import Model
from survey_model.errors import InputError, NotFoundError
from survey_model.records import Run
from survey_model.section import Correction
from wetfront.daemon.services import Daemon
from wetfront.server.common import Count, Cycle, Form, Name, TheDaemon, TheRun, body_of, reply, takes

MOST_RESULTS = 1_000

Version = Annotated[str, Query(description="Its UUID")]

router = APIRouter()


class Pick(Model):
    cycle: int = Field(ge=0)
    profile: str
    position_m: float
    pick: str = Field(description="The picked column, such as `base_ns`")
    time_ns: float | None = Field(description="From the trace's first sample; null discards the pick")


class Reprocessing(Model):
    based_on: str | None = Field(
        None, description="The analysis whose settings and picks are kept; left out, the latest"
    )
    method: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict, description="What to change; null restores a default")
    picks: list[Pick] = Field(default_factory=list, max_length=10_000)


def versions(daemon: Daemon, run: Run) -> list[Analysis]:
    """Return a run's analyses, oldest first: those that were asked for, and any that `analyse` added to its folder."""
    stored = {analysis.id: analysis for analysis in daemon.results.analyses(run.id)}
    asked = [stored.pop(analysis.id, analysis) for analysis in requests(daemon.log, run)]
    return [*stored.values(), *asked]


def find_analysis(daemon: TheDaemon, run: TheRun, analysis: Version = "latest") -> Analysis:
    found = [one for one in versions(daemon, run) if analysis in ("latest", one.id)]
    if not found:
        raise NotFoundError("the run has no such analysis")
    return found[-1]


TheAnalysis = Annotated[Analysis, Depends(find_analysis)]


@router.get("/runs/{run}/analyses")
def list_analyses(daemon: TheDaemon, run: TheRun) -> Response:
    """Each version of the results, with its settings and how far it has got. The last is the present one."""
    return reply({"analyses": [vars(one) | asdict(daemon.results.progress(one.id)) for one in versions(daemon, run)]})


@router.post("/runs/{run}/analyses", status_code=202, **takes(Reprocessing))
def reprocess(
    daemon: TheDaemon, run: TheRun, order: Annotated[Reprocessing, Depends(body_of(Reprocessing))]
) -> Response:
    """Have the processor make a new version of the results, with other settings or picks. The old ones stay."""
    profiles = run.plan.layout().profiles
    if unknown := [pick.profile for pick in order.picks if profiles and pick.profile not in profiles]:
        raise InputError(f"the run has no profile {unknown[0]!r}")
    picks = [Correction(**pick.model_dump()) for pick in order.picks]
    made = request_analysis(daemon.engine.log_writer, run, order.method, order.settings, picks, order.based_on)
    return reply({"analysis": made}, status=202)


@router.get("/runs/{run}/results")
def results(
    daemon: TheDaemon,
    analysis: TheAnalysis,
    table: Name = None,
    cycle: Cycle = None,
    profile: Name = None,
    after: Count = 0,
    limit: Annotated[int, Query(ge=1, le=MOST_RESULTS)] = 200,
    arrays: Annotated[bool, Query(description="Include images")] = False,
    form: Form = "json",
) -> Response:
    """The results after a revision, as MQTT carries them. Ask again, after the last, while `more` is true."""
    limit = min(limit, 20) if arrays else limit
    found = daemon.results.since(analysis.id, after, limit, table, cycle, profile)
    contents = [result_content(analysis.run, analysis.id, revision, result, arrays) for revision, result in found]
    return reply({"analysis": analysis.id, "results": contents, "more": len(found) == limit}, form)


@router.get("/runs/{run}/tables/{name}.csv", response_class=Response)
def table_csv(daemon: TheDaemon, run: TheRun, analysis: TheAnalysis, name: str) -> Response:
    """A whole table, as `wetfront analyse` writes it."""
    table = next((table for table in tables_of(analysis.method) if table.name == name and table.columns), None)
    if table is None:
        raise NotFoundError(f"{analysis.method} has no table {name[:40]!r}")
    text = io.StringIO(newline="")
    write_table(run_results(daemon.log, run, analysis, daemon.results), table, text)
    return Response(
        text.getvalue(),
        media_type="text/csv",
        headers={"content-disposition": f'attachment; filename="{table.name}.csv"'},
    )
