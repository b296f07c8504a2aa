"""The rig's instruments by role: gantry, wheel, radar and satellite receiver."""

from contextlib import suppress
from functools import partial

from acquisition.devices.connections import DeviceConnections
from acquisition.devices.encoded_gantry import EncodedGantry
from acquisition.devices.odometry import Odometer
from acquisition.devices.radar_feed import RadarFeed
from gantry.gantry import Gantry
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.devices import Encoder, FreeRunningRadar, MotionController, Positioning, TriggeredRadar
from survey_model.errors import DeviceError, LinkError, MotionFault


class RigDevices:
    """Used in the rig's thread, except for `hold`."""

    def __init__(self, config: Config, instruments: DeviceConnections, clock: Clock) -> None:
        self.rig = rig = config.rig
        self.instruments = instruments
        self.encoded_gantry: EncodedGantry | None = None
        self.wheel: Odometer | None = None
        self.feed: RadarFeed | None = None
        self.gnss: Positioning | None = instruments.get(rig.gnss, Positioning) if rig.gnss else None
        self.motion_devices: list[str] = []
        if rig.axes and rig.motion:
            encoders = {index: axis.encoder for index, axis in enumerate(rig.axes.values()) if axis.encoder}
            odometers = {
                index: Odometer(name, instruments.get(name, Encoder), clock) for index, name in encoders.items()
            }
            gantry = Gantry(rig, instruments.get(rig.motion, MotionController), clock)
            self.encoded_gantry = EncodedGantry(gantry, odometers, partial(instruments.openings, rig.motion))
            self.motion_devices = [rig.motion, *encoders.values()]
        elif rig.wheel:
            self.wheel = Odometer(rig.wheel, instruments.get(rig.wheel, Encoder), clock)
            self.motion_devices = [rig.wheel]
        self.needed = list(self.motion_devices)
        if config.watch is None:
            self.feed = RadarFeed(rig.radar, instruments.get(rig.radar, FreeRunningRadar, TriggeredRadar), clock)
            self.needed.append(rig.radar)
        self._known = dict.fromkeys(self.needed, 0)

    @property
    def odometers(self) -> list[Odometer]:
        return (
            list(self.encoded_gantry.odometers.values()) if self.encoded_gantry else [self.wheel] if self.wheel else []
        )

    def reset_reopened(self, names: list[str]) -> bool:
        """Reset the homing and clock fits of instruments that were reopened, and return whether any were."""
        self.instruments.require(names)
        reopened = [name for name in names if self._known[name] != self.instruments.openings(name)]
        for name in reopened:
            self._known[name] = self.instruments.openings(name)
            if self.feed and name == self.feed.name:
                self.feed.reopened()
            elif self.encoded_gantry:
                self.encoded_gantry.homed = False
        for odometer in self.odometers:
            if odometer.name in reopened:
                odometer.fit.reset()
        return bool(reopened)

    def check(self, names: list[str]) -> None:
        """Raise if an instrument has failed, or was reopened while in use."""
        self.instruments.require(names)
        for name in names:
            if self._known[name] != self.instruments.openings(name):
                raise LinkError(name, "its connection was lost, and made again")

    def report(self, error: LinkError) -> None:
        self.instruments.report(error, self._known.get(error.device))

    def hold(self) -> DeviceError | None:
        """Tell the controller to brake, from any thread. Return the error if that couldn't be done."""
        try:
            if self.encoded_gantry:
                self.encoded_gantry.gantry.controller.hold()
        except DeviceError as error:
            return error
        return None

    def come_to_rest(self) -> MotionFault | None:
        """Brake and drop queued moves, after any error. Return a fault that this reveals."""
        fault = self._brake(self.encoded_gantry) if self.encoded_gantry else None
        self.stop_radar()  # after braking, since a disconnected radar takes seconds to time out
        return fault

    def acknowledge_fault(self, fault: MotionFault) -> None:
        """Mark a fault as reported, so that neither it nor its alarm is reported again."""
        if isinstance(cause := fault.__cause__, LinkError):
            self.report(cause)
        if self.encoded_gantry:
            self.encoded_gantry.homed = False
            with suppress(DeviceError):
                self.encoded_gantry.look_for_fault()

    def _brake(self, encoded_gantry: EncodedGantry) -> MotionFault | None:
        try:
            encoded_gantry.look_for_fault()
            encoded_gantry.homed = encoded_gantry.homed and encoded_gantry.gantry.homed
        except DeviceError as error:
            encoded_gantry.homed = False
            if isinstance(error, LinkError):
                self.report(error)
            if isinstance(error, MotionFault):
                return error
        return None

    def probe(self) -> MotionFault | None:
        """Check an idle rig for a lost connection or a limit switch that was hit."""
        openings = {name: self.instruments.openings(name) for name in self.motion_devices}
        try:
            for odometer in self.odometers:
                if self.instruments.is_up(odometer.name):
                    odometer.poll()
                    odometer.forget()
            if self.encoded_gantry and self.instruments.is_up(self.encoded_gantry.gantry.name):
                self.encoded_gantry.homed = self.encoded_gantry.gantry.homed and self.encoded_gantry.homed
        except MotionFault as fault:
            if self.encoded_gantry and self.encoded_gantry.is_new(fault):
                return fault
        except DeviceError as error:
            self.instruments.report(error, openings.get(error.device))
        return None

    def stop_radar(self) -> None:
        """A disconnected radar is left to the thread that reopens it, which also stops it."""
        try:
            if self.feed and self.instruments.is_up(self.feed.radar.name):
                self.feed.stop()
        except DeviceError as error:
            self.report(LinkError(error.device, "it didn't stop when told to"))
