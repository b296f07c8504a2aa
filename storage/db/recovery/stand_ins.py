"""Records that take the place of lost ones, so that a log has no gaps and a loss stays on record.

A lost start or end of a pass would take the pass's sound traces with it. The log's indexes still say what such a record
was, so it is written again. Every other lost record becomes a `damaged` event.
"""

import json
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select

from storage.db.checksums import sealed
from storage.db.heads import Reached
from storage.db.log import Log
from storage.db.log_rows import insert_rows, stored_row
from storage.db.losses import DAMAGED, STAND_IN, Loss, damaged_event, find_gaps
from storage.db.recovery.sources import Indexed
from storage.db.schema import log as log_table
from survey_model.outline import outline
from survey_model.plan import make_plan
from survey_model.records import Kind, Record, run_details

_UNKNOWN = Indexed("", "", None, None)
_CAUSE = "its record was lost"
_SPACING = ("step_m", "stations")
_IS_EDGE = log_table.c.kind.in_([Kind.ATTEMPT_START.value, Kind.ATTEMPT_END.value])
_NO_PROFILE = {"name": "unknown", "kind": "cop", "start_m": (0, 0), "end_m": (1, 0), "offset_m": 0.1, "step_m": 1}


def fill_gaps(log: Log, run: str, details: dict[str, Any], indexed: dict[int, Indexed], reached: Reached) -> None:
    """Write a record for each number that is missing, up to the last that the run is known to have had."""
    head = log.head(run).seq
    end = max(head, reached.seq, *indexed)
    if gaps := find_gaps(log.database, run) + [(head + 1, end)] * (end > head):
        filler = _Filler(log, run, details, indexed, reached, list(log.read(run, kind=Kind.ATTEMPT_START)))
        for first, last in gaps:
            rows = [stored_row(record) for record in filler.records(first, last)]
            with log.database.writing() as connection:
                insert_rows(connection, rows)


def stand_in_run(log: Log, run: str) -> dict[str, Any]:
    """Return a row of `runs` for a run whose plan is lost. Its plan outlines the profiles, and names no method."""
    profiles, attempts = {}, log.valid_attempts(run)
    for (cycle, name), attempt in attempts.items():
        if name not in profiles and (section := log.section(run, cycle, name, attempt)):
            profiles[name] = outline(section)
    outlines = list(profiles.values()) or [_NO_PROFILE]
    schedule = {"cycles": max((cycle for cycle, _ in attempts), default=0) + 1}
    plan = make_plan({"name": "plan lost", "profiles": outlines, "schedule": schedule, "analysis": {"method": "none"}})
    started_s = next((record.time_s for record in log.read(run)), 0.0)
    details = json.dumps(run_details(plan) | {STAND_IN: True})
    about = {"id": run, "site": "unknown", "name": plan.name, "started_s": started_s, "filed_s": started_s}
    return sealed("runs", about | {"details": details})


