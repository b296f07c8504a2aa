from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from geophysics.petrophysics import Relation
from geophysics.velocity.borehole import Feature
from interpretation.method import FromFile
from storage.formats.tables.tabular import read_table
from survey_model.base import Model
from survey_model.errors import InputError
from survey_model.results import Table

Zone = tuple[float, float]
Rain = tuple[tuple[float, Annotated[float, Field(ge=0)]], ...]


def read_rain(path: Path) -> list[Any]:
    table = read_table(path, ["time", "rain_mm"], {"time": ("date", "timestamp"), "rain_mm": ("rain", "rainfall mm")})
    if not len(table):
        raise InputError(f"{path.name} has no rows of rain")
    # An empty cell is refused: taken as no rain, it would pass into the balance unseen.
    return list(zip(table.times("time", needed=True), table.numbers("rain_mm", needed=True), strict=True))


class BoreholeSettings(Model):
    main_settings: ClassVar[tuple[str, ...]] = (
        "relation",
        "baseline_cycle",
        "time_zero_ns",
        "stable_zone_m",
        "water_table_m",
    )

    relation: Relation = Field(
        Relation(name="topp-forward"),
        description="Converts permittivity to water content: ferre, topp, crim:porosity=0.38…",
    )
    pick: Feature = Field(
        "first-break",
        title="Picked feature",
        description="The feature that is picked on a ZOP and its air shot: first-break, tangent or zero-crossing",
    )
    time_zero_ns: float | None = Field(
        None, description="Measured from the first sample. It is used instead of the air shots"
    )
    air_profile: str | None = Field(
        None, description="The air shot; by default every cop, cmp and warr, and a zop above the ground"
    )
    depth_step_m: float = Field(0.1, ge=0.01, le=5, description="Traces are stacked in depth cells of this height")
    surface_z_m: float = Field(
        0.0, title="Surface elevation", description="The z of the ground surface, from which depth is measured"
    )
    refraction: bool = Field(
        True, title="Correct head waves", description="Correct a ZOP where the first arrival is a head wave"
    )
    slope_window_m: float = Field(0.6, gt=0, le=20, description="The depth range over which a VRP's slope is fitted")
    stable_zone_m: Zone | None = Field(
        None, description="TOP,BOTTOM of ground that never changes, which is used to remove drift"
    )
    tie_zone_m: Zone | None = Field(None, description="TOP,BOTTOM where the first ZOP is shifted to agree with a VRP")
    antenna_length_m: float = Field(
        1.5, gt=0, le=20, description="Sets the limits of the near-field and near-surface flags"
    )
    separation_error_m: float = Field(0.02, ge=0, description="Standard error of the distance between the wells")
    baseline_cycle: int = Field(0, ge=0, description="The dry survey that later ones are compared with")
    storage_top_m: float = Field(0.0, ge=0, description="The top of the depths over which storage is summed")
    water_table_m: float | None = Field(
        None,
        gt=0,
        title="Water table depth",
        description="The bottom of the depths over which storage is summed; by default the deepest pick",
    )
    root_depth_m: float = Field(2.0, ge=0, description="Water that passes this depth is taken to escape the plants")
    rain: Annotated[Rain, FromFile(read_rain)] = Field(
        (), max_length=200_000, description="A table of time and rain_mm, each since the row before; or use a gauge"
    )
    evapotranspiration_mm_day: float | None = Field(
        None, ge=0, le=30, description="If given, recharge is rain minus this and the storage change"
    )

    @model_validator(mode="after")
    def _has_tops_above_bottoms(self) -> Self:
        zones = {
            "stable_zone_m": self.stable_zone_m,
            "tie_zone_m": self.tie_zone_m,
            "storage_top_m and water_table_m": self.water_table_m and (self.storage_top_m, self.water_table_m),
        }
        for name, zone in zones.items():
            if zone and not 0 <= zone[0] < zone[1]:
                raise ValueError(f"{name}: depths are positive, and the top comes before the bottom")
        return self


PROFILES = Table(
    "borehole",
    "Water content against depth, for each zero-offset or vertical profile.",
    {
        "depth_m": "Of the antennas' feed points, below the surface",
        "time_s": "UTC",
        "pick_ns": "The arrival, from the first sample",
        "travel_time_ns": "After time zero and the survey's shift",
        "straight_velocity_m_ns": "Distance over travel time",
        "velocity_m_ns": "Of a ZOP, corrected for head waves; of a VRP, from the local slope",
        "permittivity": "(c/v)²",
        "theta": "Water content, m³/m³",
        "theta_error": "One standard error, from the picks, time zero and the wells' separation",
        "theta_change": "Since the baseline",
        "theta_step": "Since the survey before",
        "flags": "Why a row is doubtful or empty",
    },
)
BALANCE = Table(
    "borehole_balance",
    "Stored water and the water balance since the baseline, a row a survey.",
    {
        "time_s": "UTC",
        "top_m": "Of the depths summed",
        "bottom_m": "Of the depths summed",
        "storage_mm": "Water held between them",
        "storage_change_mm": "Since the baseline; positive is wetting",
        "storage_step_mm": "Since the survey before",
        "wetted_depth_m": "The deepest clear gain since the baseline",
        "rain_mm": "Since the baseline",
        "evapotranspiration_mm": "The given rate's total, or else rain less storage change while nothing drains",
        "recharge_mm": "Drained below `bottom_m`: rain less storage change and evapotranspiration",
        "least_recharge_mm": "The most stored below the roots so far. It is part of the storage change, and will drain later",
        "time_zero_ns": "From the air shot or the setting",
        "shift_ns": "Added to every travel time, by the stable zone or the tie",
        "flags": "Why a value is doubtful or empty",
    },
)
AIR = Table(
    "borehole_air",
    "Time zero from each air shot.",
    {
        "time_zero_ns": "From the first sample",
        "scatter_ns": "Standard deviation among the shots",
        "air_velocity_m_ns": "From the slope, if the separation varied",
        "flags": "`not_air`, `no_separation` or `no_pick`: the shot wasn't used; `clipped`: it was, but may be off",
    },
)
