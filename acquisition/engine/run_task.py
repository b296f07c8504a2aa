"""The task of one run, from its start or resumption to its end. It surveys, pauses, and retries after link errors."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from acquisition.devices.rig_devices import RigDevices
from acquisition.devices.valves import Valves
from acquisition.engine.context import RunContext, TraceSource
from acquisition.engine.states import LATCHED, Halt, State
from acquisition.scan.fixed_survey import FixedSurvey
from acquisition.scan.gantry_survey import GantrySurvey
from acquisition.scan.hand_survey import HandSurvey
from acquisition.schedule.radar_readings import radar_readings
from acquisition.schedule.rules import RuleEvaluator
from acquisition.schedule.scheduler import Scheduler
from acquisition.schedule.water_rules import WaterRules
from acquisition.watch import WatchedFolder
from survey_model.bodies import Intent, RunStateBody, StateEvent
from survey_model.errors import DeviceError, LinkError, MotionFault, StorageError, WetfrontError
from survey_model.records import Kind
from survey_model.section import Reading

_MIN_RECONNECT_REAL_S = 60.0
_INTENTS: dict[State, Intent] = {State.RUNNING: "run", State.PAUSING: "pause", State.PAUSED: "pause"}
_MESSAGES = {
    State.RUNNING: "the run is resumed",
    State.PAUSING: "the operator asks for a pause",
    State.PAUSED: "the run is paused",
    State.STOPPING: "the run is stopping",
    State.FAULT: "a fault is latched",
    State.EMERGENCY_STOP: "the emergency stop is latched",
}
_DELAYS = {
    State.PAUSED: "the run was paused",
    State.FAULT: "a fault stopped the run",
    State.EMERGENCY_STOP: "the emergency stop was pressed",
}

logger = logging.getLogger(__name__)


class RunTask:
    """It is constructed in a thread, since that reads the disk, and then used only on the loop.

    `fault` enters the fault state.
    """

    def __init__(
        self, context: RunContext, rig_devices: RigDevices, valves: Valves, fault: Callable[[WetfrontError], None]
    ) -> None:
        self.context, self._rig_devices, self._valves, self._fault = context, rig_devices, valves, fault
        self.rules = RuleEvaluator(context.plan, context.clock.now())
        self._water_rules = WaterRules(context.plan)
        self.scheduler = Scheduler(context, self.rules, valves.next_switch_s)
        self.source = self._choose_source()
        self.ending: tuple[str, str | None] | None = None
        """The outcome and its cause, once the run is to end."""
        self._survey_task: asyncio.Task[None] | None = None
        self._intent: Intent = "run"
        self._logged, self._resumable, self._needs_braking = "running", True, True
        self._failing_since: tuple[float, float] | None = None
        self._failures = 0

    def restore_rules(self) -> list[tuple[Reading, float]]:
        """Give the rules what the log holds, and return each channel's last reading with the time of its arrival."""
        log, run, latest = self.context.log_writer.log, self.context.run.id, {}
        for record in log.read(run, kind=Kind.READING):
            if isinstance(reading := record.observation(), Reading):
                self.rules.take(reading, record.time_s)
                latest[reading.sensor, reading.quantity] = reading, record.time_s
        if order := log.last(run, Kind.EVENT, label="order"):
            self.rules.set_operator_pace(order.body.get("pace"), order.body.get("until_s"))
        return list(latest.values())

    def take_reading(self, reading: Reading, arrived_s: float) -> None:
        self.rules.take(reading, arrived_s)
        self._valves.steer(self._water_rules, reading)

    def take_result(self, table: str, profile: str, columns: dict[str, list[Any]], is_recent: bool) -> None:
        """The pace follows a recent cycle's result from its arrival. The water goes by when a result was measured."""
        for reading in radar_readings(table, profile, columns):
            if is_recent:
                self.rules.take(replace(reading, time_s=self.context.clock.now()))
            self._valves.steer(self._water_rules, reading)

    def interrupt(self) -> None:
        """Cancel the survey now, and bring the rig to rest."""
        self._needs_braking = True
        if self._survey_task:
            self._survey_task.cancel()
        self.context.machine.wake()

    def end(self, outcome: str, cause: str | None, resumable: bool = True) -> bool:
        """End the run, and return whether this is the first such call.

        `resumable` allows an automatic resume after a restart.
        """
        if self.ending:
            return False
        self.ending, self._resumable = (outcome, cause), resumable
        self._intent = "stop" if outcome == "stopped" else self._intent
        if not self.context.machine.try_to("stop"):
            self.log_state(self.context.machine.state, "the run is stopping")
        self.interrupt()
        return True

    def log_state(self, was: State, message: str | None = None) -> None:
        """Log the daemon's state, and what a restart should do. After a fault or an emergency stop that is to pause."""
        state, cause = self.context.machine.state, self.context.machine.cause
        if self._intent != "stop":
            self._intent = "pause" if state in LATCHED else _INTENTS.get(state, self._intent)
        if state in _DELAYS:
            self.context.note_delay(_DELAYS[state])
        text = message or _MESSAGES[state]
        body = StateEvent(
            event="state", level="info", message=text, state=state, was=was, cause=cause, intent=self._intent
        )
        with suppress(StorageError):  # a storage error already stops the run, and must not block the change of state
            self.context.record(Kind.EVENT, body)

    def set_pace(self, pace: str | None, for_s: float | None) -> None:
        until_s = None if for_s is None else self.context.clock.now() + for_s
        self.rules.set_operator_pace(pace, until_s)
        self.context.event(
            "order", f"the operator asks for {pace or 'the rules to decide'}", pace=pace, until_s=until_s
        )
        self.context.machine.wake()

    def shift(self, seconds: float) -> None:
        """Move the schedule with a step of the wall clock."""
        progress = self.context.progress
        progress.anchor_s = None if progress.anchor_s is None else progress.anchor_s + seconds
        progress.due_s = None if progress.due_s is None else progress.due_s + seconds
        self.rules.shift(seconds)
        self._water_rules.shift()

    async def run(self) -> str:
        """Return the outcome, once the rig is at rest, the outputs are closed and the end is logged."""
        try:
            while await self._wait_until_running():
                self._survey_task = asyncio.create_task(self._survey(), name="the survey")
                await asyncio.wait([self._survey_task])
                ended, self._survey_task, self._needs_braking = self._survey_task, None, True
                if not ended.cancelled():
                    await self._handle_error(ended.exception())
                await self._come_to_rest()
        finally:
            await self._valves.close_and_lock()
        outcome, cause = self.ending or ("interrupted", None)
        if not self._resumable:
            self._logged = "stopping"
        self._log_run_state(outcome, cause)
        return outcome

    def _choose_source(self) -> TraceSource:
        context, rig_devices = self.context, self._rig_devices
        if rig_devices.feed is None:
            return WatchedFolder(context)
        if rig_devices.encoded_gantry:
            return GantrySurvey(context, rig_devices, rig_devices.encoded_gantry, rig_devices.feed, self.scheduler)
        if rig_devices.wheel is None:
            return FixedSurvey(context, rig_devices, rig_devices.feed, self.scheduler)
        return HandSurvey(context, rig_devices, rig_devices.wheel, rig_devices.feed, self.scheduler)

    async def _survey(self) -> None:
        await self._await_instruments()
        await self.source.run()
        self.ending = self.ending or ("completed", None)

    async def _handle_error(self, error: BaseException | None) -> None:
        if error is None or isinstance(error, Halt):
            return
        if isinstance(error, LinkError):
            await self._count_link_failure(error)
        elif isinstance(error, StorageError):
            self.end("interrupted", str(error), resumable=False)
        elif not isinstance(error, WetfrontError):
            logger.error("the survey failed", exc_info=error)
            await self._latch(WetfrontError(f"an internal error stopped the survey: {error!r}"))
        elif isinstance(error, MotionFault) or self.context.machine.state not in LATCHED:  # else the stop caused it
            await self._latch(error)

    async def _wait_until_running(self) -> bool:
        """Wait during a pause, a fault or an emergency stop. Return False when the run is to end."""
        context, machine = self.context, self.context.machine
        while self.ending is None:
            if self._needs_braking:
                await self._come_to_rest()
                continue
            machine.try_to("rest")
            if machine.state not in (State.PAUSING, State.STOPPING):
                self._log_run_state(machine.state.value, machine.cause)
            if machine.state == State.RUNNING:
                return True
            context.phase, context.next_cycle_s = "resting", None
            self._failing_since = None
            await machine.wait(1.0)
        return False

    async def _await_instruments(self) -> None:
        context, rig_devices = self.context, self._rig_devices
        self._reset_failure_count()
        if self._failures > 1:  # back off from an instrument that opens and then fails again
            until = time.monotonic() + min(0.25 * 2 ** min(self._failures, 10), 30.0)
            while time.monotonic() < until:
                await context.wait(0.1)
        while True:
            try:
                await context.worker.do(lambda _: rig_devices.reset_reopened(rig_devices.needed))
                return
            except LinkError as error:
                context.phase, context.retrying = "reconnecting", True
                context.note_delay(f"{error.device} was out of reach")
                self._check_reconnect_timeout(error)
                await context.wait(0.05)

    async def _count_link_failure(self, error: LinkError) -> None:
        self._reset_failure_count()
        self.context.retrying = True
        self.context.note_delay(f"{error.device} was out of reach")
        self._failures += 1
        self._rig_devices.report(error)
        try:
            self._check_reconnect_timeout(error)
        except DeviceError as given_up:
            await self._latch(given_up)

    def _reset_failure_count(self) -> None:
        """Failures count only since the last completed pass or pause."""
        if not self.context.retrying or self._failing_since is None:
            self._failing_since, self._failures = None, 0

    def _check_reconnect_timeout(self, error: LinkError) -> None:
        now = self.context.clock.monotonic(), time.monotonic()
        since = self._failing_since = self._failing_since or now
        limit = self.context.plan.recovery.reconnect_s
        if now[0] - since[0] > limit and now[1] - since[1] > min(limit, _MIN_RECONNECT_REAL_S):
            raise DeviceError(error.device, f"no working connection for {limit:g} s; the last error was {error}")

    async def _latch(self, error: WetfrontError) -> None:
        self._rig_devices.hold()
        self._fault(error)
        if isinstance(error, MotionFault):
            await self.context.worker.do(lambda _: self._rig_devices.acknowledge_fault(error))

    async def _come_to_rest(self) -> None:
        self._needs_braking = False
        self.context.withdraw_prompt()
        try:
            fault: WetfrontError | None = await self.context.worker.do(lambda _: self._rig_devices.come_to_rest())
        except Exception as error:  # a driver may raise anything, and this task must live to close the valves
            logger.exception("the rig didn't come to rest")
            fault = WetfrontError(f"an internal error occurred while the rig was being stopped: {error!r}")
        if fault:
            self._fault(fault)

    def _log_run_state(self, state: str, cause: str | None) -> None:
        if state != self._logged:
            was, self._logged = self._logged, state
            self.context.record(Kind.RUN_STATE, RunStateBody(state=state, cause=cause, was=was))
