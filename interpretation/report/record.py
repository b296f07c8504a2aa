"""The parts of a report that come from a run's log."""

import json
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

from interpretation.report.markup import Html, caution, facts, folded, table, tag
from storage.db.log import Log
from survey_model.records import Kind, Record, Run

MOST_ROWS = 500
_MOST_LETTERS = 300
_UNLISTED = frozenset({"cycle", "instruments", "fixes", "note"})


def summary(log: Log, run: Run) -> list[Html]:
    head, last = log.head(run.id), log.last(run.id, Kind.ATTEMPT_END, label="complete")
    ending = log.last(run.id, Kind.RUN_STATE)
    cause = ending.body.get("cause") if ending else None
    about = {
        "Run": run.id,
        "Site": run.site,
        "Started": moment(run.started_s),
        "Last record": head.time_s and moment(head.time_s),
        "State": log.state(run.id) + (f": {cause}" if cause else ""),
        "Last cycle": last and last.cycle,
        "Traces": f"{head.traces:,}",
        "Recorded by": f"wetfront {run.details.get('version', '')}",
    }
    return [*([tag("p", run.plan.description)] if run.plan.description else []), facts(about)]


def plan(run: Run) -> list[Html]:
    def describe(profile: Any) -> tuple[Any, ...]:
        radar = run.plan.radar_for(profile)
        sizes = (profile.length_m, profile.step_m, radar.window_ns, radar.dt_ns)
        return profile.name, profile.kind, profile.stations, *(f"{size:.4g}" for size in sizes), radar.stacks

    headings = ("Profile", "Kind", "Stations", "Length (m)", "Step (m)", "Window (ns)", "Sample (ns)", "Stacks")
    profiles = {profile.name: profile for profile in run.plan.all_profiles}.values()
    text = run.details.get("plan_text") or json.dumps(run.details["plan"], indent=1, ensure_ascii=False)
    return [
        settings(run.plan.schedule.model_dump(mode="json", exclude_defaults=True)),
        *([table(headings, map(describe, profiles))] if profiles else []),
        folded("The whole plan", tag("pre", text)),
    ]


def instruments(log: Log, run: Run) -> list[Html]:
    """Give each instrument's settings at the start, and then whatever a later snapshot changed."""
    known: dict[str, Any] = {}
    parts, changes = [], deque[tuple[Any, ...]](maxlen=MOST_ROWS)
    for record in log.read(run.id, kind=Kind.EVENT, label="instruments"):
        for name, now in record.body.get("instruments", {}).items():
            if name not in known:
                parts.append(folded(f"{name} ({now.get('driver')})", settings(now)))
            elif changed := {key: value for key, value in now.items() if known[name].get(key) != value}:
                changes.append((moment(record.time_s), name, brief(changed)))
            known[name] = now
    parts = parts or [tag("p", "The run holds no instrument's settings, as when its traces came from files.")]
    if changes:
        parts.append(folded("Later changes", table(("Time", "Instrument", "New settings"), changes)))
    if rig := run.details.get("rig"):
        parts.append(folded("The rig", tag("pre", json.dumps(rig, indent=1, ensure_ascii=False))))
    return parts


def notes(log: Log, run: Run) -> list[Html]:
    found = sorted(log.read(run.id, kind=Kind.EVENT, label="note"), key=lambda record: record.time_s)
    rows = [(moment(note.time_s), _since(run, note), note.body["message"]) for note in found]
    return [table(("Time", "After the start", "Note"), rows) if rows else tag("p", "There are no notes.")]


def events(log: Log, run: Run) -> list[Html]:
    """Warnings and errors have their own allowance, so that a season's routine events can't crowd them out."""
    counts: Counter[str] = Counter()
    kept: dict[bool, list[Record]] = {True: [], False: []}
    for record in log.read(run.id, kind=(Kind.EVENT, Kind.RUN_STATE)):
        if (name := record.body.get("event", "state")) not in _UNLISTED:
            counts[name] += 1
            if len(alike := kept[record.body.get("level", "info") == "info"]) < MOST_ROWS:
                alike.append(record)
    listed = sorted((*kept[True], *kept[False]), key=lambda record: record.seq)
    rows = [(moment(one.time_s), _since(run, one), one.body.get("level", "info"), _message(one)) for one in listed]
    parts = [table(("Time", "After the start", "Level", "Event"), rows)]
    if len(listed) < counts.total():
        parts.insert(0, caution(f"These are {len(listed):,} of {counts.total():,} events: {tally(counts)}."))
    return parts


def acquisition_quality(log: Log, run: Run) -> list[Html]:
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    causes: Counter[str] = Counter()
    for end in log.read(run.id, kind=Kind.ATTEMPT_END):
        total, outcome = totals[end.profile or ""], end.body.get("outcome", "damaged")
        total[outcome] += 1
        if outcome == "complete":
            total.update({key: end.body.get(key) or 0 for key in ("traces", "missing_stations", "lost_by_radar")})
        elif end.body.get("cause"):
            causes[end.body["cause"]] += 1
    columns = {
        "complete": "Complete passes",
        "spoiled": "Spoiled",
        "interrupted": "Interrupted",
        "traces": "Traces in complete passes",
        "missing_stations": "Stations missed",
        "lost_by_radar": "Traces lost by the radar",
    }
    rows = [(name, *(f"{total[key]:,}" for key in columns)) for name, total in totals.items()]
    parts = [tag("h3", "Acquisition"), table(("Profile", *columns.values()), rows)]
    if causes:
        parts.append(table(("Why a pass wasn't completed", "Times"), causes.most_common(20)))
    return parts


def settings(values: dict[str, Any]) -> Html:
    return facts({name: brief(value) for name, value in values.items() if value not in (None, [], {})})


def brief(value: Any) -> str:
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item not in (None, [], {})}
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]}…"


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{name} ({count:,})" for name, count in counts.most_common())


def moment(time_s: float) -> str:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s)).strftime("%Y-%m-%d %H:%M:%S UTC")


def _since(run: Run, record: Record) -> str:
    seconds = round(record.time_s - run.started_s)
    return f"{'−' * (seconds < 0)}{timedelta(seconds=abs(seconds))}"


def _message(record: Record) -> str:
    body = record.body
    parts: Iterable[Any] = (body.get("message"), body.get("state") and f"the run is {body['state']}")
    return next(filter(None, parts), "") + (f": {body['cause']}" if "state" in body and body.get("cause") else "")
