"""Carries out a plan by taking each finished file that another program writes."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from acquisition.devices.encoded_gantry import StopCheck
from acquisition.engine.context import RunContext
from acquisition.engine.states import Halt, State
from acquisition.watch.corrections import apply_answer
from acquisition.watch.files import Files
from acquisition.watch.folder import Candidate, Folder, stamp_of
from acquisition.watch.lines import Placement
from acquisition.watch.prompts import FILES_SHOWN, FilePrompts
from acquisition.watch.settings import FileAnswer, WatchSettings
from survey_model.errors import InputError

T = TypeVar("T")


class WatchedFolder:
    """A file that can't be read or placed waits for the operator, and never stops the run."""

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._settings = settings = WatchSettings.of(context.config.watch or {})
        self._files = files = Files(context.log_writer, context.run, settings, context.alerts, self._reach_cycle)
        self._using_files = asyncio.Lock()
        """A correction from Review waits for the present look at the folder, and the next look waits for it."""
        self._lines, self._assignments, self._placer = files.lines, files.assignments, files.placer
        self._prompts = FilePrompts(context, files)
        self._folder = Folder(settings.folder, settings.channel)
        self._unfinished: list[str] = []
        self._reachable = True
        self._active_s = context.clock.monotonic()
        self._ignored: dict[str, str] = {}
        # Now rather than when the work begins, so that a file saved just after the start counts as new.
        if not self._assignments.begun and settings.existing == "ignore" and settings.folder.is_dir():
            self._ignored = self._folder.stamps()

    async def run(self) -> None:
        """Files are read and stored in the rig's thread, and the operator is asked from the loop."""
        context, do = self._context, self._do
        await do(lambda _: self._begin())
        try:
            while True:
                context.checkpoint()
                quiet = await do(self._take_new_files)
                if self._is_over(quiet):
                    break
                async with self._using_files:
                    answer = self._prompts.ask(self._reachable)
                if answer:
                    self._active_s = context.clock.monotonic()
                    await do(partial(self._obey, answer))
                else:
                    await context.wait(min(context.clock.real(self._settings.poll_s), self._settings.poll_s))
        except (Halt, asyncio.CancelledError):
            if context.machine.state == State.STOPPING:
                await do(lambda _: self._finish())
            raise
        await do(lambda _: self._finish())

    async def correct(self, answer: FileAnswer) -> None:
        """Carry out an answer that was given without a prompt, also while the run is paused."""
        self._active_s = self._context.clock.monotonic()
        await self._do(lambda _: apply_answer(self._files, answer))

    async def _do(self, operation: Callable[[StopCheck], T]) -> T:
        async with self._using_files:
            return await self._context.worker.do(operation)

    def _reach_cycle(self, cycle: int) -> None:
        self._context.loop.call(lambda: self._begin_cycle(cycle))

    def _begin_cycle(self, cycle: int) -> None:
        """The plan's actions count from the run's start, or from the operator's mark."""
        context, progress = self._context, self._context.progress
        if cycle > progress.cycle:
            progress.cycle = cycle
            if progress.anchor_s is None and not context.plan.schedule.after_mark:
                progress.anchor_s = context.clock.now()
            context.event("cycle", f"cycle {cycle} begins", (cycle,), schedule=progress.schedule())

    def _begin(self) -> None:
        if not self._assignments.begun:
            message = f"watching {self._settings.folder}, and leaving out the {len(self._ignored)} files already there"
            settings = self._settings.model_dump(mode="json") | {"folder": str(self._settings.folder.absolute())}
            self._assignments.log_event("watching", message, ignored=self._ignored, settings=settings)
        self._reach_cycle(self._lines.first_cycle)
        self._files.put_in_order()

    def _obey(self, answer: dict[str, Any], _watch: StopCheck) -> None:
        self._prompts.obey(answer)

    def _take_new_files(self, watch: StopCheck) -> bool:
        """Return whether the folder has been quiet for long enough."""
        self._look(watch)
        quiet = self._context.clock.monotonic() - self._active_s >= self._settings.linger_s
        if quiet and not self._files.in_order:
            self._files.put_in_order()
        return quiet

    def _look(self, watch: StopCheck) -> None:
        known = self._assignments.stamps | {name: stamp for name, (stamp, _) in self._files.waiting.items()}
        try:
            candidates = self._folder.changed(known, self._context.clock.monotonic())
        except (InputError, OSError) as error:
            if self._reachable:
                self._context.alerts.send("watch_folder", f"the watched folder can't be read: {error}")
            self._reachable = False
            return
        self._reachable = True
        self._files.waiting = {
            name: why for name, why in self._files.waiting.items() if (self._settings.folder / name).exists()
        }
        self._unfinished = [candidate.name for candidate in candidates]
        for candidate in candidates:
            watch()
            self._active_s = self._context.clock.monotonic()
            if self._take(candidate):
                self._unfinished.remove(candidate.name)
            elif self._placer.by_order:  # so no file may overtake one that is still being written
                break

    def _take(self, file: Candidate) -> bool:
        """Return False for a file that may not be finished yet."""
        settings, may_grow = self._settings, file.unchanged_s < self._settings.unfinished_s
        if file.unchanged_s < settings.settle_s:
            return False
        try:
            radargram = self._files.read(file.name)
        except (InputError, OSError) as error:
            return not may_grow and self._files.hold(file, str(error))
        if stamp_of(file.path) != file.stamp or (may_grow and radargram.planned_traces > radargram.traces):
            return False
        former = self._renamed_from(file)
        try:
            slot = former.slot if former and self._placer.by_order else self._placer.slot(file.name)
            if may_grow and self._lines.length_ratio(slot, radargram) < 1:
                return False
            if settings.prompt and file.name not in self._assignments.placements:
                return self._files.hold(file, "")
            placement = self._placer.placement(file.name, file.stamp, slot, radargram)
            section = self._lines.section(placement, file.path, radargram)
        except (InputError, OSError) as error:
            return self._files.hold(file, str(error))
        self._files.place(placement, radargram)
        if former:
            self._assignments.log_event("file_discarded", f"{former.file} was renamed", file=former.file, stamp="")
            self._files.put_in_order()
        else:
            self._assignments.store(placement, section)
            self._files.in_order = False
        return True

    def _renamed_from(self, file: Candidate) -> Placement | None:
        twins = (each for each in self._assignments.placements.values() if each.stamp == file.stamp)
        return next((each for each in twins if not (self._settings.folder / each.file).exists()), None)

    def _is_over(self, quiet: bool) -> bool:
        """No run ends by itself while a file is being written, or waits for an answer."""
        end_s = self._context.plan.schedule.end_s(self._context.progress.anchor_s)
        complete = self._lines.planned and self._placer.next_slot() is None
        return (
            quiet and not (self._files.waiting or self._unfinished) and (complete or self._context.clock.now() > end_s)
        )

    def _finish(self) -> None:
        self._files.put_in_order()
        if left := [*self._files.waiting, *self._unfinished]:
            self._context.alerts.send("files_left", f"the run ended without {', '.join(left[:FILES_SHOWN])}")
