"""Maps a device's own clock to the daemon's."""

from collections import deque
from typing import NamedTuple

import numpy as np

from survey_model.base import Floats
from survey_model.clock import Clock

# Delays vary in real time, so a simulation's fast clock lengthens each of these spans.
_BUCKET_S = 0.25
_WINDOW_S = 120.0
_MIN_SPAN_S = 4.0
_REFIT_S = 2.0
_JUMP_S = 2.0
_MAX_DRIFT = 0.003
_CRYSTAL_DRIFT = 1e-4
"""A typical crystal's tolerance. It makes old messages count less in `error_s`."""


class ClockFit:
    """Fits a device's clock offset and drift to the lower envelope of its message delays.

    A message can be late but never early, so the fit is an edge of the delays' lower convex hull (Moon, Skelly and
    Towsley 1999). The minimum latency remains as a constant error, which `radar_lag_s` corrects.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._best: deque[tuple[float, float]] = deque()  # each bucket's device time and least delay
        self._recent: deque[tuple[float, float]] = deque(maxlen=60)
        self._origin = self._offset = self._drift = 0.0

    def reset(self) -> None:
        self._best.clear()
        self._recent.clear()

    def add(self, device_s: Floats, received_s: Floats) -> None:
        if not len(device_s):
            return
        stretch = max(self._clock.speed, 1.0)
        delays = received_s - device_s
        quickest = int(np.argmin(delays))
        point = time, delay = float(device_s[quickest]), float(delays[quickest])
        if self._best and (time < self._best[-1][0] - _BUCKET_S or self._excess(*point) < -_JUMP_S * stretch):
            self.reset()  # the device restarted, or the computer slept while it ran on
        self._recent.append(point)
        if not self._best or time // (_BUCKET_S * stretch) != self._best[-1][0] // (_BUCKET_S * stretch):
            self._best.append(point)
        elif delay < self._best[-1][1]:
            self._best[-1] = point
        else:
            return
        for points in (self._best, self._recent):
            while points[0][0] < time - _WINDOW_S * stretch:
                points.popleft()
        if len(self._best) < 40 or self._excess(*point) < 0 or time - self._origin > _REFIT_S * stretch:
            self._fit(_MIN_SPAN_S * stretch)

    def host_s(self, device_s: Floats) -> Floats:
        return device_s + self._offset + self._drift * (device_s - self._origin)

    @property
    def error_s(self) -> float:
        """The fit's uncertainty now: the third smallest residual of recent messages, plus the possible drift since each."""
        now_s = self._clock.monotonic()
        errors = [self._excess(time, delay) + _CRYSTAL_DRIFT * (now_s - time - delay) for time, delay in self._recent]
        return sorted(errors)[2] if len(errors) > 2 else np.inf

    def summary(self) -> dict[str, float]:
        """Return the terms of `host_s`."""
        return {"origin_s": self._origin, "offset_s": self._offset, "drift": self._drift}

    def _excess(self, time: float, delay: float) -> float:
        return delay - self._offset - self._drift * (time - self._origin)

    def _fit(self, least_span_s: float) -> None:
        first, self._origin = self._best[0][0], self._best[-1][0]
        if self._origin - first >= least_span_s:
            hull = _lower_hull(self._best)
            after = next(i for i, (time, _) in enumerate(hull) if time > (first + self._origin) / 2)
            (t0, d0), (t1, d1) = hull[after - 1], hull[after]
            self._drift = min(max((d1 - d0) / (t1 - t0), -_MAX_DRIFT), _MAX_DRIFT)
        self._offset = min(delay - self._drift * (time - self._origin) for time, delay in self._best)


class Timing(NamedTuple):
    """The clock fits on which a pass's positions depend, by device."""

    fits: dict[str, ClockFit]
    stations_per_s: float

    @property
    def error_stations(self) -> float:
        """The position error that the least certain fit causes."""
        return max((fit.error_s * self.stations_per_s for fit in self.fits.values()), default=0.0)


def _lower_hull(points: deque[tuple[float, float]]) -> list[tuple[float, float]]:
    hull: list[tuple[float, float]] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
