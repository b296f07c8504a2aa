"""A Keysight InfiniiVision oscilloscope on the receiving antenna, triggered by the pulser that drives the other."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from drivers.scpi import ScpiRadar, ScpiSettings
from survey_model.base import Floats, Model
from survey_model.devices import MAX_SAMPLES, RadarSettings, Traces
from survey_model.errors import DeviceError
from survey_model.section import TraceFlag

_POINTS = (100, 250, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)
"""The lengths of record that it offers."""
_WORD = 1


class OscilloscopeSettings(ScpiSettings):
    channel: int = Field(1, ge=1, le=8, description="Of the receiving antenna")
    range_v: PositiveFloat | None = Field(None, description="From the bottom of the screen to its top")
    pulse_rate_hz: PositiveFloat = Field(1000, description="How many of the pulser's pulses it averages a second")
    pulsed: bool = Field(False, description="The motion controller's trigger output fires the pulser")
    segments: int = Field(1000, ge=2, description="How many traces its segmented memory holds")


class Oscilloscope(ScpiRadar[OscilloscopeSettings]):
    Settings: ClassVar[type[Model]] = OscilloscopeSettings
    _DRIVER = "oscilloscope"
    _MAKERS = ("KEYSIGHT", "AGILENT")  # other makers scale their codes differently

    _armed_s: float | None = None
    _segmented = False

    def trace_time_s(self, settings: RadarSettings) -> float:
        self._check_samples(settings)
        if not self.settings.pulsed:
            return settings.stacks / self.settings.pulse_rate_hz + self._overhead_s(3)
        if settings.stacks != 1:
            raise DeviceError(self.name, "with one pulse a station there is nothing to average; set stacks = 1")
        return 1 / self.settings.pulse_rate_hz

    def configure(self, settings: RadarSettings) -> None:
        self.trace_time_s(settings)
        self._radar = None
        points = next(points for points in _POINTS if points >= settings.samples)
        range_s = points * settings.dt_ns * 1e-9
        self._leave_segments()
        self._set(f":TIM:RANG {range_s:.9g}", f":TIM:POS {self._start_s(settings) + range_s / 2:.9g}")
        self._set(*([":ACQ:TYPE AVER", f":ACQ:COUN {settings.stacks}"] if settings.stacks > 1 else [":ACQ:TYPE NORM"]))
        self._set(f":WAV:POIN {points}")
        if settings.stacks > 1:
            self._read_back("stacks", ":ACQ:COUN?", settings.stacks)
        else:
            self._in_use["stacks"] = 1
            self._warnings.pop("stacks", None)
        self._radar = settings

    def trigger(self) -> Traces:
        radar = self._configured()
        self._leave_segments()
        start_s = self.clock.monotonic()
        self._complete(f":DIG CHAN{self.settings.channel}", radar.stacks / self.settings.pulse_rate_hz)
        middle_s = (start_s + self.clock.monotonic()) / 2
        return self._waveforms(radar, [self._block(":WAV:DATA?")], np.array([middle_s]))

    def can_arm(self) -> bool:
        return self.settings.pulsed

    def arm(self, traces: int) -> None:
        self._configured()
        if not self.settings.pulsed:
            raise DeviceError(self.name, "set pulsed = true if the motion controller fires its pulser")
        if not 1 <= traces <= self.settings.segments:
            raise DeviceError(self.name, f"its memory holds {self.settings.segments} traces, not {traces}")
        self._segmented = True
        self._try(":STOP")
        self._set(":ACQ:MODE SEGM", f":ACQ:SEGM:COUN {max(traces, 2)}")
        self._query(":AER?")  # reading it clears it
        self._poll(":AER?", ("1", "+1"), ("0", "+0"), 0.02, before=":SING\n")
        self._armed_s = self.clock.monotonic()

    def collect(self) -> Traces:
        """It stamps segments only from the first, so the times count from `arm`, and are early by the wait for that."""
        radar = self._configured()
        armed_s, self._armed_s = self._armed_s, None
        if armed_s is None:
            raise DeviceError(self.name, "it must be armed before its traces are collected")
        self._try(":STOP")  # with its last segment full, it has stopped by itself
        self._await_completion(1.0)
        blocks, times_s = [], []
        for index in range(min(int(self._numbers(self._query(":WAV:SEGM:COUN?"), 1)[0]), self.settings.segments)):
            times_s.append(armed_s + self._numbers(self._query(f":ACQ:SEGM:IND {index + 1};:WAV:SEGM:TTAG?"), 1)[0])
            blocks.append(self._block(":WAV:DATA?"))
        if not blocks:
            return self._traces(np.zeros((0, radar.samples)), radar.dt_ns, np.zeros(0), np.zeros(0))
        return self._waveforms(radar, blocks, np.array(times_s))

    def _prepare(self) -> None:
        channel = f"CHAN{self.settings.channel}"
        self._try(":STOP", ":ACQ:MODE RTIM")  # a model without segmented memory has no other mode
        # Left on auto, it would record without the pulser's trigger.
        self._set(":TRIG:SWE NORM", ":TIM:MODE MAIN", ":TIM:REF CENT")
        self._set(f":WAV:SOUR {channel}", ":WAV:FORM WORD", ":WAV:BYT LSBF", ":WAV:UNS 1")
        if self.settings.range_v is not None:
            self._set(f":{channel}:RANG {self.settings.range_v:g}")
        self._read_back("range_v", f":{channel}:RANG?", self.settings.range_v)
        self._segmented, self._armed_s = False, None

    def _leave_segments(self) -> None:
        if self._segmented:
            self._try(":STOP")
            self._set(":ACQ:MODE RTIM")
            self._segmented, self._armed_s = False, None

    def _start_s(self, radar: RadarSettings) -> float:
        return (self.settings.delay_ns - radar.lead_ns) * 1e-9

    def _waveforms(self, radar: RadarSettings, blocks: list[bytes], time_s: Floats) -> Traces:
        """Volts = (code − yref) · yinc + yorigin, at the time (i − xref) · xinc + xorigin. Code 0 is a hole."""
        form, _, points, _, xinc, xorigin, xref, yinc, yorigin, yref = self._numbers(self._query(":WAV:PRE?"), 10)
        if form != _WORD or xinc < 1e-15 or any(len(block) != 2 * points for block in blocks):
            raise self._close_with_error("its waveform doesn't match its preamble; leave its panel alone during a run")
        # It may not have the interval that was asked for. Its own samples are kept, cut to the window.
        first, count = round((self._start_s(radar) - xorigin) / xinc + xref), round(radar.window_ns * 1e-9 / xinc)
        if first < -1 or first + count > points + 1 or not 2 <= count <= MAX_SAMPLES:
            raise DeviceError(self.name, f"it can't record the window of {radar.window_ns:g} ns; check its time base")
        first = max(first, 0)
        codes = np.frombuffer(b"".join(blocks), "<u2").reshape(len(blocks), -1)[:, first : first + count]
        samples_mv = np.where(codes == 0, 0, 1000 * ((codes - yref) * yinc + yorigin))
        dt_ns = radar.dt_ns if math.isclose(xinc * 1e9, radar.dt_ns, rel_tol=1e-6) else float(xinc * 1e9)
        return self._traces(samples_mv, dt_ns, time_s, (codes == 0).any(axis=1) * int(TraceFlag.HOLES))
