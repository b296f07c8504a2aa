"""The folder's files as the run knows them: each is placed on a line, or waits for the operator."""

from acquisition.engine.context import RunContext
from acquisition.watch.assignments import FileAssignments
from acquisition.watch.folder import Candidate
from acquisition.watch.lines import Placement, PlanLines, Slot
from acquisition.watch.placer import Placer
from acquisition.watch.settings import WatchSettings
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import read_radargram
from survey_model.errors import InputError
from survey_model.section import Section


class Files:
    def __init__(self, context: RunContext) -> None:
        self._context, rig = context, context.config.rig
        self.settings = WatchSettings.of(context.config.watch or {})
        self.lines = PlanLines(context.plan, rig.antenna_mhz, rig.antenna_height_m)
        self.assignments = FileAssignments(context, self.lines)
        self.placer = Placer(self.settings, self.lines, self.assignments)
        self.waiting: dict[str, tuple[str, str]] = {}
        """Each file's stamp, and why it waits."""
        self.in_order = True

    def place(self, placement: Placement, radargram: Radargram) -> None:
        self.waiting.pop(placement.file, None)
        self.reach_cycle(placement.cycle)
        self.assignments.place(placement)
        warnings = list(radargram.warnings)
        if (ratio := self.lines.misfit(placement.slot, radargram)) != 1:
            warnings.append(f"it is {ratio:.0%} of the length of {placement.profile}; is it the right line?")
        for warning in warnings:
            self._context.alerts.send("file_warning", f"{placement.file}: {warning}")

    def hold(self, file: Candidate, reason: str) -> bool:
        self.waiting[file.name] = file.stamp, reason
        if reason:
            self._context.alerts.send("file_waiting", f"{file.name} wasn't taken: {reason}")
        return True

    def read(self, name: str) -> Radargram:
        radargram = read_radargram(self.settings.folder / name, channel=self.settings.channel)
        if len(radargram.lines) > 1:
            raise InputError(f"{name} holds {len(radargram.lines)} lines; save each line as a file of its own")
        return radargram

    def suggestion(self, name: str) -> Slot | None:
        try:
            return self.placer.slot(name)
        except InputError:
            return self.placer.next_slot()

    def put_in_order(self) -> None:
        def read(placement: Placement) -> Section | None:
            try:
                return self.lines.section(placement, self.settings.folder / placement.file, self.read(placement.file))
            except (InputError, OSError) as error:
                self._context.alerts.send("file_waiting", f"{placement.file} wasn't taken: {error}")
                return None

        self.assignments.put_in_order(read)
        self.in_order = True

    def reach_cycle(self, cycle: int) -> None:
        """The plan's actions count from the run's start, or from the operator's mark."""
        self._context.loop.call(lambda: self._begin_cycle(cycle))

    def _begin_cycle(self, cycle: int) -> None:
        context, progress = self._context, self._context.progress
        if cycle > progress.cycle:
            progress.cycle = cycle
            if progress.anchor_s is None and not context.plan.schedule.after_mark:
                progress.anchor_s = context.clock.now()
            context.event("cycle", f"cycle {cycle} begins", (cycle,), schedule=progress.schedule())
