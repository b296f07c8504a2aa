"""Where the antennas were at a given moment, from the gantry's encoders or from a wheel."""

from typing import Protocol

import numpy as np

from acquisition.devices.encoded_gantry import EncodedGantry
from acquisition.devices.odometry import Odometer
from gantry.route import Pass
from survey_model.base import Floats
from survey_model.profiles import Profile
from survey_model.records import PositionSource


class Locator(Protocol):
    """Positions are in stations, counted from the first that is driven."""

    source: PositionSource
    moving: list[Odometer]
    """The encoders whose samples must be in before a trace can be placed."""

    def along_now(self) -> float: ...

    def locate(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Return the place along the line, and both antennas' coordinates, at these times."""


class GantryLocator:
    def __init__(self, encoded_gantry: EncodedGantry, drive: Pass) -> None:
        self._encoded_gantry, self._drive = encoded_gantry, drive
        measured = [axis for axis in encoded_gantry.odometers if abs(drive.step[axis]) > 1e-9]
        self._lead = max(measured, key=lambda axis: abs(drive.step[axis]))
        self.moving = [encoded_gantry.odometers[axis] for axis in measured]
        self.source = (
            PositionSource.ENCODERS if len(encoded_gantry.odometers) == len(drive.step) else PositionSource.DERIVED
        )

    def along_now(self) -> float:
        return float(self._along(np.array(self._encoded_gantry.odometers[self._lead].position_m)))

    def locate(self, time_s: Floats) -> tuple[Floats, Floats]:
        measured = {axis: odometer.position_at(time_s) for axis, odometer in self._encoded_gantry.odometers.items()}
        along = self._along(measured[self._lead])
        poses = self._drive.first + np.multiply.outer(along, self._drive.step)
        for axis, position in measured.items():
            poses[:, axis] = position
        return along, self._encoded_gantry.gantry.kinematics.antennas(poses)

    def _along(self, position_m: Floats) -> Floats:
        return (position_m - self._drive.first[self._lead]) / self._drive.step[self._lead]


class WheelLocator:
    """The wheel is zeroed at the line's start, is mounted on the antenna that travels farthest, and may turn either way."""

    source = PositionSource.DERIVED

    def __init__(self, wheel: Odometer, profile: Profile, reverse: bool) -> None:
        self._wheel, self._profile, self._reverse = wheel, profile, reverse
        self.moving = [wheel]
        step = profile.antennas_m(1) - profile.antennas_m(0)
        self._stride_m = float(np.linalg.norm(step.reshape(2, 3), axis=1).max())

    def along_now(self) -> float:
        return abs(self._wheel.position_m) / self._stride_m

    def locate(self, time_s: Floats) -> tuple[Floats, Floats]:
        along = np.abs(self._wheel.position_at(time_s)) / self._stride_m
        return along, self._profile.antennas_m(self._profile.stations - 1 - along if self._reverse else along)
