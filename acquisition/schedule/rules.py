"""Chooses the interval between cycles, or holds the survey, from sensors' readings and the operator's choice."""

import math
from collections import deque
from dataclasses import dataclass, field

from survey_model.errors import InputError
from survey_model.plan import Plan, Rule
from survey_model.section import Reading

HOLD = "hold"
OPERATOR = "operator"
MAX_AHEAD_S = 30.0
"""A reading that is dated farther ahead than this comes from a wrong clock."""


@dataclass(frozen=True)
class RuleDecision:
    pace: str | None = None
    interval_s: float | None = None
    hold: bool = False
    because: tuple[str, ...] = ()
    """The rules that hold the survey, or else those that chose its pace."""
    stale: tuple[str, ...] = ()


class RuleEvaluator:
    """Any hold wins. The operator's pace comes next, and then the quickest pace that a rule asks for."""

    def __init__(self, plan: Plan, start_s: float) -> None:
        self._plan = plan
        self._states = [_RuleState(rule, start_s) for rule in plan.rules if not rule.switch]
        self._operator_pace: tuple[str, float] | None = None

    def take(self, reading: Reading, arrived_s: float = math.inf) -> None:
        """A reading that is dated after its arrival counts from its arrival, and any later reading replaces it."""
        for state in self._states:
            if reading.value is not None and (state.rule.sensor, state.rule.quantity) == (
                reading.sensor,
                reading.quantity,
            ):
                state.take(
                    min(reading.time_s, arrived_s), reading.value, misdated=reading.time_s > arrived_s + MAX_AHEAD_S
                )

    def set_operator_pace(self, pace: str | None, until_s: float | None = None) -> None:
        """Set the operator's pace, or `hold`. None returns control to the rules."""
        if pace is not None and pace != HOLD and pace not in self._plan.paces:
            raise InputError(f"the plan has no pace {pace!r}; it has {', '.join([*self._plan.paces, HOLD])}")
        self._operator_pace = None if pace is None else (pace, math.inf if until_s is None else until_s)

    def shift(self, seconds: float) -> None:
        """Follow a step of the wall clock."""
        for state in self._states:
            state.last_reading_s += seconds
            state.last_beyond_s += seconds
            state.history.clear()
        self._operator_pace = self._operator_pace and (self._operator_pace[0], self._operator_pace[1] + seconds)

    def decision(self, now_s: float) -> RuleDecision:
        active = [state.rule for state in self._states if state.is_active(now_s)]
        stale = tuple(state.rule.name for state in self._states if state.is_stale(now_s))
        operator_pace = self._operator_pace[0] if self._operator_pace and now_s < self._operator_pace[1] else None
        paces = self._plan.paces
        asked = [operator_pace] if operator_pace in paces else [rule.pace for rule in active if rule.pace]
        pace = min(filter(None, asked), key=lambda name: paces[name].interval_s, default=None)
        holding = [rule.name for rule in active if rule.hold] + [OPERATOR] * (operator_pace == HOLD)
        pacing = [OPERATOR] if operator_pace in paces else [rule.name for rule in active if pace and rule.pace == pace]
        interval_s = paces[pace].interval_s if pace else self._plan.schedule.interval_s
        return RuleDecision(pace, interval_s, bool(holding), tuple(holding or pacing), stale)


@dataclass
class _RuleState:
    rule: Rule
    last_reading_s: float
    misdated: bool = False
    """Whether the latest reading was dated in the future."""
    is_beyond: bool = False
    last_beyond_s: float = -math.inf
    history: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=100_000))

    def take(self, time_s: float, value: float, misdated: bool) -> None:
        rule = self.rule
        if self.history and time_s < self.history[-1][0]:
            if not self.misdated:
                return
            time_s = self.history[-1][0]
        self.last_reading_s, self.misdated = time_s, misdated
        self.history.append((time_s, value))
        # Keep one reading from the window's start or before, so that a slow sensor still shows a change.
        while len(self.history) > 1 and self.history[1][0] <= time_s - (rule.change_over_s or 0):
            self.history.popleft()
        if rule.change_over_s:
            value -= self.history[0][1]
        self.is_beyond = (rule.above is not None and value > rule.above) or (
            rule.below is not None and value < rule.below
        )
        if self.is_beyond:
            self.last_beyond_s = time_s

    def is_stale(self, now_s: float) -> bool:
        return self.rule.stale_s is not None and now_s - self.last_reading_s > self.rule.stale_s

    def is_active(self, now_s: float) -> bool:
        present = self.rule.when_stale == "active" if self.is_stale(now_s) else self.is_beyond
        return present or now_s < self.last_beyond_s + self.rule.hold_s
