"""Decides when each cycle starts. A missed cycle is logged, and isn't taken later."""

import math
from collections.abc import Awaitable, Callable

from acquisition.engine.context import RunContext
from acquisition.schedule.rules import RuleDecision, RuleEvaluator
from survey_model.errors import StateError

Idle = Callable[[float], Awaitable[None]]
_POLL_REAL_S = 0.2
_BETWEEN_SKIPS_REAL_S = 0.01


class Scheduler:
    """`next_switch_s` gives the UTC time beyond which a simulated clock must not skip."""

    def __init__(self, context: RunContext, rules: RuleEvaluator, next_switch_s: Callable[[], float]) -> None:
        self._context, self._rules, self._next_switch_s = context, rules, next_switch_s
        self._schedule, self._progress = context.plan.schedule, context.progress
        self._cycle_requested = False
        self.decision = RuleDecision(interval_s=self._schedule.interval_s)

    def request_cycle(self) -> None:
        """Take a cycle as soon as the present one ends, whatever the schedule."""
        self._cycle_requested = True
        self._context.machine.wake()

    def mark(self, text: str) -> None:
        """Mark the event from which the plan's delays count."""
        if not self._schedule.after_mark or self._progress.anchor_s is not None:
            raise StateError("the run isn't waiting for a mark")
        self._progress.anchor_s, self._progress.slot, self._progress.due_s = self._context.clock.now(), 0, None
        self._context.event("mark", text or "the operator marked the event", schedule=self._progress.schedule())
        self._context.machine.wake()

    async def await_cycle(self, idle: Idle) -> bool:
        """Begin the next cycle when it is due, or return False at the run's end.

        `idle` is called while waiting, with the seconds that are left.
        """
        context = self._context
        while True:
            context.checkpoint()
            now = context.clock.now()
            if self._is_last_cycle():
                return False
            holding = self._evaluate_rules(now).hold
            due = None if holding else self._due(now)
            # Where the pace may still change, a cycle that is due after the end doesn't make this the last.
            soonest = now if self._cycle_requested or due is None or context.plan.paces else max(now, due)
            if soonest > self.end_s() or self._is_list_used():
                return False
            if not holding and (self._cycle_requested or (due is not None and now >= due)):
                self._begin(now, due)
                return True
            waiting = "waiting for the mark" if self._awaits_mark() else "waiting"
            context.phase, context.next_cycle_s = "holding" if holding else waiting, due
            await self._rest(math.inf if due is None else due, idle, may_skip=holding or due is not None)

    async def await_release(self, idle: Idle) -> bool:
        """Wait, between two profiles, for as long as a rule holds the survey. Return False if the run ends first."""
        while self._evaluate_rules(self._context.clock.now()).hold:
            if self._context.clock.now() > self.end_s():
                return False
            self._context.phase = "holding"
            await self._rest(math.inf, idle, may_skip=True)
        return True

    async def _rest(self, until_s: float, idle: Idle, may_skip: bool) -> None:
        clock, longest = self._context.clock, self._context.config.skip_idle_s
        await idle(until_s - clock.now())
        jump = min(until_s, self._next_switch_s(), self.end_s()) - clock.now()
        if may_skip and longest and clock.real(jump) > 0.05 and clock.skip(min(jump, longest)):
            await self._context.wait(_BETWEEN_SKIPS_REAL_S if jump > longest else 0.0)
        else:
            await self._context.wait(
                min(max(clock.real(until_s - clock.now()), 0.0), 0.02 if longest else _POLL_REAL_S)
            )

    def _evaluate_rules(self, now: float) -> RuleDecision:
        decision, before = self._rules.decision(now), self.decision
        self.decision = decision
        if decision.hold:
            self._context.note_delay("the survey was held")
        for rule in set(decision.stale) - set(before.stale):
            self._context.alerts.send(
                "stale_sensor", f"rule {rule} has had no reading for too long, and uses its fallback"
            )
        if (decision.pace, decision.hold) != (before.pace, before.hold):
            what = "the survey is held" if decision.hold else f"the pace is {decision.pace or 'as scheduled'}"
            why = f" ({', '.join(decision.because)})" if decision.because else ""
            self._context.alerts.send(
                "pace", what + why, "warning" if decision.hold else "info", pace=decision.pace, hold=decision.hold
            )
        return decision

    def _due(self, now: float) -> float | None:
        """Log the cycles that were missed, and return when the next is due."""
        schedule, progress = self._schedule, self._progress
        if self._awaits_mark() or schedule.on_demand:
            return None
        if progress.anchor_s is None:
            if schedule.after_mark:
                return now  # a baseline cycle
            progress.anchor_s = schedule.start.timestamp() if schedule.start else now
        if schedule.at_s:
            return self._listed_due(now, progress.anchor_s, schedule.at_s)
        interval = self.decision.interval_s
        if interval is None or progress.due_s is None:
            return max(now, progress.anchor_s)
        if interval != progress.interval_s:  # cycles before a change of pace don't count as missed
            progress.interval_s, progress.due_s = interval, max(progress.due_s, now - interval)
        missed = math.floor((min(now, self.end_s() + interval / 2) - progress.due_s) / interval - 0.5)
        if missed > 0:
            first = progress.due_s + interval
            progress.due_s += missed * interval
            self._miss(missed, first)
        return progress.due_s + interval

    def _listed_due(self, now: float, anchor_s: float, delays: tuple[float, ...]) -> float | None:
        slot = self._progress.slot
        if slot >= len(delays):
            return None
        latest = self._schedule.listed_slot(slot, now - anchor_s)
        if latest > slot:
            self._miss(latest - slot, anchor_s + delays[slot])
        return anchor_s + delays[latest]

    def _miss(self, count: int, first_s: float) -> None:
        self._progress.slot += count
        cause = ", and ".join(self._context.delayed_by) or "the cycle before took too long"
        message = f"{count} scheduled cycle{'s were' if count > 1 else ' was'} missed: {cause}"
        self._context.alerts.send(
            "missed", message, count=count, first_due_s=first_s, schedule=self._progress.schedule()
        )

    def _begin(self, now: float, due: float | None) -> None:
        progress, self._cycle_requested = self._progress, False
        self._context.delayed_by.clear()
        if progress.anchor_s is None and not self._schedule.after_mark:
            progress.anchor_s = now
        if due is not None and now >= due and progress.anchor_s is not None:
            progress.slot, progress.due_s, progress.interval_s = progress.slot + 1, due, self.decision.interval_s
        progress.begin_cycle()
        self._context.next_cycle_s = None
        self._context.event("cycle", f"cycle {progress.cycle} begins", (progress.cycle,), schedule=progress.schedule())

    def _awaits_mark(self) -> bool:
        schedule, progress = self._schedule, self._progress
        return schedule.after_mark and progress.anchor_s is None and progress.cycle + 1 >= schedule.cycles_before_mark

    def _is_last_cycle(self) -> bool:
        return self._progress.cycle >= self._context.plan.last_cycle

    def _is_list_used(self) -> bool:
        return self._schedule.at_s is not None and self._progress.slot >= len(self._schedule.at_s)

    def end_s(self) -> float:
        """Return the time after which no cycle starts."""
        return self._schedule.end_s(self._progress.anchor_s)
