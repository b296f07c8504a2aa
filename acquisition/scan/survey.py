"""The base class of the gantry survey and the hand-pulled survey."""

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
    """Its coroutines run on the engine's loop. Methods that take a `check_stop` block, and run in the rig's thread."""

    def __init__(self, context: RunContext, rig_devices: RigDevices, feed: RadarFeed, scheduler: Scheduler) -> None:
        self._context, self._rig_devices, self._feed, self._scheduler = context, rig_devices, feed, scheduler
        self._progress = context.progress
        self._logged_setups: set[object] = set()

    async def _do(self, operation: Callable[[StopCheck], T]) -> T:
        """Run an operation in the rig's thread, with a `check_stop` that also checks the instruments' connections."""

        def checked(halt: StopCheck) -> T:
            def check_stop() -> None:
                halt()
                self._rig_devices.check(self._rig_devices.needed)

            return operation(check_stop)

        return await self._context.worker.do(checked)

    def _drain(self, check_stop: StopCheck) -> None:
        """Read and discard the radar's traces. Their timestamps keep its clock fit current, and show that it is connected."""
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
