"""The daemon's states, and the table of allowed transitions."""

import asyncio
from collections.abc import Callable
from enum import StrEnum

from survey_model.errors import StateError


class State(StrEnum):
    IDLE = "idle"
    MOVING = "moving"
    RUNNING = "running"
    PAUSING = "pausing"
    PAUSED = "paused"
    STOPPING = "stopping"
    FAULT = "fault"
    EMERGENCY_STOP = "emergency_stop"


LATCHED = frozenset({State.FAULT, State.EMERGENCY_STOP})
"""Only the operator's `clear` leaves these states, also after a restart."""
_IN_A_RUN = (State.RUNNING, State.PAUSING, State.PAUSED)

TABLE: dict[str, dict[State, State]] = {
    "start": {State.IDLE: State.RUNNING},
    "move": {State.IDLE: State.MOVING},
    "pause": {State.RUNNING: State.PAUSING},
    "rest": {State.PAUSING: State.PAUSED},
    "resume": {State.PAUSING: State.RUNNING, State.PAUSED: State.RUNNING},
    "stop": dict.fromkeys((State.MOVING, *_IN_A_RUN), State.STOPPING),
    "finish": dict.fromkeys((State.MOVING, State.STOPPING, *_IN_A_RUN), State.IDLE),
    "fault": {state: State.FAULT for state in State if state not in LATCHED},
    "emergency_stop": dict.fromkeys(State, State.EMERGENCY_STOP),
    "clear": dict.fromkeys(LATCHED, State.IDLE),
    "clear_in_a_run": dict.fromkeys(LATCHED, State.PAUSED),
    "clear_in_a_stop": dict.fromkeys(LATCHED, State.STOPPING),
    "look": {State.IDLE: State.IDLE},
    "switch_on": {state: state for state in (State.IDLE, State.MOVING, *_IN_A_RUN)},
    "switch_off": {state: state for state in State},
    **{order: {state: state for state in (*_IN_A_RUN, *LATCHED)} for order in ("cycle", "mark", "pace", "answer")},
}


class Halt(Exception):
    """Raised in a survey or a move to abandon it for a pause, a stop or a fault."""


class StateMachine:
    """Belongs to the engine's loop. `on_change` is told of each change, with the state that was left."""

    def __init__(self, state: State, cause: str | None, on_change: Callable[[State], None]) -> None:
        self.state, self.cause, self._on_change = state, cause, on_change
        self._waiters: set[asyncio.Future[None]] = set()

    def fire(self, trigger: str, cause: str | None = None) -> None:
        if not self.try_to(trigger, cause):
            because = f" ({self.cause}); clear it first" if self.state in LATCHED else ""
            verb = trigger.partition("_in_")[0].replace("_", " ")
            raise StateError(f"can't {verb} while {self.state.replace('_', ' ')}{because}")

    def try_to(self, trigger: str, cause: str | None = None) -> bool:
        was = self.state
        if was not in TABLE[trigger]:
            return False
        if TABLE[trigger][was] != was:
            self.state, self.cause = TABLE[trigger][was], cause
            self._on_change(was)
            self.wake()
        return True

    def wake(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)

    async def wait(self, real_s: float) -> None:
        """Sleep until this time has passed, the state changes, or `wake` is called."""
        self._waiters.add(waiter := asyncio.get_running_loop().create_future())
        try:
            await asyncio.wait([waiter], timeout=real_s)
        finally:
            self._waiters.discard(waiter)
