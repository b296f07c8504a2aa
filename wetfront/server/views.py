"""Routes made for the dashboard. Each answer is bounded, and what isn't there yet is empty rather than an error."""

import threading
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import tomli_w
from fastapi import APIRouter, Query, Response

from acquisition.schedule.checks import check_plan
from acquisition.watch.review import watched_a_folder
from interpretation.analysis.versions import section_of
from interpretation.figures.plotting import spread
from storage.db import thinning
from storage.db.losses import DAMAGED
from storage.db.overview import summary
from storage.db.skips import skipped_lines
from survey_model.documents import parse_document
from survey_model.errors import InputError, WetfrontError
from survey_model.plan import Plan, make_plan
from survey_model.profiles import MAX_PROFILES
from survey_model.records import FINAL_STATES, Kind, Record, Run
from survey_model.results import Result, plain
from survey_model.section import Section
from wetfront.daemon.services import Daemon
from wetfront.server import downloads
from wetfront.server.common import Cycle, Form, Name, RawBody, TheDaemon, TheRun, reply, takes
from wetfront.server.results import TheAnalysis, find_analysis

MAX_CYCLES = 160
MAX_TRACES = 600
MAX_EVENTS = 100
MAX_SENSORS = 24
MAX_SKIPPED = 2_000
_METHOD_VIEWS = Path(__file__).parents[1] / "dashboard" / "methods"
_ROUTINE_EVENTS = ("cycle", "instruments", "fixes", "clock", "open_time", DAMAGED)
_large_read = threading.Lock()
"""Large reads run one at a time, so that acquisition's threads compete with one reader at most."""

Profile = Annotated[str, Query(max_length=200, pattern=r"^[^\x00]*$")]
OldVersion = Annotated[
    str | None, Query(description="Gives the passes that this version used, even if withdrawn since")
]

router = APIRouter()
router.include_router(downloads.router)


@router.get("/runs/{run}/overview")
def overview(daemon: TheDaemon, run: TheRun) -> Response:
    """What a page needs first: the run, its profiles' ends, its last events, and the attempt that is under way."""
    log = daemon.log
    profiles = _outlines(run.plan) or [
        {"name": start.profile, "kind": start.body.get("kind")}
        for start in thinning.first_attempts(log, run.id, MAX_PROFILES)
    ]
    start, end = (log.last(run.id, kind) for kind in (Kind.ATTEMPT_START, Kind.ATTEMPT_END))
    events = thinning.last_events(log, run.id, MAX_EVENTS, _ROUTINE_EVENTS)
    return reply(
        summary(log, run)
        | {
            "plan": run.details["plan"] | {"profiles": None},
            "profiles": profiles,
            "first_cycle": run.plan.first_cycle,
            "events": [
                *_loss_events(daemon, run),
                *map(_event_summary, events),
                *_end_event(log.last(run.id, Kind.RUN_STATE)),
            ],
            "skipped": [{"cycle": cycle, "profile": name} for cycle, name in skipped_lines(log, run.id)[-MAX_SKIPPED:]],
            "has_files": watched_a_folder(log, run),
            "last_attempt": start and vars(start),
            "under_way": start is not None and (end is None or end.seq < start.seq),
            "method_views": sorted(path.stem for path in _METHOD_VIEWS.glob("*.js")),
        }
    )


@router.get("/runs/{run}/history")
def history(
    daemon: TheDaemon,
    analysis: TheAnalysis,
    table: Profile,
    profile: Name = None,
    until: Cycle = None,
    most: Annotated[int, Query(ge=1, le=MAX_CYCLES, description="Cycles; 1 gives the last alone")] = MAX_CYCLES,
    rows: Annotated[int | None, Query(ge=2, description="Thins each result to this many")] = None,
    column: Annotated[list[str] | None, Query(description="Left out, all")] = None,
    arrays: Annotated[bool, Query(description="Include images; only with most=1")] = False,
    form: Form = "json",
) -> Response:
    """A table's results for cycles that are spread evenly over the run, with its first and its last."""
    if arrays and most > 1:
        raise InputError("images come one cycle at a time: give most=1")
    with _large_read:
        found = thinning.thinned_results(daemon.results, analysis.id, table, profile, most, until)
        return reply({"results": [_thin_result(result, rows, column, arrays) for result in found]}, form)


@router.get("/runs/{run}/radargram")
def radargram(
    daemon: TheDaemon,
    run: TheRun,
    profile: Profile,
    cycle: Cycle = None,
    analysis: OldVersion = None,
    form: Form = "json",
) -> Response:
    """A profile's last pass up to a cycle, or else its first after it, thinned to 600 traces."""
    section = thinning.section_near(daemon.log, run.id, profile, cycle, _passes_of(daemon, run, profile, analysis))
    if section is None:
        return reply({"section": None}, form)
    kept = spread(len(section.samples), MAX_TRACES)
    fields = {name: value[kept] if isinstance(value, np.ndarray) else value for name, value in vars(section).items()}
    return reply({"section": fields}, form)


