from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from interpretation.networks import buried
from interpretation.networks.network import LINK_COLUMNS, STRUCTURE_COLUMNS, NetworkTables
from interpretation.passes.settings import CheckPasses
from survey_model.results import Table


class LateralFlowSettings(buried.BuriedSettings):
    main_settings: ClassVar[tuple[str, ...]] = (
        "velocity_m_ns",
        "permittivity",
        "baseline_cycle",
        "migration",
        "horizons_m",
    )

    baseline_cycle: int = Field(0, ge=0, description="The dry survey that is subtracted")
    migration: Literal["2d", "3d"] = Field("2d", description="3d needs transects that see the same ground")
    slip_traces: int = Field(
        10, ge=1, le=200, title="Maximum slip, in traces", description="How many traces the wheel may have slipped by"
    )
    deviations: float = Field(
        2.0,
        gt=0,
        title="Threshold, in standard deviations",
        description="A path must exceed this many standard deviations of its image",
    )
    threshold: float = Field(
        5.0,
        ge=2,
        title="Threshold over the usual difference",
        description="A path must exceed this many times the usual difference at its depth",
    )
    least_change: float = Field(
        1.5,
        ge=0,
        title="Threshold over the dry soil",
        description="A path must exceed this many times the dry soil's reflections at its depth",
    )
    polarity_changes: int = Field(
        1,
        ge=0,
        le=8,
        title="Minimum polarity changes",
        description="The fewest polarity changes in a path's reflection; a thin path has one to three",
    )
    horizons_m: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        (0.2, 0.4, 0.6), max_length=50, description="The depths that divide the counts, such as 0.1,0.35,0.8"
    )
    probe_jump: float = Field(0.01, gt=0, le=1, description="A rise in θ between two readings that counts as sudden")
    probe_radius_m: float = Field(
        0.2, gt=0, description="A probe's jump within this distance of a detection confirms it"
    )
    check_passes: CheckPasses = True

    @model_validator(mode="after")
    def _has_a_velocity(self) -> Self:
        if self.given_velocity_m_ns is None:
            raise ValueError("give the soil's --velocity in m/ns or its --permittivity, from a buried plate or a CMP")
        return self


_PATH = {"path": "A label shared by all connected detections of one survey"}

FLOW = Table(
    "lateral_flow",
    "Each crossing of a transect and a flow path.",
    {
        "position_m": "Distance from the transect's start, as in the dry survey",
        "depth_m": "Depth of the path's centre",
        **_PATH,
        **buried.PLACE_COLUMNS,
        "contrast": "The echo's amplitude divided by the difference's clutter at its depth",
        "change": "The echo's amplitude divided by the dry survey's clutter at its depth",
        **buried.FOCUS_COLUMN,
        "polarity_changes": "The number of polarity changes in the echo",
        "flags": "Quality flags",
    },
)
LINKS = Table("lateral_flow_links", "The segments that join detections.", _PATH | LINK_COLUMNS)
PATHS = Table("lateral_flow_paths", "Each connected path.", _PATH | STRUCTURE_COLUMNS)
COUNTS = Table(
    "lateral_flow_counts",
    "Detections in each survey, by depth and by third of the slope. Every pair has a row.",
    {
        "place": "`upslope`, `midslope` or `downslope`: by elevation, or else with the first transect at the top",
        "top_m": "Top of the depth band",
        "bottom_m": "Bottom of the depth band; empty for the last",
        "detections": "The number of detections",
        "paths": "How many different paths they belong to",
        "transects": "The number of this third's transects that were repeated and matched their dry survey",
        "flags": "`incomplete`: transects are missing, short or poorly matched, so the counts may be too low",
    },
)
REPEATS = Table(
    "lateral_flow_repeats",
    "How well each repeat was standardised against the dry survey.",
    {
        "time_s": "UTC",
        "difference_before": "RMS of the difference over the radargram's, both gained and without background, as recorded",
        "difference_after": "The same after standardising",
        "most_slip_m": "The largest error of a recorded place, along the transect",
        "drift_ns": "The mean change in time zero",
        **buried.FILLED_COLUMN,
        "flags": "Quality flags",
        "most_delay_ns": "The largest delay of the soil's own echoes by water above them, which is removed",
    },
)
PROBES = Table(
    "lateral_flow_probes",
    "Sudden rises in the probes since the dry survey, beside the radar's nearest detection.",
    {
        "sensor": "The probe",
        "jump": "Its largest rise in θ between two readings",
        "time_s": "Time of that rise, UTC",
        "distance_m": "Distance to the nearest detection",
        "path": "That detection's path, if it is near enough to be confirmed",
        "flags": "`no_place`: the probe has no position; `unseen`: no detection is near",
    },
)
IMAGES = Table("lateral_flow_image", "Each repeat minus the dry survey, migrated.", arrays=buried.IMAGE_ARRAYS)
SCHEMA = NetworkTables(FLOW, LINKS, PATHS, "depth_m", "path")
