"""Wraps the radar's driver: configures it once, fits its clock, counts lost traces, and times out if none arrive."""

import time
from typing import Any

import numpy as np

from acquisition.scan.clock_fit import ClockFit
from acquisition.scan.rows import Rows
from gantry.route import RadarCapabilities
from survey_model.base import Floats
from survey_model.clock import Clock
from survey_model.devices import FreeRunningRadar, PulsedRadar, RadarSettings, Traces, settings_in_use
from survey_model.errors import LinkError
from survey_model.section import TraceFlag

_SILENCE_REAL_S = 8.0
_TRIGGER_REAL_S = 0.01


def radar_capabilities(radar: Any, controller: Any = None, clock_speed: float = 1.0) -> RadarCapabilities:
    if isinstance(radar, FreeRunningRadar):
        return RadarCapabilities("free", radar.trace_time_s)
    can_pulse = getattr(controller, "can_pulse", lambda: False)()
    if isinstance(radar, PulsedRadar) and radar.can_arm() and can_pulse:
        interval_s = getattr(controller, "min_pulse_interval_s", 0.0)
        return RadarCapabilities("pulsed", radar.trace_time_s, _TRIGGER_REAL_S * clock_speed, interval_s)
    return RadarCapabilities("triggered", radar.trace_time_s, _TRIGGER_REAL_S * clock_speed)


class RadarFeed:
    def __init__(self, name: str, radar: Any, clock: Clock) -> None:
        self.name, self.radar, self._clock = name, radar, clock
        self.free_running = isinstance(radar, FreeRunningRadar)
        self.fit = ClockFit(clock)
        self.lag_s = 0.0
        self.lost = 0
        """Traces that the radar numbered and never delivered."""
        self.settings: RadarSettings | None = None
        """As the radar uses them, which may differ from those asked for."""
        self._asked: RadarSettings | None = None
        self.dt_ns = 0.0
        self.frequency_hz: Floats | None = None
        self._running = False
        self._number: int | None = None
        self._last_trace_s = 0.0

    def use(self, settings: RadarSettings) -> None:
        """Configure the radar with these settings if they have changed, and start a free-running one."""
        if self.settings is None or settings != self._asked:
            self.stop()
            self.settings = None
            self.radar.configure(settings)
            self._asked, self.settings = settings, settings_in_use(self.radar, settings)
        if self.free_running and not self._running:
            self.radar.start()
            self._running, self._number, self._last_trace_s = True, None, time.monotonic()

    def stop(self) -> None:
        running, self._running = self._running, False
        if running:
            self.radar.stop()

    def reopened(self) -> None:
        self.settings, self._running = None, False
        self.fit.reset()

    def read(self, timeout_s: float = 0.0) -> Rows:
        """Return what a free-running radar has sent since the last call."""
        if not self._running or self.settings is None:
            return {}
        traces = self.radar.read_traces(timeout_s)
        if traces is None or not len(traces.number):
            if time.monotonic() - self._last_trace_s > self._clock.deadline(
                10 * self.settings.period_s, _SILENCE_REAL_S
            ):
                raise LinkError(self.name, "it has stopped sending traces; check its power and its cable")
            return {}
        self._last_trace_s = time.monotonic()
        self.fit.add(traces.device_time_s, traces.received_s)
        rows = self.rows(traces)
        numbers = traces.number.astype(np.int64)
        skipped = np.maximum(np.diff(numbers, prepend=numbers[0] - 1 if self._number is None else self._number) - 1, 0)
        self._number, self.lost = int(numbers[-1]), self.lost + int(skipped.sum())
        rows["flags"][skipped > 0] |= np.uint16(TraceFlag.AFTER_GAP)
        return rows

    def trigger(self) -> Rows:
        return self.rows(self.radar.trigger())

    def rows(self, traces: Traces) -> Rows:
        self.dt_ns, self.frequency_hz = traces.dt_ns, traces.frequency_hz
        rows = {
            "samples": traces.samples,
            "number": np.asarray(traces.number).astype(np.uint32),
            "device_time_s": np.asarray(traces.device_time_s, np.float64),
            "flags": np.array(traces.flags, np.uint16),
        }
        return rows if traces.sweep is None else rows | {"sweep": traces.sweep}

    def taken_s(self, rows: Rows) -> Floats:
        """Return when these traces were measured, on the daemon's monotonic clock."""
        stamps = rows["device_time_s"]
        return self.fit.host_s(stamps) - self.lag_s if self.free_running else stamps
