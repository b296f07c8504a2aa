"""The true motion of the antennas, on a gantry or pulled by a person. It can differ from a controller's step count."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hil_sim.trajectory import Phase, Trajectory
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.rig import COORDINATES, Axis, Rig

PULL_OFF_M = 0.005
"""How far beyond each soft limit its switch is."""

_MAX_INCIDENTS = 1000


class AntennaMount:
    """Coordinates that move, and the linear map from them to both antennas' x, y and z."""

    def __init__(self, start_m: Floats, base_m: Floats, matrix: Floats) -> None:
        self.path = Trajectory(start_m)
        self._base_m, self._matrix = base_m, matrix

    def antennas_at(self, time_s: Floats) -> tuple[Floats, Floats]:
        both_m = self._base_m + self.path.at(time_s) @ self._matrix
        return both_m[:, :3], both_m[:, 3:]


class SimulatedGantry(AntennaMount):
    """Has one coordinate for each of the rig's axes. Its methods take the controller's axis letters and directions."""

    def __init__(self, rig: Rig, start_m: Mapping[str, float]) -> None:
        self.axes: dict[str, Axis] = {axis.letter: axis for axis in rig.axes.values()}
        self.names: dict[str, str] = {axis.letter: name for name, axis in rig.axes.items()}
        self.stalled: set[str] = set()
        self.unhomable: set[str] = set()
        """Axes that stall only while they home."""
        self.pressed: set[str] = set()
        """Switches that something holds down."""
        self.collisions: list[dict[str, Any]] = []
        self.overtravel: list[dict[str, Any]] = []
        self.motor_releases: deque[dict[str, Any]] = deque(maxlen=_MAX_INCIDENTS)
        """The alarms at which the controller switched its motors off."""
        self._min_gap_m = rig.min_gap_m
        self._homing = False
        self._too_close = False
        self._outside: set[str] = set()
        moves = [[coordinate in axis.moves for coordinate in COORDINATES] for axis in rig.axes.values()]
        self._checked_m = np.array(
            [start_m.get(name, 0.98 * a.home_m + 0.01 * (a.min_m + a.max_m)) for name, a in rig.axes.items()]
        )
        super().__init__(self._checked_m, np.array([*rig.tx_m, *rig.rx_m]), np.array(moves, float).reshape(-1, 6))

    def drive(self, time_s: float, direction: Mapping[str, float], phases: Sequence[Phase], homing: bool) -> None:
        self.inspect(time_s)
        self._homing = homing
        along = [
            0.0 if self.is_stuck(letter, homing) else direction.get(letter, 0.0) * (-1 if axis.reversed else 1)
            for letter, axis in self.axes.items()
        ]
        self.path.follow(time_s, np.array(along), phases)

    def is_stuck(self, letter: str, homing: bool) -> bool:
        return letter in self.stalled or (homing and letter in self.unhomable)

    def machine_m(self, time_s: float) -> dict[str, float]:
        """Return what a homed controller that has lost no step reads."""
        pairs = zip(self.axes.items(), self.path.position(time_s).tolist(), strict=True)
        return {letter: axis.to_machine(position_m) for (letter, axis), position_m in pairs}

    def switches_m(self, letter: str) -> tuple[float, float]:
        """Return the machine positions of an axis's lower and upper switch."""
        axis = self.axes[letter]
        low_m, high_m = sorted((axis.to_machine(axis.min_m), axis.to_machine(axis.max_m)))
        return low_m - PULL_OFF_M, high_m + PULL_OFF_M

    def homes_to_negative(self, letter: str) -> bool:
        return (self.axes[letter].home == "min") != self.axes[letter].reversed

    def to_switch_m(self, time_s: float, letter: str, negative: bool) -> float:
        (low_m, high_m), position_m = self.switches_m(letter), self.machine_m(time_s)[letter]
        return position_m - low_m if negative else high_m - position_m

    def on_switch(self, time_s: float) -> list[str]:
        def touches(letter: str, position_m: float) -> bool:
            low_m, high_m = self.switches_m(letter)
            return letter in self.pressed or not low_m + 1e-5 < position_m < high_m - 1e-5

        return [letter for letter, position_m in self.machine_m(time_s).items() if touches(letter, position_m)]

    def inspect(self, time_s: float) -> None:
        """Record collisions and overtravel on the straight path since the last call."""
        before_m, self._checked_m = self._checked_m, self.path.position(time_s)
        both_m = self._base_m + np.array([before_m, self._checked_m]) @ self._matrix
        start_m, end_m = both_m[:, 3:] - both_m[:, :3]
        change_m = end_m - start_m
        if (closing := -float(start_m @ change_m)) > 1e-12:
            gap_m = math.hypot(*(start_m + min(closing / float(change_m @ change_m), 1) * change_m))
            if gap_m < self._min_gap_m - 1e-4 and not self._too_close and len(self.collisions) < _MAX_INCIDENTS:
                self.collisions.append({"time_s": time_s, "gap_m": gap_m})
                self._too_close = True
        self._too_close &= math.hypot(*end_m) < self._min_gap_m
        allowed_m = 0.001 + (PULL_OFF_M if self._homing else 0)
        for (letter, axis), was_m, is_m in zip(self.axes.items(), before_m, self._checked_m, strict=True):
            beyond_m, was_beyond_m = (max(axis.min_m - at_m, at_m - axis.max_m) for at_m in (is_m, was_m))
            if beyond_m <= allowed_m:
                self._outside.discard(letter)
            elif beyond_m > was_beyond_m and letter not in self._outside and len(self.overtravel) < _MAX_INCIDENTS:
                self._outside.add(letter)
                self.overtravel.append({"time_s": time_s, "axis": self.names[letter]})


class Person(AntennaMount):
    """Six coordinates for the antennas, and a seventh for the wheel."""

    WHEEL = 6
    _PAUSE_S = 0.5

    def __init__(self, rig: Rig, random: np.random.Generator) -> None:
        super().__init__(np.array([*rig.tx_m, *rig.rx_m, 0.0]), np.zeros(6), np.eye(7, 6))
        self._random = random

    def pull(self, time_s: float, start_m: Floats, end_m: Floats, offset_m: Floats, speed_m_s: float) -> float:
        """Carry the antennas to the start with the wheel lifted, then walk. Return when the walk ends.

        The points are the antennas' midpoint, and the offset is from the transmitter to the receiver.
        """
        length_m = math.hypot(*(end_m - start_m))
        if not (0 < speed_m_s < 10 and length_m / speed_m_s < 3600):
            raise InputError("a pull needs a walking speed, and less than an hour")
        # The speed varies randomly from stride to stride, and starts and ends at zero.
        strides = max(round(length_m / speed_m_s / 0.4), 2)
        speeds = np.concatenate([[0], speed_m_s * self._random.uniform(0.6, 1.4, strides - 1), [0]])
        stride_s = length_m / float(speeds.sum())
        phases = [Phase(stride_s, a, (b - a) / stride_s) for a, b in pairwise(speeds) if stride_s]
        along = (end_m - start_m) / (length_m or 1)
        wheel_m = self.path.position(time_s)[self.WHEEL]
        placed_m = np.array([*(start_m - offset_m / 2), *(start_m + offset_m / 2), wheel_m])
        self.path.follow(time_s, np.array([*along, *along, 1.0]), [Phase(self._PAUSE_S, 0, 0), *phases], placed_m)
        return self.path.rests_from_s
