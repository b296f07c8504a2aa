"""100,000 steps of the seeded state machine on the real engine."""

import logging
import time

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from benchmarks.support import row
from tests.support.engine_machine import EngineMachine, seen

LONG = True
STEPS = 100_000


def rows():
    """A broken invariant raises, with the steps that led to it."""
    logging.disable(logging.CRITICAL)
    batch = settings(
        max_examples=20,
        stateful_step_count=100,
        phases=[Phase.generate],
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    started, number = time.monotonic(), 0
    while seen["steps"] < STEPS:
        run_state_machine_as_test(seed(number)(lambda: EngineMachine()), settings=batch)
        number += 1
    states = {state: count for state, count in seen.items() if state != "steps"}
    return [
        row(
            "engine: steps with every invariant held",
            seen["steps"],
            ">=",
            STEPS,
            seconds=time.monotonic() - started,
            **states,
        )
    ]
