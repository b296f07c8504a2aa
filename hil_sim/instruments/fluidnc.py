"""FluidNC 4.0, as far as it differs from Grbl on the wire."""

import re
from functools import partial
from typing import ClassVar

from hil_sim.instruments.gcode import GcodeError
from hil_sim.instruments.grbl_core import ALARM_S, Job
from hil_sim.instruments.grbl_successors import SimulatedGrblSuccessor
from hil_sim.ports import TcpPort

_ALARMS = {
    1: "Hard Limit",
    2: "Soft Limit",
    3: "Abort Cycle",
    6: "Homing Fail Reset",
    8: "Homing Fail Pulloff",
    9: "Homing Fail Approach",
    13: "Hard Stop",
    14: "Unhomed",
}
_CRITICAL = (1, 2, 13)
"""The alarms that only a reset ends."""
_BAD_PIN = (
    "[MSG:ERR: gpio.22 - Unavailable GPIO]",
    "[MSG:ERR: Configuration error at /machine/control: Pin creation failed]",
)


class SimulatedFluidNc(SimulatedGrblSuccessor):
    DRIVER = "fluidnc"
    BANNER = "Grbl 4.0 [FluidNC v4.0.4 (wifi) '$' for help]"
    BUILD = ("[VER:4.0 FluidNC v4.0.4 (wifi) :]", "[OPT:PHS]", "[MSG:Machine: Simulated]")
    RX_BYTES = 256
    LINE_END = "\n"
    ANSWERS_WHILE_HOMING = True
    SEARCH_TRAVELS = 1.1
    _NUMBERS: ClassVar[dict[str, int]] = {
        "steps_per_mm": 100,
        "max_rate_mm_per_min": 110,
        "acceleration_mm_per_sec2": 120,
        "max_travel_mm": 130,
    }
    _FLAGS: ClassVar[dict[str, int]] = {"soft_limits": 20, "motor0/hard_limits": 21}
    _is_misconfigured = _stop_is_pressed = _is_configuration_alarm = False

    def misconfigure(self, on: bool) -> None:
        """Restart with a pin in its configuration that the board lacks, or without that pin again."""
        self._is_misconfigured = on
        self.reset()

    def press_stop(self, on: bool) -> None:
        self._stop_is_pressed = on
        if on and not self._ignores_input:
            self._time_s = self.now_s
            self._send_lines("[MSG:INFO: Stopped by estop_pin]")
            self._raise_alarm(13)
            self._work()

    def _opened(self) -> None:
        """A serial port resets the ESP32 through DTR. A connection over the network doesn't."""
        if not isinstance(self.port, TcpPort):
            self.reset()

    def _boot(self) -> Job:
        self._startup_log = ["[MSG:INFO: FluidNC v4.0.4]", *_BAD_PIN * self._is_misconfigured]
        self._send_lines("rst:0x1 (POWERON_RESET),boot:0x13", *self._startup_log)
        if join_s := self.world.spec.wifi_join_s:
            self._send_lines("[MSG:INFO: Connecting to STA SSID:field]")
            yield self._time_s + join_s
        self._is_configuration_alarm = self._is_misconfigured
        self._alarm |= self._is_misconfigured
        yield from super()._boot()

    def _send_locked_message(self) -> None:
        if self._is_configuration_alarm:
            self._send_lines("[MSG:ERR: Configuration is invalid. Check boot messages for ERR's.]")

    def _announce(self, code: int) -> None:
        self._alarm = True
        self._send_lines(f"[MSG:INFO: ALARM: {_ALARMS[code]}]", f"ALARM:{code}")

    def _raise_alarm(self, code: int, ok_pending: bool = False) -> None:
        """An alarm keeps the motors energised, and leaves the outputs to the reset."""
        self._stop()
        self._ok_pending = ok_pending
        self._announce(code)
        if code in _CRITICAL:
            self._start(self._lock_up())
        else:
            self._close_outputs()
            self._start(self._restart(ALARM_S))

    def _lock_up(self) -> Job:
        yield self._time_s + ALARM_S
        self._send_lines("[MSG:ERR: Reset to continue]")
        self._critical = True
        yield lambda: False

    def _soft_reset(self) -> None:
        if self._critical:
            self._announce(14)
        elif self._is_configuration_alarm:  # after this, only the startup log shows that the outputs are dead
            self._alarm = self._is_configuration_alarm = False
        super()._soft_reset()

    def _home(self) -> Job:
        if self._stop_is_pressed:
            raise GcodeError(40)
        if self._is_configuration_alarm:
            raise GcodeError(152)
        try:
            yield from super()._home()
        except _HomingFailed as failure:
            self.steppers.homing = False
            self._announce(failure.alarm)
            yield self._time_s + ALARM_S

    def _begin_search(self, cycle: list[str]) -> None:
        """FluidNC doesn't zero its position at the start of a search."""

    def _end_cycle(self, cycle: list[str]) -> None:
        super()._end_cycle(cycle)
        self._send_lines(f"[MSG:Homed:{''.join(cycle)}]")

    def _fail_homing(self, code: int) -> Job:
        raise _HomingFailed(code)

    def _switch(self, channel: str, on: bool) -> None:
        super()._switch(channel, on and not self._is_misconfigured)

    def _pins(self) -> str:
        return super()._pins() + "E" * self._stop_is_pressed

    def _synchronise(self, switch: "partial[None]") -> Job:
        yield self._is_drained
        switch(self._time_s)

    def _system(self, text: str) -> Job:
        if text.startswith("/"):
            self._send_lines(f"${text.lower()}={self._item(text.lower())}")
        elif text == "$":
            self._send_lines(f"$10={self.settings[10]}")  # the axes are in its YAML file
        elif text == "SS":
            self._send_lines(*self._startup_log)
        elif text == "X" and self._is_configuration_alarm:
            raise GcodeError(152)
        else:
            yield from super()._system(text)

    def _item(self, path: str) -> str:
        if path == "/report_inches":
            return str(bool(self.settings[13])).lower()
        if path == "/stepping/idle_ms":
            return str(self.settings[1])
        if match := re.fullmatch(rf"/axes/([{self.letters.lower()}])/(.+)", path):
            letter, item = match[1].upper(), match[2]
            if item in self._NUMBERS:
                return f"{self.settings[self._NUMBERS[item] + self.letters.index(letter)]:.3f}"
            if item in self._FLAGS:
                return str(letter in self.gantry.axes and bool(self.settings[self._FLAGS[item]])).lower()
            if letter in self.gantry.axes and item == "homing/positive_direction":
                return str(not self.gantry.homes_to_negative(letter)).lower()
            if letter in self.gantry.axes and item == "homing/seek_mm_per_min":
                return f"{self.settings[25]:.3f}"
        raise GcodeError(3)


class _HomingFailed(Exception):
    """Ends the homing cycle with an alarm, but with no reset: `$H` still gets its `ok`."""

    def __init__(self, alarm: int) -> None:
        self.alarm = alarm
