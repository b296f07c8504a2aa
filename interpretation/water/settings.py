"""What a user can say about the water that was applied, and the probes."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from interpretation.method import FromFile
from storage.formats.tables.tabular import TIME_ALIASES, TextTable, read_table
from survey_model.base import Model
from survey_model.errors import InputError

MOST_CUPS = 20_000
MOST_SERIES_ROWS = 500_000

Amount = Annotated[float, Field(ge=0)]
Series = Annotated[tuple[tuple[float, Amount], ...], Field(max_length=MOST_SERIES_ROWS)]
FluxMap = Annotated[tuple[tuple[float, float, Amount], ...], Field(max_length=MOST_CUPS)]


def read_flux_map(path: Path) -> list[tuple[float, ...]]:
    """Read `x_m`, `y_m` and `flux_mm_min`, a row a catch cup."""
    aliases = {"x_m": ("x",), "y_m": ("y",), "flux_mm_min": ("flux",)}
    table = read_table(path, required=["x_m", "y_m", "flux_mm_min"], aliases=aliases)
    return _measured(table, "flux_mm_min", table.numbers("x_m"), table.numbers("y_m"))


def read_flow(path: Path) -> list[tuple[float, ...]]:
    return _read_series(path, "flow_l_min")


def read_drain(path: Path) -> list[tuple[float, ...]]:
    return _read_series(path, "drain_l_min")


def read_rain(path: Path) -> list[tuple[float, ...]]:
    return _read_series(path, "rain_mm")


class WaterSettings(Model):
    irrigation_mm_min: float | None = Field(
        None, gt=0, le=1e4, title="Irrigation rate", description="The nominal rate while the valve is open"
    )
    sprinklers_mm_min: dict[Annotated[str, Field(max_length=100)], Annotated[float, Field(gt=0, le=1e4)]] = Field(
        {}, max_length=32, title="Sprinklers", description="Each output's nominal rate, where several give water"
    )
    flux_map: Annotated[FluxMap, FromFile(read_flux_map)] = Field(
        (), description="The measured flux while the valve is open: a table of x_m, y_m and flux_mm_min"
    )
    flow: Annotated[Series, FromFile(read_flow)] = Field(
        (), description="A table of time and flow_l_min. Without it, a flow meter's readings are used"
    )
    rain: Annotated[Series, FromFile(read_rain)] = Field(
        (), description="A table of time and rain_mm since the row before. Without it, a gauge's readings are used"
    )
    drain: Annotated[Series, FromFile(read_drain)] = Field(
        (), description="A table of time and drain_l_min. Without it, the readings of a sensor on the drain are used"
    )
    drained_area_m2: float | None = Field(
        None, gt=0, le=1e8, description="The area that the drain serves; by default the irrigated area"
    )
    irrigated_area_m: tuple[float, float, float, float] | None = Field(
        None, description="Opposite corners of the irrigated rectangle, as x0,y0,x1,y1 in m"
    )
    irrigation_start_s: float | None = Field(
        None, description="When the valve opened, in seconds after the first trace. By default, as the run's log has it"
    )
    irrigation_stop_s: float | None = Field(None, description="When the valve closed, in seconds after the first trace")
    irrigation_output: str = Field("irrigation", max_length=100, description="The output that switches the valve")
    probe_rise: float = Field(0.02, gt=0, lt=1, description="The rise in θ that counts as water reaching a probe")

    @property
    def floor_area_m2(self) -> float | None:
        x0, y0, x1, y1 = self.irrigated_area_m or (0, 0, 0, 0)
        return self.drained_area_m2 or abs((x1 - x0) * (y1 - y0)) or None

    @model_validator(mode="after")
    def _a_usable_supply(self) -> Self:
        area, start_s, stop_s = self.irrigated_area_m, self.irrigation_start_s, self.irrigation_stop_s
        if area and (area[0] == area[2] or area[1] == area[3]):
            raise ValueError("irrigated_area_m must be two opposite corners, as x0,y0,x1,y1")
        if self.flow and not area:
            raise ValueError("a flow needs irrigated_area_m, to turn litres into millimetres")
        if self.drain and not self.floor_area_m2:
            raise ValueError("a drain needs drained_area_m2 or irrigated_area_m, to turn litres into millimetres")
        if self.sprinklers_mm_min and (self.irrigation_mm_min or self.flux_map or start_s is not None):
            raise ValueError("sprinklers_mm_min replaces irrigation_mm_min, flux_map and irrigation_start_s")
        if stop_s is not None and (start_s is None or stop_s <= start_s):
            raise ValueError("irrigation_stop_s needs an earlier irrigation_start_s")
        if self.flux_map and not any(flux for *_, flux in self.flux_map):
            raise ValueError("flux_map is zero everywhere")
        return self


def _read_series(path: Path, column: str) -> list[tuple[float, ...]]:
    table = read_table(path, required=["time", column], aliases={"time": TIME_ALIASES})
    return sorted(_measured(table, column, table.times(table.time_column())))


def _measured(table: TextTable, column: str, *places: list[float | None]) -> list[tuple[float, ...]]:
    """Return (place…, value) for the rows that have a value."""
    rows = []
    for row, (value, *place) in enumerate(zip(table.numbers(column), *places, strict=True)):
        if value is None:
            continue
        if value < 0 or None in place:
            raise table.error(row, f"{column} is negative" if value < 0 else f"{column} has no place or time")
        rows.append((*place, value))
    if not rows:
        raise InputError(f"{table.name} has no value of {column}")
    return rows
