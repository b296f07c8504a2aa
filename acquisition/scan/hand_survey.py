"""Carries out a plan with an operator who pulls the antennas, line by line, and a wheel that measures the distance."""

import asyncio
import queue
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from acquisition.devices.encoded_gantry import StopCheck
from acquisition.devices.odometry import Odometer
from acquisition.devices.radar_feed import RadarFeed
from acquisition.devices.rig_devices import RigDevices
from acquisition.engine.context import RunContext
from acquisition.scan.attempt import Attempt
from acquisition.scan.locators import WheelLocator
from acquisition.scan.passes import sampling
from acquisition.scan.survey import SurveyBase
from acquisition.schedule.scheduler import Scheduler
from survey_model.errors import DeviceError
from survey_model.profiles import Profile

_POLL_REAL_S = 0.005
_ARRIVED = 0.05
"""Of a step: a line ends by itself this close to its last station."""


class HandSurvey(SurveyBase):
    def __init__(
        self, context: RunContext, rig_devices: RigDevices, wheel: Odometer, feed: RadarFeed, scheduler: Scheduler
    ) -> None:
        super().__init__(context, rig_devices, feed, scheduler)
        self._wheel = wheel
        self._last: Profile | None = None
        feed.lag_s = rig_devices.rig.radar_lag_s or 0.0

    async def run(self) -> None:
        while True:
            if self._progress.cycle >= 0:
                await self._cycle()
            self._context.profile = self._last = None
            if not await self._scheduler.await_cycle(self._idle):
                return

    async def _cycle(self) -> None:
        context, progress, done = self._context, self._progress, self._progress.done
        while True:
            profile = next(
                (one for one in context.plan.profiles_in(self._progress.cycle) if one.name not in done), None
            )
            if profile is None and self._last is None and not progress.skipped:
                return
            action = await self._ask(profile)
            if action == "redo" and self._last is not None:
                done.discard(self._last.name)
                self._last = None
            elif action == "undo":
                name = progress.undo_skip()
                context.event("skip_undone", f"the operator undid the skip of {name}", (progress.cycle, name))
            elif profile is None:
                return
            elif action == "skip":
                context.event("skipped", f"the operator skipped {profile.name}", (self._progress.cycle, profile.name))
                progress.skip(profile.name)
            elif await self._pull(profile):
                progress.complete(profile.name)
                self._last = profile

    async def _ask(self, profile: Profile | None) -> str:
        context = self._context
        context.phase, context.profile = "waiting for the operator", profile.name if profile else None
        skipped = self._progress.skipped
        back = ["redo"] * bool(self._last) + ["undo"] * bool(skipped)
        undo = "skip" if skipped else None
        again = f" {skipped[-1]} was skipped." if skipped else f" Or redo {self._last.name}." if self._last else ""
        if profile is None:
            context.ask(
                f"Cycle {self._progress.cycle} has no line left.{again}",
                ["accept", *back],
                cycle=self._progress.cycle,
                undo=undo,
            )
        else:
            ends = [profile.antennas_m(station) for station in (0, profile.stations - 1)]
            start, end = (
                (place[:2] + place[3:5]) / 2 for place in (ends[::-1] if profile.direction == "reverse" else ends)
            )
            message = f"Take the antennas to the start of {profile.name}, at ({start[0]:.2f}, {start[1]:.2f}) m.{again}"
            await self._do(lambda _: self._use_radar(profile))
            context.ask(
                message,
                ["begin", "skip", *back],
                undo=undo,
                cycle=self._progress.cycle,
                profile=profile.name,
                start_m=start.tolist(),
                end_m=end.tolist(),
            )
        while (answer := context.take_answer()) is None:
            await self._do(self._drain)
            await context.wait(0.05)
        return str(answer["action"])

    async def _pull(self, profile: Profile) -> bool:
        """Record one line, and say whether it is to be kept. The operator's answer is passed on to the rig's thread."""
        context, answers = self._context, queue.SimpleQueue[str]()
        context.phase, context.retrying = "profile", False
        if profile.is_fixed:
            return await self._do(partial(self._record_in_place, profile))

        async def pass_answer_on() -> None:
            while (answer := context.take_answer()) is None:
                await context.machine.wait(1.0)
            answers.put(answer["action"])

        listening = asyncio.create_task(pass_answer_on())
        try:
            return await self._do(partial(self._record, profile, answers))
        finally:
            listening.cancel()

    def _record(self, profile: Profile, answers: queue.SimpleQueue[str], check_stop: StopCheck) -> bool:
        context, reverse = self._context, profile.direction == "reverse"
        self._wheel.zero(0.0)
        for _ in range(5):  # so that the wheel's clock is known before it turns
            self._wheel.ping()
        self._drain(check_stop)
        self._fixes()
        line, key = (
            WheelLocator(self._wheel, profile, reverse),
            context.loop.call(lambda: context.next_attempt(profile.name)),
        )
        attempt = Attempt(context, key, profile, self._feed, [self._wheel], reverse=reverse, mode="hand")
        answer = None
        with attempt.ended_on_error(), sampling(context, attempt, self._feed, line, reverse) as sampler:
            sampler.at_rest(check_stop)
            message = f"Pull along {profile.name}."
            context.loop.post(lambda: context.ask(message, ["end", "redo"], cycle=key[0], profile=profile.name))
            while answer is None and line.along_now() < profile.stations - 1 - _ARRIVED:
                with suppress(queue.Empty):
                    answer = answers.get(timeout=_POLL_REAL_S)
                check_stop()
                self._wheel.poll()
                sampler.poll()
                attempt.add({})
            context.loop.post(context.withdraw_prompt)
            sampler.at_rest(check_stop)
        if fixes := self._fixes():
            context.event("fixes", f"{len(fixes)} satellite fixes along {profile.name}", attempt.key, fixes=fixes)
        if answer == "redo":
            attempt.end("spoiled", "the operator chose to redo it")
            return False
        missing = profile.stations - attempt.traces
        cause = f"{missing} of {profile.stations} stations got no trace" if missing else None
        if cause:
            context.alerts.send("missing_traces", f"on {profile.name}, {cause}: it was pulled too fast, or ended early")
        attempt.end("complete", cause)
        return True

    def _fixes(self) -> list[dict[str, object]]:
        """Return the fixes since the last call, in UTC. A receiver that fails costs only its positions."""
        try:
            fixes = self._rig_devices.gnss.read_fixes() if self._rig_devices.gnss else []
        except DeviceError as error:
            self._rig_devices.instruments.report(error)
            return []
        return [asdict(fix) | {"time_s": fix.time_s + self._context.utc_offset_s()} for fix in fixes]

    def _drain(self, check_stop: StopCheck) -> None:
        super()._drain(check_stop)
        self._wheel.poll()
        self._wheel.forget()

    async def _idle(self, _seconds: float) -> None:
        await self._do(lambda _: self._feed.stop())
        await self._do(self._drain)
