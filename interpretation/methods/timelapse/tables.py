"""The time-lapse method's own tables. A pick is the time of an envelope's peak, from the trace's first sample."""

from interpretation.interval_columns import ranged
from interpretation.passes.table import PASS_CHECKS
from interpretation.water import tables as water_tables
from interpretation.water.tables import XY
from survey_model.results import Table

_POSITION = {"position_m": "Distance from the profile's start"}
_PLACE = {"x_m": "The antennas' midpoint", "y_m": "The antennas' midpoint", "time_s": "UTC, in seconds since 1970"}
_TIME_ZERO = {"time_zero_ns": "When the pulse left, from the trace's first sample"}

TIMELAPSE = Table(
    "timelapse",
    "A row for each trace of each common-offset profile",
    _POSITION
    | _PLACE
    | ranged("theta_bulk", "", "Mean water content from the surface to the reflector")
    | ranged("storage_change", "_mm", "Water gained in that column since the baseline")
    | {"velocity_m_ns": "Mean velocity down to the reflector"}
    | ranged("reflector_depth", "_m", "Depth of the reflector")
    | ranged("front_depth", "_m", "Where the rise in θ falls to half of its value at the surface")
    | {"front_speed_m_min": "How fast the front sinks"}
    | ranged("theta_wetted", "", "Mean water content above the front")
    | ranged("theta_wetted_dix", "", "The same by Dix's equation, which a capillary fringe misleads")
    | {"wetted_velocity_m_ns": "Mean velocity above the front"}
    | _TIME_ZERO
    | {
        "base_ns": "The reflector's pick, from the trace's first sample",
        "front_ns": "The front's pick, from the trace's first sample",
        "quality": "The reflection's correlation with its baseline wavelet, from 0 to 1",
        "flags": "Quality flags of θ and storage; empty for a good row",
        "front_flags": "Quality flags of the front, or why there is none",
    },
)

BASELINE = Table(
    "baseline",
    "What change is measured from, for each trace of each common-offset profile. Another analysis can start from it",
    _POSITION
    | ranged("reflector_depth", "_m", "Depth of the reflector")
    | {"velocity_m_ns": "Mean velocity down to the reflector"}
    | ranged("theta_bulk", "", "Mean water content from the surface to the reflector")
    | {
        "surface_velocity_m_ns": "The ground wave's velocity, where a gather gave it",
        "lead_ns": "Time zero less the time of the direct arrival's first lobe",
        "source": "Where the velocity came from: depth, cmp, velocity, theta or run",
        "flags": "Quality flags of the baseline",
    },
)

NOTES = Table(
    "notes",
    "What a line's baseline lacks, and what to supply for it",
    {"flag": "The word in the rows' flags that it explains", "note": "What is missing, and what to do"},
)

FLAG_NOTES = {
    "no_reflection": (
        "No reflection stands above the noise where the reflector was sought, so there is no water content or storage. "
        "Look at the radargram, and give a visible reflection's time with --reflector-time."
    ),
    "poor_fit": "The gathers' reflections fit too poorly to give a depth or a velocity.",
    "no_depth": (
        "The reflector's depth is unknown, so there is storage change but no water content. "
        "Give --reflector-depth (reflector_depth_m in a plan's [analysis]), --baseline-velocity or --baseline-theta."
    ),
    "depth_from_cmp": (
        "No reflector depth was given, so it comes from the gathers' moveout, which can be a sixth too deep. "
        "Water content is therefore uncertain and every row is flagged; storage change is not affected. "
        "Measure the depth, and give it with --reflector-depth (reflector_depth_m in a plan's [analysis])."
    ),
    "ambiguous_reflector": "Another reflection could be the reflector's. Give the right one's time with --reflector-time.",
    "cmp_disagrees": "The gathers show no reflection near the given depth. Check --reflector-depth.",
    "baseline_disagrees": "The given velocity or θ doesn't fit the given depth and the reflection's time. Check both.",
}
"""The `notes` table's sentence for each flag."""

