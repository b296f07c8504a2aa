"""Network analysers with an antenna on each port. The ground's pulse stands for the antennas' response."""

import math
from typing import Any, ClassVar

import numpy as np

from hil_sim.instruments.scpi import CABLE_DELAY_NS, Scpi, block
from hil_sim.world import World
from survey_model.base import Array, Floats

_MV_NS_FOR_UNITY = 200.0
_MAX_GRID = 1 << 17


class Analyser(Scpi):
    SWEEP: ClassVar[tuple[str, str, str, str]]
    """Its headers for the start, the stop, the points and the IF bandwidth."""

    def config(self) -> dict[str, Any]:
        mhz, (_, least_hz, most_hz) = self.world.antenna_mhz, self.NUMBERS[self.SWEEP[0]]
        band = {"start_mhz": max(mhz / 50, least_hz / 1e6), "stop_mhz": min(3 * mhz, most_hz / 1e6)}
        return super().config() | band

    def _preset(self, argument: str = "") -> None:
        super()._preset()
        self._measured: tuple[Floats, Array] | None = None
        self._pending: tuple[float, Floats] | None = None
        self._ends_s = 0.0

    def flush(self) -> None:
        if self._pending is not None:
            (middle_s, frequency_hz), self._pending = self._pending, None
            self._measured = frequency_hz, self._transmission(middle_s, frequency_hz)

    def _frequencies_hz(self) -> Floats:
        start_hz, stop_hz, points, _ = (self.numbers[header] for header in self.SWEEP)
        return np.linspace(start_hz, stop_hz, int(points))

    def _point_s(self) -> float:
        return 1 / self.numbers[self.SWEEP[3]]

    def _start_sweep(self) -> None:
        frequency_hz = self._frequencies_hz()
        if frequency_hz[-1] <= frequency_hz[0]:
            raise ValueError("no band")
        duration_s = len(frequency_hz) * self._point_s()
        self._pending, self._ends_s = (self.now_s + duration_s / 2, frequency_hz), self.now_s + duration_s

    def _sweep_and_wait(self, argument: str) -> None:
        self._start_sweep()
        self._busy_until_s = self._ends_s

    def _data(self) -> tuple[Floats, Array]:
        """Until a sweep ends, it still has the one before."""
        if self._ends_s <= self.now_s:
            self.flush()
        return self._measured or (self._frequencies_hz(), np.zeros(len(self._frequencies_hz()), complex))

    def _transmission(self, time_s: float, frequency_hz: Floats) -> Array:
        """S21(f) ∝ ∫ s(t) exp(−2πi·f·t) dt, with the antennas where they are in the middle of the sweep.

        The reflections of two periods 1/Δf go in, so that late ones wrap round as they do in a real sweep.
        """
        step_ghz, start_ghz = (frequency_hz[1] - frequency_hz[0]) / 1e9, frequency_hz[0] / 1e9
        rate_ghz = max(2.5 * frequency_hz[-1] / 1e9, 8 * self.world.antenna_mhz / 1000)
        count = math.ceil(rate_ghz / step_ghz)
        if count > _MAX_GRID:
            raise ValueError("the steps are too fine to simulate")
        dt_ns, lead_ns = 1 / (count * step_ghz), 1000 / self.world.antenna_mhz
        stacks = max(round(100_000 / self.numbers[self.SWEEP[3]]), 1)
        trace = self.world.traces(np.array([time_s]), dt_ns, 2 * count, lead_ns, stacks)[0]
        shifted = trace * np.exp(-2j * np.pi * start_ghz * dt_ns * np.arange(2 * count))
        spectrum = np.fft.fft(shifted.reshape(2, count).sum(axis=0))[: len(frequency_hz)] * dt_ns
        return spectrum * np.exp(-2j * np.pi * frequency_hz * 1e-9 * (CABLE_DELAY_NS - lead_ns)) / _MV_NS_FOR_UNITY

    def _pairs(self, parameter: str) -> Floats:
        """Anything but S21 shows an antenna's own reflection."""
        sweep = self._data()[1]
        return (sweep if parameter == "S21" else np.full(len(sweep), 0.3 + 0j)).view(float)


class SimulatedCopperMountain(Analyser):
    DRIVER = "copper-mountain"
    IDENTITY = "CMT, S5065, SIMULATED, 24.1.0/1.0"
    SWEEP = ("SENS1:FREQ:STAR", "SENS1:FREQ:STOP", "SENS1:SWE:POIN", "SENS1:BWID")
    NUMBERS: ClassVar = dict(
        zip(SWEEP, [(9e3, 9e3, 6.5e9), (6.5e9, 9e3, 6.5e9), (201, 2, 200_001), (1e4, 1, 1e5)], strict=True)
    ) | {"SOUR:POW": (0, -55, 5)}
    CHOICES: ClassVar = {
        "CALC1:PAR1:DEF": ("S11", "S21"),
        "CALC1:PAR1:SEL": ("",),
        "INIT1:CONT": ("1", "0"),
        "TRIG:SOUR": ("INT", "BUS"),
        "FORM:DATA": ("ASC",),  # binary needs HiSLIP
    }

    def __init__(self, name: str, world: World) -> None:
        super().__init__(name, world)
        self._handlers |= {
            "SYST:PRES": self._preset,
            "TRIG:SEQ:SING": self._trigger,
            "SENS1:FREQ:DATA?": lambda _: _text(self._frequencies_hz()),
            "CALC1:SEL:DATA:SDAT?": lambda _: _text(self._pairs(self.choices["CALC1:PAR1:DEF"])),
        }

    def _trigger(self, argument: str) -> None:
        if (self.choices["TRIG:SOUR"], self.choices["INIT1:CONT"]) != ("BUS", "1"):
            raise ValueError("it isn't waiting for a trigger")
        self._sweep_and_wait(argument)


