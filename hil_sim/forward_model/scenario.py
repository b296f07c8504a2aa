"""A scenario: the soil, the water and the antennas of an experiment that hasn't happened yet."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from hil_sim.grounds.dielectric import Relation
from hil_sim.grounds.electronics import ElectronicsSpec
from survey_model.base import Model
from survey_model.documents import parse_document, read_document
from survey_model.errors import InputError, blaming

MAX_CELLS = 400_000
_Place = Annotated[float, Field(ge=-1e4, le=1e4)]


class Soil(Model):
    """Van Genuchten and Mualem's parameters. The defaults are the river sand of Lytle (2019)."""

    theta_r: float = Field(0.06, ge=0)
    theta_s: float = Field(0.38, le=0.9)
    alpha_per_m: float = Field(5.8, ge=0.01, le=100)
    n: float = Field(4.09, ge=1.05, le=15)
    ks_mm_min: float = Field(46.0, ge=1e-6, le=1e5, description="Saturated conductivity")
    ks_sd_mm_min: float = Field(0.0, ge=0, description="Its standard deviation from place to place")
    conductivity_ms_m: float = Field(1.0, ge=0, le=1000, description="Electrical")

    @model_validator(mode="after")
    def _has_pores(self) -> Self:
        if self.theta_s < self.theta_r + 0.01:
            raise ValueError("theta_s must be at least 0.01 above theta_r")
        return self


class SoilBody(Model):
    """A layer of another soil or, with `from_m` and `to_m`, a lens. A later body replaces an earlier one."""

    soil: Soil
    top_m: float = Field(ge=0)
    bottom_m: PositiveFloat
    from_m: _Place = -1e4
    to_m: _Place = 1e4
    shape: Literal["box", "ellipse"] = "box"

    @model_validator(mode="after")
    def _has_size(self) -> Self:
        if self.top_m >= self.bottom_m or self.from_m >= self.to_m:
            raise ValueError("top_m must be less than bottom_m, and from_m less than to_m")
        if self.shape == "ellipse" and not {"from_m", "to_m"} <= self.model_fields_set:
            raise ValueError("an ellipse needs from_m and to_m")
        return self


class Sprinkler(Model):
    """Water on a strip of the surface. Sprinklers add up. Times count from the run's start, and may precede it."""

    flux_mm_min: float = Field(gt=0, le=1000)
    from_m: _Place = -1e4
    to_m: _Place = 1e4
    unevenness: float = Field(0.0, ge=0, le=3, description="The flux's standard deviation along the strip, as a share")
    patch_m: PositiveFloat = Field(0.3, description="The correlation length of that unevenness")
    valve: bool = Field(True, description="Flows only while the plan holds the valve open; false for rain")
    start_s: float = Field(0.0, ge=-1e8)
    end_s: float | None = None

    @model_validator(mode="after")
    def _has_size(self) -> Self:
        if self.from_m >= self.to_m or (self.end_s is not None and self.start_s >= self.end_s):
            raise ValueError("from_m must be less than to_m, and start_s less than end_s")
        return self


class Domain(Model):
    """A vertical section with closed sides. The ground is the same at every distance from it."""

    along: Literal["x", "y"] = Field("y", description="The rig's axis that the section follows")
    from_m: _Place = 0.0
    to_m: _Place = 4.0
    depth_m: float = Field(0.60, ge=0.05, le=100)
    cell_width_m: float = Field(0.02, ge=1e-4)
    cell_height_m: float = Field(0.005, ge=1e-4)
    floor: Literal["seepage", "free-drainage"] = "seepage"
    water_table_m: float = Field(0.0, ge=0, le=100, description="Below the floor, for the hydrostatic start")
    initial_suction_m: float | None = Field(None, gt=0, le=100, description="A uniform start in its place")
    correlation_m: tuple[PositiveFloat, PositiveFloat] = Field((0.10, 0.02), description="Of Ks: along, and down")
    similar_media: bool = Field(False, description="Let α vary as √Ks (Miller scaling), so that beds show when dry")
    seed: int = Field(0, ge=0)

    @property
    def cells(self) -> tuple[int, int]:
        return round((self.to_m - self.from_m) / self.cell_width_m), round(self.depth_m / self.cell_height_m)

    @model_validator(mode="after")
    def _can_be_solved(self) -> Self:
        columns, rows = self.cells
        if columns < 1 or rows < 4:
            raise ValueError("the section must be at least one cell wide and four deep")
        if columns * rows > MAX_CELLS:
            raise ValueError(f"{columns} × {rows} cells is more than {MAX_CELLS:,}; use larger cells")
        return self


class Waves(Model):
    relation: Relation = "ferre"
    base_permittivity: float = Field(4.5, ge=1, le=81, description="Of what lies under the floor")
    base_conductivity_ms_m: float = Field(1.0, ge=0, le=1000)
    cells_per_wavelength: float = Field(7.5, ge=4, le=40, description="In saturated soil, at the antennas' frequency")
    margin_m: PositiveFloat | None = Field(None, description="Ground beyond the outermost antennas, or half the depth")
    tolerance: float = Field(0.05, ge=0.001, le=1, description="RMS error allowed in interpolation, as a share")


class Scenario(Model):
    format: Literal[1] = 1
    name: str = Field("scenario", max_length=200)
    domain: Domain = Domain()
    soil: Soil = Soil()
    bodies: tuple[SoilBody, ...] = Field((), max_length=100)
    sprinklers: tuple[Sprinkler, ...] = Field((), max_length=1000)
    valve: str = Field("irrigation", description="The plan's output that feeds the sprinklers")
    waves: Waves = Waves()
    electronics: ElectronicsSpec = ElectronicsSpec()

    @model_validator(mode="after")
    def _is_inside(self) -> Self:
        domain = self.domain
        placed: dict[str, tuple[SoilBody | Sprinkler, ...]] = {"bodies": self.bodies, "sprinklers": self.sprinklers}
        for kind, parts in placed.items():
            for number, part in enumerate(parts):
                below = isinstance(part, SoilBody) and part.top_m >= domain.depth_m
                if below or part.to_m <= domain.from_m or part.from_m >= domain.to_m:
                    raise ValueError(f"{kind}.{number} lies outside the domain")
        for number, body in enumerate(self.bodies):
            height_m, width_m = body.bottom_m - body.top_m, body.to_m - body.from_m
            if min(height_m / domain.cell_height_m, width_m / domain.cell_width_m) < 0.999:
                raise ValueError(f"bodies.{number} is smaller than a cell; use smaller cells")
        return self


def load_scenario(path: Path) -> Scenario:
    with blaming(path):
        if not (content := parse_document(read_document(path))):
            raise InputError("it is empty")
        return Scenario.model_validate(content)
