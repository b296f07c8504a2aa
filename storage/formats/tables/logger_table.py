"""A data logger's file as columns of numbers, and the quantity that a heading names."""

import re
from dataclasses import dataclass

import numpy as np

from storage.formats.tables.cells import DateOrder
from storage.formats.tables.tabular import column_key
from survey_model.base import Array, Floats
from survey_model.errors import InputError


@dataclass(frozen=True)
class Column:
    name: str
    """As in the file; several heading rows are joined by spaces."""
    sensor: str
    """The logger's port, with the depth on a profile probe. Without ports, the column's name."""
    quantity: str | None
    """None where the heading doesn't say, as for raw counts."""
    values: Floats
    """As in the file, with NaN for what is missing."""
    scale: float = 1.0
    shift: float = 0.0
    """values × scale + shift is in the quantity's unit."""
    depth_m: float | None = None
    rows: Array | None = None
    """Which rows are this sensor's, where a hand-held meter visited several. None means all."""

    def has_row(self, row: int) -> bool:
        return self.rows is None or bool(self.rows[row])


@dataclass(frozen=True)
class LoggerTable:
    name: str
    format: str
    time_s: Floats
    """UTC, in the file's order, before any clock offset."""
    columns: list[Column]
    date_order: DateOrder | None = None
    warnings: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    """The names of the columns that hold no numbers."""

    def find(self, name: str) -> list[Column]:
        """Find a column by its whole name, or by words that only one name has, such as `Port 2 VWC`.

        Several are returned only if they are one quantity at the depths of one profile probe.
        """
        key = column_key(name)
        matches = [each for each in self.columns if column_key(each.name) == key]
        if not matches:
            phrases = [f"_{phrase}_" for phrase in re.findall(r"[^_]+(?:_\d+(?!\d|_cm))*", key)]
            matches = [each for each in self.columns if all(p in f"_{column_key(each.name)}_" for p in phrases)]
        if len({re.sub(r"[\d.]+ cm ", "", each.name) if each.depth_m else each.name for each in matches}) != 1:
            choices = "; ".join(each.name for each in (matches or self.columns)[:20])
            raise InputError(
                f"{self.name} has {len(matches) or 'no'} columns of numbers like {name!r}; it has {choices}"
            )
        return matches


def column_from_heading(name: str, unit: str, values: Floats) -> Column:
    """Take the sensor, the depth and the quantity from a heading such as `Port 1 15 cm m³/m³ Water Content`."""
    sensor, depth_m = name, None
    if port := re.match(r"Port ?(\d+)(?: +(\d{1,3}(?:\.\d+)?) ?cm\b)?", name, re.IGNORECASE):
        sensor = f"Port {port[1]} {port[2]} cm" if port[2] else f"Port {port[1]}"
        depth_m = float(port[2]) / 100 if port[2] else None
    quantity, scale, shift = _quantity(f"{name} {unit}", values)
    return Column(name, sensor, quantity, values, scale, shift, depth_m)


def _quantity(heading: str, values: Floats) -> tuple[str | None, float, float]:
    """Return the quantity, with the scale and shift to its unit."""
    key = f"_{column_key(heading)}_"

    def says(*words: str) -> bool:
        return any(f"_{word}_" in key for word in words)

    if says("raw", "counts", "battery", "logger", "reference", "ptemp", "dewpt"):
        return None, 1, 0
    if says("m3_m3", "m3_m_3", "m_3_m_3", "cm3_cm3", "vwc", "vw", "theta", "water_content", "swc", "percent_vol"):
        # Cells written as 21 % are fractions already.
        return "theta", 0.01 if says("percent") and not (np.nan_to_num(values) <= 1).all() else 1, 0
    if re.search(r"(°|º|deg(ree)?s?[ _]?)F\b|fahrenheit", heading, re.IGNORECASE):
        return "temperature_c", 5 / 9, -32 * 5 / 9
    if says("degree_c", "deg_c", "degc", "temperature_c", "temp_c", "c_temp") or re.search("[°º]C", heading):
        return "temperature_c", 1, 0
    if says("ds_m", "ms_cm", "μs_cm", "us_cm"):
        return "ec_ds_m", 1 if says("ds_m", "ms_cm") else 0.001, 0
    if says("rain", "precipitation", "precip") and says("mm") and not says("rate", "mm_h"):
        return "rain_mm", 1, 0
    return "permittivity" if says("permittivity", "dielectric") else None, 1, 0
