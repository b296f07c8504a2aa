"""Water gained above each depth of natural soil, from the delay of every echo between repeats."""

from typing import Any

from interpretation.methods.time_shift import tables
from interpretation.methods.time_shift.settings import TimeShiftSettings

SETTINGS = TimeShiftSettings
TABLES = tables.TABLES


def __getattr__(name: str) -> Any:
    """The daemon needs only the settings and the tables, so the numerics load when they are asked for."""
    if name == "METHOD":
        from interpretation.methods.time_shift.method import TimeShiftMethod

        return TimeShiftMethod
    raise AttributeError(name)
