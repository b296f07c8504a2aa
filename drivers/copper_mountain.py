"""Copper Mountain network analysers, through the socket or HiSLIP server of their S2VNA program."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from drivers.stepped_frequency import SteppedFrequency, SweepSettings
from survey_model.base import Array, Floats, Model


class CopperMountainSettings(SweepSettings):
    binary: bool = Field(False, description="Read sweeps as 32-bit floats")

    @model_validator(mode="after")
    def _can_be_binary(self) -> Self:
        if self.binary and self.resource.upper().endswith("::SOCKET"):
            raise ValueError("binary works only over HiSLIP, as with TCPIP0::HOST::hislip0::INSTR")
        return self


class CopperMountain(SteppedFrequency):
    Settings: ClassVar[type[Model]] = CopperMountainSettings
    settings: CopperMountainSettings
    _DRIVER = "copper-mountain"
    _MAKERS = ("CMT", "COPPER", "PLANAR")
    _BANDWIDTH, _POWER = "SENS1:BWID", "SOUR:POW"

    def _prepare(self) -> None:
        self._try("SYST:PRES", seconds=10)
        self._await_completion(10)
        self._set("CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL", "INIT1:CONT 1", "TRIG:SOUR BUS")

    def _set_sweep(self, frequency_hz: Floats) -> Floats:
        self._set(
            f"SENS1:FREQ:STAR {frequency_hz[0]:.0f}",
            f"SENS1:FREQ:STOP {frequency_hz[-1]:.0f}",
            f"SENS1:SWE:POIN {len(frequency_hz)}",
            "FORM:DATA ASC",
        )
        self._set_bandwidth_and_power()
        swept_hz = self._numbers(self._query("SENS1:FREQ:DATA?"))  # as text, since 32 bits would round them
        if self.settings.binary:
            self._set("FORM:DATA REAL32", "FORM:BORD SWAP")
        return swept_hz

    def _sweep(self, seconds: float) -> None:
        self._complete("TRIG:SEQ:SING", seconds)

    def _read(self, points: int) -> Array:
        return self._complex("CALC1:SEL:DATA:SDAT?", points, "<f4" if self.settings.binary else None)
