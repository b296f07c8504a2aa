"""Controls a demo's simulation: it selects the file to replay, feeds in probe readings, and sets the clock's speed."""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from acquisition.engine.facade import Engine
from acquisition.scan.clock_fit import Timing
from hil_sim.control import Control
from survey_model.clock import SharedClock
from survey_model.section import Reading

_REPLAY_ERROR = 0.2
"""In stations. With four traces a station, the nearest is the right one up to three eighths."""
_TANK_ERROR = 0.6
_TRIES = 3
_MAX_BEHIND_REAL_S = 1.0
_MAX_HOLD_REAL_S = 120.0
_SLOWEST = 0.2
_SET_UP_SPEED = 10.0
_PASSES_BEFORE_SPEED_UP = 6

logger = logging.getLogger(__name__)


class DemoController:
    def __init__(
        self, control: Control, clock: SharedClock, rows: dict[tuple[int, str], int], readings: Sequence[Reading]
    ) -> None:
        self._control, self._clock, self._rows = control, clock, rows
        self._readings = deque(readings)
        self._wanted_speed = clock.speed
        self._clean_passes = self._postponements = 0
        self.slowest = clock.speed
        self._is_preparing = False
        self._held: tuple[float, float] | None = None
        self.engine: Engine | None = None
        self.ruled_cycle: Callable[[], int] | None = None
        """Gives the cycle of the latest result, if the water depends on results."""

    def speed_up_preparation(self) -> None:
        """Run the clock fast until the first cycle, to shorten homing and calibration."""
        self._is_preparing = self._wanted_speed < _SET_UP_SPEED
        if self._is_preparing:
            self._clock.set_speed(_SET_UP_SPEED)

    def before_attempt(self, cycle: int, profile: str, timing: Timing) -> bool:
        if self._is_preparing and self.engine and self.engine.status()["run"]["cycle"] is not None:
            self._is_preparing = False
            self._clock.set_speed(self._wanted_speed)
            return False
        if self._awaits_results(cycle):
            return False
        speed, report = self._clock.speed, self._control.report()
        is_imprecise = _error(timing, report) > _REPLAY_ERROR if self._rows else timing.error_stations > _TANK_ERROR
        if (is_imprecise or self._clock.real(report["behind_s"]) > _MAX_BEHIND_REAL_S) and speed > _SLOWEST:
            self._postponements += 1  # slow down only if the overload lasts
            if self._postponements % _TRIES == 0:
                self._set_speed(max(speed / 1.5, _SLOWEST))
            return False
        self._clean_passes, self._postponements = self._clean_passes + 1 if not self._postponements else 0, 0
        if self._clean_passes >= _PASSES_BEFORE_SPEED_UP and speed < self._wanted_speed:
            self._set_speed(min(speed * 1.4, self._wanted_speed))
        if (cycle, profile) in self._rows:
            self._control.select(self._rows[cycle, profile])
        due = []
        while self._readings and self._readings[0].time_s <= self._clock.now():
            due.append(self._readings.popleft())
        if due and self.engine:
            self.engine.add_readings(due)
        return True

    def _awaits_results(self, cycle: int) -> bool:
        """Run in real time while the processor is behind. On a fast clock, its results would soon count as stale."""
        is_behind = self.ruled_cycle is not None and self.ruled_cycle() < cycle - 2
        if is_behind and self._held is None:
            self._held = self._clock.speed, time.monotonic() + _MAX_HOLD_REAL_S
            self._clock.set_speed(min(self._clock.speed, 1.0))
        if self._held is None:
            return False
        speed, until_s = self._held
        if is_behind and time.monotonic() < until_s:
            time.sleep(0.05)
            return True
        self._held, self.ruled_cycle = None, None if is_behind else self.ruled_cycle
        self._clock.set_speed(speed)
        return True

    def _set_speed(self, speed: float) -> None:
        if speed < self.slowest:
            self.slowest = speed
            logger.warning(
                "this machine is too busy for speed %g, so the demo slows to %.3g", self._wanted_speed, speed
            )
        self._clean_passes = 0
        self._clock.set_speed(speed)


def _error(timing: Timing, report: dict[str, Any]) -> float:
    """Return how many stations the worst fit is off its device's true clock.

    The fit's own error estimate can't show this: a busy computer can delay every message equally.
    """
    stamps = report["stamps_s"]
    arrivals_s = [fit.host_s(np.array(stamps[name])) for name, fit in timing.fits.items()]
    return max((abs(float(each) - report["time_s"]) for each in arrivals_s), default=0.0) * timing.stations_per_s
