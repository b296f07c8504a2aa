"""What a user can set in a velocity analysis. Times are in ns from the first sample."""

from typing import Annotated, Literal

from pydantic import Field

from geophysics.petrophysics import Relation
from survey_model.base import Model

Point = tuple[Annotated[float, Field(ge=-1e6, le=1e6)], Annotated[float, Field(ge=-1e6, le=1e9)]]
"""An offset or a position in m, and a time."""
Points = Annotated[tuple[Point, ...], Field(max_length=2000)]


class VelocityOptions(Model):
    relation: Relation = Field(Relation(), description="How water content follows from velocity")
    pulse_mhz: float | None = Field(None, gt=0, description="The pulse's frequency; by default it is measured")
    time_zero_ns: float | None = Field(None, ge=-1e6, le=1e6, description="By default the direct waves give it")
    model_error_percent: float = Field(
        3.0, ge=0, le=50, description="A velocity's standard error from wrong distances and uneven or layered ground"
    )
    snap: bool = Field(True, description="Whether a curve made by hand is moved onto the event beside it")


class PickedEvent(Model):
    kind: Literal["air", "ground", "reflection"]
    points: Points


class GatherOptions(VelocityOptions):
    first_offset_m: float | None = Field(None, description="The antennas' separation at the first trace")
    step_m: float | None = Field(None, description="The growth in separation from trace to trace")
    offsets_m: tuple[float, float] | None = Field(None, description="The range of offsets of the automatic fits")
    picks: tuple[PickedEvent, ...] = Field((), max_length=30, description="Events picked by hand")


class DiffractionOptions(VelocityOptions):
    apex: Point | None = Field(None, description="The hyperbola's top, roughly")
    velocity_m_ns: float = Field(0.1, ge=0.02, le=0.3, description="The hyperbola's velocity, roughly")
    aperture_m: float | None = Field(None, gt=0, le=1e4, description="How far to each side of the apex it is fitted")
    picks: Points = Field((), description="Points on the hyperbola, in place of its apex and velocity")
    radius_m: float = Field(0.0, ge=0, le=10, description="The radius of a pipe or a stone; 0 for a point")
    separation_m: float | None = Field(None, ge=0, le=100, description="Of the antennas; by default the file's")
    step_m: float | None = Field(None, description="The distance between traces; by default the file's")
