"""A timeout for an instrument, on a clock that may run fast, slow down or jump."""

import time

from survey_model.clock import Clock

FLOOR_S = 5.0
"""The real time that a busy computer may add to any wait."""


class Deadline:
    """It expires only when both the clock and real time have passed it, so a jump or a change of speed doesn't end it."""

    def __init__(self, clock: Clock, seconds: float, floor_s: float = FLOOR_S) -> None:
        self._clock, self._seconds, self._floor_s = clock, seconds, floor_s
        self._start_s, self._real_start_s = clock.monotonic(), time.monotonic()

    @property
    def over(self) -> bool:
        return (
            time.monotonic() - self._real_start_s > self._clock.deadline(self._seconds, self._floor_s)
            and self._clock.monotonic() - self._start_s > self._seconds
        )
