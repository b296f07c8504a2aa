"""Which file holds which line, and the attempts in the log that follow from that.

The log is never rewritten, and methods read it in order. So when a file is moved, or comes late, the attempts from that
point on are withdrawn and stored again in their right order, under a new version of the results.
"""

from collections.abc import Callable
from dataclasses import asdict

from acquisition.engine.context import RunContext
from acquisition.engine.corrections import request_analysis
from acquisition.watch.lines import Placement, PlanLines, Slot
from interpretation.analysis.versions import latest_request
from survey_model.errors import StorageError
from survey_model.records import Kind, Record
from survey_model.section import Section

Key = tuple[int, str, int]
_EVENTS = ("watching", "file", "file_discarded", "skipped", "redo", "withdrawn")


class FileAssignments:
    """Every change is a record first, so reading the log again restores it."""

    def __init__(self, context: RunContext, lines: PlanLines) -> None:
        self._context, self._lines = context, lines
        self.begun = False
        self.stamps: dict[str, str] = {}
        """Of each file that has been dealt with, in the order in which they first came."""
        self.placements: dict[str, Placement] = {}
        """A later one supersedes an earlier one in the same slot."""
        self.skipped: set[Slot] = set()
        self.redo: Slot | None = None
        self._stored: dict[Key, Placement] = {}
        self._started: dict[Key, Placement] = {}
        self._withdrawn = 0
        log, run = context.log_writer.log, context.run.id
        kinds = (Kind.ATTEMPT_START, Kind.ATTEMPT_END)
        records = [*log.read(run, kind=kinds), *log.read(run, kind=Kind.EVENT, label=_EVENTS)]
        for record in sorted(records, key=lambda record: record.seq):
            self._apply(record)

    def holders(self) -> dict[Slot, Placement]:
        return {placement.slot: placement for placement in self.placements.values()}

    def note(self, event: str, message: str, key: Slot | Key | None = None, **details: object) -> None:
        body = {"event": event, "level": "info", "message": message, **details}
        self._apply(self._context.record(Kind.EVENT, body, key or ()))

    def place(self, placement: Placement) -> None:
        message = f"{placement.file} is {placement.profile} of cycle {placement.cycle}"
        self.note("file", message, placement.slot, placement=asdict(placement))

    def store(self, placement: Placement, section: Section) -> None:
        key = self._context.store_section(section, reverse=placement.reverse, placement=asdict(placement))
        self._stored[key] = placement

    def put_in_order(self, read: Callable[[Placement], Section | None]) -> None:
        """Make the log's standing attempts those of the holders, in order. `read` is for files not yet stored."""
        self._flush()
        stored, holders = list(self._stored.items()), self.holders()
        keep = next((at for at, (_, each) in enumerate(stored) if not self._stands(each)), len(stored))
        while True:
            last = {each.slot: each for _, each in stored[:keep]}
            missing = sorted((each for each in holders.values() if last.get(each.slot) != each), key=self._order)
            orders = [self._order(each) for _, each in stored[:keep]]
            least, cut = self._order(missing[0]) if missing else None, keep
            for at in reversed(range(keep)):
                if least is not None and orders[at] > least:
                    cut = at
                else:
                    least = orders[at]
            if cut == keep:
                break
            keep = cut
        self._withdraw([key for key, _ in stored[keep:]])
        keys = {placement: key for key, placement in stored}
        log, run = self._context.log_writer.log, self._context.run.id
        for placement in missing:
            section = log.section(run, *keys[placement]) if placement in keys else read(placement)
            if section is not None:
                self.store(placement, section)

    def _stands(self, stored: Placement) -> bool:
        """A pass that was only redone may stay, since methods know how to supersede one."""
        now = self.placements.get(stored.file)
        return now is not None and (now == stored or (now.slot == stored.slot and now.stamp != stored.stamp))

    def _order(self, placement: Placement) -> tuple[int, float, int]:
        return placement.cycle, placement.time_s, self._lines.rank(placement.slot)[1]

    def _withdraw(self, keys: list[Key]) -> None:
        """Ask for one new version of the results, also where a crash came between a withdrawal and its request."""
        context = self._context
        for key in keys:
            self.note("withdrawn", f"{self._stored[key].file} is withdrawn from here, to correct the order", key)
        latest = latest_request(context.log_writer.log, context.run) if self._withdrawn else None
        if latest and len(latest.corrections.get("discard", ())) < self._withdrawn:
            request_analysis(context.log_writer, context.run)

    def _flush(self) -> None:
        if not self._context.log_writer.flush():
            raise StorageError(self._context.log_writer.failure or "the disk is too slow")

    def _apply(self, record: Record) -> None:
        body, slot = record.body, (record.cycle or 0, record.profile or "")
        key, event = (*slot, record.attempt or 0), body.get("event")
        if record.kind == Kind.ATTEMPT_START:
            self._started[key] = Placement(**body["placement"])
        elif record.kind == Kind.ATTEMPT_END and body["outcome"] == "complete" and key in self._started:
            self._stored[key] = self._started.pop(key)
        elif event == "withdrawn":
            self._stored.pop(key, None)
            self._withdrawn += 1
        elif event == "watching":
            self.begun, self.stamps = True, dict(body["ignored"])
        elif event == "file":
            placement = Placement(**body["placement"])
            self.placements.pop(placement.file, None)
            self.placements[placement.file], self.stamps[placement.file] = placement, placement.stamp
            self.redo = None if self.redo == slot else self.redo
        elif event == "file_discarded":
            self.placements.pop(body["file"], None)
            self.stamps[body["file"]] = body["stamp"]
        elif event == "skipped":
            self.skipped.add(slot)
            self.redo = None
        elif event == "redo":
            self.redo = slot
