"""The gantry with its encoders, which detect a stalled motor."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from acquisition.devices.odometry import Odometer
from gantry.gantry import Gantry
from survey_model.base import Floats
from survey_model.errors import LinkError, MotionFault

StopCheck = Callable[[], None]


class EncodedGantry:
    def __init__(self, gantry: Gantry, odometers: dict[int, Odometer], openings: Callable[[], int]) -> None:
        """`openings` counts the controller's connections."""
        self.gantry, self._openings = gantry, openings
        self.odometers = odometers
        """By the index of the axis that each measures."""
        self.homed = False
        """Homed since the last fault, with each encoder zeroed since it was opened."""
        self.known_fault: tuple[int, str] | None = None
        """The controller's fault that has been reported. A driver keeps raising it until it homes or reconnects."""

    def home(self, check_stop: StopCheck) -> None:
        def drain() -> None:
            check_stop()
            for odometer in self.odometers.values():
                odometer.poll()

        self.look_for_fault()
        self.homed, self.known_fault = False, None
        try:
            self.gantry.home(drain)
        except LinkError as error:
            if error.device != self.gantry.name:
                raise
            # The axes may be against their end stops, so this is not retried as another lost connection would be.
            cause = str(error).removeprefix(f"{error.device}: ")
            raise MotionFault(error.device, f"homing failed: {cause}") from error
        pose = self.gantry.pose()
        for axis, odometer in self.odometers.items():
            odometer.zero(float(pose[axis]))
        self.homed = True

    def check(self) -> None:
        """Raise if, at rest, a limit switch was hit or the controller has lost its position."""
        if self.homed and not self.gantry.homed:
            self.homed = False
            self.look_for_fault()
            raise LinkError(self.gantry.name, "the controller has reset, and lost its position")

    def look_for_fault(self) -> None:
        """Raise a fault that hasn't been reported. An alarm first looks like a reset, so let the controller settle."""
        self.gantry.controller.abort()
        try:
            self.gantry.homed  # noqa: B018 (it raises the fault that is in force)
        except MotionFault as fault:
            if self.is_new(fault):
                raise

    def is_new(self, fault: MotionFault) -> bool:
        """Record a fault, after which the gantry must be homed. Return whether it hasn't been reported yet."""
        known, self.known_fault, self.homed = self.known_fault, (self._openings(), str(fault)), False
        return known != self.known_fault

    def move(self, target: Floats, check_stop: StopCheck, speed_m_s: float = np.inf, pulses: int = 0) -> None:
        self.check()
        start = self.gantry.pose()

        def guard() -> None:
            silent = [axis for axis, odometer in self.odometers.items() if not odometer.poll()]
            self._check_progress(start, target, silent)
            check_stop()

        self.gantry.move(target, guard, speed_m_s, pulses)
        for axis, odometer in self.odometers.items():
            if abs(miss := odometer.ping() - target[axis]) > self.gantry.rig.stall_m:
                raise self._stalled(axis, miss)

    def pose(self) -> Floats:
        """Return the axes' positions: from the encoder where an axis has one, or else from the steps."""
        pose = self.gantry.pose()
        for axis, odometer in self.odometers.items():
            pose[axis] = odometer.position_m
        return pose

    def _check_progress(self, start: Floats, target: Floats, silent: list[int]) -> None:
        """Compare each encoder with how far the move is known to have got.

        Reports are late by unknown amounts, so only an encoder that is still behind when asked afterwards has stalled.
        """
        travel, tolerance = target - start, self.gantry.rig.stall_m
        lead = int(np.abs(travel).argmax())
        if abs(travel[lead]) < tolerance:
            return
        done = (self.gantry.pose()[lead] - start[lead]) / travel[lead]
        for axis, odometer in self.odometers.items():
            if abs(travel[axis]) > abs(travel[lead]) / 4:
                done = max(done, (odometer.position_m - start[axis]) / travel[axis])
        for axis, odometer in self.odometers.items():
            sign = np.sign(travel[axis])
            expected = start[axis] + min(done, 1.0) * travel[axis]
            backwards = (start[axis] - odometer.position_m) * sign > tolerance
            suspect = (axis in silent or backwards) and (expected - odometer.position_m) * sign > tolerance
            if suspect and (miss := (expected - odometer.ping()) * sign) > tolerance:
                raise self._stalled(axis, miss)

    def _stalled(self, axis: int, miss_m: float) -> MotionFault:
        # While braking, a carriage could hit the stalled one. The position is lost anyway.
        with suppress(LinkError):
            self.gantry.controller.kill()
        self.homed = False
        name = self.gantry.kinematics.names[axis]
        message = f"axis {name} has stalled: its encoder is {abs(miss_m) * 1000:.0f} mm from its steps"
        return MotionFault(
            self.gantry.name, f"{message}; look for an obstacle, a slipping belt or a reversed encoder", (name,)
        )
