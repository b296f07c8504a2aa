"""Takes traces while the antennas move, and computes each trace's position."""

import time
from collections.abc import Callable

import numpy as np

from acquisition.devices.radar_feed import RadarFeed
from acquisition.scan.locators import Locator
from acquisition.scan.rows import Rows, count, join, take
from survey_model.base import Array, Floats
from survey_model.clock import Clock
from survey_model.profiles import Profile
from survey_model.records import PositionSource

_PING_REAL_S = 0.25
_HISTORY_S = 1.0


class Sampler:
    """`deliver` gets traces, as soon as the encoders have caught up with them, with their times and places.

    A radar that can be triggered is fired once for each station that the odometer reaches.
    """

    def __init__(
        self,
        feed: RadarFeed,
        line: Locator,
        stations: int,
        clock: Clock,
        deliver: Callable[[Rows, Floats, Floats, Floats], None],
    ) -> None:
        self._feed, self._line, self._stations, self._clock, self._deliver = feed, line, stations, clock, deliver
        self._waiting: Rows = {}
        self._fired = -1
        self._since_s = clock.monotonic()
        self._seen = (self._since_s, line.along_now())
        self._pinged = time.monotonic()
        self.keeps_history = False

    def at_rest(self, check_stop: Callable[[], None]) -> None:
        """Read and position all traces, including one that is taken after this call, with the antennas at rest."""
        if self._feed.free_running:
            self._waiting = join([self._waiting, *traces_until(self._feed, self._clock.monotonic(), check_stop)])
        else:
            self._fire(self._line.along_now() + 0.45)
        for odometer in self._line.moving:
            odometer.ping()
        self._place(np.inf)

    def poll(self) -> None:
        if self._feed.free_running:
            self._waiting = join([self._waiting, self._feed.read()])
        else:
            now, along = self._clock.monotonic(), self._line.along_now()
            (then, before), self._seen = self._seen, (now, along)
            # Trigger early, so that the middle of the measurement is at the station despite the polling interval.
            lead = (along - before) / 2 if now > then else 0.0
            self._fire(along + min(max(lead, 0.0), 0.35) + 0.05)
        known = min(odometer.known_until_s for odometer in self._line.moving)
        if self._place(known) or not count(self._waiting):
            self._pinged = time.monotonic()
        elif time.monotonic() - self._pinged > _PING_REAL_S:  # whoever pulls the antennas has stopped
            for odometer in self._line.moving:
                odometer.ping()
            self._pinged = time.monotonic()

    def _fire(self, reached: float) -> None:
        station = min(int(np.floor(reached)), self._stations - 1)
        if station > self._fired:
            self._fired = station
            self._waiting = join([self._waiting, self._feed.trigger()])

    def _place(self, known_until_s: float) -> bool:
        if not count(self._waiting):
            return False
        taken = self._feed.taken_s(self._waiting)
        first, ready = (int(index) for index in np.searchsorted(taken, [self._since_s, known_until_s], "right"))
        rows, taken = take(self._waiting, slice(first, ready)), taken[first:ready]
        self._waiting = take(self._waiting, slice(max(first, ready), None))
        if not len(taken):
            return False
        self._deliver(rows, taken, *self._line.locate(taken))
        if not self.keeps_history:
            for odometer in self._line.moving:
                odometer.forget(taken[-1] - _HISTORY_S)
        return True


def traces_until(feed: RadarFeed, time_s: float, check_stop: Callable[[], None]) -> list[Rows]:
    """Read a free-running radar until it has a trace that was surely begun after this time."""
    period_s = feed.settings.period_s if feed.settings else 0.0
    batches: list[Rows] = []
    while not batches or feed.taken_s(batches[-1])[-1] < time_s + period_s + min(feed.fit.error_s, 10 * period_s):
        check_stop()
        if count(rows := feed.read(0.02)):
            batches.append(rows)
    return batches


def trace_now(feed: RadarFeed, clock: Clock, check_stop: Callable[[], None]) -> Rows:
    """Return one trace that is begun after this call."""
    if not feed.free_running:
        return feed.trigger()
    return take(traces_until(feed, clock.monotonic(), check_stop)[-1], slice(-1, None))


def positioned(
    rows: Rows, profile: Profile, station: Array, utc_s: Floats, antennas: Floats, source: PositionSource
) -> Rows:
    """Add to traces what every block holds about their time and place."""
    antennas = antennas + profile.lift_m(station)
    return rows | {
        "time_s": utc_s,
        "tx_m": antennas[:, :3],
        "rx_m": antennas[:, 3:],
        "position_source": np.full(len(utc_s), source, np.uint8),
    }
