"""A commented configuration, and a plan that fits it, for each kind of rig."""

import math
from typing import NamedTuple

from survey_model.defaults import HTTP_PORT
from survey_model.errors import InputError

PORT = "CHANGE-ME"
"""No real port, so that nothing is opened, and reset, by accident."""
HOST = "change-me.invalid"


class _Axis(NamedTuple):
    name: str
    letter: str
    moves: tuple[str, ...]
    home: str
    min_m: float = 0.0


_TX, _RX = _Axis("tx", "Y", ("tx.y",), "min"), _Axis("rx", "Z", ("rx.y",), "max")
_RIGS = {
    "gantry": (_Axis("bridge", "X", ("tx.x", "rx.x"), "min"), _TX, _RX),
    "two-axis": (_TX._replace(letter="X"), _RX._replace(letter="Y")),
    "one-axis": (_Axis("carriage", "X", ("tx.y", "rx.y"), "min"),),
    "fixed-tx": (_Axis("rx", "X", ("rx.y",), "max", 0.15),),
    "by-hand": (),
    "watch": (),
}
_CONTROLLERS = ("grbl", "grblhal", "fluidnc")
_SWEEP = """start_mhz = 20  # from well below the antennas' frequency
stop_mhz = 3000  # to about three times it
if_bandwidth_hz = 30000  # narrower is quieter and slower
power_dbm = -10
"""
_DELAY = "delay_ns = 0  # of the cables: `wetfront calibrate time-zero` measures it\n"
_RADARS = {
    "spidar": f'host = "{HOST}"  # the NIC-500\'s address; it must be in SDK mode\n',
    "copper-mountain": f'resource = "TCPIP0::{HOST}::5025::SOCKET"  # where S2VNA runs\n{_SWEEP}{_DELAY}',
    "fieldfox": f'resource = "TCPIP0::{HOST}::5025::SOCKET"\n{_SWEEP}{_DELAY}',
    "librevna": f'resource = "TCPIP0::{HOST}::19542::SOCKET"  # where LibreVNA-GUI runs\n{_SWEEP}{_DELAY}',
    "oscilloscope": f'resource = "TCPIP0::{HOST}::5025::SOCKET"\nchannel = 1  # of the receiving antenna\n{_DELAY}',
}

_HEAD = """# A wetfront installation. Every number here is an example: measure your own, and replace each CHANGE-ME.
# Lengths are in metres. Paths are relative to this file.
site = "{site}"  # names this installation in its runs and its MQTT topics
data = "wetfront-data"  # where runs are stored
"""
_WATCH = """
[watch]
folder = "incoming"  # where the radar's own program saves its files
# pattern = "C{cycle}_{profile}"  # what the files' names say; left out, they follow the plan's order
timezone = "UTC"  # of the times in names and headers, such as "Europe/Berlin"
"""
_ANTENNAS = """
[rig]
antenna_mhz = 1000
antenna_height_m = 0  # above the ground
"""
_BY_HAND = """wheel = "wheel"  # the encoder that a person pulls with the antennas
# gnss = "gnss"  # a satellite receiver, as below
# radar_lag_s = 0.01  # how long after a trace a free-running radar stamps it
"""
_AXES = """min_gap_m = 0.12  # the closest that the housings let the antennas' centres come
# Where the antennas' centres (x, y, z) would be with every axis at zero. An axis adds to what it `moves`.
tx_m = [0, {tx_y}, 0]
rx_m = [0, {rx_y}, 0]
# park_m = {{ {park} }}  # where a plan with `park = true` waits, off the plot

[rig.outputs.irrigation]
device = "gantry"
channel = "flood"  # the controller's coolant output. The valve needs a fail-safe of its own
"""
_AXIS = """
[rig.axes.{name}]
letter = "{letter}"  # the controller's name for it
moves = [{moves}]
min_m = {min_m:g}  # the soft limits
max_m = 2
machine_zero_m = 2.005  # where the homed controller reads zero: for Grbl, max_m plus the pull-off ($27)
reversed = false  # true if the controller counts down as the position grows
home = "{home}"  # the end with the homing switch
max_speed_m_s = 0.1  # start slowly; at most the controller's own limits
acceleration_m_s2 = 0.2
steps_per_m = 20000
encoder = "{name}_encoder"  # without one, a stall can't be seen
"""
_ENCODER = """
[devices.{name}]
driver = "qsb"
port = "{port}"
counts_per_m = 10000  # `wetfront calibrate odometer` measures these two
reversed = false
"""
_GNSS = f"""
# [devices.gnss]
# driver = "nmea"
# port = "{PORT}"
"""
_TAIL = f"""
# [devices.probes]
# driver = "sdi12"
# port = "{PORT}"
# probes.shallow = {{ address = "1", model = "teros12", x_m = 0, y_m = 1, depth_m = 0.1 }}

[http]
host = "127.0.0.1"  # only this computer. Any other address needs two tokens under [access]
port = {HTTP_PORT}
"""

