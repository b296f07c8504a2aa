"""A run's progress. It can all be restored from the log, so that a run can resume after a crash."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from storage.db.log import Log
from storage.db.losses import DAMAGED
from survey_model.records import Kind, Record, Run

_SCHEDULE_EVENTS = ("cycle", "missed", "clock", "mark")


@dataclass
class RunProgress:
    cycle: int = -1
    """The latest that was begun."""
    slot: int = 0
    """How many scheduled start times have been used or missed."""
    anchor_s: float | None = None
    """UTC from which actions and delays count."""
    due_s: float | None = None
    """UTC at which the latest cycle was due."""
    interval_s: float | None = None
    done: set[str] = field(default_factory=set)
    """The latest cycle's profiles that are complete, or were given up."""
    skipped: list[str] = field(default_factory=list)
    """Those of them that were skipped since the last complete pass, in order. An operator can undo these."""
    attempts: Counter[tuple[int, str]] = field(default_factory=Counter)
    spoiled: Counter[str] = field(default_factory=Counter)
    lag_s: float | None = None

    def begin_cycle(self) -> None:
        self.cycle += 1
        self.done.clear()
        self.skipped.clear()
        self.attempts.clear()
        self.spoiled.clear()

    def complete(self, profile: str) -> None:
        self.done.add(profile)
        self.skipped.clear()

    def skip(self, profile: str) -> None:
        self.done.add(profile)
        self.skipped.append(profile)

    def undo_skip(self) -> str:
        profile = self.skipped.pop()
        self.done.discard(profile)
        return profile

    def next_attempt(self, cycle: int, profile: str) -> tuple[int, str, int]:
        self.attempts[cycle, profile] += 1
        return cycle, profile, self.attempts[cycle, profile]

    def schedule(self) -> dict[str, Any]:
        """Return what each event that changes the schedule carries."""
        return {name: getattr(self, name) for name in ("cycle", "slot", "anchor_s", "due_s", "interval_s")}

    @classmethod
    def restore(cls, log: Log, run: Run) -> "RunProgress":
        """A cycle whose records may be lost isn't taken again, so that a copy of them can still be merged in."""
        latest = log.last(run.id, Kind.EVENT, label=_SCHEDULE_EVENTS)
        progress = cls(**latest.body.get("schedule", {})) if latest else cls()
        if calibration := log.last(run.id, Kind.EVENT, label="radar_lag"):
            progress.lag_s = calibration.body.get("lag_s")
        later = log.rows(run.id, latest.seq if latest else 0, kind=(Kind.ATTEMPT_START, Kind.EVENT))
        lost = [row for row in later if row.label == DAMAGED or row.kind == Kind.ATTEMPT_START]
        if any(row.label == DAMAGED for row in lost):
            progress.cycle = max([progress.cycle, *(row.cycle for row in lost if row.cycle is not None)])
        for record in log.read(run.id, cycle=progress.cycle, kind=(Kind.ATTEMPT_START, Kind.ATTEMPT_END, Kind.EVENT)):
            if record.body.get("event") == DAMAGED and record.body.get("kind", "") in ("", Kind.ATTEMPT_START):
                progress.done.update(profile.name for profile in run.plan.all_profiles)
            progress._replay(record)
        return progress

    def _replay(self, record: Record) -> None:
        if record.profile is None:
            return
        if record.kind == Kind.ATTEMPT_START:
            self.attempts[self.cycle, record.profile] = record.attempt or 0
        elif record.body.get("outcome") == "complete":
            self.complete(record.profile)
        elif record.body.get("event") == "skipped":
            self.skip(record.profile)
        elif record.body.get("event") == "skip_undone" and self.skipped:
            self.undo_skip()
        elif record.body.get("outcome") == "spoiled":
            self.spoiled[record.profile] += 1


def open_attempt(log: Log, run: str) -> tuple[Any, ...] | None:
    """Return the key of the attempt that a crash left without an end."""
    start, end = log.last(run, Kind.ATTEMPT_START), log.last(run, Kind.ATTEMPT_END)
    if start is None or start.kind != Kind.ATTEMPT_START or (end is not None and end.seq > start.seq):
        return None
    return start.cycle, start.profile, start.attempt
