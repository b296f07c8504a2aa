"""Completes the log after the daemon died during a run, and reads back whether the run should resume."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from acquisition.engine.log_writer import LogWriter
from acquisition.schedule.progress import RunProgress, open_attempt
from acquisition.schedule.water import WaterIntent
from storage.db.log import Log
from storage.db.losses import DAMAGED, may_have_been
from survey_model.bodies import AttemptEndBody, Intent, RunStateBody
from survey_model.config import Config
from survey_model.errors import StateError
from survey_model.records import FINAL_STATES, Kind, Run
from survey_model.rig import Rig

_CAUSE = "the daemon stopped without warning"
_CLOCK_SLACK_S = 2.0
_TIMED_EVENTS = ("cycle", "action", "open_time", "state", "clock")


@dataclass
class Interruption:
    """The state of a run when it was interrupted."""

    progress: RunProgress
    water: WaterIntent
    latest_s: float
    """When it was last known to be under way."""

    @classmethod
    def read(cls, log: Log, run: Run) -> Self:
        progress = RunProgress.restore(log, run)
        records = log.last(run.id, Kind.EVENT, label=_TIMED_EVENTS), log.last(run.id, Kind.BLOCK)
        latest = max(filter(None, records), key=lambda record: record.seq, default=None)
        return cls(progress, WaterIntent.restore(log, run, progress), latest.time_s if latest else run.started_s)

    def check_clock(self, now_s: float) -> None:
        """Refuse to resume after the clock was set back: the valves' open times and the schedule would be wrong."""
        if now_s < self.latest_s - _CLOCK_SLACK_S:
            latest = datetime.fromtimestamp(self.latest_s, UTC).isoformat(" ", "seconds")
            raise StateError(
                f"the clock is {self.latest_s - now_s:,.0f} s earlier than the run's last record, at {latest}: "
                "set the clock right, wait until then, or start a new run"
            )


def run_to_resume(log: Log) -> Run | None:
    """Return the last run that the daemon recorded, if that is unfinished, or else the last of any kind."""
    runs = log.runs()
    unfinished = [run for run in runs if "rig" in run.details][-1:]
    checked = [log.run(run.id) for run in unfinished]
    return next(iter([run for run in checked if log.state(run.id) not in FINAL_STATES] or runs[-1:]), None)


def check_same_rig(run: Run, config: Config, automatic: bool) -> bool:
    """Refuse to resume another site's run, or to resume automatically on a changed rig. Return whether the rig has changed."""
    if run.site != config.site:
        raise StateError(f"that run was taken at the site {run.site}, and this is {config.site}")
    changed = Rig.model_validate(run.details.get("rig", {"motion": None})) != config.rig
    if changed and automatic:
        raise StateError("the rig's configuration has changed since the run began")
    return changed


def supersede(log_writer: LogWriter, run: Run) -> None:
    """Log that an interrupted run will never be resumed, so that its analysis can finish."""
    if log_writer.log.state(run.id) == "interrupted":
        log_writer.append(
            run.id, Kind.RUN_STATE, RunStateBody(state="interrupted", cause="a later run began", final=True)
        )


def recover_interrupted_run(log_writer: LogWriter, run: Run, outputs: dict[str, bool]) -> Intent | None:
    """End the open attempt and mark the run as interrupted. Return its logged intent, or None if it mustn't resume.

    `outputs` gives, for each output, whether it is now known to be closed.
    """
    log = log_writer.log
    last = log.last(run.id, Kind.RUN_STATE)
    state = last.body.get("state") if last else None
    if state in FINAL_STATES:
        return None
    intent = _intent(log, run, last.body.get("was") if last and state == "interrupted" else state)
    if state == "interrupted":
        return intent
    silent_since_s = log.head(run.id).time_s
    if key := open_attempt(log, run.id):
        log_writer.append(run.id, Kind.ATTEMPT_END, AttemptEndBody(outcome="interrupted", cause=_CAUSE), key)
    switches = {record.body.get("output"): record.body for record in log.read(run.id, kind=Kind.EVENT, label="output")}
    for name, closed in outputs.items():
        if name in switches and (switches[name]["on"] or switches[name]["cause"] == "link"):
            message = f"{name} was on when the daemon stopped, and is " + ("closed now" if closed else "out of reach")
            event = {"event": "output", "level": "warning", "message": message, "output": name, "on": False}
            log_writer.append(
                run.id,
                Kind.EVENT,
                event | {"cause": "restart" if closed else "link", "unknown_since_s": silent_since_s},
            )
    outcome = "stopped" if intent == "stop" else "interrupted"
    log_writer.append(run.id, Kind.RUN_STATE, RunStateBody(state=outcome, cause=_CAUSE, was=str(state)))
    log_writer.flush()
    return None if intent == "stop" else intent


def _intent(log: Log, run: Run, state: str | None) -> Intent | None:
    """A run that the engine aborted was last `stopping`. Release 1 logged no intent, so its last state is used."""
    if state == "stopping":
        return None
    event = log.last(run.id, Kind.EVENT, label="state")
    later_losses = log.read(run.id, event.seq if event else 0, kind=Kind.EVENT, label=DAMAGED)
    if any(may_have_been(lost, "state") for lost in later_losses):
        return "pause"
    return event.body.get("intent", "pause") if event else "run" if state == "running" else "pause"
