"""Grbl 1.1: stepper axes, and a valve on a coolant output."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from drivers.grbl_link import Command, GrblLink, GrblSettings, Restarted
from drivers.grbl_replies import ALARMS, StatusReport
from survey_model.base import Model
from survey_model.deadline import Deadline
from survey_model.devices import AxisLimits, MotionStatus
from survey_model.errors import DeviceError, HomingRequired, LinkError, MotionFault

MODES = "G21 G90 G94"
"""Sent before every move, as a reset or a startup block may have changed them."""

_ARRIVED_M = 0.001


@dataclass(frozen=True)
class AxisSetup:
    limits: AxisLimits
    travel_m: float
    seek_m_s: float


@dataclass
class _Task:
    kind: Literal["moving", "homing"]
    last: Command
    deadline: Deadline
    target_m: Mapping[str, float]
    failure: str | None = None


class Grbl(GrblLink):
    Settings: ClassVar[type[Model]] = GrblSettings
    RELEASES_MOTORS: ClassVar[str | None] = "Grbl switches its motors off at an alarm in motion, even with $1=255"
    """When the firmware switches its motors off although it is set to hold them.

    `check` and `doctor` warn a rig with a winch.
    """
    _DRIVER = "grbl"
    _ALARMS: ClassVar[Mapping[int, str]] = ALARMS
    _NEEDS_HOMING: ClassVar[int | None] = None
    """The alarm, if any, with which the firmware says at its start that it hasn't homed."""
    _HOMING_LOCK_ERROR: ClassVar[int | None] = None
    """The error, if any, with which it refuses to be unlocked before homing."""
    _ALARMS_THAT_CLOSE_OUTPUTS: ClassVar[tuple[int, ...]] = (1, 2, 3, 6, 7, 8, 9)
    _ALARMS_WITHOUT_RESET: ClassVar[tuple[int, ...]] = ()
    """After these it goes on answering. After any other it restarts, or waits to be reset."""

    _task: _Task | None
    _alarm: tuple[int, Deadline] | None
    """An alarm whose axes aren't known yet."""
    _fault: tuple[str, tuple[str, ...]] | None

    def open(self) -> None:
        self.close()
        self._reset_state()
        self._connect(self.settings.port, self.settings.baud)
        with self._changed:
            self._link_lost = self._error is not None
        try:
            # An Arduino restarts when its port opens. A board with native USB doesn't, so it is told to.
            if not self._has_booted():
                with self._changed:
                    self._reset()
                self._await(lambda: self._banner, "a Grbl banner", self.settings.boot_s)
            try:
                self._identify()
            except Restarted:  # its power-up banner arrived just after our reset
                self._identify()
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        with self._changed:
            if not self._link_lost and self._identified:
                self._stop_and_close_outputs()
            self._mark_link_lost("it isn't open")
        super().close()

    def snapshot(self) -> dict[str, Any]:
        pins = "".join(letter for letter in self._axes if self._report is not None and letter in self._report.pins)
        known = {"banner": self._banner, "build": self._build, "firmware_settings": self._values, "switches_down": pins}
        return {"driver": self._DRIVER, **known, **self.settings.model_dump()}

    def limits(self) -> Mapping[str, AxisLimits]:
        return {letter: axis.limits for letter, axis in self._axes.items()}

    def status(self) -> MotionStatus:
        with self._changed:
            self._check_motion()
            return MotionStatus(self._report_s, self._state(), self._position_m, self._homed)

    def start_homing(self) -> None:
        with self._switching, self._changed:  # a toggle couldn't be confirmed during homing
            self.abort()
            self._fault, self._homed = None, False
            seconds = sum(2 * axis.travel_m / axis.seek_m_s + 20 for axis in self._axes.values())
            self._task = _Task("homing", self._send("$H"), Deadline(self.clock, seconds), {})

    def start_move(self, target_m: Mapping[str, float], speed_m_s: float) -> None:
        with self._changed:
            seconds = self._check_move(target_m, speed_m_s)
            self._begin([self._move_line(target_m, speed_m_s)], target_m, seconds)

    def wait(self, timeout_s: float) -> bool:
        with self._changed:
            self._changed.wait_for(
                lambda: self._task is None or self._task.failure or self._fault or self._error, timeout_s
            )
            self._check_motion()
            if self._task is not None and self._task.failure:
                raise DeviceError(self.name, self._task.failure)
            return self._task is None

    def hold(self) -> None:
        with self._changed:
            if self._activity() == "homing":  # Grbl ignores a hold while it homes
                self.kill()
            else:
                self._held = True
                self._write(b"!")

    def kill(self) -> None:
        with self._changed:
            if self._task is not None and not self._task.last.done:
                self._task.failure = "it was stopped before the end of its move"
                self._homed = False
            if not self._restarting or self._link_lost:
                self._reset()

    def abort(self) -> None:
        with self._changed:
            if self._task is not None or self._held:
                self.hold()
            self._check()
            self._brake()
            self._check()

    def _reset_state(self) -> None:
        super()._reset_state()
        self._build: list[str] = []
        self._values: dict[str, str] = {}
        self._axes: dict[str, AxisSetup] = {}
        self._task = self._alarm = self._fault = None
        self._homed = self._held = self._unlocking = False

    def _has_booted(self) -> bool:
        """Wait for the banner of a board that restarts by itself."""
        return self._wait_for(lambda: self._banner, self.clock.deadline(self.settings.boot_s, 0.2))

    def _identify(self) -> None:
        self._build = self._ask("$I")
        self._values = self._read_settings()
        with self._changed:
            self._unit_m = 0.0254 if self._values.get("$13") == "1" else 0.001
            self._report = None
            self._await_report()
        try:
            self._axes = {letter: self._read_axis(index) for index, letter in enumerate(self._position_m)}
            self._pull_off_m = float(self._values.get("$27", "nan")) / 1000
        except (KeyError, ValueError) as error:
            raise LinkError(self.name, f"its setting {error} is missing or unreadable; is it {self._DRIVER}?") from None
        self._identified = True

    def _read_settings(self) -> dict[str, str]:
        return dict(line.partition("=")[::2] for line in self._ask("$$") if line.startswith("$"))

    def _read_axis(self, index: int) -> AxisSetup:
        speed, acceleration, travel = (self._positive(f"${base + index}") for base in (110, 120, 130))
        limits = AxisLimits(speed / 60_000, acceleration / 1000, bool(int(self._values["$23"]) >> index & 1))
        return AxisSetup(limits, travel / 1000, min(self._positive("$25"), speed) / 60_000)

    def _positive(self, key: str) -> float:
        if not 0 < (value := float(self._values[key])) < math.inf:
            raise ValueError(key)
        return value

    def _check_motion(self) -> None:
        if self._fault is not None:
            raise MotionFault(self.name, *self._fault)
        self._check()

    def _check_move(self, target_m: Mapping[str, float], speed_m_s: float) -> float:
        """Return the most seconds that this move should take."""
        self._await_report()
        self._check_motion()
        if not self._homed:
            raise DeviceError(self.name, "it must be homed before it moves")
        if self._task is not None:
            raise DeviceError(self.name, "its last move hasn't ended; wait for it or abort it")
        if not target_m or not set(target_m) <= set(self._axes):
            raise DeviceError(self.name, f"its axes are {', '.join(self._axes)}, not {list(target_m)}")
        if not (1e-6 <= speed_m_s < 100 and all(abs(value) < 1000 for value in target_m.values())):
            raise DeviceError(self.name, f"it can't move to {dict(target_m)} at {speed_m_s} m/s")
        slowest_m_s = min(speed_m_s, *(self._axes[letter].limits.max_speed_m_s for letter in target_m))
        distance_m = math.hypot(*(value - self._position_m[letter] for letter, value in target_m.items()))
        return distance_m / slowest_m_s + 2 * self._braking_s()

    def _braking_s(self) -> float:
        return max(
            (axis.limits.max_speed_m_s / axis.limits.acceleration_m_s2 for axis in self._axes.values()), default=0
        )

    @staticmethod
    def _move_line(target_m: Mapping[str, float], speed_m_s: float) -> str:
        """G53 makes the numbers machine coordinates, whatever work offset its EEPROM holds."""
        words = " ".join(f"{letter}{value * 1000:.3f}" for letter, value in target_m.items())
        return f"G53 G1 {words} F{speed_m_s * 60_000:.2f}"

    def _begin(self, lines: list[str], target_m: Mapping[str, float], seconds: float) -> None:
        last = self._send(MODES, *lines, "G4 P0")  # a move's `ok` means queued, but this one follows the motion
        self._task = _Task("moving", last, Deadline(self.clock, 2 * seconds + 2), dict(target_m))

    def _await_report(self) -> None:
        """Wait until any reset is over, and a report has followed it."""
        if not self._poll_until(lambda: self._report is not None and self._alarm is None, self.settings.boot_s):
            self._mark_link_lost("it doesn't report its status; check its power and its cable")
            self._check()

    def _reports(self, *states: str) -> bool:
        return self._report is not None and self._report.state.startswith(states)

    def _brake(self) -> None:
        """Wait for a feed hold to finish. A reset closes the valve, so it is used only if queued moves must be dropped."""
        self._await_report()
        if self._held:
            if not self._reports("Hold", "Alarm"):
                self._write(b"!")  # the first is lost if it came during a reset
            if not self._poll_until(lambda: self._reports("Hold:0", "Alarm"), 2 * self._braking_s()):
                self.kill()
                self._fail("it didn't brake when told to, so it was reset")
            elif self._sent or self._unsent or (self._task is not None and self._task.failure):
                self._reset()
            elif self._reports("Hold"):
                self._write(b"~")
                self._poll_until(lambda: not self._reports("Hold"), 1.0)
        if self._report is not None and not self._reports("Idle", "Alarm"):  # asleep, or held from its own panel
            self._reset()
        self._task, self._held = None, False
        self._await_report()

    def _stop_and_close_outputs(self) -> None:
        with suppress(DeviceError):
            if self._activity() != "idle":
                self.hold()
                self._brake()
            if any(self._outputs.values()):
                self.kill()
                self._await_report()

    def _prepare_output(self, on: bool) -> None:
        """Grbl doesn't act on a toggle while it homes, restarts or is locked."""
        while self._activity() == "homing" and not self._link_lost and self._error is None:
            self._changed.wait(0.1)
        self._await_report()
        if not self._reports("Alarm"):
            return
        if on:
            self._unlock()
        elif any(self._outputs.values()):  # an alarm has left one open, and a reset closes it whatever the alarm
            self._reset()
            self._await_report()

    def _unlock(self) -> None:
        """This is safe, as the driver itself refuses to move until it has homed."""
        banners, command = self._banners, self._send("$X")
        self._poll_until(
            lambda: command.error is not None or self._reports("Idle", "Hold") or self._banners != banners, 1.0
        )
        if self._banners != banners:
            self._refuse_after_reset()
        if command.error is not None and command.error == self._HOMING_LOCK_ERROR:
            raise HomingRequired(self.name, "its homing lock lets no output open before homing; home it first")
        if not self._reports("Idle", "Hold"):
            self._check()
            raise DeviceError(self.name, "it is locked by an alarm, so it can't switch an output on")

    def _activity(self) -> Literal["idle", "moving", "homing"]:
        return "idle" if self._task is None or self._task.failure or self._alarm else self._task.kind

    def _state(self) -> Literal["idle", "moving", "holding", "homing", "alarm"]:
        if self._activity() == "homing":
            return "homing"
        if self._alarm is not None or (self._report is None and not self._homed) or self._reports("Alarm", "Sleep"):
            return "alarm"
        if self._reports("Hold", "Door"):
            return "holding"
        return "moving" if self._activity() == "moving" or self._reports("Run", "Jog", "Home") else "idle"

    def _on_answer(self, command: Command) -> None:
        task = self._task
        if task is None or task.failure or self._alarm:
            return
        if command.error is not None and command.text != "$X":
            if task.kind == "moving":
                self.hold()
                task.failure = self._error_message(command)
            else:
                self._fault, self._task = (self._error_message(command), ()), None
            self._unsent.clear()
        elif command is task.last:
            self._poll()

    def _on_alarm(self, code: int, received_s: float) -> None:
        self._homed = False
        if code in self._ALARMS_THAT_CLOSE_OUTPUTS:
            self._outputs_off(received_s)
        if code != self._NEEDS_HOMING and not (self._restarting and code in (3, 6)):  # those follow our own reset
            self._alarm = self._alarm or (code, Deadline(self.clock, 1.0))
            if code in self._ALARMS_WITHOUT_RESET:
                self._unsent.clear()
                self._poll()
            else:
                self._expect_banner()  # so the `ok` that follows failed homing is ignored

    def _on_message(self, text: str) -> None:
        # It reports which switch was hit only after a reset. A stop button that is held locks it again.
        if "Reset to continue" in text and not self._unlocking:
            self._unlocking = True
            self._reset()

    def _on_report(self, report: StatusReport) -> None:
        task = self._task
        if self._alarm is not None:
            self._record_alarm(self._alarm[0], report)
        elif report.in_alarm and self._error is not None:
            self._homed = False  # it starts locked after the reset that was reported, which is no fault of the axes
        elif report.in_alarm:
            self._homed = False
            if task is not None and not task.failure and (task.last.done or task.kind == "moving"):
                self._fault, self._task = ("it is locked by an alarm; home it again", ()), None
        elif task is not None and task.last.done and not task.failure and report.state == "Idle":
            self._task = None
            self._homed = self._homed or task.kind == "homing"
            if any(abs(self._position_m[letter] - value) > _ARRIVED_M for letter, value in task.target_m.items()):
                self._fail("it stopped away from its target, so a command was garbled; check the cable's shielding")

    def _record_alarm(self, code: int, report: StatusReport | None) -> None:
        pressed = [letter for letter in self._axes if report is not None and letter in report.pins]
        axes = pressed if code in (1, 8) else []
        if code == 9 and report is not None:
            axes = [letter for letter in self._axes if letter not in pressed and self._gave_up_homing(letter)]
        elif code == 2 and self._task is not None:
            axes = [k for k, value in self._task.target_m.items() if not -self._axes[k].travel_m <= value <= 0]
        place = f" on axis {' and '.join(axes)}" if axes else ""
        message = f"alarm {code}{place}: {self._ALARMS.get(code, 'see its manual')}"
        self._fault = (message, tuple(axes))
        self._alarm, self._task, self._unlocking = None, None, False

    def _gave_up_homing(self, letter: str) -> bool:
        """Grbl counts each search from zero, and ends it after 1.5 times the travel, or 5 pull-offs if it is slow."""
        searched_m = abs(self._position_m[letter])
        return searched_m > 1.4 * self._axes[letter].travel_m or abs(searched_m - 5 * self._pull_off_m) < 1e-4

    def _mark_link_lost(self, message: str) -> None:
        if self._alarm is not None:  # whatever follows an alarm, a person must look before anything moves
            self._record_alarm(self._alarm[0], None)
        super()._mark_link_lost(message)

    def _tick(self) -> None:
        super()._tick()
        task = self._task
        if self._alarm is not None and self._alarm[1].over:
            self._record_alarm(self._alarm[0], None)
            self._reset()
        elif task is not None and not (task.failure or self._held or self._error) and task.deadline.over:
            self.hold()
            message = f"it is still {task.kind} long after it should have ended"
            if task.kind == "homing":
                self._fault, self._task = (message, ()), None
            else:
                self._fail(message)
