"""Which outputs are wanted on, by a plan's actions, the operator and the time limit. It touches no device."""

import math
from copy import copy
from dataclasses import dataclass, field
from typing import Self

from acquisition.schedule.progress import RunProgress
from storage.db.log import Log
from survey_model.bodies import ActionEvent
from survey_model.plan import Action, Plan
from survey_model.records import Kind, Run

MAX_OPEN_WITHOUT_A_RUN_S = 60.0
TIME_LIMIT = "the time limit"
_LABELS = ("action", "open_time")


@dataclass
class WaterIntent:
    """Each method that changes it returns the events from which `restore` builds it again."""

    actions: list[Action] = field(default_factory=list)
    max_open_s: float = MAX_OPEN_WITHOUT_A_RUN_S
    progress: RunProgress = field(default_factory=RunProgress)
    actions_done: int = 0
    since_s: dict[str, float] = field(default_factory=dict)
    """UTC from which each output has been wanted on."""

    @classmethod
    def of(cls, plan: Plan, progress: RunProgress) -> Self:
        return cls(sorted(plan.actions, key=lambda action: action.at_s), plan.water.max_open_s or math.inf, progress)

    @classmethod
    def restore(cls, log: Log, run: Run, progress: RunProgress) -> Self:
        intent = cls.of(run.plan, progress)
        for record in log.read(run.id, kind=Kind.EVENT, label=(*_LABELS, "clock")):
            body = record.body
            if body["event"] == "clock":
                intent.shift(min(body.get("step_s", 0), 0))
            elif body["event"] in _LABELS:
                intent.actions_done = body["actions_done"]
                intent._set(body["output"], body["on"], body["since_s"])
        return intent

    def want(self, output: str, on: bool, cause: str, since_s: float) -> ActionEvent:
        self._set(output, on, since_s)
        return self._event("action", f"{cause} switches {output} {'on' if on else 'off'}", output, on, since_s)

    def advance(self, now_s: float) -> list[ActionEvent]:
        """Carry out the actions that are due, and the time limit."""
        events = []
        while (due_s := self._next_action_s()) <= now_s:
            action = self.actions[self.actions_done]
            events += self._expire(due_s)
            self.actions_done += 1
            events.append(self.want(action.output, action.on, "the plan", due_s))
        return events + self._expire(now_s)

    def wanted_at(self, now_s: float) -> list[str]:
        later = copy(self)
        later.since_s = dict(self.since_s)
        later.advance(now_s)
        return list(later.since_s)

    def open_times(self, now_s: float) -> list[ActionEvent]:
        """Return events with each output's open time, which reveal a clock that is set back while the daemon is down."""
        return [
            self._event("open_time", f"{name} has been wanted on for {now_s - since_s:.0f} s", name, True, since_s)
            for name, since_s in self.since_s.items()
        ]

    def shift(self, seconds: float) -> None:
        self.since_s = {name: since_s + seconds for name, since_s in self.since_s.items()}

    def next_change_s(self) -> float:
        return min([self._next_action_s(), *(since_s + self.max_open_s for since_s in self.since_s.values())])

    def _set(self, output: str, on: bool, since_s: float) -> None:
        if on:
            self.since_s.setdefault(output, since_s)
        else:
            self.since_s.pop(output, None)

    def _expire(self, now_s: float) -> list[ActionEvent]:
        over = [name for name, since_s in self.since_s.items() if now_s - since_s >= self.max_open_s]
        return [self.want(name, False, TIME_LIMIT, now_s) for name in over]

    def _next_action_s(self) -> float:
        if self.progress.anchor_s is None or self.actions_done >= len(self.actions):
            return math.inf
        return self.progress.anchor_s + self.actions[self.actions_done].at_s

    def _event(self, name: str, message: str, output: str, on: bool, since_s: float) -> ActionEvent:
        return ActionEvent(
            event=name,
            level="info",
            message=message,
            output=output,
            on=on,
            since_s=since_s,
            actions_done=self.actions_done,
        )
