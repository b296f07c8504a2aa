"""What the gantry's survey and the hand-pulled one share."""

from collections.abc import Callable
from typing import TypeVar

from acquisition.devices.encoded_gantry import StopCheck
from acquisition.devices.radar_feed import RadarFeed
from acquisition.devices.rig_devices import RigDevices
from acquisition.engine.context import RunContext
from acquisition.schedule.scheduler import Scheduler
from survey_model.profiles import Profile

T = TypeVar("T")


class SurveyBase:
    """Its coroutines decide, on the engine's loop. Its methods that take a `check_stop` block, in the rig's thread."""

    def __init__(self, context: RunContext, rig_devices: RigDevices, feed: RadarFeed, scheduler: Scheduler) -> None:
        self._context, self._rig_devices, self._feed, self._scheduler = context, rig_devices, feed, scheduler
        self._progress = context.progress
        self._logged_setups: set[object] = set()

    async def _do(self, operation: Callable[[StopCheck], T]) -> T:
        """Carry out an operation in the rig's thread, with a watch that also looks at the instruments' connections."""

        def checked(halt: StopCheck) -> T:
            def check_stop() -> None:
                halt()
                self._rig_devices.check(self._rig_devices.needed)

            return operation(check_stop)

        return await self._context.worker.do(checked)

    def _drain(self, check_stop: StopCheck) -> None:
        """Keep listening to the radar while its traces are of no use: they still tell its clock, and that it lives."""
        check_stop()
        self._feed.read()

    def _use_radar(self, profile: Profile) -> None:
        """In the rig's thread: set the radar up, and log every instrument's settings unless the log has them already."""
        instruments, settings = self._rig_devices.instruments, self._context.plan.radar_for(profile)
        self._feed.use(settings)
        setup = (settings, *map(instruments.openings, self._rig_devices.needed))
        if setup not in self._logged_setups:
            snapshot = instruments.snapshot({self._feed.name: self._feed.radar.snapshot()})
            self._context.event("instruments", "the instruments' settings", instruments=snapshot)
            self._logged_setups.add(setup)
