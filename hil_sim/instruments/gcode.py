"""Reads a line of G-code as Grbl does, with its error numbers."""

import re
from collections.abc import Collection
from dataclasses import dataclass

_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))?", re.ASCII)
_GROUPS = (("G0", "G1"), ("G20", "G21"), ("G90", "G91"), ("G4", "G10", "G53"), ("M7", "M8", "M9"))


class GcodeError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


@dataclass(frozen=True)
class GcodeLine:
    commands: frozenset[str]
    values: dict[str, float]


def parse(text: str, supported: Collection[str], letters: str) -> GcodeLine:
    """Read a line that is already in capitals, without spaces or comments."""
    commands: set[str] = set()
    values: dict[str, float] = {}
    place = 0
    while place < len(text):
        if not (word := _WORD.match(text, place)):
            raise GcodeError(1)
        if word[2] is None:
            raise GcodeError(2)
        letter, value, place = word[1], float(word[2]), word.end()
        if letter in "GM":
            command = f"{letter}{value:g}"
            if command not in supported:
                raise GcodeError(20)
            if any(command in group and commands.intersection(group) for group in _GROUPS):
                raise GcodeError(24 if command in _GROUPS[0] else 21)
            commands.add(command)
        elif letter not in letters + "FPLNST":
            raise GcodeError(20)
        elif letter in values:
            raise GcodeError(25)
        elif letter in "FP" and value < 0:
            raise GcodeError(4)
        else:
            values[letter] = value
    return GcodeLine(frozenset(commands), values)
