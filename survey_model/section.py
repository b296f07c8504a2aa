"""A method's inputs: complete profiles, sensors' readings and output switches."""

import math
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Literal

from survey_model.base import Array, Floats

ProfileKind = Literal["cop", "cmp", "warr", "zop", "vrp"]


class TraceFlag(IntFlag):
    """The faults that are known when a trace is recorded. The values are stored bits, and 4 isn't used.

    Attributes:
        RADAR_STATUS: The radar's own status word wasn't zero.
        AFTER_GAP: The radar lost traces just before this one.
        REPEATED: The trace is a copy of the one before it.
        HOLES: Some samples are missing, and are stored as zero.
    """

    RADAR_STATUS = 1
    AFTER_GAP = 2
    REPEATED = 8
    HOLES = 16


@dataclass(frozen=True)
class Section:
    """One complete pass along a profile, in station order, whichever way it was driven.

    Each array has one row for each trace. A station that got no trace has no row.

    Attributes:
        profile: The profile's name.
        kind: The survey geometry.
        cycle: The cycle, counted from 0.
        samples: The amplitudes as recorded: float32, with the shape (traces, samples).
        dt_ns: The sample interval, in ns.
        position_m: The distance from the profile's start, in metres. In a gather it is the increase in offset.
        offset_m: The antennas' separation, in metres.
        tx_m: The transmitter's x, y and z, in metres. z is up, so it is negative in a borehole.
        rx_m: The receiver's x, y and z, in metres.
        time_s: UTC, in seconds since 1970.
        flags: `TraceFlag` bits.
        antenna_mhz: The antennas' frequency, in MHz.
        antenna_height_m: The antennas' height above the ground, in metres.
    """

    profile: str
    kind: ProfileKind
    cycle: int
    samples: Floats
    dt_ns: float
    position_m: Floats
    offset_m: Floats
    tx_m: Floats
    rx_m: Floats
    time_s: Floats
    flags: Array
    antenna_mhz: float | None = None
    antenna_height_m: float = 0.0

    @property
    def midpoint_m(self) -> Floats:
        """The x, y and z halfway between the antennas, in metres."""
        return (self.tx_m + self.rx_m) / 2


@dataclass(frozen=True)
class Reading:
    """One value from a probe, a gauge or any other sensor.

    Attributes:
        time_s: UTC, in seconds since 1970.
        sensor: The sensor's name.
        quantity: What was measured, with its unit: `theta`, `permittivity`, `temperature_c`, `ec_ds_m`, `rain_mm`,
            `flow_l_min`, `wind_m_s`…
        value: The value, or None if it couldn't be measured.
        x_m: The sensor's x, in metres.
        y_m: The sensor's y, in metres.
        depth_m: The sensor's depth, in metres.
        flags: Words that name the reading's faults.
    """

    time_s: float
    sensor: str
    quantity: str
    value: float | None
    x_m: float | None = None
    y_m: float | None = None
    depth_m: float | None = None
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Switch:
    """A real change of an output, such as the irrigation valve.

    Attributes:
        time_s: UTC, in seconds since 1970.
        output: The output's name.
        on: Its new state.
    """

    time_s: float
    output: str
    on: bool


@dataclass(frozen=True)
class Correction:
    """A user's replacement of an automatic pick. A time of None discards the pick."""

    cycle: int
    profile: str
    position_m: float
    pick: str
    """The name of the picked column, such as `base_ns`."""
    time_ns: float | None


@dataclass(frozen=True)
class Layout:
    """What is known before the first trace, from the plan or from the index.

    Attributes:
        profiles: Each profile's kind by its name, in the order in which a cycle takes them.
        corrections: The user's picks, each with a `cycle`, `profile`, `position_m`, the name of the `pick`, and a
            `time_ns` that is None for a discarded pick.
        actions: The plan's switches in order, each with its `time_s` counted from the start of the first cycle.
        waits_for_mark: Whether the actions count from a mark that the operator sets, instead.
        max_open_s: The time after which the plan closes an output.
        has_water_rules: Whether the plan's rules switch outputs too, at times that aren't known yet.
    """

    profiles: dict[str, ProfileKind] = field(default_factory=dict)
    corrections: tuple[Correction, ...] = ()
    actions: tuple[Switch, ...] = ()
    waits_for_mark: bool = False
    max_open_s: float = math.inf
    has_water_rules: bool = False


Observation = Reading | Switch
