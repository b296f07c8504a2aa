"""Asks for a new version of a run's results. The request is a record of the log; the processor carries it out."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from acquisition.engine.log_writer import LogWriter
from interpretation.analysis.request_checks import check_against_run
from interpretation.analysis.runner import new_analysis
from interpretation.analysis.versions import file_corrections, latest_request
from storage.db.results import Analysis
from survey_model.bodies import CorrectionBody
from survey_model.errors import InputError
from survey_model.records import Kind, Run
from survey_model.section import Correction


def request_analysis(
    log_writer: LogWriter,
    run: Run,
    method: str | None = None,
    settings: dict[str, Any] | None = None,
    picks: Sequence[Correction] = (),
    based_on: Analysis | None = None,
) -> str:
    """Return the new analysis's UUID.

    It has the settings and picks of `based_on`, by default the latest request, overridden by the ones given. A setting
    of None goes back to its default. Another method inherits nothing.
    """
    log_writer.flush()
    log, settings = log_writer.log, settings or {}
    before = based_on or latest_request(log, run)
    if before and method not in (None, before.method):
        before = None
    method = before.method if before else method
    if method is None:
        raise InputError("this run has no analysis yet: name a method")
    merged = {
        name: value for name, value in ((before.settings if before else {}) | settings).items() if value is not None
    }
    new_picks = [asdict(pick) for pick in picks]
    every_pick = [*(before.corrections.get("picks", ()) if before else ()), *new_picks]
    latest = {(pick["cycle"], pick["profile"], pick["pick"], round(pick["position_m"], 4)): pick for pick in every_pick}
    corrections = {"picks": list(latest.values()), **file_corrections(log, run.id)}
    analysis = new_analysis(method, merged, "correction", run.id, corrections)
    check_against_run(log, run, method, merged, settings.keys() & merged.keys(), new_picks)
    body: CorrectionBody = {
        "analysis": analysis.id,
        "method": method,
        "settings": analysis.settings,
        "corrections": corrections,
    }
    log_writer.append(run.id, Kind.CORRECTION, body)
    log_writer.flush()
    return analysis.id
