"""The steps of a processing recipe, as typed models: `Recipe(steps=[TimeZero(), Dewow(window_ns=2)])`."""

from interpretation.processing.depth import Migrate, ToDepth, Topography
from interpretation.processing.difference import Difference
from interpretation.processing.filters import BandPass, Dewow, Gain, RemoveBackground
from interpretation.processing.slices import Slices
from interpretation.processing.spacing import Spacing
from interpretation.processing.time_zero import TimeZero

__all__ = [
    "BandPass",
    "Dewow",
    "Difference",
    "Gain",
    "Migrate",
    "RemoveBackground",
    "Slices",
    "Spacing",
    "TimeZero",
    "ToDepth",
    "Topography",
]
