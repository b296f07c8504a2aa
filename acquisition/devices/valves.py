"""Switches each output to its wanted state, if the engine's state allows that, and logs every real change."""

import asyncio
import math
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from acquisition.devices.connections import DeviceConnections
from acquisition.engine.alerts import Alerts
from acquisition.engine.context import RunContext
from acquisition.engine.emergency_stop import Interlock
from acquisition.engine.states import State, StateMachine
from acquisition.schedule.water import OPERATOR, STALE, TIME_LIMIT, WaterIntent
from acquisition.schedule.water_rules import WaterRules
from survey_model.bodies import ActionEvent
from survey_model.clock import Clock
from survey_model.devices import OutputChange, Outputs
from survey_model.errors import DeviceError, HomingRequired, InputError, StorageError
from survey_model.records import Kind
from survey_model.rig import Rig
from survey_model.section import Reading

_SWITCH_REAL_S = 30.0
_OPEN_TIME_LOGS_PER_LIMIT = 24
"""How often the open time is logged within `max_open_s`, unless that is more often than the next constant allows."""
_MIN_OPEN_TIME_STEP_S = 5.0


class Valves:
    """Belongs to the engine's loop, except for `close_all`."""

    def __init__(
        self,
        rig: Rig,
        instruments: DeviceConnections,
        machine: StateMachine,
        interlock: Interlock,
        alerts: Alerts,
        clock: Clock,
    ) -> None:
        self._outputs, self._instruments = rig.outputs, instruments
        self._machine, self._interlock, self._alerts, self._clock = machine, interlock, alerts, clock
        self._devices: dict[str, Outputs] = {
            one.device: instruments.get(one.device, Outputs) for one in rig.outputs.values()
        }
        self.actual: dict[str, bool | None] = dict.fromkeys(rig.outputs, False)
        """None while the output's device is disconnected."""
        self.intent = WaterIntent()
        self._context: RunContext | None = None
        self._locked_closed = False
        self._switching: dict[str, asyncio.Task[None]] = {}
        self._open_time_s = -math.inf
        # A thread to switch each output, and others to close them, so that no closing waits for an opening.
        self._switch_threads = {name: ThreadPoolExecutor(1, f"switch {name}") for name in rig.outputs}
        self._close_threads = {name: ThreadPoolExecutor(1, f"close {name}") for name in rig.outputs}

    def follow(self, context: RunContext | None, intent: WaterIntent, locked_closed: bool = False) -> None:
        self._collect_changes()
        self._context, self.intent, self._locked_closed = context, intent, locked_closed

    def check_name(self, output: str) -> None:
        if output not in self._outputs:
            raise InputError(f"the rig has no output {output!r}; it has {', '.join(self._outputs) or 'none'}")

    def want(self, output: str, on: bool) -> None:
        """Set an output's wanted state, for the operator."""
        now_s = self._clock.now()
        self._record([*self.intent.advance(now_s), self.intent.want(output, on, OPERATOR, now_s)])

    def steer(self, rules: WaterRules, reading: Reading) -> None:
        """Give a reading to the rules that switch outputs. They act only while the run is under way."""
        if self._context:
            self._record(rules.take(reading, self.intent, self._clock.now(), self._machine.state == State.RUNNING))

    def close_all(self) -> list[Future[None]]:
        """From any thread: start to close every output at once, without waiting for the loop or for one another."""
        reachable = [name for name, output in self._outputs.items() if self._instruments.is_up(output.device)]
        return [self._close_threads[name].submit(self._set, name, False) for name in reachable]

    def lock_closed(self) -> None:
        """Let nothing open until `unlock`."""
        self._locked_closed = True

    async def close_and_lock(self) -> None:
        """Close every output, also one that was just opening, and keep them closed until `unlock`."""
        self.lock_closed()
        await self.close_and_wait()

    async def close_and_wait(self) -> None:
        """Close every output, and wait for the switches that are under way."""
        closings = [asyncio.wrap_future(one) for one in self.close_all()]
        if pending := [*closings, *self._switching.values()]:
            await asyncio.wait(pending, timeout=_SWITCH_REAL_S)
        self._collect_changes()
        if any(self.actual.values()) and (closings := [asyncio.wrap_future(one) for one in self.close_all()]):
            await asyncio.wait(closings, timeout=_SWITCH_REAL_S)
            self._collect_changes()

    def unlock(self) -> None:
        self._locked_closed = False
        if self._context is None:
            self.intent = WaterIntent()

    def tick(self) -> None:
        self._collect_changes()
        now_s, intent = self._clock.now(), self.intent
        self._record(intent.advance(now_s))
        limit_s = min(map(intent.limit_s, intent.since_s), default=intent.max_open_s)
        if self._clock.monotonic() - self._open_time_s > max(
            limit_s / _OPEN_TIME_LOGS_PER_LIMIT, _MIN_OPEN_TIME_STEP_S
        ):
            self._open_time_s = self._clock.monotonic()
            self._record(intent.open_times(now_s) if limit_s < math.inf else [])
        for name in self._mismatched():
            if name not in self._switching and self._instruments.is_up(self._outputs[name].device):
                self._switching[name] = asyncio.create_task(self._switch(name, self._should_be_on(name)))

    def next_switch_s(self) -> float:
        """Return the UTC time of the next switch: long past, if one is pending."""
        return -math.inf if self._mismatched() else self.intent.next_change_s()

    def close(self) -> None:
        for executor in (*self._switch_threads.values(), *self._close_threads.values()):
            executor.shutdown(wait=False)

    def _record(self, events: list[ActionEvent]) -> None:
        for event in events:
            output = event["output"]
            if self._context:
                with suppress(StorageError):  # a storage error already stops the run, and must not block the valve
                    self._context.record(Kind.EVENT, event)
            if event["message"].startswith(TIME_LIMIT):
                message = f"{output} was closed after its limit of {self.intent.limit_s(output):g} s"
                self._alerts.send("open_too_long", message)
            elif event["message"].startswith(STALE):
                message = f"{output} was closed, since its rules have had no unflagged result for too long"
                self._alerts.send("results_stale", message, "error", output=output)

    def _should_be_on(self, name: str) -> bool:
        state, context = self._machine.state, self._context
        stopped = self._interlock.tripped or state in (State.EMERGENCY_STOP, State.STOPPING)
        if stopped or self._locked_closed or name not in self.intent.since_s:
            return False
        if context is None:
            return state != State.FAULT
        water = context.plan.water
        policies = [
            (state == State.FAULT, water.on_fault),
            (state == State.PAUSED, water.on_pause),
            (context.retrying, water.on_retry),
        ]
        return not any(applies and policy == "close" for applies, policy in policies)

    def _mismatched(self) -> list[str]:
        return [name for name in self._outputs if self.actual[name] != self._should_be_on(name)]

    async def _switch(self, name: str, on: bool) -> None:
        output = self._outputs[name]
        try:
            await asyncio.wrap_future(self._switch_threads[name].submit(self._set, name, on))
        except HomingRequired as refusal:
            if self._context is None:  # a run homes and retries; a manual command mustn't open it later by surprise
                self.intent.want(name, False, "the homing lock", self._clock.now())
                self._alerts.send("irrigation_disturbed", f"{name} stays off: {refusal}", output=name)
            return
        finally:
            del self._switching[name]
        self._collect_changes()
        # The connection is back, and has confirmed that the output is unchanged.
        if self.actual[name] is None and self._instruments.is_up(output.device) and not self._interlock.tripped:
            self._record_change(name, OutputChange(self._clock.monotonic(), output.channel, on, "command"))

    def _set(self, name: str, on: bool) -> None:
        """Runs in an output's thread. If an emergency stop came during an opening, the output is closed again here."""
        output = self._outputs[name]
        device, openings = self._devices[output.device], self._instruments.openings(output.device)
        try:
            device.set_output(output.channel, on and not self._interlock.tripped)
            if on and self._interlock.tripped:
                device.set_output(output.channel, False)
        except HomingRequired:
            raise
        except Exception as error:  # a third party's driver may raise anything
            failure = error if isinstance(error, DeviceError) else DeviceError(output.device, repr(error))
            self._instruments.report(failure, openings)

    def _collect_changes(self) -> None:
        for device_name, device in self._devices.items():
            for change in device.output_changes():
                for name, output in self._outputs.items():
                    if (output.device, output.channel) == (device_name, change.channel):
                        self._record_change(name, change)

    def _record_change(self, name: str, change: OutputChange) -> None:
        was, self.actual[name] = self.actual[name], None if change.cause == "link" else change.on
        time_s = change.time_s + self._clock.now() - self._clock.monotonic()
        if change.cause == "link":
            message = f"the connection to {name} is lost; it was last {'on' if was else 'off'}"
        else:
            message = f"{name} switched {'on' if change.on else 'off'}"
            message += {"reset": " when its controller reset", "homing": " when homing began"}.get(change.cause, "")
        if self._context:
            with suppress(StorageError):
                self._context.event("output", message, time_s=time_s, output=name, on=change.on, cause=change.cause)
        if was and change.cause != "command" and self._should_be_on(name):
            self._alerts.send("irrigation_disturbed", message, output=name)
