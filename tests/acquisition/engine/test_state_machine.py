"""The short form of the engine's state machine. `benchmarks/engine_steps.py` has the long one."""

from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.support.engine_machine import EngineMachine, seen


def test_no_mix_of_commands_faults_clock_steps_and_restarts_moves_or_opens_a_valve_without_a_command():
    short = settings(max_examples=25, stateful_step_count=50, phases=[Phase.generate])
    run_state_machine_as_test(EngineMachine, settings=short)
    assert min(seen[state] for state in ("idle", "running", "fault", "emergency_stop")) > 0
