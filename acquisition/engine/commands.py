"""The operator's commands, as coroutines on the engine's loop.

A command checks and changes the state with no await between, so two conflicting commands can't both be accepted.
"""

import asyncio
from collections.abc import Callable
from functools import partial

from acquisition.engine.core import EngineCore
from acquisition.engine.disk_and_clock import free_mb
from acquisition.engine.launch import resume_run
from acquisition.engine.manual import Move, move_manually
from acquisition.engine.run_task import RunTask
from acquisition.engine.states import Halt
from survey_model.bodies import RunStateBody
from survey_model.errors import MotionFault, StateError
from survey_model.records import Kind


async def pause(core: EngineCore) -> None:
    """Pause after the current profile."""
    core.machine.fire("pause")
    await core.store_intent()


async def resume(core: EngineCore) -> None:
    """Resume after a pause, or resume an interrupted run."""
    if core.interruption:
        core.free_mb = await asyncio.to_thread(free_mb, core.config.data, core.config.storage)
    if core.run and core.interruption and not core.activity:
        await resume_run(core, core.run, automatic=False, paused=False)
        return
    opening = core.resume_opens()
    core.machine.fire("resume")
    core.valves.unlock()
    core.announce_reopening(opening)
    await core.store_intent()


async def stop(core: EngineCore) -> None:
    """End the run or the manual move now. A fault or an emergency stop stays in force."""
    if core.activity:
        await core.end_activity("stopped", None)
    elif core.run and core.interruption:
        core.outcome, core.interruption = "stopped", None
        core.log_writer.append(
            core.run.id, Kind.RUN_STATE, RunStateBody(state="stopped", cause=None, was="interrupted")
        )
        await asyncio.to_thread(core.log_writer.flush)
    else:
        raise StateError("there is no run to stop")


async def stop_move(core: EngineCore) -> None:
    """End a manual move, if one is under way. A run isn't affected."""
    if core.manual_move:
        await core.end_activity("stopped", None)


async def clear(core: EngineCore) -> None:
    """Leave a fault or an emergency stop. A run is then paused, and nothing moves or opens until it is resumed."""
    goes_on = core.run_task and not core.run_task.ending
    core.machine.fire("clear_in_a_run" if goes_on else "clear_in_a_stop" if core.activity else "clear")
    core.interlock.reset(core.latched_trips)
    core.latched_trips = []
    if core.run_task:
        core.run_task.interrupt()  # a feed hold may have reached the controller after the run had stopped moving
    else:
        core.valves.unlock()
    core.alerts.send("cleared", "the operator cleared the fault or emergency stop", "info")
    await core.store_intent()


async def switch(core: EngineCore, output: str, on: bool) -> None:
    core.valves.check_name(output)
    core.machine.fire("switch_on" if on else "switch_off")
    core.valves.want(output, on)
    if not on and core.run and (interruption := core.interruption):
        water, now_s = interruption.water, max(core.clock.now(), interruption.latest_s)
        for event in (*water.advance(now_s), water.want(output, False, "the operator", now_s)):
            core.log_writer.append(core.run.id, Kind.EVENT, event, time_s=now_s)
    await core.store_intent()


async def move(core: EngineCore, move: Move) -> None:
    """Home or jog, and return at rest."""
    if (encoded_gantry := core.rig_devices.encoded_gantry) is None:
        raise StateError("this rig has no gantry")
    core.refuse_if_closing()
    core.machine.fire("move")
    moving = core.manual_move = asyncio.create_task(
        core.worker.do(partial(move_manually, core.rig_devices, encoded_gantry, move))
    )

    async def wait_for_rest() -> None:
        await asyncio.wait([moving])
        if not moving.cancelled() and isinstance(error := moving.exception(), MotionFault):
            core.fault(error)
        if fault := await core.worker.do(lambda _: core.rig_devices.come_to_rest()):
            core.fault(fault)

    await asyncio.shield(core.begin_activity(wait_for_rest()))
    if moving.cancelled() or isinstance(moving.exception(), Halt):
        raise StateError("the move was stopped")
    moving.result()


async def command_run(core: EngineCore, trigger: str, apply: Callable[[RunTask], object]) -> None:
    """Carry out a command to the run that changes no state."""
    if core.run_task is None:
        raise StateError("no run is under way")
    core.machine.fire(trigger)
    apply(core.run_task)
    await core.store_intent()
