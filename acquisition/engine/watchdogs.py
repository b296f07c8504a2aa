"""Periodic tasks that update the valves, and check the clock, the idle rig, the disk and the sensors."""

import asyncio
from functools import partial

from acquisition.engine.core import EngineCore
from acquisition.engine.disk_and_clock import ClockStepDetector, free_mb
from acquisition.engine.states import LATCHED, State
from survey_model.devices import Sensor

VITAL_TASKS = ("valves", "clock check", "rig check", "disk check")


class Watchdogs:
    def __init__(self, core: EngineCore) -> None:
        self._core, self._step_detector = core, ClockStepDetector(core.clock)
        self._warned_for: object = self
        """The run in which a low disk was last warned of."""

    def start(self) -> None:
        core = self._core
        periodic = (0.01, self._tick_valves), (0.1, self._check_clock), (0.25, self._check_rig), (0.5, self._check_disk)
        for name, (real_s, function) in zip(VITAL_TASKS, periodic, strict=True):
            core.loop.every(real_s, name, function)
        for name, sensor in core.instruments.with_protocol(Sensor).items():
            core.loop.every(0.05, f"the poll of {name}", partial(core.readings.poll, name, sensor, core.instruments))

    def _tick_valves(self) -> None:
        self._check_clock()  # so that no duration is computed across a clock step
        self._core.valves.tick()

    async def _check_disk(self) -> None:
        core, limits = self._core, self._core.config.storage
        room_mb = core.free_mb = await asyncio.to_thread(free_mb, core.config.data, limits)
        if room_mb < limits.warn_free_mb and self._warned_for is not core.estimate:
            self._warned_for = core.estimate
            core.alerts.send(
                "disk_low", f"{room_mb:,.0f} MB are left for data; a run stops at {limits.stop_free_mb:,.0f} MB"
            )
        if room_mb < limits.stop_free_mb:
            core.abort_run(
                "disk_full", f"only {room_mb:,.0f} MB are left for data, so the run stops: make room, then resume"
            )

    async def _check_rig(self) -> None:
        """Only an idle rig is checked here. A survey or a move checks it itself."""
        core = self._core
        at_rest = core.machine.state in (State.IDLE, State.PAUSED, *LATCHED) and not core.worker.waiting
        if at_rest and (fault := await core.worker.do(lambda _: core.rig_devices.probe())):
            core.fault(fault)

    def _check_clock(self) -> None:
        core, run_task = self._core, self._core.run_task
        if not (step := self._step_detector.step_s()):
            return
        # A jump ahead may be sleep, when time really passed. A jump back is a clock step, so the schedule moves with
        # it.
        if step < 0:
            core.valves.intent.shift(step)
            core.readings.shift(step)
            if run_task:
                run_task.shift(step)
        elif run_task:
            run_task.context.note_delay("the clock jumped ahead, or the computer slept")
        message = f"the clock jumped {abs(step):,.0f} s " + ("back" if step < 0 else "ahead, or the computer slept")
        details = {"schedule": run_task.context.progress.schedule()} if run_task else {}
        core.alerts.send("clock", message, step_s=step, **details)  # type: ignore[arg-type]
