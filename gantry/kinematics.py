"""Converts between axis positions and antenna coordinates, and checks the soft limits and the antennas' gap."""

import numpy as np

from survey_model.base import Floats
from survey_model.errors import PlanError
from survey_model.rig import COORDINATES, Rig

TOLERANCE_M = 1e-6
_REACH_M = 1e-4
_STEP_M = 2e-4
"""A controller reports whole steps, so an antenna sent to the limit may be found this far beyond it."""


class Kinematics:
    """A pose is each axis's position, in the rig's order. Antennas are (tx x, y, z, rx x, y, z)."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.names = list(rig.axes)
        axes = list(rig.axes.values())
        self.low = np.array([axis.min_m for axis in axes])
        self.high = np.array([axis.max_m for axis in axes])
        self.home = np.array([axis.home_m for axis in axes])
        self.park = np.array([rig.park_m[name] for name in self.names]) if rig.park_m else None
        self._base = np.array([*rig.tx_m, *rig.rx_m])
        self._moves = np.array([[name in axis.moves for name in COORDINATES] for axis in axes], float).reshape(-1, 6)
        self._inverse = np.linalg.pinv(self._moves)

    def antennas(self, pose: Floats) -> Floats:
        return self._base + pose @ self._moves

    def pose(self, antennas: Floats) -> Floats:
        pose = (antennas - self._base) @ self._inverse
        miss = np.abs(self.antennas(pose) - antennas)
        if miss.max() > _REACH_M:
            worst = int(miss.argmax())
            raise PlanError(f"the rig's axes can't bring {COORDINATES[worst]} to {antennas[worst]:.3f} m")
        return pose

    def check_move(self, start: Floats, end: Floats) -> None:
        """Refuse a straight move that ends outside the soft limits, or brings the antennas too close on its way."""
        for name, position, low, high in zip(self.names, end, self.low, self.high, strict=True):
            if not low - TOLERANCE_M <= position <= high + TOLERANCE_M:
                raise PlanError(
                    f"it leaves the rig: axis {name} would be at {position:.3f} m, outside {low:g} to {high:g} m"
                )
        gap, needed = self.least_gap(start, end), self.rig.min_gap_m
        if gap < needed - _STEP_M or self.least_gap(end, end) < needed - TOLERANCE_M:
            raise PlanError(f"the antennas would come within {gap:.3f} m, and their housings need {needed:g} m")

    def least_gap(self, start: Floats, end: Floats) -> float:
        """Return the antennas' least separation along a straight move. Carriages that would swap places give 0."""
        first, last = (antennas[3:] - antennas[:3] for antennas in (self.antennas(start), self.antennas(end)))
        change = last - first
        closest = np.clip(-(first @ change) / (change @ change), 0, 1) if change @ change > 1e-18 else 0.0
        return float(np.linalg.norm(first + closest * change))

    def room(self, pose: Floats, heading: Floats, wanted: float) -> float:
        """Return how much of `wanted` times `heading` can be added to a pose within the limits and the gap."""

        def fits(amount: float) -> bool:
            try:
                self.check_move(pose, pose + amount * heading)
            except PlanError:
                return False
            return True

        if wanted == 0 or fits(wanted):
            return wanted
        low, high = 0.0, wanted
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if fits(middle) else (low, middle)
        return low
