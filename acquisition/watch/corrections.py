"""Carries out what an operator says about a file or a line, during a run or after it."""

from dataclasses import replace

from acquisition.watch.files import Files
from acquisition.watch.folder import stamp_of
from acquisition.watch.lines import Placement, Slot
from acquisition.watch.settings import FileAnswer
from storage.formats.radar.radargram import Radargram
from survey_model.errors import InputError


def apply_answer(files: Files, answer: FileAnswer) -> None:
    """Log the change, and put the stored passes in order. An `InputError` means that nothing was changed."""
    try:
        _Correction(files, answer).apply()
    except OSError as error:
        raise InputError(f"a file can't be read: {error}") from None
    files.put_in_order()


class _Correction:
    def __init__(self, files: Files, answer: FileAnswer) -> None:
        self._files, self._answer = files, answer
        self._lines, self._assignments, self._placer = files.lines, files.assignments, files.placer

    def apply(self) -> None:
        match self._answer.action:
            case "skip":
                self._skip()
            case "undo":
                self._undo()
            case "redo":
                slot = self._chosen_slot(self._file())
                self._assignments.log_event("redo", f"the next file is {slot[1]} of cycle {slot[0]} again", slot)
            case "discard":
                self._discard(self._file())
            case "place":
                self._place(self._file())

    def _file(self) -> str:
        waiting, assignments = self._files.waiting, self._assignments
        name = self._answer.file or next(iter(waiting), None) or next(reversed(assignments.placements), None)
        if name is None or (name not in assignments.stamps and name not in waiting):
            raise InputError(f"the folder has had no file {name or 'yet'}")
        return name

    def _chosen_slot(self, name: str) -> Slot:
        answer, usual = self._answer, self._files.suggestion(name)
        cycle = answer.cycle if answer.cycle is not None else usual[0] if usual else None
        profile = answer.profile or (usual[1] if usual else None)
        if cycle is None or profile is None:
            raise InputError("give the profile and the cycle")
        return self._lines.checked((cycle, profile))

    def _skip(self) -> None:
        if (slot := self._placer.next_slot()) is None:
            raise InputError("the plan has no line left to skip")
        self._assignments.log_event("skipped", f"the operator skipped {slot[1]}", slot)

    def _undo(self) -> None:
        assignments = self._assignments
        undone = self._answer.file or next(reversed(assignments.undoable), None)
        if undone is None:
            raise InputError("nothing has been skipped or discarded since the last file")
        if isinstance(undone, tuple):
            assignments.log_event("skip_undone", f"the operator undid the skip of {undone[1]}", undone)
        elif undone in assignments.discarded:
            assignments.log_event("file_restored", f"the operator restored {undone}", file=undone)
        else:
            raise InputError(f"{undone} isn't discarded")

    def _discard(self, name: str) -> None:
        assignments, waiting = self._assignments, self._files.waiting
        if name in assignments.discarded and name not in waiting:
            raise InputError(f"{name} is already discarded")
        freed = assignments.placements.get(name)
        moves = self._later_files(name, freed.slot) if self._answer.shift_later and freed else []
        stamp = waiting.pop(name)[0] if name in waiting else assignments.stamps[name]
        assignments.log_event("file_discarded", f"the operator discarded {name}", file=name, stamp=stamp)
        for move in moves:
            self._files.place(*move, shifted_by=name)

    def _place(self, name: str) -> None:
        answer, slot = self._answer, self._chosen_slot(name)
        placement, radargram = self._moved(name, slot)
        if answer.reverse is not None:
            placement = replace(placement, reverse=answer.reverse)
        if answer.time is not None:
            placement = replace(placement, time_s=answer.time.timestamp())
        moves = self._later_files(name, self._lines.after(slot)) if answer.shift_later else []
        for move in [(placement, radargram), *moves]:
            self._files.place(*move)

    def _moved(self, name: str, slot: Slot) -> tuple[Placement, Radargram]:
        radargram, before = self._files.read(name), self._assignments.placements.get(name)
        placement = self._placer.placement(name, stamp_of(self._files.settings.folder / name), slot, radargram)
        if before and before.stamp == placement.stamp:  # earlier corrections hold
            reverse = before.reverse if before.slot == slot else placement.reverse
            placement = replace(placement, time_s=before.time_s, reverse=reverse)
        return placement, radargram

    def _later_files(self, name: str, slot: Slot | None) -> list[tuple[Placement, Radargram]]:
        """Place the files that came after this one, from a slot on. All are read before anything changes."""
        names, moves = list(self._assignments.stamps), []
        later = names[names.index(name) + 1 :] if name in names else []
        for each in (each for each in later if each in self._assignments.placements):
            if slot is None:
                raise InputError(f"the plan has no line left for {each}")
            moves.append(self._moved(each, slot))
            slot = self._lines.after(slot)
        return moves
