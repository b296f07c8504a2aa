"""The versions of a run's results. The plan asks for the first, and each correction in the log for another."""

import uuid
from typing import Any

from storage.db.log import Log
from storage.db.results import Analysis, ResultStore
from survey_model.records import Kind, Record, Run
from survey_model.section import Section
from survey_model.version import VERSION

NO_METHOD = "none"


def requests(log: Log, run: Run) -> list[Analysis]:
    """Return the analyses that were asked for, oldest first, whether or not they have been carried out."""
    choice = run.plan.analysis
    first = str(uuid.uuid5(uuid.UUID(run.id), "plan"))
    asked = [Analysis(first, run.id, "plan", choice.method, choice.settings, VERSION, run.started_s)]
    for record in log.read(run.id, kind=Kind.CORRECTION):
        if record.kind == Kind.CORRECTION:
            body = record.body
            asked.append(
                Analysis(
                    body["analysis"],
                    run.id,
                    "correction",
                    body["method"],
                    body["settings"],
                    VERSION,
                    record.time_s,
                    body["corrections"],
                )
            )
    return [analysis for analysis in asked if analysis.method != NO_METHOD]


def latest_request(log: Log, run: Run) -> Analysis | None:
    return next(reversed(requests(log, run)), None)


def file_corrections(log: Log, run: str) -> dict[str, Any]:
    """Return what a new analysis's `corrections` must hold to follow the corrections of a watched folder's files.

    `discard` lists the withdrawn attempts. `end_seq` is present if attempts were stored after the run's end, and is the
    last record to read.
    """
    state, last = log.last(run, Kind.RUN_STATE), log.last(run, Kind.ATTEMPT_END)
    late = {"end_seq": last.seq} if state and last and state.ends_run and last.seq > state.seq else {}
    return {"discard": [list(key) for key in log.withdrawn(run)], **late}


def is_last_record(analysis: Analysis, record: Record) -> bool:
    end_seq = analysis.corrections.get("end_seq")
    return record.ends_run if end_seq is None else record.seq >= end_seq


def supersedes(record: Record, analysis: Analysis) -> bool:
    """Say whether a record withdraws an attempt that the analysis uses. It must then stop, or its results would change."""
    if record.kind != Kind.EVENT or record.body.get("event") != "withdrawn":
        return False
    return [record.cycle, record.profile, record.attempt] not in map(list, analysis.corrections.get("discard", ()))


def section_of(log: Log, store: ResultStore, analysis: Analysis, cycle: int, profile: str) -> Section | None:
    """Return the pass from which a version was computed, which a later correction may have withdrawn."""
    run, reached = str(analysis.run), store.progress(analysis.id)
    until = reached.cursor if reached.finished else None
    discarded = {number for *key, number in analysis.corrections.get("discard", ()) if key == [cycle, profile]}
    ends = log.rows(run, until=until, kind=Kind.ATTEMPT_END, label="complete", cycle=cycle, profile=profile)
    attempts = [end.attempt for end in ends if end.attempt not in discarded]
    return log.section(run, cycle, profile, attempts[-1]) if attempts else None
