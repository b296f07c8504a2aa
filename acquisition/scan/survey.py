"""What the gantry's survey and the hand-pulled one share."""

from collections.abc import Callable
from typing import TypeVar

from acquisition.devices.encoded_gantry import Watch
from acquisition.devices.radar_feed import RadarFeed
from acquisition.devices.rig_devices import RigDevices
from acquisition.engine.context import RunContext
from acquisition.schedule.scheduler import Scheduler
from survey_model.profiles import Profile

T = TypeVar("T")


class SurveyBase:
    """Its coroutines decide, on the engine's loop. Its methods that take a `watch` block, in the rig's thread."""

    def __init__(self, context: RunContext, rig_devices: RigDevices, feed: RadarFeed, scheduler: Scheduler) -> None:
        self._context, self._rig_devices, self._feed, self._scheduler = context, rig_devices, feed, scheduler
        self._progress = context.progress
        self._noted: set[object] = set()

    async def _do(self, operation: Callable[[Watch], T]) -> T:
        """Carry out an operation in the rig's thread, with a watch that also looks at the instruments' connections."""

        def watched(halt: Watch) -> T:
            def watch() -> None:
                halt()
                self._rig_devices.check(self._rig_devices.needed)

            return operation(watch)

        return await self._context.worker.do(watched)

    def _drain(self, watch: Watch) -> None:
        """Keep listening to the radar while its traces are of no use: they still tell its clock, and that it lives."""
        watch()
        self._feed.read()

    def _use_radar(self, profile: Profile) -> None:
        """In the rig's thread: set the radar up, and log every instrument's settings unless the log has them already."""
        instruments, settings = self._rig_devices.instruments, self._context.plan.radar_for(profile)
        self._feed.use(settings)
        setup = (settings, *map(instruments.openings, self._rig_devices.needed))
        if setup not in self._noted:
            snapshot = instruments.snapshot({self._feed.name: self._feed.radar.snapshot()})
            self._context.event("instruments", "the instruments' settings", instruments=snapshot)
            self._noted.add(setup)
