"""One attempt at one profile: its start, its traces in blocks, its encoders' tracks, and its end."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from acquisition.devices.odometry import Odometer
from acquisition.devices.radar_feed import RadarFeed
from acquisition.engine.context import RunContext
from acquisition.engine.states import Halt
from acquisition.scan.rows import Rows, count, join, take
from survey_model.bodies import AttemptEndBody, AttemptStartBody, Outcome
from survey_model.profiles import Profile
from survey_model.records import BETWEEN, BLOCK_REAL_S, BLOCK_TRACES, MAIN, Kind, block_body

_TRACK_REAL_S = 2.0


class Attempt:
    """Used in the rig's thread."""

    def __init__(
        self,
        context: RunContext,
        key: tuple[int, str, int],
        profile: Profile,
        feed: RadarFeed,
        odometers: Sequence[Odometer],
        **about: Any,
    ) -> None:
        self.profile, self.traces = profile, 0
        self._context, self._feed, self._odometers = context, feed, odometers
        self._lost_before = feed.lost
        self._waiting: dict[str, tuple[float, Rows]] = {}
        self._tracked = time.monotonic()
        rig = context.config.rig
        start: AttemptStartBody = {
            "kind": profile.kind,
            "stations": profile.stations,
            "step_m": profile.step_m,
            "antenna_mhz": context.plan.radar_for(profile).antenna_mhz or rig.antenna_mhz,
            "antenna_height_m": rig.antenna_height_m,
        }
        self.key = key
        context.record(Kind.ATTEMPT_START, {**start, **about}, self.key)
        for odometer in odometers:
            odometer.keep_track(True)

    def add(self, at_stations: Rows, between: Rows | None = None) -> None:
        """Queue new traces, if there are any, and store each block that is full or old enough."""
        self.traces += count(at_stations)
        if count(at_stations) and self._context.plan.nominal_geometry:
            station = at_stations["station"]
            at_stations = at_stations | {"nominal_m": self.profile.antennas_m(station) + self.profile.lift_m(station)}
        self._queue(MAIN, at_stations)
        if between and self._context.plan.keep_between_stations:
            self._queue(BETWEEN, between)
        self._store(everything=False)

    def keep_unplaced(self, rows: Rows) -> None:
        """Store traces that can be given no station."""
        self._queue(BETWEEN, rows | {"station": np.full(count(rows), -1, np.int32)})

    @contextmanager
    def ended_on_error(self) -> Iterator[None]:
        """A command to stop interrupts the attempt, and any other error spoils it."""
        try:
            yield
        except Halt:
            self.end("interrupted", self._context.halt_cause())
            raise
        except Exception as error:
            self.end("spoiled", str(error))
            raise

    def end(self, outcome: Outcome, cause: str | None = None, **notes: Any) -> None:
        end: AttemptEndBody = {
            "outcome": outcome,
            "cause": cause,
            "traces": self.traces,
            "missing_stations": self.profile.stations - self.traces,
            "lost_by_radar": self._feed.lost - self._lost_before,
            "radar_clock": self._feed.fit.summary() | {"lag_s": self._feed.lag_s},
            "utc_offset_s": self._context.utc_offset_s(),
        }
        try:
            self._store(everything=True)
        finally:
            for odometer in self._odometers:
                odometer.keep_track(False)
            self._context.record(Kind.ATTEMPT_END, {**end, **notes}, self.key)

    def _queue(self, channel: str, rows: Rows) -> None:
        if count(rows):
            since, earlier = self._waiting.get(channel, (time.monotonic(), {}))
            self._waiting[channel] = since, join([earlier, rows])

    def _store(self, everything: bool) -> None:
        now = time.monotonic()
        for channel, (since, rows) in list(self._waiting.items()):
            while count(rows) >= BLOCK_TRACES or (count(rows) and (everything or now - since >= BLOCK_REAL_S)):
                body = block_body(take(rows, slice(BLOCK_TRACES)), self._feed.dt_ns, channel, self._feed.frequency_hz)
                self._context.record(Kind.BLOCK, body, self.key)
                since, rows = now, take(rows, slice(BLOCK_TRACES, None))
                self._waiting[channel] = since, rows
            if not count(rows):
                del self._waiting[channel]
        if everything or now - self._tracked >= _TRACK_REAL_S:
            self._tracked = now
            for odometer in self._odometers:
                if track := odometer.take_track():
                    self._context.record(Kind.TRACK, track, self.key)
