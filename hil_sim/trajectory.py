"""Exact motion: pieces of constant acceleration, so that any instant can be looked up after the fact."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survey_model.base import Floats

MAX_PIECES = 20_000


class Phase(NamedTuple):
    duration_s: float
    speed_m_s: float
    acceleration_m_s2: float

    @property
    def length_m(self) -> float:
        return self.duration_s * (self.speed_m_s + self.acceleration_m_s2 * self.duration_s / 2)


class Trajectory:
    """Coordinates through time. The last piece is always at rest."""

    def __init__(self, position_m: Floats) -> None:
        self.version = 0
        """Incremented whenever the planned motion changes."""
        self._starts_s = [0.0]
        self._pieces = [self._rest(position_m)]

    @property
    def known_from_s(self) -> float:
        return self._starts_s[0]

    @property
    def rests_from_s(self) -> float:
        return self._starts_s[-1]

    def position(self, time_s: float) -> Floats:
        index = self._index(time_s)
        (position, velocity, acceleration), age_s = self._pieces[index], time_s - self._starts_s[index]
        return position + age_s * (velocity + acceleration * (age_s / 2))

    def speed(self, time_s: float) -> float:
        index = self._index(time_s)
        _, velocity, acceleration = self._pieces[index]
        return math.hypot(*(velocity + acceleration * (time_s - self._starts_s[index])))

    def at(self, time_s: Floats) -> Floats:
        """Return a row of coordinates for each time."""
        span = slice(self._index(time_s.min()), self._index(time_s.max()) + 1)
        starts_s = np.array(self._starts_s[span])
        index = np.searchsorted(starts_s[1:], time_s, "right")
        pieces, age_s = np.array(self._pieces[span])[index], (time_s - starts_s[index])[:, None]
        return pieces[:, 0] + age_s * (pieces[:, 1] + pieces[:, 2] * (age_s / 2))

    def next_motion_s(self, time_s: float, column: int) -> float:
        """Return the first moment from this one on at which a coordinate moves."""
        for index in range(self._index(time_s), len(self._pieces) - 1):
            if self._pieces[index][1, column] or self._pieces[index][2, column]:
                return max(time_s, self._starts_s[index])
        return math.inf

    def follow(self, time_s: float, direction: Floats, phases: Sequence[Phase], start_m: Floats | None = None) -> None:
        """Replace the motion from `time_s` on with one straight move, from the current position or from `start_m`."""
        position = self.position(time_s) if start_m is None else start_m
        kept = max(bisect.bisect_left(self._starts_s, time_s), 1)
        del self._starts_s[kept:], self._pieces[kept:]
        for phase in phases:
            self._starts_s.append(time_s)
            self._pieces.append(np.array([position, direction * phase.speed_m_s, direction * phase.acceleration_m_s2]))
            position, time_s = position + direction * phase.length_m, time_s + phase.duration_s
        self._starts_s.append(time_s)
        self._pieces.append(self._rest(position))
        if len(self._pieces) > 1.2 * MAX_PIECES:
            del self._starts_s[:-MAX_PIECES], self._pieces[:-MAX_PIECES]
        self.version += 1

    def _index(self, time_s: float) -> int:
        return max(bisect.bisect_right(self._starts_s, time_s) - 1, 0)

    @staticmethod
    def _rest(position_m: Floats) -> Floats:
        return np.array([position_m, 0 * position_m, 0 * position_m])


def trapezoid(length_m: float, speed_m_s: float, top_m_s: float, acceleration_m_s2: float) -> list[Phase]:
    """Return the quickest run from this speed to rest: v_peak² = a·L + v₀²/2, capped at the top speed."""
    peak_m_s = max(min(math.sqrt(acceleration_m_s2 * length_m + speed_m_s**2 / 2), top_m_s), speed_m_s)
    if peak_m_s == 0:
        return []
    rise = Phase((peak_m_s - speed_m_s) / acceleration_m_s2, speed_m_s, acceleration_m_s2)
    fall = Phase(peak_m_s / acceleration_m_s2, peak_m_s, -acceleration_m_s2)
    cruise = Phase((length_m - rise.length_m - fall.length_m) / peak_m_s, peak_m_s, 0.0)
    return [phase for phase in (rise, cruise, fall) if phase.duration_s > 0]


def time_to(phases: Sequence[Phase], distance_m: float) -> float:
    """Return how long these phases take to cover a distance, or infinity if they stop short of it."""
    elapsed_s = 0.0
    for phase in phases:
        if distance_m <= 0:
            return elapsed_s
        if distance_m < phase.length_m - 1e-9:
            end_m_s = math.sqrt(phase.speed_m_s**2 + 2 * phase.acceleration_m_s2 * distance_m)
            return elapsed_s + 2 * distance_m / (phase.speed_m_s + end_m_s)
        distance_m, elapsed_s = distance_m - phase.length_m, elapsed_s + phase.duration_s
    # Times near 2·10⁹ s are rounded to 0.2 µs, which leaves as many µm over.
    return elapsed_s if distance_m < 1e-6 else math.inf
