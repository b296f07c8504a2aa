"""Any satellite receiver that sends NMEA 0183 GGA sentences."""

import time
from collections import deque
from typing import Any, ClassVar

import pynmea2
from pydantic import Field

from drivers.stream_driver import Splitter, StreamDriver
from drivers.transports import Port
from survey_model.base import Model
from survey_model.clock import Clock
from survey_model.deadline import FLOOR_S
from survey_model.devices import Fix
from survey_model.errors import DeviceError

MAX_FIXES_KEPT = 100_000


class NmeaSettings(Model):
    port: Port
    baud: int = Field(9600, gt=0)
    qualities: tuple[int, ...] = Field((1, 2, 3, 4, 5), description="Those that count: 1 GPS, 2 DGPS, 4 RTK, 5 float")
    latency_s: float = Field(0.0, ge=0, le=10, description="From a fix to the end of its sentence")
    silence_s: float = Field(5.0, gt=0, description="The longest wait for a GGA sentence")


class Nmea(StreamDriver[NmeaSettings]):
    Settings: ClassVar[type[Model]] = NmeaSettings

    def __init__(self, name: str, settings: NmeaSettings, clock: Clock) -> None:
        super().__init__(name, settings, clock)
        self._fixes: deque[Fix] = deque(maxlen=MAX_FIXES_KEPT)
        self._splitter = Splitter()
        self._received_at: float | None = None
        self._quality = self._damaged = 0

    def open(self) -> None:
        self.close()
        self._fixes.clear()
        self._splitter, self._received_at, self._damaged = Splitter(), None, 0
        self._connect(self.settings.port, self.settings.baud)
        try:
            self._await(lambda: self._received_at is not None, "a GGA sentence", self.settings.silence_s)
        except DeviceError:
            self.close()
            raise

    def snapshot(self) -> dict[str, Any]:
        warnings = [] if self._quality in self.settings.qualities else ["it has no fix yet; give it a view of the sky"]
        state = {"quality": self._quality, "damaged_sentences": self._damaged, "warnings": warnings}
        return {"driver": "nmea", **state, **self.settings.model_dump(mode="json")}

    def read_fixes(self) -> list[Fix]:
        with self._changed:
            fixes = list(self._fixes)
            self._fixes.clear()
            if not fixes:
                self._check()
        return fixes

    def _receive(self, data: bytes, received_s: float) -> None:
        for line in self._splitter.split(data):
            try:
                fix = parse_fix(line, received_s - self.settings.latency_s)
            except ValueError:  # a damaged sentence doesn't affect the next
                self._damaged += 1
                continue
            if fix is not None:
                self._received_at, self._quality = time.monotonic(), fix.quality
                if fix.quality and fix.quality in self.settings.qualities:
                    self._fixes.append(fix)

    def _tick(self) -> None:
        limit_s = self.clock.deadline(self.settings.silence_s, FLOOR_S)
        if self._received_at is not None and time.monotonic() - self._received_at > limit_s:
            self._fail("it has stopped sending GGA sentences; check its power and its cable")


def parse_fix(line: bytes, time_s: float) -> Fix | None:
    """Read a GGA sentence of any talker. Return None for another kind, and raise ValueError for a damaged one."""
    line = line[max(line.rfind(b"$"), 0) :]  # a receiver's binary messages may come just before
    if line[3:7] != b"GGA,":
        return None
    sentence = pynmea2.parse(line.decode("ascii"), check=True)
    if not isinstance(sentence, pynmea2.GGA) or len(sentence.data) < 10:
        raise ValueError("the sentence is cut short")
    quality, altitude = int(sentence.data[5] or 0), sentence.data[8]
    # pynmea2 reads an empty position as 0° 0°.
    if not (sentence.lat and sentence.lon and sentence.lat_dir in ("N", "S") and sentence.lon_dir in ("E", "W")):
        return Fix(time_s, 0.0, 0.0, None, 0)
    fix = Fix(time_s, sentence.latitude, sentence.longitude, float(altitude) if altitude else None, quality)
    if not (abs(fix.latitude_deg) <= 90 and abs(fix.longitude_deg) <= 180 and abs(fix.altitude_m or 0) < 1e5):
        raise ValueError("the position isn't on Earth")
    return fix
