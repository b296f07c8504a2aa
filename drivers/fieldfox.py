"""The Keysight FieldFox, in its network analyser mode."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from drivers.stepped_frequency import MAX_POINTS, SteppedFrequency, SweepSettings
from survey_model.base import Array, Floats, Model


class FieldFoxSettings(SweepSettings):
    byte_order: Literal["little", "big"] | None = Field(None, description="Of binary sweeps. Left out: read text")


class FieldFox(SteppedFrequency):
    Settings: ClassVar[type[Model]] = FieldFoxSettings
    settings: FieldFoxSettings
    _DRIVER = "fieldfox"
    _MAKERS = ("KEYSIGHT", "AGILENT")
    _BANDWIDTH, _POWER = "SENS:BWID", "SOUR:POW"

    def _prepare(self) -> None:
        self._complete('INST "NA"', 20)
        self._set("CALC:PAR1:DEF S21", "CALC:PAR1:SEL", "INIT:CONT 0")

    def _set_sweep(self, frequency_hz: Floats) -> Floats:
        self._set(
            f"SENS:FREQ:STAR {frequency_hz[0]:.0f}",
            f"SENS:FREQ:STOP {frequency_hz[-1]:.0f}",
            f"SENS:SWE:POIN {len(frequency_hz)}",
            "FORM REAL,32" if self.settings.byte_order else "FORM ASC,0",
        )
        self._set_bandwidth_and_power()
        items = ("FREQ:STAR", "FREQ:STOP", "SWE:POIN")
        start_hz, stop_hz, points = (self._numbers(self._query(f"SENS:{item}?"), 1)[0] for item in items)
        return np.linspace(start_hz, stop_hz, int(np.clip(points, 1, MAX_POINTS + 1)))

    def _sweep(self, seconds: float) -> None:
        self._complete("INIT:IMM", seconds)

    def _read(self, points: int) -> Array:
        binary = {"little": "<f4", "big": ">f4", None: None}[self.settings.byte_order]
        return self._complex("CALC:DATA:SDATA?", points, binary)
