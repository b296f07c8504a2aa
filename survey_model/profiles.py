"""The kinds of profile. Each is a straight pass of both antennas, with evenly spaced stations along it."""

import math
from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from survey_model.base import Array, Floats, Model
from survey_model.defaults import LABEL_PATTERN
from survey_model.devices import RadarSettings

MAX_STATIONS = 100_000
MAX_PROFILES = 1_000

Metres = Annotated[float, Field(ge=-1e7, le=1e7)]
Length = Annotated[float, Field(ge=0, le=1e5)]
Place = tuple[Metres, Metres]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=LABEL_PATTERN)]
"""A user's name for something: any one line of text."""


class Grid(Model):
    """Copies of a profile, shifted along X and Y. They are named with a number from 1, with X counting first."""

    count: tuple[Annotated[int, Field(ge=1, le=MAX_PROFILES)], Annotated[int, Field(ge=1, le=MAX_PROFILES)]]
    spacing_m: Place


class ProfileBase(Model):
    name: Label
    step_m: float = Field(ge=1e-4, description="Between stations; in a gather, the step in offset")
    direction: Literal["forward", "reverse"] | None = Field(None, description="Overrules the plan's `directions`")
    speed_m_s: PositiveFloat | None = Field(None, description="Of the fastest axis; overrules the plan's")
    radar: RadarSettings | None = Field(None, description="Replaces the plan's radar settings")
    cycles: frozenset[NonNegativeInt] | None = Field(
        None, min_length=1, description="The only cycles that include this profile"
    )
    grid: Grid | None = None
    shift_m: Place = Field((0.0, 0.0), description="Moves the whole profile")
    elevations_m: tuple[Place, ...] = Field((), description="Pairs of position along the profile and ground level")

    @model_validator(mode="after")
    def _has_whole_steps(self) -> Self:
        steps = self.length_m / self.step_m
        if steps < 0.5 and not self.is_fixed:
            raise ValueError(f"profile {self.name} is shorter than one step")
        if steps >= MAX_STATIONS:
            raise ValueError(f"profile {self.name} has more than {MAX_STATIONS:,} stations")
        if np.any(np.diff([position for position, _ in self.elevations_m]) <= 0):
            raise ValueError(f"profile {self.name}: the positions in elevations_m must grow")
        return self

    @property
    @abstractmethod
    def length_m(self) -> float:
        """The distance, or the growth in offset, that was asked for."""

    @abstractmethod
    def _ends(self) -> list[list[float]]:
        """The transmitter's and the receiver's x, y and z at the start, and at the end."""

    @property
    def is_fixed(self) -> bool:
        """Whether it is one station."""
        return False

    @property
    def stations(self) -> int:
        """A last part-step is dropped, so that no station lies beyond the end that was asked for."""
        return 1 if self.is_fixed else max(math.floor(self.length_m / self.step_m + 0.01), 1) + 1

    def antennas_m(self, station: Array | float) -> Floats:
        """Return both antennas' places at these stations, as (..., 6). Stations may be fractions, or lie outside."""
        start, end = np.array(self._ends()) + np.tile([*self.shift_m, 0.0], 2)
        return start + np.multiply.outer(np.asarray(station) * self.step_m / (self.length_m or 1), end - start)

    def lift_m(self, station: Array) -> Floats:
        """Return what the ground's level at these stations adds to `antennas_m`."""
        positions, levels = np.array(self.elevations_m or [(0.0, 0.0)]).T
        return np.multiply.outer(np.interp(station * self.step_m, positions, levels), [0, 0, 1, 0, 0, 1])

    def copies(self) -> list[Self]:
        """Return the profiles that this one's grid stands for."""
        if self.grid is None:
            return [self]
        (across, down), (dx, dy) = self.grid.count, self.grid.spacing_m
        shifts = [(self.shift_m[0] + i * dx, self.shift_m[1] + j * dy) for j in range(down) for i in range(across)]
        return [
            self.model_copy(update={"name": f"{self.name}{number}", "grid": None, "shift_m": shift})
            for number, shift in enumerate(shifts, 1)
        ]


