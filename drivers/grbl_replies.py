"""The lines that a controller of the Grbl family sends, and what its codes mean."""

import re
from dataclasses import dataclass

LETTERS = "XYZABC"
OUTPUTS = {"flood": ("F", b"\xa0"), "mist": ("M", b"\xa1")}
"""Each channel's letter in a status report, and the real-time byte that toggles it."""

ERRORS = {
    1: "a letter was expected",
    2: "a bad number",
    3: "an unknown $ command",
    4: "a negative value",
    5: "homing is disabled; set $22=1",
    7: "its EEPROM was unreadable, and now holds the defaults",
    8: "it isn't idle",
    9: "it is locked until it is homed",
    10: "soft limits need homing",
    11: "the line is too long",
    15: "the jog is beyond its travel",
    16: "a bad jog",
    20: "its firmware lacks this command, or the output that it names",
    21: "a modal conflict",
    22: "no feed rate",
    24: "two axis commands",
    28: "a missing value",
}
ALARMS = {
    1: "a limit switch was hit",
    2: "a move was beyond the controller's soft limits; compare $130 to $132 with the rig",
    3: "it was reset in motion",
    4: "the probe failed",
    5: "the probe failed",
    6: "it was reset while homing",
    7: "the door opened while homing",
    8: "homing couldn't pull off the switch; check its wiring and $27",
    9: "homing found no switch; check the switch, the motor and the travel setting",
    10: "homing of a dual axis failed",
}

_NUMBER = r"-?\d{1,9}(?:\.\d{1,9})?"
_POINT = re.compile(rf"{_NUMBER}(?:,{_NUMBER}){{0,7}}", re.ASCII)
_STATE = re.compile(r"(Idle|Run|Jog|Home|Check|Sleep|Tool|Alarm|Hold|Door)(:\d{1,3})?", re.ASCII)
_BANNER = re.compile(r"Grbl(HAL)? \d.*\]")


@dataclass(frozen=True)
class StatusReport:
    """A status report. Lengths are in the controller's reporting unit."""

    state: str
    position: tuple[float, ...]
    is_machine: bool
    """False where the position is WPos, which is MPos less the offset."""
    offset: tuple[float, ...] | None
    pins: str
    accessories: str | None
    """None where this report doesn't say: Grbl names the outputs that are on only beside `Ov:`."""

    @property
    def in_alarm(self) -> bool:
        return self.state.startswith("Alarm")


def parse_report(line: str) -> StatusReport | None:
    """Read `<State|Key:value|…>`. Return None for anything that is malformed."""
    if not (line.startswith("<") and line.endswith(">")):
        return None
    state, *parts = line[1:-1].split("|")
    fields = dict(part.partition(":")[::2] for part in parts)
    position = _point(fields.get("MPos") or fields.get("WPos"))
    offset = _point(fields.get("WCO"))
    if position is None or not _STATE.fullmatch(state) or ("WCO" in fields and len(offset or ()) != len(position)):
        return None
    accessories = fields.get("A", "" if "Ov" in fields else None)
    return StatusReport(state, position, "MPos" in fields, offset, fields.get("Pn", ""), accessories)


def parse_code(line: str, prefix: str) -> int | None:
    """Return the N of `error:N` or `ALARM:N`."""
    match = re.fullmatch(rf"{prefix}:(\d{{1,3}})", line, re.ASCII)
    return int(match[1]) if match else None


def is_banner(line: str) -> bool:
    """A board's bootloader may leave noise in front of it."""
    return not line.startswith("[") and _BANNER.search(line) is not None


def _point(text: str | None) -> tuple[float, ...] | None:
    return tuple(map(float, text.split(","))) if text and _POINT.fullmatch(text) else None
