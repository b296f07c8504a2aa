import math
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from geophysics.petrophysics import Relation
from survey_model.base import Model
from survey_model.results import Table


class WaveguideSettings(Model):
    main_settings: ClassVar[tuple[str, ...]] = ("relation", "low_mhz", "high_mhz", "apex_m")

    relation: Relation = Field(
        Relation(name="crim"), description="Converts permittivity to water content: ferre, topp, crim:porosity=0.38…"
    )
    low_mhz: float | None = Field(
        None, gt=0, title="Lowest frequency", description="The lowest frequency used; by default 0.12 times the pulse's"
    )
    high_mhz: float | None = Field(
        None,
        gt=0,
        title="Highest frequency",
        description="The highest frequency used; by default 2.4 times the pulse's",
    )
    nearest_m: float | None = Field(
        None,
        ge=0,
        title="Shortest path",
        description="The shortest path used; by default 5 times the layer's thickness",
    )
    apex_m: float | None = Field(
        None, title="Apex position", description="Position of a diffraction's apex; a COP is used only with this"
    )
    limb: Literal["longer", "before", "after"] = Field("longer", description="Which side of the apex is used")
    limb_length_m: float | None = Field(
        None, gt=0, description="The distance from the apex that is used; by default to the line's end"
    )
    most_permittivity: float = Field(
        40, gt=2, le=90, title="Maximum permittivity", description="Upper bound of the search"
    )
    least_permittivity: float = Field(2, gt=1, title="Minimum permittivity", description="Lower bound of the search")
    most_thickness_m: float = Field(
        3, gt=0.05, le=100, title="Maximum thickness", description="Upper bound of the search"
    )

    @model_validator(mode="after")
    def _has_ranges(self) -> Self:
        if self.least_permittivity >= self.most_permittivity or (self.low_mhz or 0) >= (self.high_mhz or math.inf):
            raise ValueError("each lower limit, of permittivity and of frequency, must be below its upper limit")
        return self


GUIDE = {
    "thickness_m": "Thickness of the wet layer",
    "layer_permittivity": "Permittivity of the wet layer",
    "lower_permittivity": "Permittivity of the soil below it",
}

LAYER = Table(
    "waveguide",
    "The layer that best explains each gather's dispersion.",
    {
        "time_s": "UTC",
        **GUIDE,
        "layer_theta": "Water content of the wet layer, m³/m³",
        "lower_theta": "Water content of the soil below it",
        "thickness_low_m": "The thinnest layer that fits about as well",
        "thickness_high_m": "The thickest layer that fits about as well",
        "cutoff_mhz": "Cut-off frequency of the fundamental mode",
        "next_cutoff_mhz": "Cut-off frequency of the first higher mode",
        "misfit_m_ns": "Mean absolute misfit of the picks",
        "flags": "Quality flags",
    },
)
CURVE = Table(
    "waveguide_curve",
    "The picked dispersion curves, and the best layer's.",
    {
        "frequency_mhz": "The pick's frequency",
        "mode": "0 is the fundamental TE mode",
        "velocity_m_ns": "The picked phase velocity",
        "model_velocity_m_ns": "The best layer's phase velocity",
        "coherence": "The image's height at the pick, from 0 to 1",
    },
)
ALTERNATIVES = Table(
    "waveguide_alternatives",
    "Layers that fit about as well as the best, which comes first.",
    {**GUIDE, "misfit_m_ns": "Mean absolute misfit of the picks"},
)
IMAGE = Table(
    "waveguide_image",
    "The dispersion image.",
    arrays={
        "coherence": "(frequencies, slownesses), 0 to 1",
        "frequency_mhz": "The frequency of each row",
        "slowness_ns_m": "The slowness of each column",
    },
)
