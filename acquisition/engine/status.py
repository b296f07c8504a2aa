"""The engine's state as one JSON object, for `GET /status` and the retained topic."""

from contextlib import suppress
from typing import Any

from acquisition.engine.core import STOP_NOT_DELIVERED, EngineCore
from acquisition.engine.run_task import RunTask
from survey_model.errors import DeviceError
from survey_model.records import Run


def engine_status(engine: EngineCore) -> dict[str, Any]:
    """Call this on the engine's loop."""
    cause, run_task, run, wanted = engine.machine.cause, engine.run_task, engine.run, engine.wanted()
    if undelivered := engine.undelivered_stops():
        cause = f"{cause}; {STOP_NOT_DELIVERED.format(devices=', '.join(undelivered))}"
    return {
        "site": engine.config.site,
        "state": engine.machine.state.value,
        "cause": cause,
        "stop_not_delivered": undelivered,
        "time_s": engine.clock.now(),
        "clock_speed": engine.clock.speed,
        "traces": engine.log_writer.head(run.id).traces if run else 0,
        "run": _run(engine, run, run_task) if run else None,
        "devices": engine.instruments.health(),
        "outputs": dict(engine.valves.actual),
        "outputs_wanted": {name: name in wanted for name in engine.valves.actual},
        "resume_opens": engine.resume_opens(),
        "gantry": _gantry(engine),
        "disk_free_mb": round(engine.free_mb),
    }


def _run(engine: EngineCore, run: Run, run_task: RunTask | None) -> dict[str, Any]:
    about = {"id": run.id, "name": run.name, "started_s": run.started_s, "seq": engine.log_writer.head(run.id).seq}
    if run_task is None:
        return about | {"state": engine.outcome}
    context, decision = run_task.context, run_task.scheduler.decision
    return about | {
        "state": engine.machine.state.value,
        "phase": context.phase,
        "cycle": context.progress.cycle if context.progress.cycle >= 0 else None,
        "cycles": run.plan.schedule.most_cycles,
        "profile": context.profile,
        "next_cycle_s": context.next_cycle_s,
        "remaining_s": _remaining_s(engine, run_task),
        "pace": decision.pace,
        "hold": decision.hold,
        "because": list(decision.because),
        "prompt": context.prompt,
    }


def _remaining_s(engine: EngineCore, run_task: RunTask) -> float | None:
    context, now = run_task.context, engine.clock.now()
    schedule, progress = context.plan.schedule, context.progress
    each = (engine.estimate and engine.estimate.cycle_time_s) or 0.0
    ends = [run_task.scheduler.end_s() - now]
    if schedule.at_s and progress.anchor_s is not None:
        ends.append(progress.anchor_s + schedule.at_s[: schedule.most_cycles][-1] + each - now)
    elif (
        schedule.cycles
        and not schedule.on_demand
        and (period := max(run_task.scheduler.decision.interval_s or 0.0, each))
    ):
        since = 0.0 if progress.due_s is None else min(now - progress.due_s, period)
        ends.append((schedule.cycles - 1 - max(progress.cycle, 0)) * period + each - since)
    return max(min(ends), 0.0) if min(ends) < float("inf") else None


def _gantry(engine: EngineCore) -> dict[str, Any] | None:
    encoded_gantry = engine.rig_devices.encoded_gantry
    if encoded_gantry is None:
        return None
    with suppress(DeviceError):
        if encoded_gantry.homed and encoded_gantry.gantry.homed:
            pose, kinematics = encoded_gantry.pose(), encoded_gantry.gantry.kinematics
            antennas = kinematics.antennas(pose).round(4).tolist()
            axes = dict(zip(kinematics.names, pose.round(4).tolist(), strict=True))
            return {"homed": True, "axes_m": axes, "tx_m": antennas[:3], "rx_m": antennas[3:]}
    return {"homed": False, "axes_m": None, "tx_m": None, "rx_m": None}
