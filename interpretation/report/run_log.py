"""The values of a report that come from a run's log."""

import json
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from storage.db.log import Log
from storage.db.losses import DAMAGED, STAND_IN
from storage.db.skips import skipped_lines
from survey_model.records import Kind, Record, Run
from survey_model.section import Section

MAX_ROWS = 500
_MAX_CHARACTERS = 300
_UNLISTED_EVENTS = frozenset({"cycle", "instruments", "fixes", "note", DAMAGED})
_PASS_COLUMNS = ("complete", "skipped", "spoiled", "interrupted", "traces", "missing_stations", "lost_by_radar")
_UNKNOWN = "unknown"


def describe_run(log: Log, run: Run) -> dict[str, Any]:
    """Return the template's values, except for the analysis and the figures."""
    # A plan's radar settings are those of the traces only where wetfront set the radar up, or simulated it.
    follows_plan = "scenario" in run.details or log.last(run.id, Kind.EVENT, label="instruments") is not None
    follows_plan &= STAND_IN not in run.details
    notes = sorted(log.read(run.id, kind=Kind.EVENT, label="note"), key=lambda record: record.time_s)
    return {
        "run": run,
        "imported": run.is_imported,
        "records": log.head(run.id).seq,
        "summary": _summary(log, run),
        "profiles": list(_planned_profiles(run) if follows_plan else _recorded_profiles(log, run)),
        "plan": {
            "schedule": format_settings(run.plan.schedule.model_dump(mode="json", exclude_defaults=True)),
            "text": run.details.get("plan_text") or _as_json(run.details["plan"]),
        },
        "instruments": _instruments(log, run),
        "notes": [(format_time(note.time_s), _elapsed(run, note), note.body["message"]) for note in notes],
        "events": _events(log, run),
        "passes": _passes(log, run),
    }


def first_sections(log: Log, run: Run) -> Iterator[Section]:
    """Yield each profile's pass in the first cycle that has one."""
    seen = set()
    for (cycle, profile), attempt in log.valid_attempts(run.id).items():
        if profile not in seen and (section := log.section(run.id, cycle, profile, attempt)):
            seen.add(profile)
            yield section


def format_settings(values: dict[str, Any]) -> dict[str, str]:
    return {name: _shortened(value) for name, value in values.items() if value not in (None, [], {})}


def format_counts(counts: Counter[str]) -> str:
    return ", ".join(f"{name} ({count:,})" for name, count in counts.most_common())


def format_time(time_s: float) -> str:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s)).strftime("%Y-%m-%d %H:%M:%S UTC")


def _summary(log: Log, run: Run) -> dict[str, Any]:
    head, last_pass = log.head(run.id), log.last(run.id, Kind.ATTEMPT_END, label="complete")
    ending = log.last(run.id, Kind.RUN_STATE)
    cause = ending.body.get("cause") if ending else None
    # Release 1 dated an imported run by its import, so the survey's date is taken from the first pass.
    first_pass = next(log.read(run.id, kind=Kind.ATTEMPT_START), None) if run.is_imported else None
    return {
        "Run": run.id,
        "Site": run.site,
        "Started": format_time(min(first_pass.time_s, run.started_s) if first_pass else run.started_s),
        "Last record": head.time_s and format_time(head.time_s),
        "State": log.awaited(run.id) or log.state(run.id) + (f": {cause}" if cause else ""),
        "Last cycle": last_pass and last_pass.cycle,
        "Traces": f"{head.traces:,}" if head.seq else None,
        "Damage": "; ".join(map(str, log.losses(run.id)[:MAX_ROWS])) or None,
        "Imported by" if run.is_imported else "Recorded by": f"wetfront {run.details.get('version', '')}",
    }


def _planned_profiles(run: Run) -> Iterator[tuple[Any, ...]]:
    rig_mhz = run.details.get("rig", {}).get("antenna_mhz")
    for profile in {profile.name: profile for profile in run.plan.all_profiles}.values():
        radar = run.plan.radar_for(profile)
        sizes = (profile.length_m, profile.step_m, radar.window_ns, radar.dt_ns, radar.antenna_mhz or rig_mhz)
        yield profile.name, profile.kind, profile.stations, *map(_format_size, sizes), radar.stacks


