"""The ways of recording one pass along a profile."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from acquisition.devices.encoded_gantry import EncodedGantry
from acquisition.devices.radar_feed import RadarFeed
from acquisition.engine.context import RunContext
from acquisition.scan.attempt import Attempt
from acquisition.scan.locators import GantryLocator, Locator
from acquisition.scan.rows import Rows, count
from acquisition.scan.sampling import Sampler, positioned, trace_now
from acquisition.scan.stations import StationPicker
from gantry.route import Pass, Route
from survey_model.base import Array, Floats
from survey_model.records import PositionSource


@contextmanager
def sampling(context: RunContext, attempt: Attempt, feed: RadarFeed, line: Locator, reverse: bool) -> Iterator[Sampler]:
    """Yield a sampler whose traces go to the attempt's stations. None that was placed is lost if the pass fails."""
    profile = attempt.profile
    picker = StationPicker(profile.stations, reverse)

    def deliver(rows: Rows, taken_s: Floats, along: Floats, antennas: Floats) -> None:
        station = profile.stations - 1 - along if reverse else along
        rows = positioned(rows, profile, station, taken_s + context.utc_offset_s(), antennas, line.source)
        attempt.add(*picker.add(rows, along))

    try:
        yield Sampler(feed, line, profile.stations, context.clock, deliver)
    finally:
        attempt.add(picker.finish())


class GantryPass:
    """Records from the pass's start, where the gantry stands, to its end."""

    def __init__(
        self,
        context: RunContext,
        encoded_gantry: EncodedGantry,
        feed: RadarFeed,
        attempt: Attempt,
        drive: Pass,
        check_stop: Callable[[], None],
    ) -> None:
        self._context, self._encoded_gantry, self._feed = context, encoded_gantry, feed
        self._attempt, self._drive, self._watch = attempt, drive, check_stop

    def in_motion(self) -> None:
        line = GantryLocator(self._encoded_gantry, self._drive)
        with sampling(self._context, self._attempt, self._feed, line, self._drive.reverse) as sampler:

            def poll() -> None:
                sampler.poll()
                self._attempt.add({})
                self._watch()

            sampler.at_rest(self._watch)
            self._encoded_gantry.move(self._drive.end, poll, self._drive.speed_m_s)
            sampler.at_rest(self._watch)

    def stopping(self) -> None:
        drive, feed, encoded_gantry, clock = self._drive, self._feed, self._encoded_gantry, self._context.clock

        def drain() -> None:
            feed.read()
            self._attempt.add({})
            self._watch()

        measured = len(encoded_gantry.odometers) == len(drive.step)
        for driven in range(drive.profile.stations):
            encoded_gantry.move(drive.first + driven * drive.step, drain, drive.speed_m_s)
            rows = trace_now(feed, clock, self._watch)
            source = PositionSource.ENCODERS if measured else PositionSource.COMMANDED
            pose = encoded_gantry.pose()[np.newaxis]
            self._attempt.add(self._placed(rows, np.array([driven]), feed.taken_s(rows), pose, source))

    def pulsed(self, route: Route) -> None:
        """The controller fires the radar. With a pulse missed, no trace's station is certain, so none is given one."""
        drive, stations = self._drive, self._drive.profile.stations
        self._feed.radar.arm(stations)
        began = self._context.clock.monotonic()
        self._encoded_gantry.move(drive.end, self._watch, drive.speed_m_s, pulses=stations)
        rows = self._feed.rows(self._feed.radar.collect())
        driven = np.arange(count(rows))
        taken = began + route.move(drive).time_at(driven / (stations - 1))
        poses = drive.first + np.multiply.outer(driven, drive.step)
        rows = self._placed(rows, driven, taken, poses, PositionSource.COMMANDED)
        if count(rows) == stations:
            self._attempt.add(rows)
        else:
            self._attempt.keep_unplaced(rows)

    def _placed(self, rows: Rows, driven: Array, taken_s: Floats, poses: Floats, source: PositionSource) -> Rows:
        profile = self._drive.profile
        station = (profile.stations - 1 - driven if self._drive.reverse else driven).astype(np.int32)
        antennas = self._encoded_gantry.gantry.kinematics.antennas(poses)
        rows = positioned(rows, profile, station, taken_s + self._context.utc_offset_s(), antennas, source)
        return rows | {"station": station}
