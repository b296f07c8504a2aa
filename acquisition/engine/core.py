"""The engine's state, and the commands that change it. All of it belongs to one event loop.

A command checks and changes the state with no await between, so no two can both be accepted. A run or a move is one
task, the activity, and the state returns to idle only as that task ends.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from acquisition.devices.connections import DeviceConnections
from acquisition.devices.readings import Readings
from acquisition.devices.rig_devices import RigDevices
from acquisition.devices.rig_worker import SILENT_REAL_S, RigWorker
from acquisition.devices.valves import Valves
from acquisition.engine.alerts import Alerts
from acquisition.engine.context import AttemptHook, RunContext
from acquisition.engine.disk_and_clock import free_mb
from acquisition.engine.emergency_stop import Interlock, LatchFile
from acquisition.engine.log_writer import LogWriter
from acquisition.engine.loop import EngineLoop
from acquisition.engine.manual import Move, move_by_hand
from acquisition.engine.recovery import Interruption, check_same_rig, recover_interrupted_run, run_to_resume, supersede
from acquisition.engine.run_task import RunTask
from acquisition.engine.states import LATCHED, Halt, State, StateMachine
from acquisition.schedule.checks import check_plan
from acquisition.schedule.estimate import Estimate
from acquisition.schedule.progress import RunProgress
from acquisition.schedule.water import WaterIntent
from storage.db.log import Log, new_id
from survey_model.bodies import RunStateBody
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.errors import MotionFault, StateError, StorageError, WetfrontError
from survey_model.plan import Plan
from survey_model.records import Kind, Publisher, Record, Run, run_details

_STOP_REAL_S = 30.0
_INTENT_REAL_S = 5.0
"""How long a command waits for its intent to reach the disk. It has taken effect whether or not that does."""
NOT_REACHED = (
    "the emergency stop didn't reach the controller ({devices}), so motion and open valves may go on: cut their power"
)

logger = logging.getLogger(__name__)


class EngineCore:
    def __init__(
        self, config: Config, log: Log, clock: Clock, publisher: Publisher, loop: EngineLoop, hook: AttemptHook | None
    ) -> None:
        self.config, self.log, self.clock, self.loop = config, log, clock, loop
        self._publisher, self._before_attempt = publisher, hook
        self.alerts = Alerts(clock, loop.post)
        self.alerts.listeners.append(self._log_alert)
        self.interlock, self.latch = Interlock(), LatchFile(config.data / "latch.json")
        self.machine = StateMachine(*self.latch.load(), self._state_changed)
        self.instruments = DeviceConnections(config.devices, clock, loop, self._device_changed)
        self.rig_devices = RigDevices(config, self.instruments, clock)
        self.worker = RigWorker(self.interlock, self._rig_hangs)
        self.valves = Valves(config.rig, self.instruments, self.machine, self.interlock, self.alerts, clock)
        self.readings = Readings(clock, self.alerts, lambda: self.session)
        self.run = run_to_resume(log)
        """The latest."""
        self.outcome: str | None = None
        """Its state in the log, while it has no session."""
        self.interruption: Interruption | None = None
        self.session: RunTask | None = None
        self.activity: asyncio.Task[None] | None = None
        self.estimate: Estimate | None = None
        self.free_mb = free_mb(config.data, config.storage)
        self._moving: asyncio.Task[None] | None = None
        self._ending: tuple[str, str | None] | None = None
        self._latched_trips: list[object] = []
        self._latch_saved: Future[None] | None = None
        self._closing = False
        self.log_writer = LogWriter(log, clock, publisher, config.data / "reserve.tmp", self._storage_failed)

    async def connect(self) -> None:
        """Open the instruments, and close every output."""
        await self.instruments.start()
        await self.valves.shut()
        if self.machine.state not in LATCHED:
            self.valves.release()

    async def pick_up(self) -> None:
        """Put a run that a crash cut short in order, and go on with it if its plan says so."""
        if (run := self.run) is None:
            return
        closed = {name: self.instruments.is_up(output.device) for name, output in self.config.rig.outputs.items()}
        intent = await asyncio.to_thread(recover_interrupted_run, self.log_writer, run, closed)
        await self._read_outcome(run)
        if intent is None:
            return
        self.alerts.send("interrupted", f"run {run.name} was interrupted", "error", run=run.id)
        try:
            if run.plan.recovery.resume_after_restart:
                await self._go_on(run, unasked=True, paused=intent != "run")
        except WetfrontError as error:
            message = f"the run can't resume by itself, and its outputs stay closed: {error}"
            self.alerts.send("not_resumed", message, "error", run=run.id)

    async def wind_down(self) -> None:
        """Stop all motion, leave the run so that it can be resumed, and start no other."""
        if self.session and not self._closing:
            self.alerts.send("shutdown", "the daemon is shutting down in mid-run")
        self._closing = True
        await self._end("interrupted", "the daemon was shut down")

    async def close(self) -> None:
        """Wind down, close every valve, and get everything to the disk."""
        await self.wind_down()
        await self.loop.cancel_tasks()
        await self.valves.shut()
        await self.instruments.close()
        if lost := await asyncio.to_thread(self.log_writer.close):
            self.alerts.send("records_lost", f"{lost} records couldn't be stored: {self.log_writer.failure}", "error")
        await asyncio.to_thread(self.latch.close)
        self.valves.close()
        self.worker.close()

    async def start(self, plan: Plan, text: str | None) -> Run:
        estimate = await asyncio.to_thread(check_plan, plan, self.config, self.clock.now())
        self.free_mb = await asyncio.to_thread(free_mb, self.config.data, self.config.storage)
        self._claim()
        details = run_details(plan) | {"plan_text": text, "rig": self.config.rig.model_dump(mode="json")}
        run = Run(
            new_id(),
            self.config.site,
            plan.name,
            self.clock.now(),
            details | {"instruments": self.instruments.snapshot()},
        )
        earlier = self.run

        def store() -> RunTask:
            session = self._make_session(run, RunProgress())
            first = Record(run.id, 1, Kind.RUN_STATE, run.started_s, dict(RunStateBody(state="running", cause=None)))
            self.log.add_run(run, [first])
            self._publisher.offer(first)
            self.log_writer.head(run.id)
            if earlier and earlier.site == run.site:
                supersede(self.log_writer, earlier)
            return session

        async def prepare() -> RunTask:
            session = await asyncio.to_thread(store)
            self._adopt(session, estimate, WaterIntent.of(plan, session.context.progress))
            self.readings.hand_to(session, [])
            if self.machine.state != State.RUNNING:
                session.log_state(State.RUNNING)
            return session

        await self._launch(prepare())
        if estimate.disk_mb and estimate.disk_mb > self.free_mb - self.config.storage.stop_free_mb:
            message = f"the plan may need {estimate.disk_mb:,.0f} MB, and {self.free_mb:,.0f} MB are free"
            self.alerts.send("disk_low", message)
        return run

    async def pause(self) -> None:
        """Rest once the present profile is whole."""
        self.machine.fire("pause")
        await self.store_intent()

    async def resume(self) -> None:
        """Go on after a pause, or with a run that was interrupted."""
        if self.interruption:
            self.free_mb = await asyncio.to_thread(free_mb, self.config.data, self.config.storage)
        if self.run and self.interruption and not self.activity:
            await self._go_on(self.run, unasked=False, paused=False)
            return
        opening = self.resume_opens()
        self.machine.fire("resume")
        self.valves.release()
        self._announce(opening)
        await self.store_intent()

    async def stop(self) -> None:
        """End the run now, or a move by hand. A latch stays latched."""
        if self.activity:
            await self._end("stopped", None)
        elif self.run and self.interruption:
            self.outcome, self.interruption = "stopped", None
            self.log_writer.append(
                self.run.id, Kind.RUN_STATE, RunStateBody(state="stopped", cause=None, was="interrupted")
            )
            await asyncio.to_thread(self.log_writer.flush)
        else:
            raise StateError("there is no run to stop")

    async def stop_move(self) -> None:
        """End a move by hand, if one is under way, and never a run."""
        if self._moving:
            await self._end("stopped", None)

    def latch_emergency_stop(self, cause: str, trip: object) -> None:
        """Catch up with a stop that has already gone to the drivers."""
        self._latched_trips.append(trip)
        self.machine.fire("emergency_stop", cause)
        self.valves.keep_shut()
        self._interrupt()
        self.alerts.send("emergency_stop", cause, "error")
        for device in self.unreached_by_stop():
            self._tell_unreached(device)

    async def clear(self) -> None:
        """Leave a fault or an emergency stop. A run is then paused, and nothing moves or opens until it is resumed."""
        goes_on = self.session and not self.session.ending
        self.machine.fire("clear_in_a_run" if goes_on else "clear_in_a_stop" if self.activity else "clear")
        self.interlock.reset(self._latched_trips)
        self._latched_trips = []
        if self.session:
            self.session.interrupt()  # a hold may have reached the controller after the run had come to rest
        else:
            self.valves.release()
        self.alerts.send("cleared", "the operator cleared the latch", "info")
        await self.store_intent()

    async def switch(self, output: str, on: bool) -> None:
        self.valves.check_name(output)
        self.machine.fire("switch_on" if on else "switch_off")
        self.valves.want(output, on)
        if not on and self.run and (interruption := self.interruption):
            water, now_s = interruption.water, max(self.clock.now(), interruption.latest_s)
            for event in (*water.advance(now_s), water.want(output, False, "the operator", now_s)):
                self.log_writer.append(self.run.id, Kind.EVENT, event, time_s=now_s)
        await self.store_intent()

    async def order(self, trigger: str, obey: Callable[[RunTask], object]) -> None:
        """Carry out a command to the run that changes no state."""
        if self.session is None:
            raise StateError("no run is under way")
        self.machine.fire(trigger)
        obey(self.session)
        await self.store_intent()

    async def move(self, move: Move) -> None:
        """Home or jog, and return at rest."""
        if (encoded_gantry := self.rig_devices.encoded_gantry) is None:
            raise StateError("this rig has no gantry")
        self._refuse_if_closing()
        self.machine.fire("move")
        moving = self._moving = asyncio.create_task(
            self.worker.do(partial(move_by_hand, self.rig_devices, encoded_gantry, move))
        )

        async def conduct() -> None:
            await asyncio.wait([moving])
            if not moving.cancelled() and isinstance(error := moving.exception(), MotionFault):
                self.fault(error)
            if fault := await self.worker.do(lambda _: self.rig_devices.come_to_rest()):
                self.fault(fault)

        await asyncio.shield(self._begin(conduct()))
        if moving.cancelled() or isinstance(moving.exception(), Halt):
            raise StateError("the move was stopped")
        moving.result()

    def fault(self, error: WetfrontError) -> None:
        if self.machine.try_to("fault", str(error)):
            self._interrupt()
            if self.session is None or self.session.context.plan.water.on_fault == "close":
                self.valves.keep_shut()
                self.valves.close_all()
        self.alerts.send("fault", str(error), "error", axes=list(error.axes) if isinstance(error, MotionFault) else [])

    def give_up(self, event: str, message: str) -> None:
        if self.session and self.session.end("interrupted", message, resumable=False):
            self.alerts.send(event, message, "error", run=self.session.context.run.id)

    def wanted(self) -> list[str]:
        """Return the outputs that are wanted on, whether or not the state lets them be."""
        waiting = self.interruption.water.wanted_at(self.clock.now()) if self.interruption else []
        return [*self.valves.intent.since_s, *waiting]

    def resume_opens(self) -> list[str]:
        resting = self.session and self.machine.state in (State.PAUSED, *LATCHED)
        wanted = (
            self.valves.intent.since_s
            if resting
            else self.interruption and self.interruption.water.wanted_at(self.clock.now())
        )
        return [name for name in wanted or () if not self.valves.actual.get(name, True)]

    def unreached_by_stop(self) -> list[str]:
        """Return the controllers of motion and outputs that an emergency stop in force can't reach."""
        rig = self.config.rig
        names = dict.fromkeys([rig.motion] * bool(rig.axes) + [output.device for output in rig.outputs.values()])
        stopped = self.machine.state == State.EMERGENCY_STOP
        return [name for name in names if stopped and name and not self.instruments.is_up(name)]

    async def store_intent(self) -> None:
        saving: list[asyncio.Future[Any]] = [asyncio.wrap_future(self._latch_saved)] if self._latch_saved else []
        flushing = asyncio.create_task(asyncio.to_thread(self.log_writer.flush, _INTENT_REAL_S))
        await asyncio.wait([*saving, flushing], timeout=_INTENT_REAL_S)

    async def _go_on(self, run: Run, unasked: bool, paused: bool) -> None:
        interruption = self.interruption
        assert interruption is not None
        changed = check_same_rig(run, self.config, unasked)
        interruption.check_clock(self.clock.now())
        opening = self.resume_opens()
        self._claim()
        if paused:
            self.machine.fire("pause")

        async def prepare() -> RunTask:
            estimate = await asyncio.to_thread(check_plan, run.plan, self.config, run.started_s)
            session = await asyncio.to_thread(self._make_session, run, interruption.progress)
            logged = await asyncio.to_thread(session.restore_rules)
            self._adopt(session, estimate, interruption.water, shut=paused)
            self.readings.hand_to(session, logged)
            session.context.note_delay("the run was interrupted")
            session.log_state(
                State.IDLE, "the run was paused when it was interrupted, and stays paused" if paused else None
            )
            session.context.record(Kind.RUN_STATE, RunStateBody(state="running", cause="resumed", was="interrupted"))
            self._announce([] if paused else opening)
            return session

        await self._launch(prepare())
        if changed:
            rig = self.config.rig.model_dump(mode="json")
            self.alerts.send("rig_changed", "the run goes on with another configuration of the rig", rig=rig)
        await self.store_intent()

    def _refuse_if_closing(self) -> None:
        if self._closing:
            raise StateError("the daemon is shutting down")

    def _claim(self) -> None:
        self._refuse_if_closing()
        no_room = self.log_writer.failure or self.free_mb < self.config.storage.stop_free_mb
        if self.machine.state == State.IDLE and no_room:
            raise StateError(
                self.log_writer.failure or f"only {self.free_mb:,.0f} MB are free for data: make room first"
            )
        self.machine.fire("start")

    def _make_session(self, run: Run, progress: RunProgress) -> RunTask:
        self.log_writer.reserve_space()
        context = RunContext(
            run, self.config, self.clock, self.log_writer, self.machine, self.alerts, progress, self.loop, self.worker
        )
        context.before_attempt = self._before_attempt
        return RunTask(context, self.rig_devices, self.valves, self.fault)

    def _adopt(self, session: RunTask, estimate: Estimate, water: WaterIntent, shut: bool = False) -> None:
        self.run, self.session, self.estimate, self.interruption = session.context.run, session, estimate, None
        self.valves.follow(session.context, water, shut or self.machine.state in LATCHED)

    async def _launch(self, preparation: Coroutine[Any, Any, RunTask]) -> None:
        """Begin a run's task, and return or raise once the run is stored."""
        prepared = asyncio.create_task(preparation)

        async def conduct() -> None:
            await asyncio.wait([prepared])
            if prepared.exception():
                return
            session = prepared.result()
            if self._ending or self.machine.state == State.STOPPING:  # it was asked for while the run was being stored
                session.end(*self._ending or ("stopped", None))
            water = self.valves.intent
            try:
                self.outcome = await session.run()
            finally:
                self.valves.follow(None, WaterIntent(), shut=True)
            await asyncio.to_thread(self.log_writer.flush, 5.0 if self.log_writer.failure else 60.0)
            if self.outcome == "interrupted":
                self.interruption = Interruption(session.context.progress, water, self.clock.now())

        self._begin(conduct())
        await asyncio.shield(prepared)

    def _begin(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        async def activity() -> None:
            try:
                await work
            except Exception as error:
                logger.exception("the engine failed")
                self.outcome = "interrupted" if self.session else self.outcome
                self.fault(WetfrontError(f"an internal error stopped the engine's work: {error!r}"))
            finally:
                had_run = self.session is not None
                self.activity = self.session = self._moving = self._ending = None
                if self.machine.try_to("finish") and had_run:
                    self.valves.release()

        assert self.activity is None, "the table of states allows one activity at a time"
        self.activity = asyncio.create_task(activity(), name="the activity")
        return self.activity

    async def _end(self, outcome: str, cause: str | None) -> None:
        if (activity := self.activity) is None:
            return
        self._ending = self._ending or (outcome, cause)
        if self.session:
            self.session.end(outcome, cause)
        else:
            self.machine.try_to("stop")
            self._interrupt()
        await asyncio.wait([activity], timeout=_STOP_REAL_S)

    def _interrupt(self) -> None:
        if self.session:
            self.session.interrupt()
        elif self._moving:
            self._moving.cancel()

    async def _read_outcome(self, run: Run) -> None:
        await asyncio.to_thread(self.log_writer.head, run.id)
        self.outcome = await asyncio.to_thread(self.log.state, run.id)
        if self.outcome == "interrupted":
            self.interruption = await asyncio.to_thread(Interruption.read, self.log, run)

    def _announce(self, opening: list[str]) -> None:
        if opening:
            self.alerts.send("reopening", f"resuming opens {', '.join(opening)}", "info", outputs=opening)

    def _state_changed(self, was: State) -> None:
        if was in LATCHED or self.machine.state in LATCHED:
            self._latch_saved = self.latch.save(self.machine.state, self.machine.cause)
        if self.session:
            self.session.log_state(was)

    def _log_alert(self, alert: dict[str, Any]) -> None:
        run = alert.get("run") or (self.session and self.session.context.run.id)
        if run:
            alert["run"] = run  # this is the first listener, so the others see it too
            with suppress(StorageError):
                self.log_writer.append(run, Kind.EVENT, alert | {"alert": True})

    def _device_changed(self, name: str, cause: str | None) -> None:
        if cause is None:
            self.alerts.send("device_back", f"{name} is connected again", "info", device=name)
            return
        self.alerts.send("device_lost", f"{name}: {cause}", "error", device=name)
        if name in self.unreached_by_stop():
            self._tell_unreached(name)

    def _tell_unreached(self, device: str) -> None:
        self.alerts.send("stop_not_delivered", NOT_REACHED.format(devices=device), "error", device=device)

    def _rig_hangs(self) -> None:
        self.rig_devices.hold()
        self.fault(WetfrontError(f"a driver hasn't returned for {SILENT_REAL_S:g} s: restart the daemon"))

    def _storage_failed(self, cause: str) -> None:
        self.loop.post(lambda: self.give_up("storage_failed", f"traces can't be stored, so the run stops: {cause}"))
