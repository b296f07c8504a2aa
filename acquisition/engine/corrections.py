"""Asks for a new version of a run's results. The request is a record of the log; the processor carries it out."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from acquisition.engine.log_writer import LogWriter
from interpretation.analysis.runner import new_analysis
from interpretation.analysis.versions import requests
from survey_model.bodies import CorrectionBody
from survey_model.errors import InputError, NotFoundError
from survey_model.records import Kind, Run
from survey_model.section import Correction


def request_analysis(
    log_writer: LogWriter,
    run: Run,
    method: str | None = None,
    settings: dict[str, Any] | None = None,
    picks: Sequence[Correction] = (),
    based_on: str | None = None,
) -> str:
    """Return the new analysis's UUID. It has the settings and picks of the one before, under the ones given.

    A setting of None goes back to its default.
    """
    log_writer.flush()
    earlier = [one for one in requests(log_writer.log, run) if based_on in (None, one.id)]
    if based_on and not earlier:
        raise NotFoundError(f"this run has no analysis {based_on[:40]!r}")
    before = earlier[-1] if earlier and method in (None, earlier[-1].method) else None
    method = before.method if before else method
    if method is None:
        raise InputError("this run has no analysis yet: name a method")
    merged = {
        name: value
        for name, value in ((before.settings if before else {}) | (settings or {})).items()
        if value is not None
    }
    every_pick = [*(before.corrections.get("picks", ()) if before else ()), *map(asdict, picks)]
    latest = {(pick["cycle"], pick["profile"], pick["pick"], round(pick["position_m"], 4)): pick for pick in every_pick}
    corrections = {"picks": list(latest.values()), "discard": log_writer.log.withdrawn(run.id)}
    analysis = new_analysis(method, merged, "correction", run.id, corrections)
    body: CorrectionBody = {
        "analysis": analysis.id,
        "method": method,
        "settings": analysis.settings,
        "corrections": corrections,
    }
    log_writer.append(run.id, Kind.CORRECTION, body)
    log_writer.flush()
    return analysis.id
