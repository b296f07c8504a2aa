"""Moves the axes in the rig's coordinates. Every move is checked against the soft limits and the antennas' gap."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from gantry.kinematics import Kinematics
from gantry.moves import plan_move
from survey_model.base import Floats
from survey_model.clock import Clock
from survey_model.deadline import Deadline
from survey_model.devices import AxisLimits, MotionController
from survey_model.errors import DeviceError, LinkError, MotionFault, StateError
from survey_model.rig import Axis, Rig

POLL_REAL_S = 0.01
_SLOWEST_HOMING_M_S = 0.005
_ARRIVAL_M = 0.001
_HOME_MARGIN_M = 0.05


class Gantry:
    """`check_stop` is called before each move and often during it. If it raises, the caller must stop the gantry."""

    def __init__(self, rig: Rig, controller: MotionController, clock: Clock) -> None:
        self.rig, self.controller, self.clock = rig, controller, clock
        self.kinematics = Kinematics(rig)
        self.name = rig.motion or "gantry"

    @property
    def homed(self) -> bool:
        with self._naming_axes():
            return self.controller.status().homed

    def pose(self) -> Floats:
        """Return where the counted steps put each axis."""
        with self._naming_axes():
            machine = self.controller.status().position_m
        if any(axis.letter not in machine for axis in self.rig.axes.values()):
            raise LinkError(self.name, "it hasn't reported every axis's position; it may be restarting")
        return np.array([axis.from_machine(machine[axis.letter]) for axis in self.rig.axes.values()])

    def home(self, check_stop: Callable[[], None]) -> None:
        self._check_settings()
        check_stop()
        with self._naming_axes():
            self.controller.start_homing()
        travel = float(np.sum(self.kinematics.high - self.kinematics.low))
        self._wait("homing", 1.5 * travel / _SLOWEST_HOMING_M_S, check_stop)
        for (name, axis), position in zip(self.rig.axes.items(), self.pose(), strict=True):
            if abs(position - axis.home_m) > _HOME_MARGIN_M + 0.1 * (axis.max_m - axis.min_m):
                raise MotionFault(
                    self.name,
                    f"axis {name} homed to {position:.3f} m, not near {axis.home_m:g} m: check its machine_zero_m",
                    (name,),
                )

    def move(self, target: Floats, check_stop: Callable[[], None], speed_m_s: float = np.inf, pulses: int = 0) -> None:
        """Drive straight to a pose, with the fastest axis at this speed at most, and return at rest there."""
        if not self.homed:
            raise StateError("the gantry's position is unknown: home it first")
        start = self.pose()
        self.kinematics.check_move(start, target)
        move = plan_move(self.rig, start, target, speed_m_s)
        axes = list(self.rig.axes.values())
        check_stop()
        if all(abs(distance) * axis.steps_per_m <= 0.5 for axis, distance in zip(axes, target - start, strict=True)):
            return
        machine: dict[str, float] = {
            axis.letter: axis.to_machine(float(position)) for axis, position in zip(axes, target, strict=True)
        }
        with self._naming_axes():
            if pulses:
                self.controller.start_pulsed_move(machine, move.speed_m_s, pulses)  # type: ignore[attr-defined]
            else:
                self.controller.start_move(machine, move.speed_m_s)
        self._wait("a move", 2 * move.duration_s + pulses, check_stop)
        if not self.homed or np.abs(self.pose() - target).max() > _ARRIVAL_M:
            raise LinkError(self.name, "a move ended short of its target; the controller may have reset")

    def _wait(self, what: str, seconds: float, check_stop: Callable[[], None]) -> None:
        deadline = Deadline(self.clock, seconds, 10.0)
        while True:
            with self._naming_axes():
                if self.controller.wait(POLL_REAL_S):
                    return
            check_stop()
            if deadline.over:
                raise LinkError(self.name, f"{what} didn't end within {seconds:.0f} s; is the controller in a hold?")

    def _check_settings(self) -> None:
        """Check the controller's settings before it moves: homing one carriage towards the other would crash them."""
        limits = self.controller.limits()
        for name, axis in self.rig.axes.items():
            if axis.letter not in limits:
                raise DeviceError(self.name, f"the controller has no axis {axis.letter}, which the rig calls {name}")
            own = limits[axis.letter]
            if "home" in (wrong := disagreements(axis, own)):
                raise DeviceError(
                    self.name,
                    f"the controller would home axis {name} away from its {axis.home} end: check $23, "
                    "or FluidNC's positive_direction",
                )
            if wrong:
                raise DeviceError(
                    self.name,
                    f"the controller limits axis {name} to {own.max_speed_m_s:g} m/s and {own.acceleration_m_s2:g} m/s², "
                    "which is less than the rig's configuration says",
                )

    @contextmanager
    def _naming_axes(self) -> Iterator[None]:
        """Add the rig's axis names to a fault that has only the controller's letters."""
        try:
            yield
        except MotionFault as fault:
            names = tuple(name for name, axis in self.rig.axes.items() if axis.letter in fault.axes)
            if not names:
                raise
            cause = str(fault).removeprefix(f"{fault.device}: ")
            raise MotionFault(fault.device, f"axis {', '.join(names)}: {cause}", names) from None


def disagreements(axis: Axis, own: AxisLimits) -> set[str]:
    """Return the names of the axis's settings that conflict with the controller's. One percent is allowed for rounding."""
    wrong = {
        "home": own.homes_to_negative != ((axis.home == "min") != axis.reversed),
        "max_speed_m_s": own.max_speed_m_s < 0.99 * axis.max_speed_m_s,
        "acceleration_m_s2": own.acceleration_m_s2 < 0.99 * axis.acceleration_m_s2,
    }
    return {setting for setting, is_wrong in wrong.items() if is_wrong}