GATHERS = Table(
    "gathers",
    "A row for each CMP or WARR: a second estimate, which shares no pick with the profiles",
    _PLACE
    | _TIME_ZERO
    | {"air_m_ns": "The air wave's velocity", "ground_m_ns": "The ground wave's velocity"}
    | ranged("theta_surface", "", "Water content from the ground wave")
    | {"t0_ns": "The reflector's two-way time at zero offset", "nmo_velocity_m_ns": "Its moveout velocity"}
    | ranged("nmo_depth", "_m", "Its depth from the moveout, which a capillary fringe makes too great")
    | ranged("theta_nmo", "", "Water content from the moveout velocity, which a capillary fringe makes too low")
    | ranged("theta_bulk", "", "Water content from the two-way time and the reflector's depth")
    | {"misfit_ns": "RMS distance of the picks from the hyperbola", "flags": "Quality flags of the row"},
)

GATHER_PICKS = Table(
    "gather_picks",
    "The curves fitted to each gather, a row a trace, timed from the trace's first sample",
    {"position_m": "Growth in offset", "offset_m": "The antennas' separation"}
    | _TIME_ZERO
    | {"air_ns": "The air wave", "ground_ns": "The ground wave", "base_ns": "The reflector's reflection"},
)

LAYERS = Table(
    "layers",
    "A row for each well-fitted reflection in the baseline's gathers, and the layer above it by Dix's equation",
    {
        "t0_ns": "Two-way time at zero offset",
        "nmo_velocity_m_ns": "Moveout velocity",
        "interval_velocity_m_ns": "The layer's velocity",
    }
    | ranged("depth", "_m", "Depth of the layer's base")
    | ranged("theta", "", "The layer's water content"),
)

UNEVEN_FLOW = Table(
    "uneven_flow",
    "A row for each sign of uneven flow in each pass",
    {
        "feature": "A label that it keeps from pass to pass on its line",
        "kind": "diffraction (one that the baseline lacks), racing or stalled (a part of the front)",
        "position_m": "Its middle, from the profile's start",
        "width_m": "Its length along the line; zero for a diffraction",
    }
    | XY
    | {
        "depth_m": "Its depth, if it lies under the line",
        "time_ns": "Its reflection, from the trace's first sample",
        "speed_m_min": "How fast it sinks",
        "strength": "A diffraction's coherence, or the front's speed over its usual speed",
        "first_seen_s": "UTC, in seconds since 1970",
        "flags": "unconfirmed until it is seen in a second pass",
    },
)

FLOW_MATCHES = Table(
    "flow_matches",
    "A row for each sign of uneven flow that a crossing line shows too",
    {
        "feature": "Its label on this line",
        "kind": "Its kind on this line",
        "other_profile": "The crossing line",
        "other_feature": "Its label there",
        "other_kind": "Its kind there",
    }
    | XY
    | {"depth_m": "Its depth, allowing for its distance from each line"},
)

MIGRATED = Table(
    "migrated",
    "Each pass migrated to depth with its own velocity model",
    arrays={
        "image": "(positions, depths), in 8 bits; times `unit`, it is the amplitude with spreading undone",
        "unit": "The amplitude of one count",
        "position_m": "Distance from the profile's start",
        "depth_m": "Depth below the ground",
        "elevation_m": "Of the ground at each position",
    },
)

MAPS = Table(
    "maps",
    "For lines that cover an area, a row for each node of a regular grid among them, once a cycle",
    XY
    | {
        "theta_bulk": "Mean water content down to the reflector",
        "storage_change_mm": "Water gained since the baseline",
        "front_depth_m": "Depth of the wetting front",
        "distance_m": "To the nearest line: all values are interpolated between lines",
    },
    {"x_m": "The grid's axis", "y_m": "The grid's axis"},
)

VOLUME = Table(
    "volume",
    "The same grid in depth, once a cycle",
    arrays={
        "x_m": "First axis",
        "y_m": "Second axis",
        "depth_m": "Third axis: the middle of each slice",
        "theta_per_mille": "Water content of the velocity models, in thousandths; −1 where there is none",
        "strength": "The migrated image's envelope, in 8 bits; 0 where there is none",
        "unit": "The amplitude of one count",
    },
)

TABLES = (
    TIMELAPSE,
    BASELINE,
    GATHERS,
    GATHER_PICKS,
    LAYERS,
    NOTES,
    PASS_CHECKS,
    *water_tables.TABLES,
    UNEVEN_FLOW,
    FLOW_MATCHES,
    MIGRATED,
    MAPS,
    VOLUME,
)
