"""The engine's interface for other threads. Each command runs on the engine's loop, and the caller waits for it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from acquisition.engine import commands, launch, manual
from acquisition.engine.context import AttemptHook
from acquisition.engine.core import EngineCore
from acquisition.engine.loop import EngineLoop
from acquisition.engine.run_task import RunTask
from acquisition.engine.states import State
from acquisition.engine.status import engine_status
from acquisition.engine.watchdogs import Watchdogs
from acquisition.watch import WatchSettings
from storage.db.log import Log
from survey_model.base import Floats
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.devices import RadarSettings
from survey_model.plan import Plan
from survey_model.records import Publisher, Run
from survey_model.section import Reading

_PRESSED = "the emergency stop was pressed"


class Engine:
    """Any thread may use `alerts.send` and `log_writer`. Only the loop may use `core`."""

    def __init__(
        self, config: Config, log: Log, clock: Clock, publisher: Publisher, before_attempt: AttemptHook | None = None
    ) -> None:
        if config.watch is not None:
            WatchSettings.of(config.watch)
        self.loop = EngineLoop()
        try:
            self.core = EngineCore(config, log, clock, publisher, self.loop, before_attempt)
        except BaseException:
            self.loop.close()
            raise
        self.alerts, self.log_writer = self.core.alerts, self.core.log_writer
        self._connected = self._closed = False

    def connect(self) -> None:
        """Open the instruments and close every output. The log isn't read."""
        self.loop.run(self.core.connect())
        self._connected = True

    def open(self) -> None:
        if not self._connected:
            self.connect()
        Watchdogs(self.core).start()
        self.loop.run(launch.recover_last_run(self.core))

    def prepare_shutdown(self) -> None:
        self.loop.run(self.core.prepare_shutdown())

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self.loop.run(self.core.close())
            self.loop.close()

    def status(self) -> dict[str, Any]:
        return self.loop.call(partial(engine_status, self.core))

    def start(self, plan: Plan, text: str | None = None) -> Run:
        return self.loop.run(launch.start_run(self.core, plan, text))

    def pause(self) -> None:
        self.loop.run(commands.pause(self.core))

    def resume(self) -> None:
        self.loop.run(commands.resume(self.core))

    def stop(self) -> None:
        self.loop.run(commands.stop(self.core))

    def stop_move(self) -> None:
        self.loop.run(commands.stop_move(self.core))

    def hold(self, cause: str = _PRESSED) -> None:
        """The emergency stop itself. It goes from this thread to the drivers, and waits for no loop, disk or reply."""
        core = self.core
        self.loop.post(partial(core.latch_emergency_stop, cause, core.interlock.trip()))
        error = core.rig_devices.hold()
        core.valves.close_all()
        core.latch.save(State.EMERGENCY_STOP, cause)
        if error:
            core.instruments.report(error)

    def await_hold(self) -> None:
        """Wait until each output is closed or known to be out of reach, and the latch is saved."""
        self.loop.run(self.core.valves.close_and_wait())
        self.loop.run(self.core.store_intent())

    def clear(self) -> None:
        self.loop.run(commands.clear(self.core))

    def switch(self, output: str, on: bool) -> None:
        self.loop.run(commands.switch(self.core, output, on))

    def home(self) -> None:
        self.loop.run(commands.move(self.core, lambda encoded_gantry, check_stop: encoded_gantry.home(check_stop)))

    def jog(self, amounts_m: dict[str, float], relative: bool = True, speed_m_s: float | None = None) -> None:
        self.loop.run(commands.move(self.core, partial(manual.jog, amounts_m, relative, speed_m_s)))

    def trace(self, settings: RadarSettings) -> tuple[Floats, float]:
        async def take_trace() -> tuple[Floats, float]:
            self.core.machine.fire("look")
            return await self.core.worker.do(lambda _: manual.take_trace(self.core.rig_devices, settings))

        return self.loop.run(take_trace())

    def take_cycle(self) -> None:
        self._command_run("cycle", lambda run_task: run_task.scheduler.request_cycle())

    def mark(self, text: str) -> None:
        self._command_run("mark", lambda run_task: run_task.scheduler.mark(text))

    def answer(self, choice: dict[str, Any]) -> None:
        self._command_run("answer", lambda run_task: run_task.context.answer(choice))

    def set_pace(self, pace: str | None, for_s: float | None) -> None:
        self._command_run("pace", lambda run_task: run_task.set_pace(pace, for_s))

    def add_readings(self, readings: Sequence[Reading]) -> int:
        return self.loop.run(self.core.readings.add(readings))

    def latest_readings(self) -> list[Reading]:
        return self.loop.call(self.core.readings.latest)

    def _command_run(self, trigger: str, apply: Callable[[RunTask], object]) -> None:
        self.loop.run(commands.command_run(self.core, trigger, apply))
