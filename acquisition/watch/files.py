"""The folder's files as the run knows them: each is placed on a line, or waits for the operator."""

from collections.abc import Callable

from acquisition.engine.alerts import Alerts
from acquisition.engine.log_writer import LogWriter
from acquisition.watch.assignments import FileAssignments
from acquisition.watch.folder import Candidate, channel_of_file
from acquisition.watch.lines import Placement, PlanLines, Slot
from acquisition.watch.placer import Placer
from acquisition.watch.settings import WatchSettings
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import read_radargram
from survey_model.errors import InputError
from survey_model.records import Run
from survey_model.rig import Rig
from survey_model.section import Section


class Files:
    """`on_cycle` is told the cycle of each file before the file is placed."""

    def __init__(
        self,
        log_writer: LogWriter,
        run: Run,
        settings: WatchSettings,
        alerts: Alerts,
        on_cycle: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.settings, self._run, self._alerts, self._on_cycle = settings, run, alerts, on_cycle
        rig = Rig.model_validate(run.details["rig"])
        self.lines = PlanLines(run.plan, rig.antenna_mhz, rig.antenna_height_m)
        self.assignments = FileAssignments(log_writer, run, self.lines)
        self.placer = Placer(self.settings, self.lines, self.assignments)
        self.waiting: dict[str, tuple[str, str]] = {}
        """Each file's stamp, and why it waits."""
        self.in_order = True

    def place(self, placement: Placement, radargram: Radargram, shifted_by: str | None = None) -> None:
        self.waiting.pop(placement.file, None)
        self._on_cycle(placement.cycle)
        self.assignments.place(placement, shifted_by)
        warnings = list(radargram.warnings)
        if (ratio := self.lines.length_ratio(placement.slot, radargram)) != 1:
            warnings.append(f"it is {ratio:.0%} of the length of {placement.profile}; is it the right line?")
        if channel_of_file(self.settings.folder / placement.file) is not None:
            warnings.append(f"it is channel {self.settings.channel}, and the files of other channels are left out")
        for warning in warnings:
            self._alert("file_warning", f"{placement.file}: {warning}")

    def hold(self, file: Candidate, reason: str) -> bool:
        self.waiting[file.name] = file.stamp, reason
        if reason:
            self._alert("file_waiting", f"{file.name} wasn't taken: {reason}")
        return True

    def read(self, name: str) -> Radargram:
        path = self.settings.folder / name
        radargram = read_radargram(path, channel=self.settings.channel if channel_of_file(path) is None else 0)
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
                self._alert("file_waiting", f"{placement.file} wasn't taken: {error}")
                return None

        self.assignments.put_in_order(read)
        self.in_order = True

    def _alert(self, event: str, message: str) -> None:
        """The run is named, since it needn't be the one that is under way."""
        self._alerts.send(event, message, run=self._run.id)
