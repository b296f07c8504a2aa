"""Turns a pass's results into the readings of the sensor `radar`, on which rules act."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from survey_model.plan import Plan
from survey_model.section import Reading

RADAR_SENSOR = "radar"
QUANTITIES = {
    "timelapse": {
        "theta": "theta_bulk",
        "storage_change_mm": "storage_change_mm",
        "front_depth_m": "front_depth_m",
        "theta_wetted": "theta_wetted",
    },
    "time_shift": {"storage_change_mm": "storage_change_mm"},
}
"""For each table, the column behind each quantity."""
OF_THE_FRONT = ("front_depth_m", "theta_wetted")
_MOSTLY_FLAGGED = ("mostly_flagged",)


def measuring_method(plan: Plan) -> str:
    """Return the method whose results the plan's analysis gives. `hydraulics` runs another to measure the water."""
    analysis = plan.analysis
    return str(analysis.settings.get("measure", "timelapse")) if analysis.method == "hydraulics" else analysis.method


def radar_readings(table: str, profile: str, columns: Mapping[str, Sequence[Any]]) -> list[Reading]:
    """Return each quantity's mean over the unflagged rows, as `radar` and `radar:PROFILE`, dated by the pass's end.

    It is flagged unless those are most of the rows. Of `time_shift`, only the greatest depth counts.
    """
    if table not in QUANTITIES:
        return []
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    deepest_m = max((row.get("depth_m") or 0 for row in rows), default=0)
    rows = [row for row in rows if (row.get("depth_m") or 0) == deepest_m]
    time_s = max((row["time_s"] for row in rows if row["time_s"] is not None), default=-math.inf)
    readings = []
    for quantity, column in QUANTITIES[table].items():
        usable = [row for row in rows if not row["flags"] and not (column in OF_THE_FRONT and row["front_flags"])]
        if values := [row[column] for row in usable if row[column] is not None]:
            flags = () if 2 * len(values) > len(rows) else _MOSTLY_FLAGGED
            sensors = (RADAR_SENSOR, f"{RADAR_SENSOR}:{profile}")
            readings += [Reading(time_s, sensor, quantity, fmean(values), flags=flags) for sensor in sensors]
    return readings