_PLAN = """# A first plan. `wetfront check plan.toml --config wetfront.toml` says whether the rig can run it.
format = 1
name = "First survey"

[schedule]
cycles = 3
{pace}
"""
_PLAN_RADAR = """
[radar]
window_ns = {window_ns}  # long enough for the deepest reflection, through wet soil
dt_ns = 0.1  # about a tenth of the antennas' period
stacks = 4
"""
_PROFILES = {
    "cmp": "midpoint_m = [{x}, 1.0]\noffsets_m = [0.16, 1.0]  # the nearest and the farthest\n",
    "warr": "fixed_m = [0, 0]  # the transmitter\noffsets_m = [0.16, 1.0]\n",
    "cop": "start_m = [{x}, 0.5]  # of the antennas' midpoint\nend_m = [{x}, 1.5]\noffset_m = 0.16\n",
}
_PLAN_WATER = """
# [[actions]]
# at_s = 60
# output = "irrigation"
# on = true

[water]
max_open_s = 1800  # the longest that the valve may stay open
"""
_PLAN_ANALYSIS = """
[analysis]
# timelapse follows a flat reflector at a known depth, such as a tank's base or a buried plate. Without that depth its
# water contents are flagged or empty. If you have no such reflector, use method = "time-shift", which needs none.
method = "timelapse"
{depth}
"""
_SATURATED_M_NS = 0.055


def configuration(rig: str, radar: str, controller: str, site: str) -> str:
    for option, value, choices in (
        ("rig", rig, _RIGS),
        ("radar", radar, _RADARS),
        ("controller", controller, _CONTROLLERS),
    ):
        if value not in choices:
            raise InputError(f"--{option} is one of {', '.join(choices)}, not {value[:40]!r}")
    text, axes = _HEAD.format(site=site), _RIGS[rig]
    if rig == "watch":
        return text + _WATCH + _ANTENNAS + _TAIL
    text += _ANTENNAS
    if axes:
        half_m = 0.08 if rig == "one-axis" else 0
        park = ", ".join(f"{axis.name} = {axis.min_m if axis.home == 'min' else 2:g}" for axis in axes)
        text += _AXES.format(tx_y=-half_m, rx_y=half_m, park=park)
        for axis in axes:
            text += _AXIS.format(**axis._asdict() | {"moves": ", ".join(f'"{each}"' for each in axis.moves)})
        text += f'\n[devices.gantry]\ndriver = "{controller}"\nport = "{PORT}"  # `wetfront doctor` lists the ports\n'
        if controller == "grbl" and len(axes) < 3:
            text += "# Stock Grbl homes Z first, and fails without one: set its HOMING_CYCLE options to these axes.\n"
    else:
        text += _BY_HAND
    for name in [f"{axis.name}_encoder" for axis in axes] or ["wheel"]:
        text += _ENCODER.format(name=name, port=PORT)
    return f'{text}\n[devices.radar]\ndriver = "{radar}"\n{_RADARS[radar]}{"" if axes else _GNSS}{_TAIL}'


def plan(rig: str, reflector_depth_m: float | None = None) -> str:
    pace = "on_demand = true  # each cycle waits for the button" if rig == "by-hand" else "# interval_s = 600"
    window_ns = max(25, math.ceil(2 * (reflector_depth_m or 0) / _SATURATED_M_NS) + 3)
    depth = (
        f"reflector_depth_m = {reflector_depth_m:g}"
        if reflector_depth_m
        else "# reflector_depth_m = 0.6  # measure yours, and remove the first #"
    )
    text = _PLAN.format(pace=pace) + _PLAN_RADAR.format(window_ns=window_ns) * (rig != "watch")
    for kind in {"gantry": ["cmp", "cop"], "two-axis": ["cmp", "cop"], "fixed-tx": ["warr"]}.get(rig, ["cop"]):
        place = _PROFILES[kind].format(x=1.0 if rig == "gantry" else 0)
        text += f'\n[[profiles]]\nname = "{kind.upper()}"\nkind = "{kind}"\n{place}step_m = 0.01\n'
    return text + _PLAN_WATER * bool(_RIGS[rig]) + _PLAN_ANALYSIS.format(depth=depth)
