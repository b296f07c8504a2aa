"""Tries each device of a configuration without moving it, and says what to fix."""

from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from serial.tools.list_ports import comports

from drivers.grbl_replies import LETTERS
from drivers.registry import create
from drivers.trial_trace import take_traces, trial_settings
from drivers.winch_warning import winch_warnings
from gantry.gantry import disagreements
from survey_model import devices as kinds
from survey_model.clock import Clock
from survey_model.config import Config
from survey_model.errors import WetfrontError
from survey_model.rig import Axis, Rig
from wetfront.commissioning.direct_control import exclusive_access
from wetfront.commissioning.templates import PORT

Level = Literal["ok", "warning", "problem"]
Messages = Iterator[tuple[Level, str]]

_ENABLED, _HOMING_LOCK = 1, 4
"""Bits of the settings $20 to $22."""
_ARDUINO = "an Arduino, perhaps with Grbl"
_VENDORS = {
    0x2341: _ARDUINO,
    0x2A03: _ARDUINO,
    0x1A86: "a CH340 adapter, as on many Grbl boards",
    0x0403: "an FTDI adapter, perhaps a QSB or an SDI-12 adapter",
    0x10C4: "a CP210x adapter, as on many FluidNC boards",
    0x1546: "a u-blox satellite receiver",
}


@dataclass(frozen=True)
class Finding:
    device: str
    level: Level
    text: str


def serial_ports() -> dict[str, str]:
    """Describe the computer's serial ports. None is opened, as that would reset whatever is on it."""
    ports = {}
    for port in sorted(comports(), key=lambda port: port.device):
        notes = [port.description, _VENDORS.get(port.vid or 0), port.serial_number and f"serial {port.serial_number}"]
        ports[port.device] = "; ".join(note for note in notes if note and note != "n/a") or "not a USB device"
    return ports


def examine(config: Config) -> Iterator[Finding]:
    with exclusive_access(config) as clock:
        users: dict[str, str] = {}
        for name, entry in config.devices.items():
            port = entry.settings.get("port")
            if unset := [key for key, value in entry.settings.items() if PORT.lower() in str(value).lower()]:
                yield Finding(name, "problem", f"its {unset[0]} is still the placeholder {PORT}")
                continue
            if isinstance(port, str) and (other := users.setdefault(port, name)) != name:
                yield Finding(name, "problem", f"its port {port} is also that of {other}")
                continue
            try:
                with closing(create(name, entry, clock)) as device:
                    yield from (Finding(name, *message) for message in _try(name, device, config.rig, clock))
            except WetfrontError as error:
                yield Finding(name, "problem", str(error).removeprefix("devices.").removeprefix(f"{name}: "))


def _try(name: str, device: Any, rig: Rig, clock: Clock) -> Messages:
    for role, kind in _roles(name, rig):
        if not isinstance(device, kind):
            yield "problem", f"the rig uses it as {role}, which its driver isn't"
            return
    device.open()
    snapshot = device.snapshot()
    identity = snapshot.get("banner") or snapshot.get("identity") or snapshot.get("nic_serial_number")
    yield "ok", f"it answers as {identity}" if identity else "it answers"
    for warning in snapshot.get("warnings", ()):
        yield "warning", warning
    if name == rig.motion and rig.axes:
        yield from _controller(device, snapshot, rig)
    for output in rig.outputs.values():
        if output.device == name:
            device.set_output(output.channel, False)
    if isinstance(device, kinds.Encoder):
        device.ping()
        if not len(device.read_track().position_m):
            yield "problem", "it gives no position"
    if isinstance(device, kinds.Radar):
        yield from _radar(device, rig, clock, snapshot.get("warnings", ()))
    if isinstance(device, kinds.Sensor):
        yield from _sensor(device)


def _roles(name: str, rig: Rig) -> Iterator[tuple[str, Any]]:
    if name == rig.motion and rig.axes:
        yield "a motion controller", kinds.MotionController
    if name == rig.radar:
        yield "a radar", kinds.Radar
    if name in (rig.wheel, *(axis.encoder for axis in rig.axes.values())):
        yield "an encoder", kinds.Encoder
    if name == rig.gnss:
        yield "a satellite receiver", kinds.Positioning
    if any(output.device == name for output in rig.outputs.values()):
        yield "a switch", kinds.Outputs


