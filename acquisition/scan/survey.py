"""The base class of the surveys by gantry, by hand and with fixed antennas."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from acquisition.devices.encoded_gantry import StopCheck
from acquisition.devices.radar_feed import RadarFeed
from acquisition.devices.rig_devices import RigDevices
from acquisition.engine.context import RunContext
from acquisition.scan.attempt import Attempt
from acquisition.scan.sampling import positioned, trace_now
from acquisition.schedule.scheduler import Scheduler
from survey_model.profiles import Profile
from survey_model.records import PositionSource

T = TypeVar("T")
_RADAR_STOPS_AFTER_S = 5.0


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

    def _rest_radar(self, seconds: float, check_stop: StopCheck) -> None:
        if seconds > _RADAR_STOPS_AFTER_S:
            self._feed.stop()
        self._drain(check_stop)

    def _record_in_place(self, profile: Profile, check_stop: StopCheck) -> bool:
        """Record a profile of one station, where the antennas stand."""
        context, feed, station = self._context, self._feed, np.zeros(1, np.int32)
        self._use_radar(profile)
        key = context.loop.call(lambda: context.next_attempt(profile.name))
        attempt = Attempt(context, key, profile, feed, [], reverse=False, mode="stop")
        with attempt.ended_on_error():
            rows = trace_now(feed, context.clock, check_stop)
        place = feed.taken_s(rows) + context.utc_offset_s(), profile.antennas_m(station), PositionSource.COMMANDED
        attempt.add(positioned(rows, profile, station, *place) | {"station": station})
        attempt.end("complete")
        return True

    def _use_radar(self, profile: Profile) -> None:
        """In the rig's thread: set the radar up, and log every instrument's settings unless the log has them already."""
        instruments, settings = self._rig_devices.instruments, self._context.plan.radar_for(profile)
        self._feed.use(settings)
        setup = (settings, *map(instruments.openings, self._rig_devices.needed))
        if setup not in self._logged_setups:
            snapshot = instruments.snapshot({self._feed.name: self._feed.radar.snapshot()})
            self._context.event("instruments", "the instruments' settings", instruments=snapshot)
            self._logged_setups.add(setup)
