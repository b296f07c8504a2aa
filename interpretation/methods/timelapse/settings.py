"""What a user can tell the time-lapse method."""

from itertools import groupby
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, ValidationError, model_validator

from geophysics.petrophysics import Relation
from interpretation.method import FromFile
from interpretation.passes.settings import BaselineCycles, CheckPasses
from interpretation.water.settings import WaterSettings
from storage.formats.tables.tabular import read_table
from survey_model.base import Model
from survey_model.errors import InputError, explain

MOST_STATIONS = 100_000


class Station(Model):
    """One row of an earlier analysis's `baseline` table."""

    position_m: float
    reflector_depth_m: float = Field(gt=0, le=1000)
    velocity_m_ns: float = Field(ge=0.01, le=0.3)
    surface_velocity_m_ns: float | None = Field(None, ge=0.01, le=0.3)
    lead_ns: float | None = Field(None, ge=-1e4, le=1e4)


def read_baseline(path: Path) -> dict[str, list[Station]]:
    """Read `baseline.csv`, or find it in an analysis's folder. Of several cycles, the last has them all in its mean."""
    table = read_table(
        path / "baseline.csv" if path.is_dir() else path,
        required=["profile", "position_m", "reflector_depth_m", "velocity_m_ns"],
    )
    profiles, cycles = table.texts("profile", needed=True), table.numbers("cycle")
    columns = {name: table.numbers(name) for name in Station.model_fields}
    lines: dict[str, list[Station]] = {}
    order = sorted(range(len(table)), key=lambda row: (profiles[row], cycles[row] or 0))
    for (profile, _), rows in groupby(order, key=lambda row: (profiles[row], cycles[row])):
        stations = []
        for row in rows:
            if columns["velocity_m_ns"][row] is not None:
                try:
                    stations.append(Station.model_validate({name: cells[row] for name, cells in columns.items()}))
                except ValidationError as error:
                    raise table.error(row, explain(error)) from None
        if stations:
            lines[profile] = stations
    if not lines:
        raise InputError(f"{path} has no velocity in any row, so it can't be a baseline")
    return lines


class Settings(WaterSettings):
    main_settings: ClassVar[tuple[str, ...]] = (
        "reflector_depth_m",
        "relation",
        "baseline_cycles",
        "baseline_theta",
        "baseline_velocity_m_ns",
    )

    migration: Literal["split-step", "stolt", "kirchhoff", "none"] = Field(
        "split-step", description="How profiles are imaged: split-step, stolt, kirchhoff or none"
    )
    reflector_depth_m: float | None = Field(
        None, gt=0, le=1000, description="Depth of the reflector to follow. Without it, the baseline's CMPs give one"
    )
    reflector_depth_error_m: float = Field(
        0.0, ge=0, le=100, description="How far off the reflector's depth may be, at 95%"
    )
    reflector_time_ns: float | None = Field(
        None, gt=0, le=1e5, description="Roughly the reflector's two-way time in the baseline, where no CMP can tell"
    )
    relation: Relation = Field(
        Relation(), description="Converts velocity to water content: ferre, topp, crim:porosity=0.38…"
    )
    porosity: float | None = Field(
        None,
        gt=0,
        lt=1,
        title="Flag θ above",
        description="Only the flag's limit: it doesn't change θ. By default it is the relation's porosity",
    )
    baseline_cycles: BaselineCycles = (0,)
    baseline: Annotated[
        dict[str, Annotated[list[Station], Field(min_length=1, max_length=MOST_STATIONS)]] | None,
        FromFile(read_baseline),
    ] = Field(
        None, title="Earlier baseline", description="The baseline.csv of an earlier analysis, to measure change from"
    )
    baseline_velocity_m_ns: float | None = Field(
        None, ge=0.03, le=0.3, description="The mean velocity down to the reflector in the baseline, if known"
    )
    baseline_theta: float | None = Field(
        None, ge=0, le=0.9, description="The mean θ down to the reflector in the baseline, if known"
    )
    time_zero_ns: float | None = Field(
        None,
        ge=-1e5,
        le=1e5,
        description="From a calibration shot: the time of the pulse's envelope peak after the first sample",
    )
    front_toe_m: float = Field(
        0.025, ge=0, le=1, description="How far below the depth of half its rise in θ the front reflects"
    )
    check_passes: CheckPasses = True

    @property
    def pore_space(self) -> float:
        return self.porosity or self.relation.porosity

    @property
    def baseline_slowness_ns_m(self) -> float | None:
        if self.baseline_theta is not None:
            return 1 / float(self.relation.velocity(self.baseline_theta))
        return 1 / self.baseline_velocity_m_ns if self.baseline_velocity_m_ns else None

    @model_validator(mode="after")
    def _one_baseline(self) -> Self:
        sources = (self.baseline, self.baseline_velocity_m_ns, self.baseline_theta)
        if sum(source is not None for source in sources) > 1:
            raise ValueError("give only one of baseline, baseline_velocity_m_ns and baseline_theta")
        if self.reflector_depth_m and self.reflector_depth_error_m >= self.reflector_depth_m:
            raise ValueError("reflector_depth_error_m must be less than reflector_depth_m")
        return self
