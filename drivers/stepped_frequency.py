"""A network analyser as a radar: S21 between two antennas, swept in steps, and turned into a time trace."""

import math
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from drivers.scpi import ScpiRadar, ScpiSettings
from survey_model.base import Array, Floats
from survey_model.devices import RadarSettings, Traces
from survey_model.errors import DeviceError

MAX_POINTS = 10_001


class SweepSettings(ScpiSettings):
    start_mhz: PositiveFloat
    stop_mhz: PositiveFloat
    points: int | None = Field(None, ge=2, le=MAX_POINTS, description="Left out: enough for twice the window")
    if_bandwidth_hz: PositiveFloat = 30_000
    power_dbm: float = Field(-10.0, ge=-100, le=30)
    taper: float = Field(0.2, ge=0, le=1, description="The share of the band that is rolled off: 0 none, 1 Hann")

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.start_mhz >= self.stop_mhz:
            raise ValueError("start_mhz must be below stop_mhz")
        return self


class SteppedFrequency(ScpiRadar[SweepSettings]):
    _BANDWIDTH: ClassVar[str]
    _POWER: ClassVar[str]
    """The SCPI headers of the IF bandwidth and the source's power."""

    _frequency_hz: Floats
    _to_time: Callable[[Array], Floats]

    def trace_time_s(self, settings: RadarSettings) -> float:
        return settings.stacks * (self._sweep_s(self._points(settings)) + self._overhead_s(2))

    def configure(self, settings: RadarSettings) -> None:
        self._radar = None
        own, points = self.settings, self._points(settings)
        wanted_hz = np.linspace(own.start_mhz * 1e6, own.stop_mhz * 1e6, points)
        frequency_hz = self._set_sweep(wanted_hz)
        # An analyser moves a value that is out of its range without complaint.
        if len(frequency_hz) != points or np.abs(frequency_hz - wanted_hz).max() > (wanted_hz[1] - wanted_hz[0]) / 100:
            raise DeviceError(
                self.name,
                f"it sweeps {len(frequency_hz)} points from {frequency_hz[0] / 1e6:g} to {frequency_hz[-1] / 1e6:g} "
                f"MHz, not {points} from {own.start_mhz:g} to {own.stop_mhz:g}; choose a sweep within its range",
            )
        self._frequency_hz, self._in_use["points"] = frequency_hz, points
        self._to_time = synthesiser(wanted_hz, own.taper, own.delay_ns - settings.lead_ns, settings)
        self._radar = settings

    def trigger(self) -> Traces:
        radar, points = self._configured(), len(self._frequency_hz)
        sweeps, middles_s = [], []
        for _ in range(radar.stacks):
            start_s = self.clock.monotonic()
            self._sweep(self._sweep_s(points))
            middles_s.append((start_s + self.clock.monotonic()) / 2)
            sweeps.append(self._read(points))
        sweep = np.mean(sweeps, axis=0)
        raw = {"sweep": sweep[None].astype(np.complex64), "frequency_hz": self._frequency_hz}
        return self._traces(self._to_time(sweep)[None], radar.dt_ns, np.array([np.mean(middles_s)]), np.zeros(1), **raw)

    def _set_sweep(self, frequency_hz: Floats) -> Floats:
        """Return the frequencies that the instrument says it will sweep."""
        raise NotImplementedError

    def _set_bandwidth_and_power(self) -> None:
        own = self.settings
        self._set(f"{self._BANDWIDTH} {own.if_bandwidth_hz:.0f}", f"{self._POWER} {own.power_dbm:g}")
        self._read_back("if_bandwidth_hz", f"{self._BANDWIDTH}?", own.if_bandwidth_hz)
        self._read_back("power_dbm", f"{self._POWER}?", own.power_dbm)
        if self._in_use["if_bandwidth_hz"] <= 0:
            raise self._close_with_error(
                f"it sent garbage ({self._in_use.pop('if_bandwidth_hz'):g}) as its IF bandwidth"
            )

    def _sweep(self, seconds: float) -> None:
        """Take one sweep, and return when it has ended."""
        raise NotImplementedError

    def _read(self, points: int) -> Array:
        raise NotImplementedError

    def _complex(self, query: str, points: int, binary: str | None) -> Array:
        """Read interleaved real and imaginary parts, as text or as a block of this numpy type."""
        if binary is None:
            return self._numbers(self._query(query), 2 * points).view(complex)
        if len(block := self._block(query)) != 8 * points:
            raise self._close_with_error(f"it sent {len(block)} bytes for {points} points")
        values = np.frombuffer(block, binary)
        with np.errstate(invalid="ignore"):
            if not 1e-20 < np.abs(values).max() < 1e4 and values.any():
                raise DeviceError(self.name, "its numbers make no sense; is byte_order right?")
        return values.astype(float).view(complex)

    def _sweep_s(self, points: int) -> float:
        return points / self._in_use.get("if_bandwidth_hz", self.settings.if_bandwidth_hz)

    def _points(self, settings: RadarSettings) -> int:
        """A step of Δf can't tell a time from one that is 1/Δf later."""
        self._check_samples(settings)
        steps = (self.settings.stop_mhz - self.settings.start_mhz) * settings.window_ns / 1000
        points = self.settings.points or min(math.ceil(2 * steps) + 1, MAX_POINTS)
        if points - 1 < steps:
            least = math.ceil(steps) + 1
            raise DeviceError(self.name, f"a window of {settings.window_ns:g} ns needs {least} points, not {points}")
        return points


def synthesiser(
    frequency_hz: Floats, taper: float, start_ns: float, settings: RadarSettings
) -> Callable[[Array], Floats]:
    """Return the function from a sweep to a trace: s(t) = 1000 · Re Σ w(f) S21(f) exp(2πi·f·t) / Σ w(f).

    The unit is mV for each volt sent, so a bare cable gives a pulse of 1000. w is Tukey's window. The sum is taken by
    the chirp z-transform (Rabiner, Schafer and Rader 1969), which allows any start and any sample interval.
    """
    from scipy.signal import CZT, windows

    weights = windows.tukey(len(frequency_hz) + 2, taper)[1:-1]
    weights = 1000 * weights / weights.sum() * np.exp(2j * np.pi * frequency_hz * start_ns * 1e-9)
    turn = 2j * np.pi * settings.dt_ns * 1e-9
    transform = CZT(len(frequency_hz), settings.samples, np.exp(turn * (frequency_hz[1] - frequency_hz[0])))
    carrier = np.exp(turn * frequency_hz[0] * np.arange(settings.samples))
    return lambda sweep: (transform(weights * sweep) * carrier).real
