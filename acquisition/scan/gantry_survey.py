"""Carries out a plan with the gantry."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from acquisition.devices.encoded_gantry import EncodedGantry, StopCheck
from acquisition.devices.radar_feed import RadarFeed, radar_capabilities
from acquisition.devices.rig_devices import RigDevices
from acquisition.engine.context import RunContext
from acquisition.scan.attempt import Attempt
from acquisition.scan.clock_fit import Timing
from acquisition.scan.lag import measure_lag
from acquisition.scan.passes import GantryPass
from acquisition.scan.survey import SurveyBase
from acquisition.schedule.scheduler import Scheduler
from gantry.route import Pass, Route
from survey_model.errors import LinkError

_SETTLE_S = 1.0
_SETTLED_STATIONS = 0.2
_SETTLED_S = 0.0015
"""The resolution of the timestamps, below which waiting doesn't improve a fit."""
_UNTIMED = Timing({}, 0.0)


class GantrySurvey(SurveyBase):
    def __init__(
        self,
        context: RunContext,
        rig_devices: RigDevices,
        encoded_gantry: EncodedGantry,
        feed: RadarFeed,
        scheduler: Scheduler,
    ) -> None:
        super().__init__(context, rig_devices, feed, scheduler)
        self._encoded_gantry = encoded_gantry
        self._speed_factor = 1.0
        """Scales the speed of a triggered pass. It falls when stations are missed, and recovers slowly."""
        capabilities = radar_capabilities(feed.radar, encoded_gantry.gantry.controller, context.clock.speed)
        self._route = Route(rig_devices.rig, context.plan, capabilities)

    async def run(self) -> None:
        if await self._scheduler.await_release(lambda _: self._do(self._rest)):
            await self._prepare()
            while await self._finish_cycle() and await self._scheduler.await_cycle(self._idle):
                pass
            await self._idle(np.inf)
        for drive in self._remaining_passes():
            message = f"{drive.profile.name} is left out: the survey was still held at its end"
            self._context.event("skipped", message, (self._progress.cycle, drive.profile.name))

    def _remaining_passes(self) -> list[Pass]:
        drives = self._route.passes(self._progress.cycle) if self._progress.cycle >= 0 else []
        return [drive for drive in drives if drive.profile.name not in self._progress.done]

    async def _finish_cycle(self) -> bool:
        while left := self._remaining_passes():
            self._context.checkpoint()
            if not await self._scheduler.await_release(self._idle):
                return False
            await self._take(left[0])
        self._context.profile = None
        return True

    async def _prepare(self) -> None:
        context, encoded_gantry = self._context, self._encoded_gantry
        await self._do(self._rest)
        if not encoded_gantry.homed:
            context.checkpoint()
            context.phase = "homing"
            await self._do(encoded_gantry.home)
            context.event("homed", "the gantry is homed")
        first = self._route.passes(context.plan.first_cycle)
        if self._progress.lag_s is None:
            await self._calibrate(first)
        self._feed.lag_s = self._progress.lag_s or 0.0
        if self._progress.cycle < 0 and self._route.park is None:
            context.checkpoint()
            context.phase = "positioning"
            await self._do(partial(self._approach, first[0]))

    async def _calibrate(self, drives: list[Pass]) -> None:
        context, given = self._context, self._rig_devices.rig.radar_lag_s
        moving = [drive for drive in drives if drive.mode == "free"]
        if given is not None or not moving:
            self._progress.lag_s = given or 0.0
            return
        # The lag needs traces that differ. A gather's always do, and a constant-offset line's may not.
        drive = min(moving, key=lambda drive: (drive.profile.kind == "cop", drive.profile.stations < 20))
        context.checkpoint()
        context.phase = "calibrating"
        lag_s = await self._do(partial(self._measure_lag, drive))
        self._progress.lag_s = lag_s or 0.0
        if lag_s is None:
            message = (
                f"the radar's lag couldn't be measured on {drive.profile.name}, and is taken as 0: set radar_lag_s"
            )
            context.alerts.send("radar_lag", message, lag_s=0.0)
        else:
            context.event("radar_lag", f"the radar's lag is {lag_s * 1000:.1f} ms", lag_s=lag_s)

    async def _take(self, drive: Pass) -> None:
        """Record one pass. One with missing stations is repeated, except that the last allowed attempt is kept."""
        context, name, cycle = self._context, drive.profile.name, self._progress.cycle
        context.phase, context.profile = "profile", name
        if drive.mode == "triggered":
            drive = replace(drive, speed_m_s=drive.speed_m_s * self._speed_factor)
        if drive.mode in ("triggered", "pulsed") and self._progress.spoiled[name] > 1:
            drive = replace(drive, mode="stop")  # slower, but no trigger can be late
        is_last = self._progress.spoiled[name] + 1 >= context.plan.recovery.attempts
        began = False

        def take(check_stop: StopCheck) -> tuple[int, bool]:
            nonlocal began
            error_stations = self._prepare_pass(drive, cycle, check_stop)
            key, began = context.loop.call(lambda: context.next_attempt(name)), True
            return self._record(drive, key, error_stations, is_last, check_stop)

        try:
            missing, kept = await self._do(take)
        except LinkError:
            if began:
                self._count_spoiled(name)
            raise
        self._speed_factor = max(self._speed_factor / 2, 0.25) if missing else min(self._speed_factor * 1.02, 1.0)
        if kept:
            self._progress.done.add(name)
            context.retrying = False
        else:
            self._count_spoiled(name)

    def _count_spoiled(self, name: str) -> None:
        cycle = self._progress.cycle
        self._context.note_delay("a line was taken again")
        self._context.retrying = True
        self._progress.spoiled[name] += 1
        if self._progress.spoiled[name] >= self._context.plan.recovery.attempts:
            message = f"{name} is left out of cycle {cycle} after {self._progress.spoiled[name]} spoiled attempts"
            self._context.event("skipped", message, (cycle, name))
            self._context.alerts.send("profile_given_up", message, "error")
            self._progress.done.add(name)
            self._context.retrying = False

    async def _idle(self, seconds: float) -> None:
        """Between cycles: park, stop the radar, and check for a limit switch or a controller reset."""
        park = self._route.park
        away = await self._do(partial(self._wait_at_rest, seconds))
        self._context.retrying = False
        if away and park is not None:
            self._context.checkpoint()
            self._context.phase = "parking"
            await self._do(lambda check_stop: self._encoded_gantry.move(park, partial(self._drain, check_stop)))

    def _rest(self, check_stop: StopCheck) -> None:
        check_stop()
        if self._encoded_gantry.homed:
            self._encoded_gantry.check()
        elif fault := self._rig_devices.probe():
            raise fault

    def _wait_at_rest(self, seconds: float, check_stop: StopCheck) -> bool:
        """Return whether the gantry is away from its parking place."""
        self._rest(check_stop)
        self._rest_radar(seconds, check_stop)
        for odometer in self._rig_devices.odometers:
            odometer.poll()
            odometer.forget()
        park = self._route.park
        return park is not None and bool(np.abs(self._encoded_gantry.gantry.pose() - park).max() > 0.001)

    def _approach(self, drive: Pass, check_stop: StopCheck) -> None:
        self._use_radar(drive.profile)
        self._encoded_gantry.move(drive.start, partial(self._drain, check_stop))
        for odometer in self._rig_devices.odometers:
            odometer.forget()

    def _measure_lag(self, drive: Pass, check_stop: StopCheck) -> float | None:
        context = self._context
        self._approach(drive, check_stop)
        if context.before_attempt:
            context.before_attempt(context.plan.first_cycle, drive.profile.name, _UNTIMED)
        return measure_lag(self._encoded_gantry, self._feed, drive, context.clock, check_stop)

    def _prepare_pass(self, drive: Pass, cycle: int, check_stop: StopCheck) -> float:
        """Go to the pass's start, and return its timing error, in stations."""
        before_attempt = self._context.before_attempt
        self._approach(drive, check_stop)
        timing = self._await_clock_fit(drive, check_stop)
        while before_attempt and not before_attempt(cycle, drive.profile.name, timing):
            check_stop()
            timing = self._await_clock_fit(drive, check_stop, fully=True)
        return timing.error_stations

    def _record(
        self, drive: Pass, key: tuple[int, str, int], error_stations: float, is_last: bool, check_stop: StopCheck
    ) -> tuple[int, bool]:
        """Drive the pass. Return how many stations got no trace, and whether the attempt is kept."""
        context, profile = self._context, drive.profile
        attempt = Attempt(
            context, key, profile, self._feed, self._rig_devices.odometers, reverse=drive.reverse, mode=drive.mode
        )
        recorder = GantryPass(context, self._encoded_gantry, self._feed, attempt, drive, check_stop)
        ways: dict[str, Callable[[], None]] = {
            "stop": recorder.stopping,
            "pulsed": lambda: recorder.pulsed(self._route),
        }
        with attempt.ended_on_error():
            ways.get(drive.mode, recorder.in_motion)()
        missing = profile.stations - attempt.traces
        cause = f"{missing} of {profile.stations} stations got no trace" if missing else None
        if cause:
            context.alerts.send("missing_traces", f"{self._feed.name}: on {profile.name}, {cause}", missing=missing)
        if missing and not (is_last and attempt.traces):
            attempt.end("spoiled", cause)
            return missing, False
        attempt.end("complete", cause, timing_doubt_m=min(error_stations, 1e3) * profile.step_m)
        return missing, True

    def _await_clock_fit(self, drive: Pass, check_stop: StopCheck, fully: bool = False) -> Timing:
        """Collect timestamps until the clock fits are accurate enough or, with `fully`, for the whole time allowed."""
        if drive.mode not in ("free", "triggered"):
            return _UNTIMED
        odometers = [
            odometer for axis, odometer in self._encoded_gantry.odometers.items() if abs(drive.step[axis]) > 1e-9
        ]
        fits = {odometer.name: odometer.fit for odometer in odometers}
        if self._feed.free_running:
            fits[self._feed.name] = self._feed.fit
        timing = Timing(fits, drive.speed_m_s / float(np.abs(drive.step).max()))
        give_up = time.monotonic() + self._context.clock.deadline(_SETTLE_S, 0.05)
        while True:
            error_stations = timing.error_stations
            is_settled = not fully and error_stations <= max(_SETTLED_STATIONS, _SETTLED_S * timing.stations_per_s)
            if is_settled or (time.monotonic() > give_up and np.isfinite(error_stations)):
                return timing
            check_stop()
            self._feed.read(0.002)
            for odometer in odometers:
                odometer.ping()
