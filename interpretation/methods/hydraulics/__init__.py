"""The soil's hydraulic properties and a forecast, from a flow model that is fitted to the radar's water contents."""

from typing import Any

from interpretation.methods.hydraulics.settings import HydraulicsSettings
from interpretation.methods.hydraulics.tables import TABLES as TABLES

SETTINGS = HydraulicsSettings


def __getattr__(name: str) -> Any:
    """The daemon needs only the settings and the tables, so the numerics load on demand."""
    if name != "METHOD":
        raise AttributeError(name)
    from interpretation.methods.hydraulics.method import Hydraulics

    return Hydraulics
