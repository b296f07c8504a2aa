"""Routes for a run's analyses and their results."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from acquisition.engine.corrections import request_analysis
from interpretation.analysis.offline import run_results
from interpretation.analysis.outputs import table_text
from interpretation.analysis.runner import tables_of
from interpretation.analysis.version_names import name_versions
from interpretation.analysis.versions import requests
from storage.db.results import Analysis
from streaming.topics import result_content
from survey_model.base import Model
from survey_model.errors import InputError, NotFoundError, StateError
from survey_model.records import Kind, Run
from survey_model.section import Correction
from wetfront.daemon.services import Daemon
from wetfront.server.common import Count, Cycle, Form, Name, TheDaemon, TheRun, body_of, reply, takes

MAX_RESULTS = 1_000
PROCESSING_WAIT_S = 60.0
"""Less than the Python client's time limit."""
_POLL_S = 0.2

Version = Annotated[str, Query(description="Its UUID")]
Partial = Annotated[bool, Query(description="Don't wait for a version that is being processed")]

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


async def await_processed(daemon: Daemon, run: Run, analysis: Analysis) -> None:
    """Wait until a version has all the passes that are stored now, or refuse with how far it has got.

    The plan's own version of a run that goes on isn't waited for: its tables are known to be growing.
    """
    needed = await run_in_threadpool(_records_needed, daemon, run)
    if analysis.source == "plan" and not needed.run_has_ended:
        return
    deadline = asyncio.get_running_loop().time() + PROCESSING_WAIT_S
    while (share := await run_in_threadpool(_share_done, daemon, analysis, needed)) < 1:
        if asyncio.get_running_loop().time() >= deadline:
            raise StateError(
                f"this version is still being processed ({share:.0%} so far): ask again later, or with partial=true"
            )
        await asyncio.sleep(_POLL_S)


def attachment(daemon: Daemon, run: Run, analysis: Analysis, wanted: str, file: str) -> dict[str, str]:
    """Return a download's header. A request that names its version gets the run and the version in the file's name."""
    if wanted != "latest":
        file = f"{name_versions(run, versions(daemon, run))[analysis.id].file_stem}_{file}"
    return {"content-disposition": f'attachment; filename="{file}"'}


@router.get("/runs/{run}/analyses")
def list_analyses(daemon: TheDaemon, run: TheRun) -> Response:
    """Each version of the results, with its name, its settings and how far it has got. The last is the present one.

    `damaged` says why a version is withheld, or is null.
    """
    found, analyses = versions(daemon, run), []
    names, needed = name_versions(run, found), _records_needed(daemon, run)
    for one in found:
        progress = {"share_done": _share_done(daemon, one, needed), **asdict(daemon.results.progress(one.id))}
        analyses.append(vars(one) | asdict(names[one.id]) | progress | {"damaged": daemon.results.fault(one.id)})
    return reply({"analyses": analyses})


@router.post("/runs/{run}/analyses", status_code=202, **takes(Reprocessing))
def reprocess(
    daemon: TheDaemon, run: TheRun, request: Annotated[Reprocessing, Depends(body_of(Reprocessing))]
) -> Response:
    """Have the processor make a new version of the results, with other settings or picks. The old ones stay."""
    profiles = run.plan.layout().profiles
    if unknown := [pick.profile for pick in request.picks if profiles and pick.profile not in profiles]:
        raise InputError(f"the run has no profile {unknown[0]!r}")
    picks = [Correction(**pick.model_dump()) for pick in request.picks]
    has_base = request.based_on or versions(daemon, run)
    based_on = find_analysis(daemon, run, request.based_on or "latest") if has_base else None
    made = request_analysis(daemon.engine.log_writer, run, request.method, request.settings, picks, based_on)
    return reply({"analysis": made}, status=202)


@router.get("/runs/{run}/results")
def results(
    daemon: TheDaemon,
    analysis: TheAnalysis,
    table: Name = None,
    cycle: Cycle = None,
    profile: Name = None,
    after: Count = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_RESULTS)] = 200,
    arrays: Annotated[bool, Query(description="Include images")] = False,
    form: Form = "json",
) -> Response:
    """The results after a revision, as MQTT carries them. Ask again, after the last, while `more` is true."""
    limit = min(limit, 20) if arrays else limit
    found = daemon.results.since(analysis.id, after, limit, table, cycle, profile)
    contents = [result_content(analysis.run, analysis.id, revision, result, arrays) for revision, result in found]
    return reply({"analysis": analysis.id, "results": contents, "more": len(found) == limit}, form)


@router.get("/runs/{run}/tables/{name}.csv", response_class=Response)
async def table_csv(
    daemon: TheDaemon,
    run: TheRun,
    found: TheAnalysis,
    name: str,
    analysis: Version = "latest",
    partial: Partial = False,
) -> Response:
    """A whole table, as `wetfront analyse` writes it. It waits up to 60 s for a version that is being processed."""
    table = next((table for table in tables_of(found.method) if table.name == name and table.columns), None)
    if table is None:
        raise NotFoundError(f"{found.method} has no table {name[:40]!r}")
    if not partial:
        await await_processed(daemon, run, found)

    def stream() -> Response:
        daemon.results.fault(found.id, again=True)  # once the reply has begun, damage can only cut it off
        daemon.results.require_sound(found.id)
        text = table_text(run_results(daemon.log, run, found, daemon.results), table)
        headers = attachment(daemon, run, found, analysis, f"{table.name}.csv")
        return StreamingResponse(text, media_type="text/csv", headers=headers)

    return await run_in_threadpool(stream)


class _RecordsNeeded(NamedTuple):
    last_pass_seq: int
    run_has_ended: bool


def _records_needed(daemon: Daemon, run: Run) -> _RecordsNeeded:
    last_pass, state = (daemon.log.last(run.id, kind) for kind in (Kind.ATTEMPT_END, Kind.RUN_STATE))
    return _RecordsNeeded(last_pass.seq if last_pass else 0, state is not None and state.ends_run)


def _share_done(daemon: Daemon, analysis: Analysis, needed: _RecordsNeeded) -> float:
    """Return 1 only when nothing is missing. After a run's last pass, a method still has its final results to write."""
    reached = daemon.results.progress(analysis.id)
    if reached.finished or (reached.cursor >= needed.last_pass_seq and not needed.run_has_ended):
        return 1.0
    return min(reached.cursor / max(needed.last_pass_seq, 1), 0.99)
