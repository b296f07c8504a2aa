"""Measures free disk space, and detects steps of the wall clock."""

import shutil
from contextlib import suppress
from pathlib import Path

from survey_model.clock import Clock
from survey_model.config import Storage

_STEP_S = 2.0


def free_mb(folder: Path, limits: Storage) -> float:
    """Return the free space on the disk, or under the quota if that is less."""
    free = shutil.disk_usage(folder).free / 1e6
    if limits.quota_mb is None:
        return free
    used = 0
    for path in folder.iterdir():
        with suppress(OSError):
            used += path.stat().st_size
    return min(free, limits.quota_mb - used / 1e6)


class ClockStepDetector:
    """Detects a jump of the wall clock against the monotonic one, from a clock step or the computer's sleep."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._offset = self._measure() or 0.0

    def step_s(self) -> float:
        offset = self._measure()
        if offset is None:
            return 0.0
        step, self._offset = offset - self._offset, offset
        return step if abs(step) > _STEP_S else 0.0

    def _measure(self) -> float | None:
        before, now, after = self._clock.monotonic(), self._clock.now(), self._clock.monotonic()
        return (
            now - before if after - before < _STEP_S / 10 else None
        )  # else this thread was preempted between the readings
