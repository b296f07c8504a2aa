"""Decides a file's line, cycle, direction and time: from its name, or from the plan's order."""

from pathlib import Path

from acquisition.watch.assignments import FileAssignments
from acquisition.watch.lines import Placement, PlanLines, Slot
from acquisition.watch.settings import WatchSettings
from storage.formats.index.draft import time_taken_s
from storage.formats.index.file_names import NameFacts
from storage.formats.radar.radargram import Radargram
from storage.formats.tables.cells import find_zone
from survey_model.errors import InputError


class Placer:
    def __init__(self, settings: WatchSettings, lines: PlanLines, assignments: FileAssignments) -> None:
        self._settings, self._lines, self._assignments = settings, lines, assignments
        self._names = settings.names()
        self.by_order = self._names is None or not {"profile", "cycle"} <= self._names.fields

    def next_slot(self) -> Slot | None:
        """Return where the plan's order puts the next file."""
        passed = {*self._assignments.holders(), *self._assignments.skipped}
        return self._assignments.redo or self._lines.after(self._lines.furthest(passed))

    def slot(self, name: str) -> Slot:
        """Return where a file belongs, or raise an `InputError` that says why that isn't known."""
        if before := self._assignments.placements.get(name):
            return before.slot  # it was written again
        facts, settings = self._facts(name), self._settings
        if facts is None:
            raise InputError(f"its name doesn't match the pattern {settings.pattern}")
        cycle = None if facts.cycle is None else facts.cycle - settings.first_cycle
        slot: Slot | None
        if facts.profile is not None:
            return (
                self._lines.checked((cycle, facts.profile)) if cycle is not None else self._next_pass_of(facts.profile)
            )
        if not self._lines.planned:
            return self._lines.checked((cycle, "line")) if cycle is not None else self._next_pass_of("line")
        if facts.number is not None and settings.first_number is not None:
            skip = facts.number - settings.first_number
            slot = self._lines.after(None, skip) if 0 <= skip < 1_000_000 else None
        elif cycle is not None:
            taken = {*self._assignments.holders(), *self._assignments.skipped} - {self._assignments.redo}
            slot = next(((cycle, each) for each in self._lines.names(cycle) if (cycle, each) not in taken), None)
        else:
            slot = self.next_slot()
        if slot is None:
            raise InputError("the plan has no line left for it")
        return self._lines.checked(slot)

    def placement(self, name: str, stamp: str, slot: Slot, radargram: Radargram) -> Placement:
        settings, facts = self._settings, self._facts(name) or NameFacts()
        reverse = self._lines.is_reversed(slot, settings.zigzag) if facts.reverse is None else facts.reverse
        path = settings.folder / name
        if facts.time_s is not None:
            time_s = facts.time_s
        elif settings.time == "header" and radargram.has_time_of_day:
            time_s = time_taken_s(path, radargram, find_zone(settings.timezone))
        else:
            time_s = round(path.stat().st_mtime, 3)
        return Placement(name, stamp, *slot, reverse, time_s)

    def _facts(self, name: str) -> NameFacts | None:
        return self._names.match(Path(name)) if self._names else NameFacts()

    def _next_pass_of(self, profile: str) -> Slot:
        """A name with no cycle: a line that the cycle has already starts the next, unless it was the very last one."""
        assignments, lines = self._assignments, self._lines
        holders = assignments.holders()
        cycle = max((cycle for cycle, _ in holders), default=lines.first_cycle)
        if assignments.redo and lines.checked((assignments.redo[0], profile)) == assignments.redo:
            return assignments.redo
        if (slot := lines.checked((cycle, profile))) not in holders:
            return slot
        latest = next(reversed(assignments.placements.values()))
        unfinished = any((cycle, name) not in holders for name in lines.names(cycle))
        return slot if latest.slot == slot and unfinished else lines.checked((cycle + 1, profile))