def _controller(controller: kinds.MotionController, snapshot: dict[str, Any], rig: Rig) -> Messages:
    limits, firmware = controller.limits(), snapshot.get("firmware_settings", {})
    names = snapshot.get("setting_names", {})
    for name, axis in rig.axes.items():
        if axis.letter not in limits:
            yield "problem", f"it has no axis {axis.letter}, which the rig calls {name}"
            continue
        for text in _mismatches(axis, limits[axis.letter], firmware, names):
            yield "problem", f"axis {name}: {text}"
        if axis.letter in snapshot.get("switches_down", ""):
            polarity = "its pin's :low" if names else "$5"
            yield (
                "warning",
                f"axis {name}: its limit switch reads as pressed; if it isn't, check its wiring and {polarity}",
            )
        for guard, item in snapshot.get("limits_off", {}).get(axis.letter, {}).items():
            yield "warning", f"axis {name}: its {guard} limits are off; set {item}=true"
    if not _has_bit(firmware.get("$22", "1"), _ENABLED):
        yield "problem", "homing is disabled; " + ("give each axis a homing section" if names else "set $22=1")
    elif _has_bit(firmware.get("$22", "1"), _HOMING_LOCK) and any(o.device == rig.motion for o in rig.outputs.values()):
        unlocked = int(firmware["$22"]) - _HOMING_LOCK
        yield "warning", f"its homing lock lets no output open before homing; home first, or set $22={unlocked}"
    for key, guard in (("$20", "soft"), ("$21", "hard")):
        if not _has_bit(firmware.get(key, "1"), _ENABLED):
            yield "warning", f"its {guard} limits are off; set {key}=1"
    if firmware.get("$1", "255") != "255":
        yield "warning", f"its motors are switched off at rest, so the gantry can slip; set {names.get('$1', '$1')}=255"
    for warning in winch_warnings(rig, controller):
        yield "warning", warning


def _has_bit(setting: object, bit: int) -> bool:
    """grblHAL keeps further options in settings that Grbl has as 0 or 1."""
    return bool(int(text) & bit) if (text := str(setting)).isdecimal() else bit == _ENABLED


def _mismatches(axis: Axis, own: kinds.AxisLimits, firmware: dict[str, str], names: dict[str, str]) -> Iterator[str]:
    index, wrong = LETTERS.index(axis.letter), disagreements(axis, own)

    def advice(key: str, base: int, value: float) -> str:
        setting = f"${base + index}"
        return f"change {key}" + (f", or set {names.get(setting, setting)}={value:g}" if firmware else "")

    if "home" in wrong:
        direction = f"axes/{axis.letter.lower()}/homing/positive_direction" if names else f"bit {index} of $23"
        yield f"it would home away from its {axis.home} end; change home or reversed, or {direction}"
    if "max_speed_m_s" in wrong:
        yield f"it allows only {own.max_speed_m_s:g} m/s; {advice('max_speed_m_s', 110, axis.max_speed_m_s * 60_000)}"
    if "acceleration_m_s2" in wrong:
        fix = advice("acceleration_m_s2", 120, axis.acceleration_m_s2 * 1000)
        yield f"it allows only {own.acceleration_m_s2:g} m/s²; {fix}"
    if (steps := firmware.get(f"${100 + index}")) and abs(1000 * float(steps) / axis.steps_per_m - 1) > 0.01:
        yield f"it makes {1000 * float(steps):g} steps a metre; {advice('steps_per_m', 100, axis.steps_per_m / 1000)}"
    if (travel := firmware.get(f"${130 + index}")) and float(travel) < (span := 1000 * (axis.max_m - axis.min_m)):
        yield f"its travel is only {float(travel) / 1000:g} m; {advice('min_m and max_m', 130, span + 10)}"


def _radar(radar: kinds.Radar, rig: Rig, clock: Clock, said: Collection[str]) -> Messages:
    """`said` holds the warnings that were already reported, before the radar was configured."""
    settings = trial_settings(radar, rig.antenna_mhz)
    radar.configure(settings)
    for warning in radar.snapshot().get("warnings", ()):
        if warning not in said:
            yield "warning", warning
    settings = kinds.settings_in_use(radar, settings)
    if (traces := take_traces(radar, settings, clock)) is None:
        yield "warning", "it waits for the controller's pulses, so no trace was taken"
    elif not np.ptp(traces.samples[0]):
        yield "problem", "its trace is flat; check the antennas' cables and their power"
    else:
        yield "ok", f"a trace has {traces.samples.shape[1]} samples, and peaks at {np.abs(traces.samples[0]).max():.3g}"


def _sensor(sensor: kinds.Sensor) -> Messages:
    latest = {(reading.sensor, reading.quantity): reading for reading in sensor.read_sensors()}
    if not latest:
        yield "warning", "it has no recent reading"
    for name in dict.fromkeys(name for name, _ in latest):
        own = [reading for reading in latest.values() if reading.sensor == name]
        values = ", ".join(f"{each.quantity} {each.value:.4g}" for each in own if each.value is not None)
        flags = ", ".join(dict.fromkeys(flag for each in own for flag in each.flags))
        yield "warning" if flags else "ok", f"{name}: {values or 'no value'}" + (f" ({flags})" if flags else "")
