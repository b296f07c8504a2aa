"""FluidNC. It switches an output only at rest, so a pulsed move stops at each station."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

from drivers.grbl_link import RESTARTED
from drivers.grbl_pulsing import PulsingGrbl
from drivers.grbl_replies import ALARMS, ERRORS
from survey_model.errors import DeviceError

_PER_AXIS = {100: "steps_per_mm", 110: "max_rate_mm_per_min", 120: "acceleration_mm_per_sec2", 130: "max_travel_mm"}
_LIMITS = {"soft": "soft_limits", "hard": "motor0/hard_limits"}
_IDLE_DELAY = "stepping/idle_ms"
_LONGEST_BOOT_S = 60.0
"""Joining Wi-Fi can delay the banner by about 40 s."""
_SEARCHED_M = 0.001
"""An axis that has moved this far since homing began was looking for its switch."""
_MAX_ERRORS = 20
_INVALID = re.compile(r"config|error at|ignored key|critical error|\bpins?\b|_pin\b|defined", re.IGNORECASE)
"""Tells the errors of its startup that put it in its configuration alarm from those that don't."""


class FluidNc(PulsingGrbl):
    RELEASES_MOTORS = None
    _DRIVER = "fluidnc"
    _NEEDS_HOMING = 14
    _ALARMS_THAT_CLOSE_OUTPUTS = (3, 6)  # these are resets; any other alarm leaves the outputs as they are
    _ALARMS_WITHOUT_RESET = (7, 8, 9, 10, 11, 12, 15, 17, 18)
    _ALARMS: ClassVar[Mapping[int, str]] = ALARMS | {
        2: "a move was beyond the controller's soft limits; compare max_travel_mm and mpos_mm with the rig",
        8: "homing couldn't pull off the switch; check its wiring and pulloff_mm",
        9: "homing found no switch; check the switch, the motor and max_travel_mm",
        10: "the spindle has a fault",
        11: "a control or limit input was active at its start",
        12: "a switch was down as homing began, and it can't tell at which end; move the axis off it",
        13: "its emergency stop or its fault input was triggered",
        15: "it is set to start in an alarm",
        16: "its I/O expander has reset; switch it off and on",
        17: "a line of G-code failed",
        18: "the probe touched outside a probing move",
    }
    _ERRORS: ClassVar[Mapping[int, str]] = ERRORS | {
        5: "no axis has a homing cycle in its configuration",
        13: "its safety door is open",
        40: "an input such as the emergency stop is still active; release it",
        152: "its configuration is invalid",
    }

    _unhomed_from_m: dict[str, float]
    """Where each axis that has yet to home stood when homing began."""

    def snapshot(self) -> dict[str, Any]:
        """`setting_names` gives the item of the YAML file that each of Grbl's settings stands for."""
        warnings = [f"it reported at its start: {error}" for error in self._startup_errors]
        return super().snapshot() | {"setting_names": self._names, "limits_off": self._limits_off, "warnings": warnings}

    def start_homing(self) -> None:
        with self._changed:
            self._unhomed_from_m = dict(self._position_m)
        super().start_homing()

    def _step(self, to_half_way: str, to_next: str) -> list[str]:
        return [*self._pulse_at_rest(), to_next]

    def _reset_state(self) -> None:
        super()._reset_state()
        self._is_booting = False
        self._collects_errors = True
        self._startup_errors: list[str] = []
        self._names: dict[str, str] = {}
        self._limits_off: dict[str, dict[str, str]] = {}
        self._unhomed_from_m = {}

    def _has_booted(self) -> bool:
        """A board that has begun to log its startup is given the time to join Wi-Fi."""
        return super()._has_booted() or (
            self._is_booting and self._wait_for(lambda: self._banner, self.clock.deadline(_LONGEST_BOOT_S))
        )

    def _on_message(self, text: str) -> None:
        super()._on_message(text)
        self._is_booting = True
        kind, _, rest = (part.strip() for part in text.partition(":"))
        if kind == "Homed":
            self._unhomed_from_m = {k: value for k, value in self._unhomed_from_m.items() if k not in rest}
        elif kind == "ERR" and self._collects_errors and "Reset to continue" not in rest:
            self._startup_errors = list(dict.fromkeys([*self._startup_errors, rest[:200]]))[:_MAX_ERRORS]

    def _on_alarm(self, code: int, received_s: float) -> None:
        was_moving = self._activity() == "moving"
        super()._on_alarm(code, received_s)
        if was_moving and code in self._ALARMS_WITHOUT_RESET:
            self._reset()  # drops the moves that it has queued

    def _gave_up_homing(self, letter: str) -> bool:
        """FluidNC keeps counting steps during a search, and reports each axis that has homed."""
        position_m = self._position_m[letter]
        return abs(position_m - self._unhomed_from_m.get(letter, position_m)) > _SEARCHED_M

    def _handle_line(self, line: str, received_s: float) -> bool:
        if self._identified and line.startswith(("ets ", "rst:", "ESP-ROM")):  # the ESP32's bootloader
            self._fail(RESTARTED)
        return super()._handle_line(line, received_s)

    def _read_settings(self) -> dict[str, str]:
        """Return the items of its YAML configuration that matter here, under Grbl's numbers."""
        self._check_configuration()
        values = {"$13": str(int(self._item("report_inches") == "true"))}
        names = {"$1": _IDLE_DELAY}
        negative, seeks = 0, []
        with self._changed:
            self._await_report()
        for index, letter in enumerate(self._position_m):
            axis = f"axes/{letter.lower()}"
            items = {f"${base + index}": f"{axis}/{item}" for base, item in _PER_AXIS.items()}
            values |= {key: self._item(path) for key, path in items.items()}
            names |= items
            negative |= (self._item(f"{axis}/homing/positive_direction") == "false") << index
            if seek := self._item(f"{axis}/homing/seek_mm_per_min"):
                seeks.append(seek)
            limits = {kind: f"{axis}/{item}" for kind, item in _LIMITS.items()}
            self._limits_off[letter] = {kind: path for kind, path in limits.items() if self._item(path) == "false"}
        if idle_ms := self._item(_IDLE_DELAY):
            values["$1"] = idle_ms
        self._names = names
        slowest = min(seeks, key=float, default=values["$110"])
        return values | {"$22": str(int(bool(seeks))), "$23": str(negative), "$25": slowest}

    def _check_configuration(self) -> None:
        """A reset ends the alarm of an invalid configuration and leaves the outputs dead, so read the startup log."""
        self._ask("$SS", required=False)
        with self._changed:
            self._collects_errors = False
        if errors := [error for error in self._startup_errors if _INVALID.search(error)]:
            causes = "; ".join(error for error in self._startup_errors if "is invalid" not in error) or errors[0]
            raise DeviceError(
                self.name, f"its configuration is invalid ({causes}); correct its YAML file and restart it"
            )

    def _item(self, path: str) -> str:
        """Return an empty string for an item that the configuration leaves out."""
        lines = self._ask(f"$/{path}", required=False)
        return next((line.partition("=")[2].strip().lower() for line in lines if line.startswith("$/")), "")
