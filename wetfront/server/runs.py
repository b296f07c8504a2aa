"""Routes for runs, their logs and their traces."""

from dataclasses import asdict
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from pydantic import AwareDatetime, Field

from storage.db.overview import summary
from survey_model.base import Model
from survey_model.documents import decode
from survey_model.errors import NotFoundError, StorageError
from survey_model.plan import Plan, parse_plan
from survey_model.records import Kind
from wetfront.server.common import Count, Cycle, Form, Name, RawBody, TheDaemon, TheRun, body_of, reply, takes

MAX_RECORDS = 2_000
_MAX_TRACES = 4_000

router = APIRouter()


class Note(Model):
    text: str = Field(min_length=1, max_length=10_000)
    time: AwareDatetime | None = Field(None, description="Left out, now")


@router.post("/runs", status_code=201, **takes(Plan))
def start(daemon: TheDaemon, body: RawBody) -> Response:
    """Start the plan in the body, TOML or JSON."""
    run = daemon.engine.start(parse_plan(body), decode(body))
    return reply(summary(daemon.log, run), status=201)


@router.get("/runs")
def list_runs(daemon: TheDaemon) -> Response:
    """Oldest first."""
    return reply({"runs": [summary(daemon.log, run) for run in daemon.log.runs()]})


@router.get("/runs/{run}")
def get_run(daemon: TheDaemon, run: TheRun) -> Response:
    """A run with its plan, its rig and its instruments' settings."""
    latest = daemon.log.last(run.id, Kind.EVENT, label="instruments")
    instruments = {"instruments": latest.body.get("instruments")} if latest else {}
    return reply(run.details | instruments | summary(daemon.log, run) | {"profiles": run.plan.layout().profiles})


@router.get("/runs/{run}/log")
def read_log(
    daemon: TheDaemon,
    run: TheRun,
    after: Count = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_RECORDS)] = 200,
    kind: Annotated[list[Kind] | None, Query()] = None,
    label: Annotated[list[str] | None, Query(description="An event's name, an outcome, a channel or a sensor")] = None,
    cycle: Cycle = None,
    profile: Name = None,
    form: Form = "json",
) -> Response:
    """The records after a sequence number, as MQTT carries them. Ask again, after the last, while `more` is true."""
    match: dict[str, Any] = {
        "kind": kind and tuple(kind),
        "label": label and tuple(label),
        "cycle": cycle,
        "profile": profile,
    }
    records, traces = [], 0
    for record in islice(daemon.log.read(run.id, after, **match), limit):
        records.append(vars(record))
        if (traces := traces + record.traces) >= _MAX_TRACES:
            break
    return reply({"records": records, "more": len(records) == limit or traces >= _MAX_TRACES}, form)


@router.get("/runs/{run}/traces")
def traces(
    daemon: TheDaemon,
    run: TheRun,
    cycle: Cycle = None,
    profile: Name = None,
    attempt: Cycle = None,
    form: Form = "json",
) -> Response:
    """One profile's traces in station order: of its last complete attempt, unless one is named. By default, the latest."""
    if cycle is None or profile is None:
        end = daemon.log.last(run.id, Kind.ATTEMPT_END, label="complete", cycle=cycle, profile=profile)
        cycle, profile = (end.cycle, end.profile) if end else (None, None)
    section = None if cycle is None or profile is None else daemon.log.section(run.id, cycle, profile, attempt)
    if section is None:
        raise NotFoundError("the run has no such traces")
    return reply(vars(section), form)


@router.post("/runs/{run}/notes", status_code=201, **takes(Note))
def add_note(daemon: TheDaemon, run: TheRun, note: Annotated[Note, Depends(body_of(Note))]) -> Response:
    """Add a timed note to a run's events, also after its end."""
    log_writer, body = daemon.engine.log_writer, {"event": "note", "level": "info", "message": note.text}
    record = log_writer.append(run.id, Kind.EVENT, body, time_s=note.time.timestamp() if note.time else None)
    if not log_writer.flush():
        raise StorageError(f"the note isn't stored yet: {log_writer.failure}")
    return reply(asdict(record), status=201)
