"""Water content, storage change and the wetting front from repeated profiles over a reflector (Lytle 2019)."""

from typing import Any

from interpretation.methods.timelapse.settings import Settings
from interpretation.methods.timelapse.tables import TABLES as TABLES

SETTINGS = Settings


def __getattr__(name: str) -> Any:
    """The numerics take over a second to load, and the daemon needs only the settings and the tables."""
    if name != "METHOD":
        raise AttributeError(name)
    from interpretation.methods.timelapse.method import Timelapse

    return Timelapse
