"""grblHAL, which can switch an output at a point of a move without slowing down."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from drivers.grbl_link import Command
from drivers.grbl_pulsing import PulsingGrbl
from drivers.grbl_replies import ALARMS, ERRORS, StatusReport

_SHORTEST_SWITCHING_MOVE_S = 0.1
"""M62 or M63 on a move of less than about 90 ms crashes the firmware. Moves of 100 ms were seen to work."""


class GrblHal(PulsingGrbl):
    RELEASES_MOTORS = "grblHAL can switch its motors off at an alarm in motion, even with $1=255"
    min_pulse_interval_s = 2 * _SHORTEST_SWITCHING_MOVE_S
    _DRIVER = "grblhal"
    _RX_BYTES = 1023
    _NEEDS_HOMING = 11
    _HOMING_LOCK_ERROR = 46
    _ERRORS: ClassVar[Mapping[int, str]] = ERRORS | {46: "it must be homed first"}
    _ALARMS: ClassVar[Mapping[int, str]] = ALARMS | {10: "its emergency stop is pressed", 17: "a motor has a fault"}

    def _step(self, to_half_way: str, to_next: str) -> list[str]:
        """M62 and M63 take effect as the next move starts."""
        return [self._switch("M62"), to_half_way, self._switch("M63"), to_next]

    def _handle_report(self, report: StatusReport, received_s: float) -> bool:
        """It reports the state Home once, closes its outputs 0.1 s later, and says no more until homing ends."""
        if report.state == "Home":
            self._outputs_off(received_s, "homing")
            report = replace(report, accessories=None)
        return super()._handle_report(report, received_s)

    def _on_answer(self, command: Command) -> None:
        super()._on_answer(command)
        if command.error is not None and command.text:
            self._send("")  # until an empty line, it answers all G-code with the same error
