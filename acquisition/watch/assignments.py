"""Which file holds which line, and the attempts in the log that follow from that.

The log is never rewritten, and methods read it in order. So when a file is moved, or comes late, the attempts from that
point on are withdrawn and stored again in the right order, for a new version of the results.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict

from acquisition.engine.corrections import request_analysis
from acquisition.engine.log_writer import LogWriter
from acquisition.watch.lines import Placement, PlanLines, Slot
from interpretation.analysis.versions import file_corrections, latest_request
from survey_model.errors import StorageError
from survey_model.records import Kind, Record, Run, section_entries
from survey_model.section import Section

Key = tuple[int, str, int]
_EVENTS = ("watching", "file", "file_discarded", "file_restored", "skipped", "skip_undone", "redo", "withdrawn")


class FileAssignments:
    """Every change is logged as a record, so reading the log again restores the state."""

    def __init__(self, log_writer: LogWriter, run: Run, lines: PlanLines) -> None:
        self._log_writer, self._run, self._lines = log_writer, run, lines
        self.begun = False
        self.stamps: dict[str, str] = {}
        """Of each file that has been dealt with, in the order in which they first came."""
        self.placements: dict[str, Placement] = {}
        """A later one supersedes an earlier one in the same slot."""
        self.discarded: dict[str, dict[str, Placement]] = {}
        """By discarded file, the placements that undoing it brings back: its own, and those of files that it shifted."""
        self.skipped: set[Slot] = set()
        self.redo: Slot | None = None
        self.undoable: list[Slot | str] = []
        """The slots that were skipped and the files that were discarded since a file was last placed."""
        self._placed_seq: dict[Placement, int] = {}
        self._stored: dict[Key, Placement] = {}
        self._started: dict[Key, Placement] = {}
        self._copies: dict[Placement, Key] = {}
        """Where the log has each placement's traces, even if they were withdrawn."""
        self._attempts: Counter[Slot] = Counter()
        log, kinds = log_writer.log, (Kind.ATTEMPT_START, Kind.ATTEMPT_END)
        records = [*log.read(run.id, kind=kinds), *log.read(run.id, kind=Kind.EVENT, label=_EVENTS)]
        for record in sorted(records, key=lambda record: record.seq):
            self._apply(record)

    def holders(self) -> dict[Slot, Placement]:
        return {placement.slot: placement for placement in self.placements.values()}

    def log_event(self, event: str, message: str, key: Slot | Key | None = None, **details: object) -> None:
        body = {"event": event, "level": "info", "message": message, **details}
        self._apply(self._log_writer.append(self._run.id, Kind.EVENT, body, key or ()))

    def place(self, placement: Placement, shifted_by: str | None = None) -> None:
        """`shifted_by` names the discarded file whose removal moves this one."""
        message = f"{placement.file} is {placement.profile} of cycle {placement.cycle}"
        self.log_event("file", message, placement.slot, placement=asdict(placement), shifted_by=shifted_by)

    def store(self, placement: Placement, section: Section) -> None:
        """Log a file's section as one complete attempt."""
        key = (*placement.slot, self._attempts[placement.slot] + 1)
        for kind, body in section_entries(section, reverse=placement.reverse, placement=asdict(placement)):
            self._apply(self._log_writer.append(self._run.id, kind, body, key))

    def put_in_order(self, read: Callable[[Placement], Section | None]) -> None:
        """Make the log's standing attempts those of the holders, in order. `read` is for files not yet stored."""
        self._flush()
        stored = list(self._stored.items())
        keep, missing = self._plan_order([placement for _, placement in stored])
        for key, placement in stored[keep:]:
            self.log_event("withdrawn", f"{placement.file} is withdrawn, to be stored again in order", key)
        log, run = self._log_writer.log, self._run.id
        for placement in missing:
            section = log.section(run, *self._copies[placement]) if placement in self._copies else read(placement)
            if section is not None:
                self.store(placement, section)
        self._request_version()

    def _plan_order(self, stored: list[Placement]) -> tuple[int, list[Placement]]:
        """Return how many of the stored attempts can stay, and the placements to store after them."""
        holders = self.holders()
        keep = next((at for at, each in enumerate(stored) if not self._stands(each)), len(stored))
        while True:
            last = {each.slot: each for each in stored[:keep]}
            missing = sorted((each for each in holders.values() if last.get(each.slot) != each), key=self._order)
            orders = [self._order(each) for each in stored[:keep]]
            least, cut = self._order(missing[0]) if missing else None, keep
            for at in reversed(range(keep)):
                if least is not None and orders[at] > least:
                    cut = at
                else:
                    least = orders[at]
            if cut == keep:
                return keep, missing
            keep = cut

    def _stands(self, stored: Placement) -> bool:
        """A pass that was only redone may stay, since methods know how to supersede one."""
        now = self.placements.get(stored.file)
        return now is not None and (now == stored or (now.slot == stored.slot and now.stamp != stored.stamp))

    def _order(self, placement: Placement) -> tuple[int, float, int]:
        return placement.cycle, placement.time_s, self._lines.rank(placement.slot)[1]

    def _request_version(self) -> None:
        """Compare with the log, so that a correction whose request was lost in a crash gets its version too."""
        self._flush()
        log = self._log_writer.log
        latest, wanted = latest_request(log, self._run), file_corrections(log, self._run.id)
        if latest and any(value and value != latest.corrections.get(key) for key, value in wanted.items()):
            request_analysis(self._log_writer, self._run)

    def _flush(self) -> None:
        if not self._log_writer.flush():
            raise StorageError(self._log_writer.failure or "the disk is too slow")

    def _apply(self, record: Record) -> None:
        body, slot = record.body, (record.cycle or 0, record.profile or "")
        key = (*slot, record.attempt or 0)
        match body["event"] if record.kind == Kind.EVENT else record.kind:
            case Kind.ATTEMPT_START:
                self._started[key], self._attempts[slot] = Placement(**body["placement"]), key[2]
            case Kind.ATTEMPT_END if body["outcome"] == "complete" and key in self._started:
                self._stored[key] = self._started.pop(key)
                self._copies[self._stored[key]] = key
            case "withdrawn":
                self._stored.pop(key, None)
            case "watching":
                self.begun, self.stamps = True, dict(body["ignored"])
            case "file":
                self._apply_placement(Placement(**body["placement"]), record.seq, body.get("shifted_by"))
            case "file_discarded":
                self._apply_discard(body["file"], body["stamp"])
            case "file_restored":
                self._apply_restore(body["file"])
            case "skipped":
                self.skipped.add(slot)
                self.undoable.append(slot)
                self.redo = None
            case "skip_undone":
                self.skipped.discard(slot)
                self.undoable = [each for each in self.undoable if each != slot]
            case "redo":
                self.redo = slot

    def _apply_placement(self, placement: Placement, seq: int, shifted_by: str | None) -> None:
        name = placement.file
        former = self.placements.pop(name, None)
        self.placements[name], self.stamps[name], self._placed_seq[placement] = placement, placement.stamp, seq
        self.redo = None if self.redo == placement.slot else self.redo
        if shifted_by and former:
            self.discarded[shifted_by][name] = former
            return
        # This placement is newer than any discard, so undoing one mustn't move the file back.
        self.undoable.clear()
        self.discarded.pop(name, None)
        for placements in self.discarded.values():
            placements.pop(name, None)

    def _apply_discard(self, name: str, stamp: str) -> None:
        former = self.placements.pop(name, None)
        self.stamps[name] = stamp
        if stamp:  # a file that was renamed has none, and can't be restored
            self.discarded[name] = {name: former} if former else {}
            self.undoable.append(name)

    def _apply_restore(self, name: str) -> None:
        former = {file: each for file, each in self.discarded.pop(name).items() if file not in self.discarded}
        if name not in former:  # it had no place, so it counts as a new file again
            del self.stamps[name]
        in_order = sorted((self.placements | former).values(), key=self._placed_seq.__getitem__)
        self.placements = {each.file: each for each in in_order}
        self.undoable = [each for each in self.undoable if each != name]
