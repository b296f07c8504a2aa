"""Grbl 1.1h: its `$` commands, the G-code that a gantry needs, and homing."""

import math
import re
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from hil_sim.instruments.gcode import GcodeError, GcodeLine, parse
from hil_sim.instruments.grbl_core import GrblCore, Job
from survey_model.base import Floats


class SimulatedGrbl(GrblCore):
    LONGEST_LINE = 79
    SEARCH_TRAVELS = 1.5
    """How far homing looks for a switch, in lengths of the axis."""
    COMMANDS: ClassVar[frozenset[str]] = frozenset(
        ["G0", "G1", "G4", "G10", "G17", "G20", "G21", "G53", "G54", "G90", "G91", "G94", "M5", "M8", "M9"]
    )
    BUILD: ClassVar[tuple[str, ...]] = ("[VER:1.1h.20190830:]", "[OPT:V,15,128]")

    def _reset_modes(self) -> None:
        self._motion, self._units, self._distance, self._feed = "G0", "G21", "G90", 0.0
        self._at_next_move: Callable[[float], None] | None = None

    def _next_line(self) -> bool:
        end = re.search(rb"[\r\n]", self._rx)
        if end is None or self.steppers.held:
            return False
        text, self._rx = self._rx[: end.start()].decode("ascii"), self._rx[end.end() :]
        self._start(self._answer(re.sub(r"\s|\(.*?\)|;.*", "", text).upper()))
        return True

    def _answer(self, text: str) -> Job:
        try:
            yield from self._execute(text)
        except GcodeError as error:
            self._send_lines(f"error:{error.code}")
        else:
            self._send_lines("ok")

    def _execute(self, text: str) -> Job:
        if len(text) > self.LONGEST_LINE:
            raise GcodeError(11)
        if text.startswith("$"):
            yield from self._system(text[1:])
        elif text:
            if self._state in ("Alarm", "Jog"):
                raise GcodeError(9)
            yield from self._gcode(parse(text, self.COMMANDS, self.letters))

    def _system(self, text: str) -> Job:
        if text == "G":
            coolant = "M8" if self._outputs["flood"] else "M9"
            modes = f"{self._motion} G54 G17 {self._units} {self._distance} G94 M5 {coolant}"
            self._send_lines(f"[GC:{modes} T0 F{self._feed:.0f} S0]")
        elif text == "X":
            if self._alarm:
                self._send_lines("[MSG:Caution: Unlocked]")
            self._alarm = False
        elif text.startswith("J="):
            yield from self._jog(text[2:])
        elif self._state not in ("Idle", "Alarm"):
            raise GcodeError(8)
        elif text == "$":
            for number, value in self.settings.items():
                self._send_lines(f"${number}={value:.3f}" if isinstance(value, float) else f"${number}={value}")
        elif text == "I":
            self._send_lines(*self.BUILD)
        elif text == "H":
            yield from self._home()
        else:
            self._set(text)

    def _set(self, text: str) -> None:
        match = re.fullmatch(r"(\d+)=(-?\d+\.?\d*)", text)
        if not match or (number := int(match[1])) not in self.settings:
            raise GcodeError(3)
        if (value := float(match[2])) < 0 or (number >= 100 and value == 0):
            raise GcodeError(4)
        if number == 20 and value and not self.settings[22]:
            raise GcodeError(10)
        self.settings[number] = type(self.settings[number])(value)
        self._apply_settings()

    def _gcode(self, line: GcodeLine) -> Job:
        commands, values = line.commands, line.values
        motion = next(iter(commands & {"G0", "G1"}), self._motion)
        feed, moves = values.get("F", self._feed), "G10" not in commands and set(values) & set(self.letters)
        if moves and motion == "G1" and not feed:
            raise GcodeError(22)
        if commands & {"G4", "G10"} and "P" not in values:
            raise GcodeError(28)
        self._motion, self._feed = motion, feed
        self._units = next(iter(commands & {"G20", "G21"}), self._units)
        self._distance = next(iter(commands & {"G90", "G91"}), self._distance)
        if commands & {"G4", "G10", "M7", "M8", "M9"}:
            yield self._is_drained
        for command, channel in (("M7", "mist"), ("M8", "flood")):
            if commands & {command, "M9"}:
                self._switch(channel, command in commands)
        if "G4" in commands:
            yield self._time_s + values["P"]
        if "G10" in commands:
            given_m, named = self._words_m(line)
            wanted_m = self.steppers.end_m(self._time_s) - given_m if values.get("L") == 20 else given_m
            self._offset_m, self._offset_in = np.where(named, wanted_m, self._offset_m), 0
        if moves:
            target_m = self._target_m(line, self._distance)
            if self._is_beyond_travel(target_m):
                self._raise_alarm(2, ok_pending=True)
                yield math.inf
            self._jogging = False
            yield from self._queue(target_m, math.inf if motion == "G0" else feed * self._unit_m(line) / 60)

    def _jog(self, text: str) -> Job:
        if self._state not in ("Idle", "Jog"):
            raise GcodeError(8)
        line = parse(text, ("G20", "G21", "G53", "G90", "G91"), self.letters)
        if not line.values.get("F"):
            raise GcodeError(22)
        target_m = self._target_m(line, next(iter(line.commands & {"G90", "G91"}), self._distance))
        if self._is_beyond_travel(target_m):
            raise GcodeError(15)
        self._jogging = True
        yield from self._queue(target_m, line.values["F"] * self._unit_m(line) / 60)

    def _queue(self, target_m: Floats, speed_m_s: float) -> Job:
        yield lambda: len(self.steppers.blocks) < self.BLOCKS
        self.steppers.add(self._time_s, target_m, speed_m_s, self._at_next_move)
        self._at_next_move = None

    def _is_drained(self) -> bool:
        return not self.steppers.blocks and not self.steppers.held

    def _unit_m(self, line: GcodeLine) -> float:
        return 0.0254 if next(iter(line.commands & {"G20", "G21"}), self._units) == "G20" else 0.001

    def _words_m(self, line: GcodeLine) -> tuple[Floats, list[bool]]:
        given_m = np.array([line.values.get(letter, 0.0) for letter in self.letters]) * self._unit_m(line)
        return given_m, [letter in line.values for letter in self.letters]

    def _target_m(self, line: GcodeLine, distance: str) -> Floats:
        (given_m, named), end_m = self._words_m(line), self.steppers.end_m(self._time_s)
        origin_m = 0 if "G53" in line.commands else end_m if distance == "G91" else self._offset_m
        return np.where(named, origin_m + given_m, end_m)

    def _is_beyond_travel(self, target_m: Floats) -> bool:
        for letter, value_m, travel_mm in zip(self.letters, target_m, self._per_axis(130), strict=True):
            top_m = self.gantry.switches_m(letter)[1] if letter in self.gantry.axes else 0
            if self.settings[20] and not top_m - travel_mm / 1000 - 1e-9 <= value_m <= top_m + 1e-9:
                return True
        return False

    def _home(self) -> Job:
        """Z, then X and Y, then any others: seek, pull off, find the switch slowly, pull off."""
        if not self.settings[22]:
            raise GcodeError(5)
        self.steppers.homing = True
        yield from self._begin_homing()
        for letters in ("Z", "XY", "ABC"):
            if cycle := [letter for letter in letters if letter in self.gantry.axes]:
                travel_mm = max(self.settings[130 + self.letters.index(letter)] for letter in cycle)
                for feed, reach_mm in (
                    (self.settings[25], self.SEARCH_TRAVELS * travel_mm),
                    (self.settings[24], 5 * self.settings[27]),
                ):
                    self._begin_search(cycle)
                    yield from self._seek(cycle, feed, reach_mm / 1000)
                    yield from self._leg(cycle, -self.settings[27] / 1000, self.settings[25])
                    if set(cycle) & set(self.gantry.on_switch(self._time_s)):
                        yield from self._fail_homing(8)
                self._end_cycle(cycle)
        if self._report_requested:
            self._send_lines(self._status())
        self.steppers.homing = self._alarm = self._report_requested = False

    def _begin_homing(self) -> Job:
        yield from ()

    def _begin_search(self, cycle: list[str]) -> None:
        self._set_counted_position(dict.fromkeys(cycle, 0.0))

    def _end_cycle(self, cycle: list[str]) -> None:
        true_m = self.gantry.machine_m(self._time_s)
        self._set_counted_position({letter: true_m[letter] for letter in cycle})

    def _seek(self, cycle: list[str], feed: float, left_m: float) -> Job:
        gantry = self.gantry
        while True:
            ahead_m = {k: gantry.to_switch_m(self._time_s, k, gantry.homes_to_negative(k)) for k in cycle}
            seeking = [letter for letter in cycle if ahead_m[letter] > 1e-5 and letter not in gantry.pressed]
            if not seeking:
                return
            if left_m <= 0:
                yield from self._fail_homing(9)
            step_m = min([left_m, *(ahead_m[letter] for letter in seeking if not gantry.is_stuck(letter, True))])
            left_m -= step_m
            yield from self._leg(seeking, step_m, feed)

    def _leg(self, letters: list[str], towards_m: float, feed: float) -> Job:
        signs = [(-1 if self.gantry.homes_to_negative(k) else 1) if k in letters else 0 for k in self.letters]
        target_m = self.steppers.end_m(self._time_s) + towards_m * np.array(signs)
        self.steppers.add(self._time_s, target_m, feed / 60_000 * math.sqrt(len(letters)))
        yield self._is_drained
        yield self._time_s + self.settings[26] / 1000

    def _fail_homing(self, code: int) -> Job:
        self._raise_alarm(code, ok_pending=True)
        yield math.inf

    def _set_counted_position(self, position_m: dict[str, float]) -> None:
        counted_m = self.steppers.counted.position(self._time_s)
        pairs = zip(self.letters, counted_m.tolist(), strict=True)
        self.steppers.stop(self._time_s, np.array([position_m.get(letter, value) for letter, value in pairs]))
