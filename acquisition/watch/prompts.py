"""Asks the operator where a watched folder's files belong, and carries out the answers."""

from dataclasses import asdict, replace
from typing import Any

from pydantic import ValidationError

from acquisition.engine.context import RunContext
from acquisition.watch.files import Files
from acquisition.watch.folder import stamp_of
from acquisition.watch.lines import Placement, Slot
from acquisition.watch.settings import FileAnswer
from storage.formats.radar.radargram import Radargram
from survey_model.errors import InputError, explain

FILES_SHOWN = 30


class FilePrompts:
    def __init__(self, context: RunContext, files: Files) -> None:
        self._context, self._files = context, files
        self._settings, self._lines, self._assignments, self._placer = (
            files.settings,
            files.lines,
            files.assignments,
            files.placer,
        )
        self._problem: str | None = None

    def ask(self, reachable: bool) -> dict[str, Any] | None:
        """Return the operator's answer, or else show them what is awaited."""
        context, assignments = self._context, self._assignments
        name, slot = next(iter(self._files.waiting), None), self._placer.next_slot()
        if name is None:
            awaited = f"{slot[1]} of cycle {slot[0]}" if slot else "more files" if not self._lines.planned else "a redo"
            message = f"Waiting for {awaited}." if reachable else f"{self._settings.folder} can't be read."
            actions = ["redo"] * bool(assignments.placements) + ["skip"] * bool(slot) + ["place", "discard"]
        else:
            slot, reason = self._files.suggestion(name), self._files.waiting[name][1]
            question = f"Is it {slot[1]} of cycle {slot[0]}?" if slot else "Say where it belongs, or discard it."
            message, actions = f"{name}{': ' * bool(reason)}{reason}. {question}", ["place", "discard"]
        context.phase, context.profile = "waiting for a file", slot[1] if slot else None
        context.next_cycle_s = self._due_s(slot)
        holders = set(assignments.holders().values())
        recent = list(assignments.placements.values())[-FILES_SHOWN:]
        details = {
            "file": name,
            "cycle": slot and slot[0],
            "profile": slot and slot[1],
            "problem": self._problem,
            "waiting": list(self._files.waiting)[:FILES_SHOWN],
            "files": [asdict(each) | {"superseded": each not in holders} for each in recent],
        }
        answer = context.take_answer()
        if answer is None:
            context.ask(message, actions, **details)
        return answer

    def obey(self, given: dict[str, Any]) -> None:
        assignments = self._assignments
        self._problem = None
        try:
            answer = FileAnswer.model_validate(given)
            name = answer.file or next(iter(self._files.waiting), None) or next(reversed(assignments.placements), None)
            if answer.action == "skip" and (slot := self._placer.next_slot()):
                assignments.note("skipped", f"the operator skipped {slot[1]}", slot)
            elif name is None or (name not in assignments.stamps and name not in self._files.waiting):
                raise InputError(f"the folder has had no file {name or 'yet'}")
            elif answer.action == "redo":
                slot = self._chosen(answer, self._files.suggestion(name))
                assignments.note("redo", f"the next file is {slot[1]} of cycle {slot[0]} again", slot)
            elif answer.action == "discard":
                self._discard(name, answer.shift_later)
            else:
                self._move(name, answer)
        except (InputError, OSError, ValidationError) as error:
            self._problem = explain(error) if isinstance(error, ValidationError) else str(error)
            self._context.alerts.send("answer_refused", f"the answer wasn't carried out: {self._problem}")
        self._files.put_in_order()

    def _chosen(self, answer: FileAnswer, usual: Slot | None) -> Slot:
        cycle = answer.cycle if answer.cycle is not None else usual[0] if usual else None
        profile = answer.profile or (usual[1] if usual else None)
        if cycle is None or profile is None:
            raise InputError("give the profile and the cycle")
        return self._lines.checked((cycle, profile))

    def _discard(self, name: str, shift_later: bool) -> None:
        freed = self._assignments.placements.get(name)
        moves = self._following(name, freed.slot) if shift_later and freed else []
        stamp = self._files.waiting.pop(name)[0] if name in self._files.waiting else self._assignments.stamps[name]
        self._assignments.note("file_discarded", f"the operator discarded {name}", file=name, stamp=stamp)
        for move in moves:
            self._files.place(*move)

    def _move(self, name: str, answer: FileAnswer) -> None:
        slot = self._chosen(answer, self._files.suggestion(name))
        placement, radargram = self._moved(name, slot)
        if answer.reverse is not None:
            placement = replace(placement, reverse=answer.reverse)
        if answer.time is not None:
            placement = replace(placement, time_s=answer.time.timestamp())
        moves = self._following(name, self._lines.after(slot)) if answer.shift_later else []
        for move in [(placement, radargram), *moves]:
            self._files.place(*move)

    def _moved(self, name: str, slot: Slot) -> tuple[Placement, Radargram]:
        radargram, before = self._files.read(name), self._assignments.placements.get(name)
        placement = self._placer.placement(name, stamp_of(self._settings.folder / name), slot, radargram)
        if before and before.stamp == placement.stamp:  # earlier corrections hold
            reverse = before.reverse if before.slot == slot else placement.reverse
            placement = replace(placement, time_s=before.time_s, reverse=reverse)
        return placement, radargram

    def _following(self, name: str, slot: Slot | None) -> list[tuple[Placement, Radargram]]:
        """Place the files that came after this one, from a slot on. All are read before anything changes."""
        names, moves = list(self._assignments.stamps), []
        later = names[names.index(name) + 1 :] if name in names else []
        for each in (each for each in later if each in self._assignments.placements):
            if slot is None:
                raise InputError(f"the plan has no line left for {each}")
            moves.append(self._moved(each, slot))
            slot = self._lines.after(slot)
        return moves

    def _due_s(self, slot: Slot | None) -> float | None:
        """Return when the operator should start the next cycle, for the countdown."""
        schedule, progress = self._context.plan.schedule, self._context.progress
        if slot is None or progress.anchor_s is None or self._lines.rank(slot)[1] > 0:
            return None
        number = slot[0] - self._lines.first_cycle - schedule.cycles_before_mark
        if schedule.at_s and 0 <= number < len(schedule.at_s):
            return progress.anchor_s + schedule.at_s[number]
        return progress.anchor_s + number * schedule.interval_s if schedule.interval_s else None