class SimulatedFieldFox(Analyser):
    DRIVER = "fieldfox"
    IDENTITY = "Keysight Technologies,N9914A,SIMULATED,A.12.00"
    SWEEP = ("SENS:FREQ:STAR", "SENS:FREQ:STOP", "SENS:SWE:POIN", "SENS:BWID")
    NUMBERS: ClassVar = dict(
        zip(SWEEP, [(3e4, 3e4, 6.5e9), (6.5e9, 3e4, 6.5e9), (201, 3, 10_001), (1e4, 10, 1e5)], strict=True)
    ) | {"SOUR:POW": (-15, -45, 3)}
    CHOICES: ClassVar = {
        "INST": ('"CAT"', '"NA"'),
        "CALC:PAR1:DEF": ("S11", "S21"),
        "CALC:PAR1:SEL": ("",),
        "INIT:CONT": ("1", "0"),
        "FORM": ("ASC,0", "REAL,32"),
    }

    def __init__(self, name: str, world: World) -> None:
        super().__init__(name, world)
        self._handlers |= {"INIT:IMM": self._sweep_and_wait, "CALC:DATA:SDATA?": self._read}

    def _read(self, argument: str) -> str | bytes:
        pairs = self._pairs(self.choices["CALC:PAR1:DEF"] if self.choices["INST"] == '"NA"' else "S11")
        return _text(pairs) if self.choices["FORM"] == "ASC,0" else block(pairs.astype("<f4").tobytes())


class SimulatedLibreVna(Analyser):
    DRIVER = "librevna"
    IDENTITY = "LibreVNA,LibreVNA-GUI,SIMULATED,1.6.0"
    SWEEP = ("VNA:FREQ:START", "VNA:FREQ:STOP", "VNA:ACQ:POINTS", "VNA:ACQ:IFBW")
    NUMBERS: ClassVar = dict(
        zip(SWEEP, [(1e6, 1e5, 6e9), (6e9, 1e5, 6e9), (501, 2, 4501), (1e3, 6, 5e4)], strict=True)
    ) | {"VNA:STIM:LVL": (-10, -40, 0), "VNA:ACQ:AVG": (1, 1, 99)}
    CHOICES: ClassVar = {"DEV:CONN": ("",), "DEV:MODE": ("VNA", "SA", "SG")}
    _QUICKEST_POINT_S = 1e-4
    """Its data sheet gives 10,000 points a second at the widest bandwidth."""
    _stops_s: float

    def __init__(self, name: str, world: World) -> None:
        super().__init__(name, world)
        self.delete_s21(False)
        del self._handlers["SYST:ERR?"]
        self._handlers |= {
            "*ESR?": self._event_status,
            "VNA:ACQ:SINGLE": self._single,
            "VNA:ACQ:FIN?": lambda _: str(self._ends_s <= self.now_s).upper(),
            "VNA:TRAC:LIST?": lambda _: ",".join(self._traces),
            "VNA:TRAC:DATA?": self._read,
        }

    def delete_s21(self, on: bool) -> None:
        self._traces = ("S11", "S12", "S22") if on else ("S11", "S12", "S21", "S22")

    def _point_s(self) -> float:
        return max(super()._point_s(), self._QUICKEST_POINT_S)

    def _single(self, argument: str) -> None:
        """The GUI runs on until the point after a sweep's last has arrived, and ignores the command until then."""
        if self.now_s >= self._stops_s:
            self._start_sweep()
            self._stops_s = self._ends_s + self._point_s()

    def _preset(self, argument: str = "") -> None:
        super()._preset()
        self._stops_s = 0.0

    def _event_status(self, argument: str) -> str:
        status = 32 * bool(self._errors)
        self._errors.clear()
        return str(status)

    def _read(self, trace: str) -> str:
        if trace not in self._traces:
            raise ValueError(trace)
        rows = zip(self._data()[0].tolist(), self._pairs(trace).reshape(-1, 2).tolist(), strict=True)
        return ",".join([f"[{hz:.0f},{real:.6g},{imaginary:.6g}]" for hz, (real, imaginary) in rows])


def _text(values: Floats) -> str:
    return ",".join([f"{value:+.9E}" for value in values.tolist()])