@router.get("/runs/{run}/trajectory")
def trajectory(
    daemon: TheDaemon,
    run: TheRun,
    profile: Profile,
    position_m: Annotated[float, Query(allow_inf_nan=False)],
    analysis: OldVersion = None,
    form: Form = "json",
) -> Response:
    """The trace nearest to one position, from cycles that are spread evenly over the run."""
    traces, read = [], _passes_of(daemon, run, profile, analysis)
    for cycle in thinning.thinned_cycles(daemon.log, run.id, profile, MAX_CYCLES):
        with _large_read:
            section = read(cycle)
        if section is not None:
            at = np.abs(section.position_m - position_m).argmin()
            trace = {"time_s": section.time_s[at], "dt_ns": section.dt_ns, "samples": section.samples[at].copy()}
            traces.append(trace | {"cycle": cycle})
    return reply({"traces": traces}, form)


@router.get("/runs/{run}/probes")
def probes(daemon: TheDaemon, run: TheRun) -> Response:
    """The probes' water contents, at moments that are spread over the run."""
    with _large_read:
        records = thinning.thinned_readings(daemon.log, run.id, MAX_CYCLES, MAX_SENSORS)
    return reply({"readings": [one.body | {"seq": one.seq} for one in records if one.body.get("quantity") == "theta"]})


@router.post("/plans/preview", **takes(Plan))
def preview(daemon: TheDaemon, body: RawBody) -> Response:
    """Check a plan that is being typed. It answers 200 with as much as it could work out, and the first `error`."""
    found: dict[str, Any] = {"document": None, "text": None, "profiles": None, "estimate": None, "error": None}
    try:
        found["document"] = document = parse_document(body)
        found["text"] = _as_toml(document)
        plan = make_plan(document)
        found["profiles"] = _outlines(plan)
        found["estimate"] = asdict(check_plan(plan, daemon.config, daemon.clock.now())) | {"profiles": None}
    except WetfrontError as error:
        found["error"] = str(error)
    return reply(_with_dates_as_text(found))


def _passes_of(daemon: Daemon, run: Run, profile: str, analysis: str | None) -> Callable[[int], Section | None]:
    if analysis is None:
        return lambda cycle: daemon.log.section(run.id, cycle, profile)
    version = find_analysis(daemon, run, analysis)
    return lambda cycle: section_of(daemon.log, daemon.results, version, cycle, profile)


def _outlines(plan: Plan) -> list[dict[str, Any]]:
    """Return each name's kind, and both antennas' places at its first and its last station."""
    ends = {one.name: (one.kind, one.antennas_m(np.array([0, one.stations - 1]))) for one in plan.all_profiles}
    return [{"name": name, "kind": kind, "tx_m": at[:, :3], "rx_m": at[:, 3:]} for name, (kind, at) in ends.items()]


def _event_summary(event: Record) -> dict[str, Any]:
    """An alert keeps its own time, so that a page can match it with the same alert from `/alerts`."""
    time_s = event.body.get("time_s", event.time_s) if event.body.get("alert") else event.time_s
    return {key: event.body.get(key) for key in ("event", "level", "message")} | {"time_s": time_s}


def _loss_events(daemon: Daemon, run: Run) -> list[dict[str, Any]]:
    about = {"event": DAMAGED, "level": "error", "time_s": run.started_s}
    return [about | {"message": str(loss)} for loss in daemon.log.losses(run.id)[:MAX_EVENTS]]


def _end_event(last_state: Record | None) -> list[dict[str, Any]]:
    """Return the run's end as an event, if it has ended."""
    if last_state is None or (state := last_state.body.get("state")) not in (*FINAL_STATES, "interrupted"):
        return []
    cause = last_state.body.get("cause")
    message = f"the run has ended: {state}" + (f" ({cause})" if cause else "")
    return [{"event": "end", "level": "info", "message": message, "time_s": last_state.time_s}]


def _thin_result(result: Result, rows: int | None, names: list[str] | None, arrays: bool) -> dict[str, Any]:
    columns = {name: values for name, values in result.columns.items() if names is None or name in names}
    count = max(map(len, columns.values()), default=0)
    step = -(-count // rows) if rows and count else 1
    # A browser's JSON has no NaN, so lists are made plain even in the packed form.
    cut = {
        name: values[::step] if isinstance(values, np.ndarray) else plain(values[::step])
        for name, values in columns.items()
    }
    return {"cycle": result.cycle, "profile": result.profile, "columns": cut, "arrays": result.arrays if arrays else {}}


def _as_toml(document: dict[str, Any]) -> str | None:
    try:
        return tomli_w.dumps(document)
    except TypeError:  # JSON's null has no TOML
        return None


def _with_dates_as_text(value: Any) -> Any:
    """TOML has dates, which JSON carries as text."""
    if isinstance(value, dict):
        return {key: _with_dates_as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_dates_as_text(item) for item in value]
    return value.isoformat() if hasattr(value, "isoformat") else value