@dataclass
class _Filler:
    log: Log
    run: str
    details: dict[str, Any]
    """The run's, or empty if they are lost."""
    indexed: dict[int, Indexed]
    reached: Reached
    starts: list[Record]

    def records(self, first: int, last: int) -> list[Record]:
        before, after = self._nearest(log_table.c.seq < first, later=False), self._nearest(log_table.c.seq > last)
        time_s = (before or after).time_s if before or after else 0.0
        edge = self._nearest(log_table.c.seq < first, log_table.c.attempt.is_not(None), _IS_EDGE, later=False)
        is_open = edge is not None and edge.kind == Kind.ATTEMPT_START and not self._has_unknown(edge.seq, first)
        key = (edge.cycle, edge.profile, edge.attempt) if is_open else None
        known = [self.indexed.get(seq, _UNKNOWN) for seq in range(first, last + 1)]
        passes = dict.fromkeys((one.cycle, one.profile) for one in known if one.cycle is not None and one.profile)
        event = damaged_event(Loss(first, last, tuple(passes))) | {STAND_IN: True}
        records = []
        for seq, lost in enumerate(known, first):
            where = lost.cycle, lost.profile
            record = None
            if lost.kind == Kind.ATTEMPT_START:
                record = self._start(seq, lost)
                key = (*where, record.attempt) if record else None
            elif lost.kind == Kind.ATTEMPT_END and key and key[:2] == where:
                body = {"outcome": lost.label, "cause": None if lost.label == "complete" else _CAUSE, STAND_IN: True}
                record, key = Record(self.run, seq, Kind.ATTEMPT_END, time_s, body, *key), None
            elif lost.kind == Kind.RUN_STATE:
                body = {"state": lost.label, "cause": _CAUSE, STAND_IN: True}
                record = Record(self.run, seq, Kind.RUN_STATE, time_s, body)
            elif lost is _UNKNOWN:
                key = None
                # The cycle keeps a resumed run from using the lost cycles' numbers again.
                where = (self.reached.cycle if seq == self.reached.seq and self.reached.cycle >= 0 else None, None)
            known_of = {"kind": lost.kind, "label": lost.label}
            records.append(record or Record(self.run, seq, Kind.EVENT, time_s, event | known_of, *where))
        return records

    def _start(self, seq: int, lost: Indexed) -> Record | None:
        """A start takes its attempt's number from the pass's next sound record, if no other start may lie between."""
        same_pass = log_table.c.cycle == lost.cycle, log_table.c.profile == lost.profile
        following = self._nearest(log_table.c.seq > seq, *same_pass, log_table.c.attempt.is_not(None))
        if following is None or following.kind == Kind.ATTEMPT_START or self._has_unknown(seq, following.seq):
            return None
        block = next(self.log.read(self.run, seq, kind=Kind.BLOCK, cycle=lost.cycle, profile=lost.profile), None)
        is_file = block is None or "position_m" in block.body["arrays"]
        if (body := self._borrowed_start(lost, is_file) or self._planned_start(lost, is_file)) is None:
            return None
        key = lost.cycle, lost.profile, following.attempt
        return Record(self.run, seq, Kind.ATTEMPT_START, following.time_s, body | {STAND_IN: True}, *key)

    def _borrowed_start(self, lost: Indexed, is_file: bool) -> dict[str, Any] | None:
        """A file's traces have their own positions, so its step and its count of stations needn't agree."""
        others = [start.body for start in self.starts if start.profile == lost.profile]
        antennas = _agreed(others, "kind", "antenna_mhz", "antenna_height_m", *() if is_file else _SPACING)
        return antennas and {name: others[0][name] for name in _SPACING} | antennas

    def _planned_start(self, lost: Indexed, is_file: bool) -> dict[str, Any] | None:
        """For a profile that was taken once, or that changes with the cycle."""
        plan = make_plan(self.details["plan"]) if self.details and STAND_IN not in self.details else None
        profiles = [one for one in plan.profiles_in(lost.cycle or 0) if one.name == lost.profile] if plan else []
        if not plan or not profiles:
            return None
        profile, rig = profiles[0], self.details.get("rig", {})
        mhz = plan.radar_for(profile).antenna_mhz or (None if is_file else rig.get("antenna_mhz"))
        others = [start.body for start in self.starts] or [rig] * bool(rig)
        antennas = _agreed(others, "antenna_height_m", *() if mhz else ("antenna_mhz",))
        return (
            antennas
            and {"kind": profile.kind, "step_m": profile.step_m, "stations": profile.stations, "antenna_mhz": mhz}
            | antennas
        )

    def _has_unknown(self, after: int, before: int) -> bool:
        """Say whether a record between these two is lost, and may have started another attempt."""
        between = log_table.c.run == self.run, log_table.c.seq > after, log_table.c.seq < before
        sound = select(log_table.c.seq).where(*between, log_table.c.label != DAMAGED)
        lost = set(range(after + 1, before)) - {seq for (seq,) in self.log.database.fetch(sound)}
        return any(self.indexed.get(seq, _UNKNOWN).kind in ("", Kind.ATTEMPT_START) for seq in lost)

    def _nearest(self, *conditions: Any, later: bool = True) -> Any:
        columns = (log_table.c[name] for name in ("seq", "kind", "time_s", "cycle", "profile", "attempt"))
        query = select(*columns).where(log_table.c.run == self.run, *conditions)
        found = self.log.database.fetch(query.order_by(log_table.c.seq if later else log_table.c.seq.desc()).limit(1))
        return found[0] if found else None


def _agreed(bodies: list[dict[str, Any]], *names: str) -> dict[str, Any] | None:
    """Return these values if there is a body, and all have the same."""
    values = {tuple(body.get(name) for name in names) for body in bodies}
    return dict(zip(names, values.pop(), strict=True)) if len(values) == 1 else None
