"""What a user can tell the hydraulics method."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from geophysics.hydrology.priors import COARSE, Normal, soil_prior
from interpretation.methods.time_shift import SETTINGS as TimeShiftSettings
from interpretation.methods.timelapse import SETTINGS as TimelapseSettings
from survey_model.errors import InputError

_MOST_SOILS = 6
"""Layers times stretches. More would take over 2 s an update."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _paired(value: Any) -> Any:
    """Accept `0,0.5,0.5,1` for two stretches."""
    if not isinstance(value, list | tuple) or any(isinstance(item, list | tuple) for item in value):
        return value
    return [value[index : index + 2] for index in range(0, len(value), 2)]


class HydraulicsSettings(TimelapseSettings, TimeShiftSettings):  # type: ignore[misc]  # each has its own fields
    main_settings: ClassVar[tuple[str, ...]] = (
        "reflector_depth_m",
        "relation",
        "floor",
        "prior",
        "irrigation_mm_min",
        "irrigated_area_m",
        "layer_depths_m",
    )

    measure: Literal["timelapse", "time-shift"] = Field(
        "timelapse", description="The method that measures the water: timelapse over a reflector, or time-shift"
    )
    floor: Literal["seepage", "free", "water-table"] | None = Field(
        None, description="seepage (face), free (drainage) or water-table; by default seepage, or free for time-shift"
    )
    floor_depth_m: float | None = Field(
        None, gt=0, le=1000, description="By default the reflector's depth, or 1.5 times the deepest row of time-shift"
    )
    initial: Literal["hydrostatic", "uniform"] | None = Field(
        None,
        title="Initial state",
        description="hydrostatic above the floor, or at a uniform head that is fitted; by default uniform only for a free floor",
    )
    prior: str = Field(
        COARSE,
        max_length=1000,
        description="A texture class, with any ranges that you know, as in sand:n=3..5,theta_s=0.38. Separate layers by /",
    )
    layer_depths_m: Annotated[tuple[Annotated[float, Field(gt=0, le=1000)], ...], BeforeValidator(_listed)] = Field(
        (), max_length=2, description="The depths of up to two boundaries between layers"
    )
    stretches_m: Annotated[tuple[tuple[float, float], ...], BeforeValidator(_paired)] = Field(
        (), description="Parts of the line that are fitted separately, as from,to,from,to. By default the whole line"
    )
    supply_error_percent: float | None = Field(
        None,
        gt=0,
        le=100,
        description="The 95% uncertainty of the water that reaches the line; by default 5 with a flow meter, or else 10",
    )
    fit_probes: bool = Field(True, description="Also fit the soil probes that lie near the line")
    forecast_s: float | None = Field(
        None, ge=60, le=1e8, description="How far ahead to forecast; by default to the end of the known supply"
    )

    @property
    def floor_kind(self) -> str:
        return self.floor or ("seepage" if self.measure == "timelapse" else "free")

    @property
    def starts_hydrostatic(self) -> bool:
        return self.initial == "hydrostatic" if self.initial else self.floor_kind != "free"

    def soil_priors(self) -> list[Normal]:
        """Return one for each layer."""
        priors, layers = [soil_prior(text) for text in self.prior.split("/")], len(self.layer_depths_m) + 1
        if len(priors) not in (1, layers):
            raise InputError(f"prior names {len(priors)} layers, but layer_depths_m makes {layers}")
        return priors * (layers // len(priors))

    @model_validator(mode="after")
    def _describes_a_column(self) -> Self:
        floor_m = self.floor_depth_m or (self.measure == "timelapse" and self.reflector_depth_m) or float("inf")
        if any(lower <= upper for upper, lower in pairwise([*self.layer_depths_m, floor_m])):
            raise ValueError("layer_depths_m must increase, and lie above the floor")
        if any(end <= start for start, end in self.stretches_m) or len(set(self.stretches_m)) < len(self.stretches_m):
            raise ValueError("each of stretches_m must end after it starts, and differ from the others")
        if (len(self.layer_depths_m) + 1) * len(self.stretches_m) > _MOST_SOILS:
            raise ValueError(f"the number of layers times that of stretches must be at most {_MOST_SOILS}")
        try:
            self.soil_priors()
        except InputError as error:
            raise ValueError(str(error)) from None
        return self
