"""The engine's parts and its state, and its response to faults. All of it belongs to one event loop.

A run or a manual move is one task, the activity, and the state returns to idle only when that task ends. `launch` and
`commands` hold what the operator can ask for.
"""

import asyncio
import logging
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from acquisition.devices.connections import DeviceConnections
from acquisition.devices.readings import Readings
from acquisition.devices.rig_devices import RigDevices
from acquisition.devices.rig_worker import HANG_REAL_S, RigWorker
from acquisition.devices.valves import Valves
from acquisition.engine.alerts import Alerts
from acquisition.engine.context import AttemptHook
from acquisition.engine.disk_and_clock import free_mb
from acquisition.engine.emergency_stop import Interlock, LatchFile
from acquisition.engine.log_writer import LogWriter
from acquisition.engine.loop import EngineLoop
from acquisition.engine.recovery import Interruption
from acquisition.engine.run_task import RunTask
from acquisition.engine.states import LATCHED, State, StateMachine
from acquisition.schedule.estimate import Estimate
from storage.db.log import Log
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.errors import MotionFault, StateError, StorageError, WetfrontError
from survey_model.records import Kind, Publisher, Run

_STOP_REAL_S = 30.0
_INTENT_REAL_S = 5.0
"""How long a command waits for its log record to be committed. The command takes effect either way."""
STOP_NOT_DELIVERED = (
    "the emergency stop didn't reach the controller ({devices}), so motion and open valves may go on: cut their power"
)

logger = logging.getLogger(__name__)


