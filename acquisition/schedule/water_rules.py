"""Decides when a rule switches outputs, from unflagged readings and results. It touches no device."""

import math
from collections import deque
from dataclasses import dataclass, field

from acquisition.schedule.water import WaterIntent
from survey_model.bodies import ActionEvent
from survey_model.plan import Plan, Rule
from survey_model.section import Reading


class WaterRules:
    """Each rule that has a `switch` acts once in a run. What it has done is in the `WaterIntent`, and so in the log."""

    def __init__(self, plan: Plan) -> None:
        self._series = {rule.name: _Series(rule) for rule in plan.rules if rule.switch}

    def take(self, reading: Reading, intent: WaterIntent, now_s: float, may_switch: bool) -> list[ActionEvent]:
        """Any unflagged reading of a rule's sensor shows that it is alive. Only the rule's own quantity can switch."""
        if not self._series or reading.value is None or reading.flags or not math.isfinite(reading.value):
            return []
        time_s, events = min(reading.time_s, now_s), intent.advance(now_s)
        for series in self._series.values():
            rule = series.rule
            if rule.sensor != reading.sensor or now_s - time_s >= (rule.stale_s or math.inf):
                continue
            intent.note_fresh(rule, time_s)
            armed_s = self._armed_since_s(rule, intent)
            if rule.quantity != reading.quantity or time_s <= armed_s:
                continue
            if series.add(time_s, reading.value, armed_s) and may_switch and (reason := series.reason()):
                events += intent.apply(rule, reason, now_s)
        return events + intent.renew(now_s)

    def shift(self) -> None:
        """Start again after a step of the wall clock."""
        for series in self._series.values():
            series.history.clear()

    def _armed_since_s(self, rule: Rule, intent: WaterIntent) -> float:
        """A step waits for the one before it, and while that one's water is off: a drained soil is steady too."""
        if rule.name in intent.acted_s or (rule.after and rule.after not in intent.acted_s):
            return math.inf
        if not rule.after:
            return -math.inf
        opened = [intent.since_s.get(name, math.inf) for name in self._series[rule.after].rule.opens]
        return max([intent.acted_s[rule.after], *opened])


@dataclass
class _Series:
    rule: Rule
    history: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=100_000))
    """Times and values over `change_over_s`, from one reading at or before its start."""

    def add(self, time_s: float, value: float, armed_s: float) -> bool:
        """Return whether the reading is new. A gap in the readings starts the span again."""
        history = self.history
        if history and time_s <= history[-1][0]:
            return False
        if history and (time_s - history[-1][0] > (self.rule.stale_s or math.inf) or history[0][0] <= armed_s):
            history.clear()
        history.append((time_s, value))
        while len(history) > 1 and history[1][0] <= time_s - (self.rule.change_over_s or 0):
            history.popleft()
        return True

    def reason(self) -> str | None:
        """Return why the rule acts now, or None if it doesn't."""
        rule, (first_s, first), (last_s, last) = self.rule, self.history[0], self.history[-1]
        subject, span_s, reasons = f"{rule.quantity} of {rule.sensor}", last_s - first_s, []
        if span_s < (rule.change_over_s or 0):
            return None
        if rule.steady_within is not None:
            values = [value for _, value in self.history]
            if (spread := max(values) - min(values)) > rule.steady_within:
                return None
            reasons.append(f"has varied by {spread:.3g} in {span_s:.0f} s, within {rule.steady_within:g}")
        is_change = rule.change_over_s and rule.steady_within is None
        value, stated = (last - first, "has changed by") if is_change else (last, "is")
        if rule.above is not None and value > rule.above:
            reasons.append(f"{stated} {value:.3g}, above {rule.above:g}")
        elif rule.below is not None and value < rule.below:
            reasons.append(f"{stated} {value:.3g}, below {rule.below:g}")
        elif (rule.above, rule.below) != (None, None):
            return None
        return f"{subject} {', and '.join(reasons)}"
