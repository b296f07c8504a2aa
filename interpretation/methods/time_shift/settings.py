"""What a user can tell the time-shift method."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from geophysics.petrophysics import Relation
from interpretation.passes.settings import BaselineCycles, CheckPasses
from interpretation.water.settings import WaterSettings


class TimeShiftSettings(WaterSettings):
    main_settings: ClassVar[tuple[str, ...]] = (
        "baseline_velocity_m_ns",
        "baseline_theta",
        "relation",
        "baseline_cycles",
        "max_depth_m",
    )

    relation: Relation = Field(
        Relation(), description="Converts permittivity to water content: ferre, topp, crim:porosity=0.38…"
    )
    baseline_cycles: BaselineCycles = (0,)
    baseline_velocity_m_ns: float | None = Field(
        None, ge=0.03, le=0.3, description="The soil's mean velocity in the baseline. Without it, gathers give one"
    )
    baseline_theta: float | None = Field(
        None, ge=0, le=0.9, description="The soil's mean θ in the baseline, in place of its velocity"
    )
    velocity_error_percent: float = Field(
        10.0, ge=0, le=50, description="The 95% uncertainty of the given velocity, or of the velocity of the given θ"
    )
    depth_step_m: float = Field(0.1, ge=0.01, le=10, description="The spacing of the rows in depth")
    position_step_m: float | None = Field(
        None,
        ge=0.01,
        le=100,
        description="The spacing of the rows along a line; by default 0.05, or 0.1 on a line over 10 m",
    )
    max_depth_m: float | None = Field(
        None,
        gt=0,
        le=1000,
        title="Maximum depth",
        description="The deepest row; by default the rows end with the baseline's reflections",
    )
    check_passes: CheckPasses = True

    @property
    def given_velocity_m_ns(self) -> float | None:
        if self.baseline_theta is None:
            return self.baseline_velocity_m_ns
        return float(self.relation.velocity(self.baseline_theta))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.baseline_velocity_m_ns is not None and self.baseline_theta is not None:
            raise ValueError("give only one of baseline_velocity_m_ns and baseline_theta")
        if self.max_depth_m and self.max_depth_m < self.depth_step_m:
            raise ValueError("max_depth_m must be at least depth_step_m")
        return self