class SurfaceProfile(ProfileBase):
    antennas_along: Literal["x", "y"] = Field("y", description="The line from the transmitter to the receiver")

    def _pair(self, place: Place, behind_m: float, ahead_m: float) -> list[float]:
        dx, dy = (1.0, 0.0) if self.antennas_along == "x" else (0.0, 1.0)
        x, y = place
        return [x - dx * behind_m, y - dy * behind_m, 0.0, x + dx * ahead_m, y + dy * ahead_m, 0.0]


class Cop(SurfaceProfile):
    """Constant offset: the antennas' midpoint goes from `start_m` to `end_m`, or with `fixed` stays at `start_m`."""

    kind: Literal["cop"] = "cop"
    start_m: Place
    end_m: Place
    offset_m: Length
    fixed: bool = Field(False, description="One trace a cycle, at `start_m`; `end_m` and `step_m` aren't needed")

    @model_validator(mode="before")
    @classmethod
    def _needs_no_end_if_fixed(cls, given: Any) -> Any:
        match given:
            case {"fixed": True, "start_m": start_m}:
                return {"end_m": start_m, "step_m": 1.0} | given
        return given

    @model_validator(mode="after")
    def _stays_if_fixed(self) -> Self:
        if self.fixed and self.length_m:
            raise ValueError(f"profile {self.name} is fixed, so it can't end elsewhere: leave end_m out")
        return self

    @property
    def is_fixed(self) -> bool:
        return self.fixed

    @property
    def length_m(self) -> float:
        return math.dist(self.start_m, self.end_m)

    def _ends(self) -> list[list[float]]:
        return [self._pair(place, self.offset_m / 2, self.offset_m / 2) for place in (self.start_m, self.end_m)]


class Gather(SurfaceProfile):
    offsets_m: tuple[Length, Length] = Field(description="The nearest and the farthest")

    @model_validator(mode="before")
    @classmethod
    def _grows(cls, given: Any) -> Any:
        match given:
            case {"offsets_m": [int() | float() as near, int() | float() as far]} if far < near:
                raise ValueError('offsets_m is the nearest, then the farthest; direction = "reverse" drives inwards')
        return given

    @property
    def length_m(self) -> float:
        return self.offsets_m[1] - self.offsets_m[0]


class Cmp(Gather):
    """Common midpoint: the antennas move apart symmetrically about `midpoint_m`."""

    kind: Literal["cmp"] = "cmp"
    midpoint_m: Place

    def _ends(self) -> list[list[float]]:
        return [self._pair(self.midpoint_m, offset / 2, offset / 2) for offset in self.offsets_m]


class Warr(Gather):
    """Wide-angle reflection and refraction: one antenna stays at `fixed_m`, and the other moves away."""

    kind: Literal["warr"] = "warr"
    fixed_m: Place
    moving: Literal["rx", "tx"] = "rx"

    def _ends(self) -> list[list[float]]:
        spans = [(0.0, offset) if self.moving == "rx" else (offset, 0.0) for offset in self.offsets_m]
        return [self._pair(self.fixed_m, *span) for span in spans]


class Borehole(ProfileBase):
    """`zop`: both antennas are lowered, level, in two wells. `vrp`: the transmitter stays on the surface."""

    kind: Literal["zop", "vrp"]
    tx_m: Place
    rx_m: Place
    depths_m: tuple[Metres, Metres]

    @property
    def length_m(self) -> float:
        return abs(self.depths_m[1] - self.depths_m[0])

    def _ends(self) -> list[list[float]]:
        return [[*self.tx_m, -depth if self.kind == "zop" else 0.0, *self.rx_m, -depth] for depth in self.depths_m]


Profile = Annotated[Cop | Cmp | Warr | Borehole, Field(discriminator="kind")]
