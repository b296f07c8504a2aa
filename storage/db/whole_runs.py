"""Stores sections that the daemon didn't record, from imported files or a simulation, as an ordinary run."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from storage.db.database import RAW
from storage.db.lock import writer_lock
from storage.db.log import new_id
from storage.db.recovery.opening import write_log
from survey_model.plan import Plan
from survey_model.records import Kind, Record, Run, run_details, section_entries
from survey_model.section import Observation, Reading, Section


def store_run(
    data: Path,
    site: str,
    plan: Plan,
    items: Iterable[Section | Observation],
    started_s: float | None = None,
    **details: Any,
) -> Run:
    """Add a run to a data folder, dated now unless `started_s` is given.

    If the items fail part-way, what was stored stays, and the run shows as `failed`.
    """
    data.mkdir(parents=True, exist_ok=True)
    with writer_lock(data / RAW), write_log(data) as log:
        run = Run(
            new_id(), site, plan.name, time.time() if started_s is None else started_s, run_details(plan) | details
        )
        log.add_run(run, [Record(run.id, 1, Kind.RUN_STATE, run.started_s, {"state": "running"})])
        seq, time_s, state = 1, run.started_s, "failed"
        attempts: Counter[tuple[int, str]] = Counter()
        try:
            for item in items:
                key: tuple[Any, ...] = ()
                if isinstance(item, Section):
                    attempts[item.cycle, item.profile] += 1
                    key = (item.cycle, item.profile, attempts[item.cycle, item.profile])
                    time_s, entries = float(item.time_s.min()), section_entries(item)
                elif isinstance(item, Reading):
                    time_s, entries = item.time_s, [(Kind.READING, asdict(item))]
                else:
                    message = f"{item.output} switched {'on' if item.on else 'off'}"
                    event = {"event": "output", "level": "info", "message": message, "cause": "command"}
                    time_s, entries = item.time_s, [(Kind.EVENT, event | {"output": item.output, "on": item.on})]
                log.append(
                    [Record(run.id, seq + i, kind, time_s, body, *key) for i, (kind, body) in enumerate(entries, 1)]
                )
                seq += len(entries)
            state = "completed"
        finally:
            log.append([Record(run.id, log.head(run.id).seq + 1, Kind.RUN_STATE, time_s, {"state": state})])
    return run
