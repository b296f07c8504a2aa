"""The versions of a run's results. The plan asks for the first, and each correction in the log for another."""

import uuid

from storage.db.log import Log
from storage.db.results import Analysis
from survey_model.records import Kind, Run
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
