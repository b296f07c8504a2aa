"""A rig: the axes that move the antennas, and the instruments wired to it."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PositiveFloat, model_validator

from survey_model.base import Model
from survey_model.defaults import IDENTIFIER_PATTERN

Point = tuple[float, float, float]
Coordinate = Literal["tx.x", "tx.y", "tx.z", "rx.x", "rx.y", "rx.z"]
COORDINATES: tuple[Coordinate, ...] = ("tx.x", "tx.y", "tx.z", "rx.x", "rx.y", "rx.z")
Identifier = Annotated[str, Field(pattern=IDENTIFIER_PATTERN)]
"""A name that is safe in a topic and in a file name."""


class Axis(Model):
    """One stepper axis. Its position, in metres, is added to each antenna coordinate that it `moves`."""

    letter: Literal["X", "Y", "Z", "A", "B", "C"]
    moves: tuple[Coordinate, ...] = Field(min_length=1)
    min_m: float
    max_m: float
    """The soft limits."""
    machine_zero_m: float
    """The axis's position where the homed controller reads zero."""
    reversed: bool = False
    """True where the controller counts down as the position grows."""
    home: Literal["min", "max"] = "max"
    max_speed_m_s: PositiveFloat
    acceleration_m_s2: PositiveFloat
    steps_per_m: PositiveFloat = 20_000
    encoder: Identifier | None = None
    """The device that measures this axis. Its reading grows with the position."""

    @model_validator(mode="after")
    def _has_travel(self) -> Self:
        if self.min_m >= self.max_m:
            raise ValueError("min_m must be below max_m")
        return self

    @property
    def home_m(self) -> float:
        return self.min_m if self.home == "min" else self.max_m

    @property
    def lifts(self) -> bool:
        """Whether it raises and lowers an antenna, as a winch does."""
        return any(coordinate.endswith(".z") for coordinate in self.moves)

    def to_machine(self, position_m: float) -> float:
        return (position_m - self.machine_zero_m) * (-1 if self.reversed else 1)

    def from_machine(self, machine_m: float) -> float:
        return self.machine_zero_m + machine_m * (-1 if self.reversed else 1)


class Output(Model):
    """A switched output, such as a valve's relay. Off is its safe state."""

    device: Identifier
    channel: str = "flood"


class Rig(Model):
    """The geometry and the limits that a plan is checked against. With no axes, a person pulls the antennas."""

    axes: dict[Identifier, Axis] = Field(default_factory=dict, max_length=6)
    tx_m: Point = (0.0, 0.0, 0.0)
    rx_m: Point = (0.0, 0.0, 0.0)
    """Where the antennas' centres would be with every axis at zero."""
    min_gap_m: float = Field(0.12, ge=0)
    """Between the antennas' centres, as their housings allow."""
    max_step_rate_hz: PositiveFloat = 30_000
    stall_m: PositiveFloat = 0.01
    """How far an encoder may disagree with the steps."""
    park_m: dict[Identifier, float] | None = None
    """Where each axis waits, off the plot, for plans that park."""
    antenna_mhz: PositiveFloat | None = None
    antenna_height_m: float = Field(0.0, ge=0)
    radar_lag_s: float | None = Field(None, ge=-1, le=1)
    """How long after a trace is taken it is stamped and sent. Left out, it is measured when a run starts."""
    motion: Identifier | None = "gantry"
    radar: Identifier = "radar"
    wheel: Identifier | None = None
    """The encoder of a hand-pulled rig."""
    fixed: bool = False
    """True where the antennas stay in one place, with neither axes nor a wheel."""
    gnss: Identifier | None = None
    outputs: dict[Identifier, Output] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        letters = [axis.letter for axis in self.axes.values()]
        if len(set(letters)) < len(letters):
            raise ValueError("two axes have the same letter")
        if self.fixed and (self.axes or self.wheel):
            raise ValueError("a rig with fixed antennas has neither axes nor a wheel")
        if self.axes and self.motion is None:
            raise ValueError("a rig with axes needs a motion controller")
        if self.park_m is not None and set(self.park_m) != set(self.axes):
            raise ValueError(f"park_m needs a position for each axis: {', '.join(self.axes)}")
        return self


class DeviceConfig(Model):
    """The name of a driver, with that driver's own settings beside it."""

    model_config = ConfigDict(extra="allow")

    driver: str

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def gantry_rig(x_m: tuple[float, float] = (0.0, 4.0), y_m: tuple[float, float] = (0.0, 4.0), **changes: Any) -> Rig:
    """Return the demo's rig: a bridge along X that carries two carriages along Y, with an encoder on each axis."""

    def axis(name: str, letter: str, moves: tuple[str, ...], span: tuple[float, float], home: str) -> dict[str, Any]:
        return {
            "letter": letter,
            "moves": moves,
            "min_m": span[0],
            "max_m": span[1],
            "machine_zero_m": span[1] + 0.005,  # the switch is one pull-off beyond the soft limit
            "home": home,
            "max_speed_m_s": 0.5,
            "acceleration_m_s2": 1.0,
            "encoder": f"{name}_encoder",
        }

    axes = {
        "bridge": axis("bridge", "X", ("tx.x", "rx.x"), x_m, "min"),
        "tx": axis("tx", "Y", ("tx.y",), y_m, "min"),
        "rx": axis("rx", "Z", ("rx.y",), y_m, "max"),
    }
    park = {"bridge": x_m[0], "tx": y_m[0], "rx": y_m[1]}
    outputs = {"irrigation": {"device": "gantry"}}
    return Rig.model_validate({"axes": axes, "park_m": park, "antenna_mhz": 1000, "outputs": outputs} | changes)
