"""Which outputs are wanted on, by a plan's actions and rules, the operator and the limits. It touches no device."""

import math
from copy import copy
from dataclasses import dataclass, field
from typing import Self

from acquisition.schedule.progress import RunProgress
from storage.db.log import Log
from storage.db.losses import DAMAGED, may_have_been
from survey_model.bodies import ActionEvent
from survey_model.plan import Action, Plan, Rule
from survey_model.records import Kind, Run

MAX_OPEN_WITHOUT_A_RUN_S = 60.0
TIME_LIMIT = "the time limit"
STALE = "the lack of fresh results"
OPERATOR = "the operator"
_LABELS = ("action", "open_time")


@dataclass
class WaterIntent:
    """Each method that changes it returns the events from which `restore` builds it again. Times are UTC."""

    actions: list[Action] = field(default_factory=list)
    max_open_s: float = MAX_OPEN_WITHOUT_A_RUN_S
    progress: RunProgress = field(default_factory=RunProgress)
    rules: list[Rule] = field(default_factory=list)
    """Those that switch outputs."""
    actions_done: int = 0
    since_s: dict[str, float] = field(default_factory=dict)
    """When each output was asked to open."""
    stale_at_s: dict[str, float] = field(default_factory=dict)
    """When each open output that a rule names will close, unless a fresh result comes."""
    acted_s: dict[str, float] = field(default_factory=dict)
    """When each rule switched its outputs."""
    fresh_s: dict[str, float] = field(default_factory=dict)
    """The time of each rule's latest unflagged result. It isn't restored."""

    @classmethod
    def of(cls, plan: Plan, progress: RunProgress) -> Self:
        actions = sorted(plan.actions, key=lambda action: action.at_s)
        return cls(actions, plan.water.max_open_s or math.inf, progress, [rule for rule in plan.rules if rule.switch])

    @classmethod
    def restore(cls, log: Log, run: Run, progress: RunProgress) -> Self:
        intent = cls.of(run.plan, progress)
        for record in log.read(run.id, kind=Kind.EVENT, label=(*_LABELS, "clock", DAMAGED)):
            body = record.body
            if body["event"] == "clock":
                intent.shift(min(body.get("step_s", 0), 0))
            elif body["event"] == DAMAGED and may_have_been(record, "action", "clock"):
                intent.since_s, intent.stale_at_s = {}, {}  # it may have closed any output
            elif body["event"] in _LABELS:
                intent.actions_done = body["actions_done"]
                intent._set(body["output"], body["on"], body["since_s"])
                intent.stale_at_s |= {body["output"]: body["stale_at_s"]} if "stale_at_s" in body else {}
                intent.acted_s |= {body["rule"]: body["since_s"]} if "rule" in body else {}
        return intent

    def want(self, output: str, on: bool, cause: str, since_s: float, reason: str = "") -> ActionEvent:
        """An operator who opens an output while its results are stale takes it over, until they are fresh again."""
        self._set(output, on, since_s)
        if on and (rules := self._rules_of(output)) and (cause != OPERATOR or self._fresh_until_s(output) > since_s):
            self.stale_at_s.setdefault(output, since_s + min(rule.stale_s or math.inf for rule in rules))
        message = f"{cause} switches {output} {'on' if on else 'off'}" + (f": {reason}" if reason else "")
        return self._event("action", message, output, on, since_s)

    def apply(self, rule: Rule, reason: str, now_s: float) -> list[ActionEvent]:
        """Carry out a rule's switches, the closings first."""
        self.acted_s[rule.name] = now_s
        switches = sorted(rule.switch.items(), key=lambda switch: switch[1])
        events = [self.want(output, on, f"rule {rule.name}", now_s, reason) for output, on in switches]
        for event in events:
            event["rule"] = rule.name
        return events

    def advance(self, now_s: float) -> list[ActionEvent]:
        """Carry out the actions that are due, and the limits."""
        events = []
        while (due_s := self._next_action_s()) <= now_s:
            action = self.actions[self.actions_done]
            events += self._expire(due_s)
            self.actions_done += 1
            events.append(self.want(action.output, action.on, "the plan", due_s))
        return events + self._expire(now_s)

    def note_fresh(self, rule: Rule, time_s: float) -> None:
        self.fresh_s[rule.name] = max(self.fresh_s.get(rule.name, time_s), time_s)

    def renew(self, now_s: float) -> list[ActionEvent]:
        """Put off the closing of each output whose rules have fresher results."""
        later = {name: self._fresh_until_s(name) for name in self.since_s if self._rules_of(name)}
        later = {name: until_s for name, until_s in later.items() if until_s > self.stale_at_s.get(name, now_s)}
        self.stale_at_s |= later
        return [event for event in self.open_times(now_s) if event["output"] in later]

    def wanted_at(self, now_s: float) -> list[str]:
        later = copy(self)
        later.since_s, later.stale_at_s = dict(self.since_s), dict(self.stale_at_s)
        later.advance(now_s)
        return list(later.since_s)

    def open_times(self, now_s: float) -> list[ActionEvent]:
        """Return events with each output's open time, which reveal a clock that is set back while the daemon is down."""
        return [
            self._event("open_time", f"{name} has been wanted on for {now_s - since_s:.0f} s", name, True, since_s)
            for name, since_s in self.since_s.items()
        ]

    def limit_s(self, output: str) -> float:
        """Return the longest that an output stays open. A rule that opens it counts before one that only closes it."""
        rules = self._rules_of(output)
        opening = [rule for rule in rules if output in rule.opens]
        return min([self.max_open_s, *(rule.max_open_s or math.inf for rule in opening or rules)])

    def shift(self, seconds: float) -> None:
        for times_s in (self.since_s, self.stale_at_s, self.acted_s, self.fresh_s):
            times_s.update({name: time_s + seconds for name, time_s in times_s.items()})

    def next_change_s(self) -> float:
        limits_s = [since_s + self.limit_s(name) for name, since_s in self.since_s.items()]
        return min([self._next_action_s(), *limits_s, *self.stale_at_s.values()])

    def _set(self, output: str, on: bool, since_s: float) -> None:
        if on:
            self.since_s.setdefault(output, since_s)
        else:
            self.since_s.pop(output, None)
            self.stale_at_s.pop(output, None)

    def _expire(self, now_s: float) -> list[ActionEvent]:
        stale = {name: STALE for name, until_s in self.stale_at_s.items() if now_s >= until_s}
        over = {name: TIME_LIMIT for name, since_s in self.since_s.items() if now_s - since_s >= self.limit_s(name)}
        return [self.want(name, False, cause, now_s) for name, cause in (stale | over).items()]

    def _rules_of(self, output: str) -> list[Rule]:
        return [rule for rule in self.rules if output in rule.switch]

    def _fresh_until_s(self, output: str) -> float:
        return min(self.fresh_s.get(rule.name, -math.inf) + (rule.stale_s or 0) for rule in self._rules_of(output))

    def _next_action_s(self) -> float:
        if self.progress.anchor_s is None or self.actions_done >= len(self.actions):
            return math.inf
        return self.progress.anchor_s + self.actions[self.actions_done].at_s

    def _event(self, name: str, message: str, output: str, on: bool, since_s: float) -> ActionEvent:
        event = ActionEvent(
            event=name,
            level="info",
            message=message,
            output=output,
            on=on,
            since_s=since_s,
            actions_done=self.actions_done,
        )
        if output in self.stale_at_s:
            event["stale_at_s"] = self.stale_at_s[output]
        return event
