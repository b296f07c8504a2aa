"""Manual control between runs: homing, jogging and a live trace."""

from collections.abc import Callable

import numpy as np

from acquisition.devices.encoded_gantry import EncodedGantry, StopCheck
from acquisition.devices.radar_feed import RadarFeed, radar_capabilities
from acquisition.devices.rig_devices import RigDevices
from survey_model.base import Floats
from survey_model.devices import RadarSettings
from survey_model.errors import DeviceError, InputError, LinkError, MotionFault, PlanError, StateError

Move = Callable[[EncodedGantry, StopCheck], None]


def jog(
    amounts_m: dict[str, float],
    relative: bool,
    speed_m_s: float | None,
    encoded_gantry: EncodedGantry,
    check_stop: StopCheck,
) -> None:
    """Move these axes together, in a straight line."""
    kinematics = encoded_gantry.gantry.kinematics
    names = kinematics.names
    if unknown := set(amounts_m) - set(names):
        raise InputError(f"the rig has no axis {min(unknown)!r}; it has {', '.join(names)}")
    if not encoded_gantry.homed:
        raise StateError("the gantry's position is unknown: home it first")
    target = np.clip(encoded_gantry.gantry.pose(), kinematics.low, kinematics.high)
    for name, amount in amounts_m.items():
        target[names.index(name)] = amount + target[names.index(name)] * relative
    try:
        encoded_gantry.move(target, check_stop, speed_m_s or np.inf)
    except PlanError as error:
        raise InputError(f"that move is refused: {error}") from None


def move_manually(rig_devices: RigDevices, encoded_gantry: EncodedGantry, move: Move, halt: StopCheck) -> None:
    """In the rig's thread. The caller brings the rig to rest afterwards."""

    def check_stop() -> None:
        halt()
        rig_devices.check(rig_devices.motion_devices)

    try:
        rig_devices.reset_reopened(rig_devices.motion_devices)
        if fault := rig_devices.come_to_rest():
            raise fault
        move(encoded_gantry, check_stop)
    except MotionFault as fault:
        rig_devices.hold()
        rig_devices.acknowledge_fault(fault)
        raise
    except LinkError as error:
        rig_devices.report(error)
        raise


def take_trace(rig_devices: RigDevices, settings: RadarSettings) -> tuple[Floats, float]:
    """In the rig's thread: return one trace's samples, and their interval."""
    feed = rig_devices.feed
    if feed is None:
        raise StateError("this installation has no radar of its own")
    try:
        _check_settings(feed, settings)
        rig_devices.reset_reopened([feed.name])
        feed.use(settings)
        while not (rows := feed.read(0.1) if feed.free_running else feed.trigger()):
            pass  # the feed raises if no trace arrives in time
        return rows["samples"][-1], feed.dt_ns
    except LinkError as error:
        rig_devices.report(error)
        raise
    finally:
        rig_devices.stop_radar()


def _check_settings(feed: RadarFeed, settings: RadarSettings) -> None:
    """A setting that the radar doesn't have is the request's fault, and not the instrument's."""
    try:
        radar_capabilities(feed.radar).check(settings)
    except LinkError:
        raise
    except DeviceError as error:
        raise InputError(str(error)) from None
