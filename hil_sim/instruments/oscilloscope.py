"""An InfiniiVision oscilloscope behind a pulser, which runs free or is fired by the motion controller."""

import math
from typing import Any, ClassVar

import numpy as np

from hil_sim.instruments.scpi import CABLE_DELAY_NS, Scpi, block
from hil_sim.world import World

_PULSE_RATE_HZ = 1000
_FINEST_S = 25e-12
_POINTS = (100, 250, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)
_MIDDLE = 32_768


class SimulatedOscilloscope(Scpi):
    DRIVER = "oscilloscope"
    IDENTITY = "KEYSIGHT TECHNOLOGIES,DSO-X 6002A,SIMULATED,07.50"
    NUMBERS: ClassVar = {
        "TIM:RANG": (1e-3, 1e-9, 500),
        "TIM:POS": (0, -1, 1),
        "CHAN1:RANG": (40, 0.008, 40),
        "ACQ:COUN": (8, 2, 65_536),
        "ACQ:SEGM:COUN": (2, 2, 1000),
        "ACQ:SEGM:IND": (1, 1, 1000),
        "WAV:POIN": (1000, 100, 50_000),
    }
    CHOICES: ClassVar = {
        "TIM:MODE": ("MAIN",),
        "TIM:REF": ("CENT",),
        "TRIG:SWE": ("AUTO", "NORM"),
        "ACQ:MODE": ("RTIM", "SEGM"),
        "ACQ:TYPE": ("NORM", "AVER"),
        "WAV:SOUR": ("CHAN1",),
        "WAV:FORM": ("BYTE", "WORD"),
        "WAV:BYT": ("MSBF", "LSBF"),
        "WAV:UNS": ("1",),
    }

    def __init__(self, name: str, world: World) -> None:
        super().__init__(name, world)
        world.on_pulse = self._pulse
        self._handlers |= {
            "DIG": self._digitise,
            "SING": self._arm,
            "STOP": self._stop,
            "AER?": self._arm_event,
            "WAV:SEGM:COUN?": lambda _: f"{len(self._taken_s):+d}",
            "WAV:SEGM:TTAG?": lambda _: f"{self._chosen_s() - self._taken_s[0]:+.9E}",
            "WAV:PRE?": self._preamble,
            "WAV:DATA?": self._waveform,
        }

    def config(self) -> dict[str, Any]:
        return super().config() | {"range_v": 0.12} | ({"pulsed": True} if self.world.spec.trigger_cable else {})

    def drop(self, traces: int) -> None:
        self._to_miss = traces

    def _preset(self, argument: str = "") -> None:
        super()._preset()
        self._taken_s: list[float] = []
        self._armed = self._was_armed = False
        self._to_miss = 0

    def _stacks(self) -> int:
        averaging = self.choices["ACQ:TYPE"] == "AVER" and self.choices["ACQ:MODE"] == "RTIM"
        return int(self.numbers["ACQ:COUN"]) if averaging else 1

    def _digitise(self, argument: str) -> None:
        self._busy_until_s = self.now_s + self._stacks() / _PULSE_RATE_HZ
        self._taken_s = [(self.now_s + self._busy_until_s) / 2]

    def _arm(self, argument: str) -> None:
        self._taken_s, self._armed, self._was_armed = [], True, True

    def _stop(self, argument: str) -> None:
        if self.world.spec.refuses_idle_stop and not self._armed:
            raise ValueError("it is stopped already")
        self._armed = False

    def _arm_event(self, argument: str) -> str:
        was_armed, self._was_armed = self._was_armed, False
        return f"{was_armed:+d}"

    def _pulse(self, time_s: float) -> None:
        if self._armed and self._to_miss and self._taken_s:
            self._to_miss -= 1
        elif self._armed:
            self._taken_s.append(time_s)
            self._armed = self.choices["ACQ:MODE"] == "SEGM" and len(self._taken_s) < self.numbers["ACQ:SEGM:COUN"]

    def _chosen_s(self) -> float:
        index = int(self.numbers["ACQ:SEGM:IND"]) - 1 if self.choices["ACQ:MODE"] == "SEGM" else 0
        if index >= len(self._taken_s):
            raise ValueError("there is no such waveform")
        return self._taken_s[index]

    def _time_base(self) -> tuple[int, float, float]:
        """Return the points, their interval and the first one's time after the trigger."""
        range_s = self.numbers["TIM:RANG"]
        offered = max(points for points in _POINTS if points <= self.numbers["WAV:POIN"])
        points = min(offered, math.floor(range_s / _FINEST_S + 1e-6))
        return points, range_s / points, self.numbers["TIM:POS"] - range_s / 2

    def _preamble(self, argument: str) -> str:
        (points, step_s, start_s), is_word = self._time_base(), self.choices["WAV:FORM"] == "WORD"
        middle = _MIDDLE if is_word else 128
        kind = f"{is_word:+d},{2 * (self._stacks() > 1):+d},{points:+d},{self._stacks():+d}"
        return (
            f"{kind},{step_s:+.8E},{start_s:+.8E},+0,{self.numbers['CHAN1:RANG'] / 2 / middle:+.8E},+0.0E+00,+{middle}"
        )

    def _waveform(self, argument: str) -> bytes:
        (points, step_s, start_s), stacks = self._time_base(), self._stacks()
        lead_ns = CABLE_DELAY_NS - start_s * 1e9
        trace_mv = self.world.traces(np.array([self._chosen_s()]), step_s * 1e9, points, lead_ns, stacks)[0]
        # Its converter has 8 bits, and averaging wins up to 4 more.
        quantum = 256 >> min(stacks.bit_length() - 1, 4)
        codes = _MIDDLE + quantum * np.rint(trace_mv / 1000 / self.numbers["CHAN1:RANG"] * 2 * _MIDDLE / quantum)
        codes = codes.clip(0x0100, 0xFF00)
        if self.choices["WAV:FORM"] == "BYTE":
            return block((codes // 256).astype("u1").tobytes())
        return block(codes.astype("<u2" if self.choices["WAV:BYT"] == "LSBF" else ">u2").tobytes())
