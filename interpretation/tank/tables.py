"""The tables that follow from the time-lapse method's picks."""

from interpretation.water import tables as water_tables
from interpretation.water.tables import XY
from survey_model.results import Table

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
        "time_ns": "Its echo, from the trace's first sample",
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
        "strength": "The migrated echoes' envelope, in 8 bits; 0 where there is none",
        "unit": "The amplitude of one count",
    },
)

TABLES = (*water_tables.TABLES, UNEVEN_FLOW, FLOW_MATCHES, MIGRATED, MAPS, VOLUME)
