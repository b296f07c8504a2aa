"""Starts a run, resumes an interrupted one, and recovers the last one after a restart. It runs on the engine's loop."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from acquisition.engine.context import RunContext
from acquisition.engine.core import EngineCore
from acquisition.engine.disk_and_clock import free_mb
from acquisition.engine.recovery import Interruption, check_same_rig, recover_interrupted_run, run_to_resume, supersede
from acquisition.engine.run_task import RunTask
from acquisition.engine.states import LATCHED, State
from acquisition.schedule.checks import check_plan
from acquisition.schedule.estimate import Estimate
from acquisition.schedule.progress import RunProgress
from acquisition.schedule.water import WaterIntent
from storage.db.log import new_id
from survey_model.bodies import RunStateBody
from survey_model.errors import StateError, WetfrontError
from survey_model.plan import Plan
from survey_model.records import Kind, Record, Run, run_details


async def start_run(core: EngineCore, plan: Plan, text: str | None) -> Run:
    estimate = await asyncio.to_thread(check_plan, plan, core.config, core.clock.now())
    core.free_mb = await asyncio.to_thread(free_mb, core.config.data, core.config.storage)
    _enter_running(core)
    details = run_details(plan) | {"plan_text": text, "rig": core.config.rig.model_dump(mode="json")}
    run = Run(
        new_id(),
        core.config.site,
        plan.name,
        core.clock.now(),
        details | {"instruments": core.instruments.snapshot()},
    )
    earlier = core.run

    def store() -> RunTask:
        run_task = _make_run_task(core, run, RunProgress())
        first = Record(run.id, 1, Kind.RUN_STATE, run.started_s, dict(RunStateBody(state="running", cause=None)))
        core.log.add_run(run, [first])
        core.publisher.offer(first)
        core.log_writer.head(run.id)
        if earlier and earlier.site == run.site:
            supersede(core.log_writer, earlier)
        return run_task

    async def prepare() -> RunTask:
        run_task = await asyncio.to_thread(store)
        _make_current(core, run_task, estimate, WaterIntent.of(plan, run_task.context.progress))
        core.readings.pass_to(run_task, [])
        if core.machine.state != State.RUNNING:
            run_task.log_state(State.RUNNING)
        return run_task

    await _launch(core, prepare())
    if estimate.disk_mb and estimate.disk_mb > core.free_mb - core.config.storage.stop_free_mb:
        message = f"the plan may need {estimate.disk_mb:,.0f} MB, and {core.free_mb:,.0f} MB are free"
        core.alerts.send("disk_low", message)
    return run


async def resume_run(core: EngineCore, run: Run, automatic: bool, paused: bool) -> None:
    interruption = core.interruption
    assert interruption is not None
    changed = check_same_rig(run, core.config, automatic)
    interruption.check_clock(core.clock.now())
    opening = core.resume_opens()
    _enter_running(core)
    if paused:
        core.machine.fire("pause")

    async def prepare() -> RunTask:
        estimate = await asyncio.to_thread(check_plan, run.plan, core.config, run.started_s)
        run_task = await asyncio.to_thread(_make_run_task, core, run, interruption.progress)
        logged = await asyncio.to_thread(run_task.restore_rules)
        _make_current(core, run_task, estimate, interruption.water, locked_closed=paused)
        core.readings.pass_to(run_task, logged)
        run_task.context.note_delay("the run was interrupted")
        run_task.log_state(
            State.IDLE, "the run was paused when it was interrupted, and stays paused" if paused else None
        )
        run_task.context.record(Kind.RUN_STATE, RunStateBody(state="running", cause="resumed", was="interrupted"))
        core.announce_reopening([] if paused else opening)
        return run_task

    await _launch(core, prepare())
    if changed:
        rig = core.config.rig.model_dump(mode="json")
        core.alerts.send("rig_changed", "the run goes on with another configuration of the rig", rig=rig)
    await core.store_intent()


async def recover_last_run(core: EngineCore) -> None:
    """Complete the log of a run that a crash interrupted, and resume the run if its plan says so."""
    if (run := await asyncio.to_thread(run_to_resume, core.log)) is None:
        return
    await asyncio.to_thread(core.log_writer.head, run.id)
    core.run = run
    closed = {name: core.instruments.is_up(output.device) for name, output in core.config.rig.outputs.items()}
    intent = await asyncio.to_thread(recover_interrupted_run, core.log_writer, run, closed)
    await _read_outcome(core, run)
    if intent is None:
        return
    core.alerts.send("interrupted", f"run {run.name} was interrupted", "error", run=run.id)
    try:
        if run.plan.recovery.resume_after_restart:
            await resume_run(core, run, automatic=True, paused=intent != "run")
    except WetfrontError as error:
        message = f"the run can't resume by itself, and its outputs stay closed: {error}"
        core.alerts.send("not_resumed", message, "error", run=run.id)


def _enter_running(core: EngineCore) -> None:
    core.refuse_if_closing()
    no_room = core.log_writer.failure or core.free_mb < core.config.storage.stop_free_mb
    if core.machine.state == State.IDLE and no_room:
        raise StateError(core.log_writer.failure or f"only {core.free_mb:,.0f} MB are free for data: make room first")
    core.machine.fire("start")


def _make_run_task(core: EngineCore, run: Run, progress: RunProgress) -> RunTask:
    core.log_writer.reserve_space()
    context = RunContext(
        run, core.config, core.clock, core.log_writer, core.machine, core.alerts, progress, core.loop, core.worker
    )
    context.before_attempt = core.before_attempt
    return RunTask(context, core.rig_devices, core.valves, core.fault)


def _make_current(
    core: EngineCore, run_task: RunTask, estimate: Estimate, water: WaterIntent, locked_closed: bool = False
) -> None:
    core.run, core.run_task, core.estimate, core.interruption = run_task.context.run, run_task, estimate, None
    core.valves.follow(run_task.context, water, locked_closed or core.machine.state in LATCHED)


async def _launch(core: EngineCore, preparation: Coroutine[Any, Any, RunTask]) -> None:
    """Begin a run's task, and return or raise once the run is stored."""
    prepared = asyncio.create_task(preparation)

    async def run_to_end() -> None:
        await asyncio.wait([prepared])
        if prepared.exception():
            return
        run_task = prepared.result()
        if (
            core.requested_end or core.machine.state == State.STOPPING
        ):  # it was asked for while the run was being stored
            run_task.end(*core.requested_end or ("stopped", None))
        water = core.valves.intent
        try:
            core.outcome = await run_task.run()
        finally:
            core.valves.follow(None, WaterIntent(), locked_closed=True)
        await asyncio.to_thread(core.log_writer.flush, 5.0 if core.log_writer.failure else 60.0)
        if core.outcome == "interrupted":
            core.interruption = Interruption(run_task.context.progress, water, core.clock.now())

    core.begin_activity(run_to_end())
    await asyncio.shield(prepared)


async def _read_outcome(core: EngineCore, run: Run) -> None:
    core.outcome = await asyncio.to_thread(core.log.state, run.id)
    if core.outcome == "interrupted":
        core.interruption = await asyncio.to_thread(Interruption.read, core.log, run)
