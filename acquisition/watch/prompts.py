"""Asks the operator where a watched folder's files belong."""

from dataclasses import asdict
from typing import Any

from pydantic import ValidationError

from acquisition.engine.context import RunContext
from acquisition.watch.corrections import apply_answer
from acquisition.watch.files import Files
from acquisition.watch.lines import Slot
from acquisition.watch.settings import FileAnswer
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
        latest = next(reversed(assignments.undoable), None)
        actions += ["undo"] * bool(latest or assignments.discarded)
        context.phase, context.profile = "waiting for a file", slot[1] if slot else None
        context.next_cycle_s = self._due_s(slot)
        holders = set(assignments.holders().values())
        recent = list(assignments.placements.values())[-FILES_SHOWN:]
        details = {
            "file": name,
            "cycle": slot and slot[0],
            "profile": slot and slot[1],
            "undo": latest and ("discard" if isinstance(latest, str) else "skip"),
            "problem": self._problem,
            "waiting": list(self._files.waiting)[:FILES_SHOWN],
            "files": [asdict(each) | {"superseded": each not in holders} for each in recent],
        }
        answer = context.take_answer()
        if answer is None:
            context.ask(message, actions, **details)
        return answer

    def obey(self, given: dict[str, Any]) -> None:
        """A refused answer becomes the next prompt's `problem`."""
        self._problem = None
        try:
            apply_answer(self._files, FileAnswer.model_validate(given))
        except (InputError, ValidationError) as error:
            self._problem = explain(error) if isinstance(error, ValidationError) else str(error)
            self._context.alerts.send("answer_refused", f"the answer wasn't carried out: {self._problem}")

    def _due_s(self, slot: Slot | None) -> float | None:
        """Return when the operator should start the next cycle, for the countdown."""
        schedule, progress = self._context.plan.schedule, self._context.progress
        if slot is None or progress.anchor_s is None or self._lines.rank(slot)[1] > 0:
            return None
        number = slot[0] - self._lines.first_cycle - schedule.cycles_before_mark
        if schedule.at_s and 0 <= number < len(schedule.at_s):
            return progress.anchor_s + schedule.at_s[number]
        return progress.anchor_s + number * schedule.interval_s if schedule.interval_s else None
