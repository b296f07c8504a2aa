"""The scheduler and the rules, on a clock that moves only when they wait."""

import asyncio
import math
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from acquisition.engine.alerts import Alerts
from acquisition.schedule.progress import RunProgress
from acquisition.schedule.rules import RuleEvaluator
from acquisition.schedule.scheduler import Scheduler
from survey_model.plan import make_plan
from survey_model.section import Reading
from tests.support.clocks import SteppedClock
from tests.support.station import COP, small_plan

RAIN = {"name": "storm", "sensor": "gauge", "quantity": "rain_mm", "above": 1, "pace": "fast", "hold_s": 300}
WIND = {"name": "gale", "sensor": "mast", "quantity": "wind_m_s", "above": 15, "hold": True}
PACED = {
    "paces": {"fast": {"interval_s": 100}, "slow": {"interval_s": 5000}},
    "schedule": {"interval_s": 1000, "duration_s": 3000},
}


def starts(lasts_s=10, happenings=(), **changes):
    """Return when each cycle starts, and how many were recorded as missed. Happenings are (time, function)."""
    clock, plan, waiting = SteppedClock(), make_plan(small_plan(**changes)), list(happenings)
    alerts, rules = Alerts(clock), RuleEvaluator(plan, 0.0)

    async def wait(_):
        clock.time_s += 1
        assert clock.time_s < 1e5
        while waiting and waiting[0][0] <= clock.time_s:
            waiting.pop(0)[1](SimpleNamespace(clock=clock, rules=rules, scheduler=scheduler))

    def nothing(*_, **__):
        pass

    parts = {"checkpoint": nothing, "event": nothing, "machine": SimpleNamespace(wake=nothing), "wait": wait}
    parts |= {"delayed_by": [], "note_delay": nothing}
    context = SimpleNamespace(
        plan=plan, progress=RunProgress(), clock=clock, alerts=alerts, config=SimpleNamespace(skip_idle_s=0), **parts
    )
    scheduler, times = Scheduler(context, rules, lambda: math.inf), []

    async def idle(_):
        pass

    async def survey():
        while await scheduler.await_cycle(idle):
            times.append(clock.time_s)
            clock.time_s += lasts_s

    asyncio.run(survey())
    return times, sum(alert["count"] for alert in alerts.recent if alert["event"] == "missed")


def reading(rule, value):
    return lambda world: world.rules.take(Reading(world.clock.time_s, rule["sensor"], rule["quantity"], value))


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ({"cycles": 3}, [0, 10, 20]),
        ({"cycles": 3, "interval_s": 60}, [0, 60, 120]),
        ({"duration_s": 150, "interval_s": 60}, [0, 60, 120]),
        ({"end": datetime.fromtimestamp(25, UTC)}, [0, 10, 20]),
        ({"start": datetime.fromtimestamp(500, UTC), "cycles": 2, "interval_s": 60}, [500, 560]),
        ({"at_s": [0, 45, 300]}, [0, 45, 300]),
        ({"at_s": [0, 1, 2], "when_late": "run"}, [0, 10, 20]),
    ],
)
def test_cycles_start_when_the_schedule_says(schedule, expected):
    assert starts(schedule=schedule) == (expected, 0)


def test_cycles_missed_by_an_overrun_are_logged_and_not_taken_later():
    assert starts(lasts_s=170, schedule={"cycles": 3, "interval_s": 60}) == ([0, 180, 360], 4)
    assert starts(lasts_s=100, schedule={"at_s": [0, 10, 20, 400]}) == ([0, 100, 400], 1)


def test_cycles_missed_during_sleep_are_logged_and_not_taken_later():
    sleep = (70, lambda world: setattr(world.clock, "time_s", 3650.0))
    assert starts(happenings=[sleep], schedule={"cycles": 4, "interval_s": 60}) == ([0, 60, 3660, 3720], 59)


def test_cycles_on_demand_wait_for_the_button():
    presses = [(time, lambda world: world.scheduler.request_cycle()) for time in (40, 500)]
    assert starts(happenings=presses, schedule={"cycles": 2, "on_demand": True}) == ([40, 500], 0)


def test_delays_count_from_the_operators_mark_after_the_baseline():
    schedule = {"after_mark": True, "cycles_before_mark": 2, "at_s": [60, 600]}
    assert starts(happenings=[(1000, lambda world: world.scheduler.mark(""))], schedule=schedule) == (
        [0, 10, 1060, 1600],
        0,
    )


def test_rain_shortens_the_interval_for_its_hold_time():
    storm = [(450, reading(RAIN, 3)), (500, reading(RAIN, 0))]
    assert starts(happenings=storm, rules=[RAIN], **PACED) == ([0, 450, 550, 650, 1650, 2650], 0)


def test_a_slow_pace_that_passes_doesnt_end_the_run():
    slow = (20, lambda world: world.rules.set_operator_pace("slow", until_s=1500))
    assert starts(happenings=[slow], **PACED) == ([0, 1500, 2500], 0)


def test_the_run_ends_with_the_last_cycle_that_has_a_profile():
    assert starts(profiles=[COP | {"cycles": [0, 1]}], schedule={"duration_s": 9999}) == ([0, 10], 0)


def test_wind_holds_the_survey_and_the_missed_cycles_are_logged():
    gale = [(900, reading(WIND, 20)), (2100, reading(WIND, 3))]
    assert starts(happenings=gale, rules=[WIND], **PACED) == ([0, 2100, 3000], 1)


@pytest.mark.parametrize(("fallback", "cycles"), [("active", 8), ("inactive", 4)])
def test_a_stale_sensor_uses_its_fallback(fallback, cycles):
    assert len(starts(rules=[RAIN | {"stale_s": 2500, "when_stale": fallback}], **PACED)[0]) == cycles


def test_a_rule_can_follow_a_change_and_the_operator_overrules_it():
    rules = RuleEvaluator(
        make_plan(small_plan(rules=[RAIN | {"above": 0.02, "change_over_s": 600, "hold_s": 0}], **PACED)), 0
    )
    paces = []
    for time_s, value in [(0, 0.30), (300, 0.31), (600, 0.33), (1300, 0.335)]:
        rules.take(Reading(time_s, "gauge", "rain_mm", value))
        paces.append(rules.decision(time_s).pace)
    assert paces == [None, None, "fast", None]
    rules.set_operator_pace("slow", until_s=2000)
    assert [rules.decision(time_s).interval_s for time_s in (1999, 2001)] == [5000, 1000]
