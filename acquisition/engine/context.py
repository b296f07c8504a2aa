"""The objects that a run's parts share. Only the engine's loop uses the fields; any thread may call `record` and `event`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from acquisition.devices.rig_worker import RigWorker
from acquisition.engine.alerts import Alerts
from acquisition.engine.log_writer import LogWriter
from acquisition.engine.loop import EngineLoop
from acquisition.engine.states import Halt, State, StateMachine
from acquisition.scan.clock_fit import Timing
from acquisition.schedule.progress import RunProgress
from survey_model.bodies import EventBody
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.errors import InputError, StateError
from survey_model.plan import Plan
from survey_model.records import Kind, Record, Run

AttemptHook = Callable[[int, str, Timing], bool]
"""Called by a simulation before each pass, with the cycle and the profile.

If it returns False, the clock fits get more samples and it is called again.
"""


class TraceSource(Protocol):
    """A source of traces: the gantry, a person with a wheel, or a watched folder."""

    async def run(self) -> None:
        """Continue from the context's progress until the plan is done. It is called again after each `Halt` or error."""


@dataclass
class RunContext:
    run: Run
    config: Config
    clock: Clock
    log_writer: LogWriter
    machine: StateMachine
    alerts: Alerts
    progress: RunProgress
    loop: EngineLoop
    worker: RigWorker
    before_attempt: AttemptHook | None = None
    phase: str = "starting"
    profile: str | None = None
    next_cycle_s: float | None = None
    retrying: bool = False
    delayed_by: list[str] = field(default_factory=list)
    """The causes of delay since the latest cycle began."""
    prompt: dict[str, Any] | None = None
    _answer: dict[str, Any] | None = field(default=None, repr=False)

    @property
    def plan(self) -> Plan:
        return self.run.plan

    def record(
        self, kind: Kind, body: Mapping[str, Any], key: tuple[Any, ...] = (), time_s: float | None = None
    ) -> Record:
        return self.log_writer.append(self.run.id, kind, body, key, time_s)

    def event(
        self, name: str, message: str, key: tuple[Any, ...] = (), time_s: float | None = None, **details: Any
    ) -> None:
        self.record(Kind.EVENT, {**EventBody(event=name, level="info", message=message), **details}, key, time_s)

    def next_attempt(self, profile: str) -> tuple[int, str, int]:
        cycle, _, number = key = self.progress.next_attempt(self.progress.cycle, profile)
        if number > 1:
            self.event("retake", f"{profile} of cycle {cycle} is taken again, as attempt {number}")
        return key

    def note_delay(self, cause: str) -> None:
        if cause not in self.delayed_by:
            self.delayed_by.append(cause)

    def utc_offset_s(self) -> float:
        """Return the offset that converts a monotonic time to UTC."""
        return self.clock.now() - self.clock.monotonic()

    def halt_cause(self) -> str:
        return self.loop.call(lambda: self.machine.cause or self.machine.state.replace("_", " "))

    def checkpoint(self) -> None:
        """Call between profiles and while waiting, which is where a pause takes effect."""
        if self.machine.state != State.RUNNING:
            raise Halt

    async def wait(self, real_s: float) -> None:
        """Sleep until this time has passed or a command arrives."""
        self.checkpoint()
        await self.machine.wait(real_s)
        self.checkpoint()

    def ask(self, message: str, actions: list[str], **details: Any) -> None:
        """Show the operator a prompt, until `take_answer` returns their choice or the work halts."""
        self.prompt, self._answer = {"message": message, "actions": actions, **details}, None

    def answer(self, choice: dict[str, Any]) -> None:
        if self.prompt is None:
            raise StateError("the run isn't asking anything")
        if choice["action"] not in self.prompt["actions"]:
            raise InputError(f"the answer must be one of {', '.join(self.prompt['actions'])}")
        self.prompt, self._answer = None, choice
        self.machine.wake()

    def withdraw_prompt(self) -> None:
        self.prompt = None

    def take_answer(self) -> dict[str, Any] | None:
        answer, self._answer = self._answer, None
        return answer