def _recorded_profiles(log: Log, run: Run) -> Iterator[tuple[Any, ...]]:
    for section in first_sections(log, run):
        traces, samples = section.samples.shape
        length_m = float(np.ptp(section.position_m))
        sizes = (length_m, length_m / max(traces - 1, 1), samples * section.dt_ns, section.dt_ns, section.antenna_mhz)
        stacks = run.details.get("stacks", {}).get(section.profile) or _UNKNOWN
        yield section.profile, section.kind, traces, *map(_format_size, sizes), stacks


def _instruments(log: Log, run: Run) -> dict[str, Any]:
    """Return each instrument's settings at the start, and what each later snapshot changed."""
    latest: dict[str, Any] = {}
    at_start, changes = {}, deque[tuple[Any, ...]](maxlen=MAX_ROWS)
    for record in log.read(run.id, kind=Kind.EVENT, label="instruments"):
        for name, settings in record.body.get("instruments", {}).items():
            if name not in latest:
                at_start[f"{name} ({settings.get('driver')})"] = format_settings(settings)
            elif changed := {key: value for key, value in settings.items() if latest[name].get(key) != value}:
                changes.append((format_time(record.time_s), name, _shortened(changed)))
            latest[name] = settings
    rig = run.details.get("rig")
    return {"at_start": at_start, "changes": changes, "rig": rig and _as_json(rig)}


def _events(log: Log, run: Run) -> dict[str, Any]:
    """Warnings and errors have a row limit of their own, so that routine events can't displace them."""
    counts: Counter[str] = Counter()
    routine: list[Record] = []
    serious: list[Record] = []
    for record in log.read(run.id, kind=(Kind.EVENT, Kind.RUN_STATE)):
        if (name := record.body.get("event", "state")) not in _UNLISTED_EVENTS:
            counts[name] += 1
            if len(group := routine if record.body.get("level", "info") == "info" else serious) < MAX_ROWS:
                group.append(record)
    rows = [
        (format_time(record.time_s), _elapsed(run, record), record.body.get("level", "info"), _message(record))
        for record in sorted(routine + serious, key=lambda record: record.seq)
    ]
    return {"rows": rows, "total": counts.total(), "counts": format_counts(counts)}


def _passes(log: Log, run: Run) -> dict[str, Any]:
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    causes: Counter[str] = Counter()
    for end in log.read(run.id, kind=Kind.ATTEMPT_END):
        total, outcome = totals[end.profile or ""], end.body.get("outcome", "damaged")
        total[outcome] += 1
        if outcome == "complete":
            total.update({key: end.body.get(key) or 0 for key in ("traces", "missing_stations", "lost_by_radar")})
        elif end.body.get("cause"):
            causes[end.body["cause"]] += 1
    for _, profile in skipped_lines(log, run.id):
        totals[profile]["skipped"] += 1
    rows = [(name, *(f"{total[key]:,}" for key in _PASS_COLUMNS)) for name, total in totals.items()]
    return {"rows": rows, "causes": causes.most_common(20)}


def _format_size(size: float | None) -> str:
    return _UNKNOWN if size is None else f"{size:.4g}"


def _as_json(value: Any) -> str:
    return json.dumps(value, indent=1, ensure_ascii=False)


def _shortened(value: Any) -> str:
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item not in (None, [], {})}
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _MAX_CHARACTERS else f"{text[:_MAX_CHARACTERS]}…"


def _elapsed(run: Run, record: Record) -> str:
    seconds = round(record.time_s - run.started_s)
    return f"{'−' * (seconds < 0)}{timedelta(seconds=abs(seconds))}"


def _message(record: Record) -> str:
    body = record.body
    parts: Iterable[Any] = (body.get("message"), body.get("state") and f"the run is {body['state']}")
    return next(filter(None, parts), "") + (f": {body['cause']}" if "state" in body and body.get("cause") else "")