class EngineCore:
    def __init__(
        self, config: Config, log: Log, clock: Clock, publisher: Publisher, loop: EngineLoop, hook: AttemptHook | None
    ) -> None:
        self.config, self.log, self.clock, self.loop = config, log, clock, loop
        self.publisher, self.before_attempt = publisher, hook
        self.alerts = Alerts(clock, loop.post)
        self.alerts.listeners.append(self._log_alert)
        self.interlock, self.latch = Interlock(), LatchFile(config.data / "latch.json")
        self.machine = StateMachine(*self.latch.load(), self._state_changed)
        self.instruments = DeviceConnections(config.devices, clock, loop, self._device_changed)
        self.rig_devices = RigDevices(config, self.instruments, clock)
        self.worker = RigWorker(self.interlock, self._on_driver_hang)
        self.valves = Valves(config.rig, self.instruments, self.machine, self.interlock, self.alerts, clock)
        self.readings = Readings(clock, self.alerts, lambda: self.run_task)
        self.run: Run | None = None
        """The most recent one."""
        self.outcome: str | None = None
        """That run's state in the log, while no task is running it."""
        self.interruption: Interruption | None = None
        self.run_task: RunTask | None = None
        self.activity: asyncio.Task[None] | None = None
        self.estimate: Estimate | None = None
        self.free_mb = free_mb(config.data, config.storage)
        self.manual_move: asyncio.Task[None] | None = None
        self.requested_end: tuple[str, str | None] | None = None
        self.latched_trips: list[object] = []
        self._latch_saved: Future[None] | None = None
        self._closing = False
        self.log_writer = LogWriter(log, clock, publisher, config.data / "reserve.tmp", self._storage_failed)

    async def connect(self) -> None:
        """Open the instruments, and close every output."""
        await self.instruments.start()
        await self.valves.close_and_lock()
        if self.machine.state not in LATCHED:
            self.valves.unlock()

    async def prepare_shutdown(self) -> None:
        """Stop all motion, leave the run so that it can be resumed, and start no other."""
        if self.run_task and not self._closing:
            self.alerts.send("shutdown", "the daemon is shutting down in mid-run")
        self._closing = True
        await self.end_activity("interrupted", "the daemon was shut down")

    async def close(self) -> None:
        """Stop the run, close every valve, and commit all records."""
        await self.prepare_shutdown()
        await self.loop.cancel_tasks()
        await self.valves.close_and_lock()
        await self.instruments.close()
        if lost := await asyncio.to_thread(self.log_writer.close):
            self.alerts.send("records_lost", f"{lost} records couldn't be stored: {self.log_writer.failure}", "error")
        await asyncio.to_thread(self.latch.close)
        self.valves.close()
        self.worker.close()

    def latch_emergency_stop(self, cause: str, trip: object) -> None:
        """Enter the emergency-stop state. The stop itself has already been sent to the drivers."""
        self.latched_trips.append(trip)
        self.machine.fire("emergency_stop", cause)
        self.valves.lock_closed()
        self._interrupt()
        self.alerts.send("emergency_stop", cause, "error")
        for device in self.undelivered_stops():
            self._alert_stop_not_delivered(device)

    def fault(self, error: WetfrontError) -> None:
        if self.machine.try_to("fault", str(error)):
            self._interrupt()
            if self.run_task is None or self.run_task.context.plan.water.on_fault == "close":
                self.valves.lock_closed()
                self.valves.close_all()
        self.alerts.send("fault", str(error), "error", axes=list(error.axes) if isinstance(error, MotionFault) else [])

    def abort_run(self, event: str, message: str) -> None:
        if self.run_task and self.run_task.end("interrupted", message, resumable=False):
            self.alerts.send(event, message, "error", run=self.run_task.context.run.id)

    def wanted(self) -> list[str]:
        """Return the outputs that are wanted on, whether or not the state lets them be."""
        waiting = self.interruption.water.wanted_at(self.clock.now()) if self.interruption else []
        return [*self.valves.intent.since_s, *waiting]

    def resume_opens(self) -> list[str]:
        resting = self.run_task and self.machine.state in (State.PAUSED, *LATCHED)
        wanted = (
            self.valves.intent.since_s
            if resting
            else self.interruption and self.interruption.water.wanted_at(self.clock.now())
        )
        return [name for name in wanted or () if not self.valves.actual.get(name, True)]

    def undelivered_stops(self) -> list[str]:
        """Return the controllers of motion and outputs that an emergency stop in force can't reach."""
        rig = self.config.rig
        names = dict.fromkeys([rig.motion] * bool(rig.axes) + [output.device for output in rig.outputs.values()])
        stopped = self.machine.state == State.EMERGENCY_STOP
        return [name for name in names if stopped and name and not self.instruments.is_up(name)]

    async def store_intent(self) -> None:
        saving: list[asyncio.Future[Any]] = [asyncio.wrap_future(self._latch_saved)] if self._latch_saved else []
        flushing = asyncio.create_task(asyncio.to_thread(self.log_writer.flush, _INTENT_REAL_S))
        await asyncio.wait([*saving, flushing], timeout=_INTENT_REAL_S)

    def refuse_if_closing(self) -> None:
        if self._closing:
            raise StateError("the daemon is shutting down")

    def begin_activity(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        async def activity() -> None:
            try:
                await work
            except Exception as error:
                logger.exception("the engine failed")
                self.outcome = "interrupted" if self.run_task else self.outcome
                self.fault(WetfrontError(f"an internal error stopped the engine's work: {error!r}"))
            finally:
                had_run = self.run_task is not None
                self.activity = self.run_task = self.manual_move = self.requested_end = None
                if self.machine.try_to("finish") and had_run:
                    self.valves.unlock()

        assert self.activity is None, "the table of states allows one activity at a time"
        self.activity = asyncio.create_task(activity(), name="the activity")
        return self.activity

    async def end_activity(self, outcome: str, cause: str | None) -> None:
        if (activity := self.activity) is None:
            return
        self.requested_end = self.requested_end or (outcome, cause)
        if self.run_task:
            self.run_task.end(outcome, cause)
        else:
            self.machine.try_to("stop")
            self._interrupt()
        await asyncio.wait([activity], timeout=_STOP_REAL_S)

    def _interrupt(self) -> None:
        if self.run_task:
            self.run_task.interrupt()
        elif self.manual_move:
            self.manual_move.cancel()

    def announce_reopening(self, opening: list[str]) -> None:
        if opening:
            self.alerts.send("reopening", f"resuming opens {', '.join(opening)}", "info", outputs=opening)

    def _state_changed(self, was: State) -> None:
        if was in LATCHED or self.machine.state in LATCHED:
            self._latch_saved = self.latch.save(self.machine.state, self.machine.cause)
        if self.run_task:
            self.run_task.log_state(was)

    def _log_alert(self, alert: dict[str, Any]) -> None:
        run = alert.get("run") or (self.run_task and self.run_task.context.run.id)
        if run:
            alert["run"] = run  # this is the first listener, so the others see it too
            with suppress(StorageError):
                self.log_writer.append(run, Kind.EVENT, alert | {"alert": True})

    def _device_changed(self, name: str, cause: str | None) -> None:
        if cause is None:
            self.alerts.send("device_back", f"{name} is connected again", "info", device=name)
            return
        self.alerts.send("device_lost", f"{name}: {cause}", "error", device=name)
        if name in self.undelivered_stops():
            self._alert_stop_not_delivered(name)

    def _alert_stop_not_delivered(self, device: str) -> None:
        self.alerts.send("stop_not_delivered", STOP_NOT_DELIVERED.format(devices=device), "error", device=device)

    def _on_driver_hang(self) -> None:
        self.rig_devices.hold()
        self.fault(WetfrontError(f"a driver hasn't returned for {HANG_REAL_S:g} s: restart the daemon"))

    def _storage_failed(self, cause: str) -> None:
        self.loop.post(lambda: self.abort_run("storage_failed", f"traces can't be stored, so the run stops: {cause}"))
