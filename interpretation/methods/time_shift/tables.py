"""The time-shift method's tables."""

from interpretation.passes.table import PASS_CHECKS
from interpretation.water import tables as water_tables
from interpretation.water.tables import XY
from survey_model.results import Table

_LOW, _HIGH = "Lower end of its 95% interval", "Upper end of its 95% interval"
_STORAGE = {
    "storage_change_mm": "Water gained above this depth since the baseline",
    "storage_change_low_mm": _LOW,
    "storage_change_high_mm": _HIGH,
}

TIME_SHIFT = Table(
    "time_shift",
    "A row for each position and depth of each pass, by position and then by depth",
    {"position_m": "Distance along the line, as in the baseline", "depth_m": "Vertical depth below the ground"}
    | XY
    | {"elevation_m": "The ground's elevation minus the depth", "time_s": "When the pass was here: UTC, in seconds"}
    | _STORAGE
    | {
        "theta_change": "Mean change of θ between the row above and this one",
        "theta_change_low": _LOW,
        "theta_change_high": _HIGH,
        "time_shift_ns": "Delay of an echo from this depth, reduced to zero offset",
        "similarity": "Similarity of the echoes here to the baseline's once the delay is removed, from −1 to 1",
        "flags": "Quality flags",
    },
)

SIMILARITY = Table(
    "similarity",
    "The structural similarity of each pass to the baseline. It is low where echoes changed shape or amplitude",
    arrays={
        "image": "(positions, depths), in 8 bits; times `unit`, it is the structural similarity",
        "unit": "The similarity of one count",
        "position_m": "Distance along the line",
        "depth_m": "Depth below the ground",
        "elevation_m": "The ground's elevation at each position",
    },
)

DEPTH_SCALE = Table(
    "depth_scale",
    "For each line's baseline, a row for each depth: the velocity that turns time into depth",
    {
        "depth_m": "Depth below the ground",
        "velocity_m_ns": "The mean velocity from the surface to this depth",
        "velocity_low_m_ns": _LOW,
        "velocity_high_m_ns": _HIGH,
        "source": "velocity or theta if you gave it; else gathers, diffractions or assumed",
        "note": "How to improve an uncertain depth scale",
    },
)

MAPS = Table(
    "time_shift_maps",
    "For lines that cover an area, a row for each node of a regular grid among them, once a cycle",
    XY
    | {"elevation_m": "The ground's elevation", "depth_m": "The greatest depth that all lines measure"}
    | _STORAGE
    | {"distance_m": "Distance to the nearest line. The intervals leave out the error of interpolating between lines"},
    {"x_m": "The grid's axis", "y_m": "The grid's axis"},
)

VOLUME = Table(
    "time_shift_volume",
    "The same grid in depth, once a cycle. Values are NaN outside the lines",
    arrays={
        "x_m": "First axis",
        "y_m": "Second axis",
        "depth_m": "Third axis: the bottom of each slice, below the ground",
        "elevation_m": "(x, y): the ground's elevation",
        "theta_change": "Mean change of θ in the slice",
        "storage_change_mm": "Water gained above the slice's bottom",
    },
)

TABLES = (TIME_SHIFT, SIMILARITY, DEPTH_SCALE, PASS_CHECKS, *water_tables.TABLES, MAPS, VOLUME)
