"""Grbl's successors have digital outputs, which can trigger a radar by distance."""

import math
from collections.abc import Mapping
from typing import ClassVar

from pydantic import Field

from drivers.grbl import Grbl
from drivers.grbl_link import GrblSettings
from survey_model.base import Model
from survey_model.errors import DeviceError

MAX_PULSES = 100_000


class PulsingSettings(GrblSettings):
    trigger_output: int | None = Field(None, ge=0, le=63, description="The n of M62 Pn that is wired to the radar")
    pulse_s: float = Field(0.005, ge=0.001, le=1, description="The length of a pulse that is made at rest")


class PulsingGrbl(Grbl):
    Settings: ClassVar[type[Model]] = PulsingSettings
    settings: PulsingSettings
    min_pulse_interval_s: ClassVar[float] = 0.0

    def can_pulse(self) -> bool:
        return self.settings.trigger_output is not None

    def start_pulsed_move(self, target_m: Mapping[str, float], speed_m_s: float, pulses: int) -> None:
        """The move is slowed, if that is needed to keep its pulses `min_pulse_interval_s` apart."""
        if not self.can_pulse():
            raise DeviceError(self.name, "set trigger_output to the output that is wired to the radar")
        if not 2 <= pulses <= MAX_PULSES:
            raise DeviceError(self.name, f"a move takes 2 to {MAX_PULSES} pulses, not {pulses}")
        with self._changed:
            seconds = self._check_move(target_m, speed_m_s)
            start_m = self._position_m
            step_m = math.hypot(*(value - start_m[k] for k, value in target_m.items())) / (pulses - 1)
            if step_m < speed_m_s * self.min_pulse_interval_s:
                speed_m_s = step_m / self.min_pulse_interval_s
                seconds = self._check_move(target_m, speed_m_s)

            def move(half_steps: int) -> str:
                share = half_steps / (2 * pulses - 2)
                point_m = {k: start_m[k] + share * (value - start_m[k]) for k, value in target_m.items()}
                return self._move_line(point_m, speed_m_s)

            lines = [self._switch("M65")]  # an aborted move may have left it on
            for station in range(pulses - 1):
                lines += self._step(move(2 * station + 1), move(2 * station + 2))
            # Allow for a stop at every station.
            seconds += pulses * (2 * self._braking_s() + self.settings.pulse_s)
            self._begin([*lines, *self._pulse_at_rest()], target_m, seconds)

    def _step(self, to_half_way: str, to_next: str) -> list[str]:
        """Return the lines that pulse at this station, and go on to the next."""
        raise NotImplementedError

    def _pulse_at_rest(self) -> list[str]:
        return ["G4 P0", self._switch("M64"), f"G4 P{self.settings.pulse_s:.3f}", self._switch("M65")]

    def _switch(self, command: str) -> str:
        return f"{command} P{self.settings.trigger_output}"
