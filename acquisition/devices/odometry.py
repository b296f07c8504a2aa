"""An encoder's track, on the daemon's clock and in the rig's coordinates."""

from typing import Any

import numpy as np

from acquisition.scan.clock_fit import ClockFit
from survey_model.base import Floats
from survey_model.clock import Clock
from survey_model.devices import Encoder, Track

_KEPT_S = 600.0


class Odometer:
    def __init__(self, name: str, encoder: Encoder, clock: Clock) -> None:
        self.name, self._encoder = name, encoder
        self.fit = ClockFit(clock)
        self._zero_m = 0.0
        self._device_s: Floats = np.empty(0)
        self._reading_m: Floats = np.empty(0)
        self._unlogged: list[Track] | None = None

    @property
    def position_m(self) -> float:
        """The most recent one."""
        return float(self._reading_m[-1]) + self._zero_m

    @property
    def known_until_s(self) -> float:
        return float(self.fit.host_s(self._device_s[-1:])[0])

    def poll(self) -> bool:
        """Read new samples, and return whether there were any."""
        track = self._encoder.read_track()
        if not len(track.position_m):
            return False
        self.fit.add(track.device_time_s, track.received_s)
        keep = min(int(np.searchsorted(self._device_s, track.device_time_s[0] - _KEPT_S)), len(self._device_s) - 1)
        self._device_s = np.concatenate([self._device_s[max(keep, 0) :], track.device_time_s])
        self._reading_m = np.concatenate([self._reading_m[max(keep, 0) :], track.position_m])
        if self._unlogged is not None:
            self._unlogged.append(track)
        return True

    def ping(self) -> float:
        """Request and return the position now.

        An encoder reports only when it moves, so a stall and a delayed message look alike.
        """
        self._encoder.ping()
        self.poll()
        return self.position_m

    def zero(self, position_m: float) -> None:
        """Set the axis's position at rest, after the encoder was opened or the axis homed."""
        self.ping()
        self._device_s, self._reading_m = self._device_s[-1:], self._reading_m[-1:]
        self._zero_m = position_m - float(self._reading_m[-1])

    def position_at(self, time_s: Floats) -> Floats:
        return np.interp(time_s, self.fit.host_s(self._device_s), self._reading_m) + self._zero_m

    def forget(self, before_s: float = np.inf) -> None:
        """Discard the samples that no trace from this time on needs."""
        first = max(int(np.searchsorted(self.fit.host_s(self._device_s), before_s)) - 1, 0)
        self._device_s, self._reading_m = self._device_s[first:], self._reading_m[first:]

    def keep_track(self, keep: bool) -> None:
        self._unlogged = [] if keep else None

    def take_track(self) -> dict[str, Any] | None:
        """Return the body of a `track` record: the samples since the last one, with the clock's fit."""
        if not self._unlogged:
            return None
        tracks, self._unlogged = self._unlogged, []
        arrays = {
            "device_time_s": np.concatenate([track.device_time_s for track in tracks]),
            "position_m": (np.concatenate([track.position_m for track in tracks]) + self._zero_m).astype(np.float32),
        }
        return {"encoder": self.name, "clock": self.fit.summary(), "arrays": arrays}
