"""Probe readings: from a table with a row for each probe and time, or from a logger's file and a description of it."""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from storage.formats.files import read_bytes
from storage.formats.tables.cells import DateOrder, find_zone, iso_time
from storage.formats.tables.csv_writer import write_csv
from storage.formats.tables.loggers import LoggerTable, parse_log, read_log
from storage.formats.tables.tabular import MAX_TABLE_BYTES, TIME_ALIASES, NoHeading, TextTable, parse_table
from survey_model.base import Model
from survey_model.documents import parse_document, read_document
from survey_model.errors import InputError, blaming
from survey_model.probes import ERROR_CODES, SPOILED_BY_FROST, Calibration, calibrate, reading_flags
from survey_model.section import Reading

QUANTITIES = ("theta", "permittivity", "temperature_c", "ec_ds_m", "rain_mm", "flow_l_min", "wind_m_s")

_log = logging.getLogger(__name__)
_DERIVED = ("missing", "out_of_range")
"""Flags that follow from a value itself."""
_ALIASES = {
    "time": TIME_ALIASES,
    "probe": ("sensor", "probe id", "sensor id"),
    "theta": ("vwc", "water content", "theta m3/m3", "vwc m3/m3", "water content m3/m3"),
    "theta_percent": ("vwc %", "water content %"),
    "temperature_c": ("temperature", "temp c"),
    "x_m": ("x",),
    "y_m": ("y",),
    "depth_m": ("depth",),
}


class ColumnSettings(Model):
    """What one of a logger's columns is, and where its probe sits."""

    column: str = Field(description="The heading, or enough of its words to tell it from the others")
    probe: str | None = Field(None, description="Columns with one name are one probe; by default, the logger's port")
    quantity: str | None = Field(None, pattern=r"^[a-z][a-z0-9_]{0,39}$", description="By default, from the heading")
    calibration: Calibration | None = Field(None, description="Turns the file's numbers into the quantity")
    x_m: float | None = None
    y_m: float | None = None
    depth_m: float | None = None
    clock_offset_s: float | None = Field(None, ge=-2e9, le=2e9, description="In place of the logger's")


class LogSettings(Model):
    """How to read a logger's file."""

    file: Path
    timezone: str | None = Field(None, description="Of the logger's clock: Europe/Berlin, +01:00; UTC by default")
    dates: DateOrder | None = Field(None, description="Whether the day or the month comes first")
    clock_offset_s: float = Field(0.0, ge=-2e9, le=2e9, description="Added to the logger's times to make them true")
    columns: tuple[ColumnSettings, ...] = Field((), max_length=1000, description="By default, all with a known unit")

    @model_validator(mode="after")
    def _has_a_known_zone(self) -> Self:
        try:
            _ = self.zone
        except InputError as error:
            raise ValueError(str(error)) from error
        return self

    @property
    def zone(self) -> tzinfo | None:
        return find_zone(self.timezone) if self.timezone else None


def read_readings(path: Path | str) -> list[Reading]:
    """Return readings in order of time, from a table of probes, a logger's file, or a TOML file of `LogSettings`."""
    path = Path(path)
    if path.suffix.lower() == ".toml":
        settings = _read_settings(path)
        log = read_log(path.parent / settings.file, settings.zone, settings.dates)
    else:
        content = read_bytes(path, MAX_TABLE_BYTES)
        try:
            table = parse_table(path.name, content, ("time", "probe"), _ALIASES)
        except NoHeading:
            settings, log = LogSettings(file=path), parse_log(path.name, content)
        else:
            if not (readings := sorted(_table_readings(table), key=lambda reading: reading.time_s)):
                _log.warning("%s holds no reading", path.name)
            return readings
    for warning in log.warnings:
        _log.warning("%s: %s", log.name, warning)
    return sorted(log_readings(log, settings), key=lambda reading: reading.time_s)


def write_readings(path: Path, readings: Callable[[], Iterable[Reading]]) -> None:
    """Write a table of probes. `readings` is called twice: for the columns, and then for the rows."""
    quantities = list(dict.fromkeys(reading.quantity for reading in readings()))

    def rows() -> Iterator[list[Any]]:
        moments = itertools.groupby(
            readings(), lambda each: (each.time_s, each.sensor, each.x_m, each.y_m, each.depth_m)
        )
        for (time_s, *probe), group in moments:
            measured = {reading.quantity: reading for reading in group}
            flags = dict.fromkeys(flag for each in measured.values() for flag in each.flags if flag not in _DERIVED)
            values = (measured[name].value if name in measured else None for name in quantities)
            yield [iso_time(time_s), *probe, *values, ";".join(flags)]

    write_csv(path, ["time", "probe", "x_m", "y_m", "depth_m", *quantities, "flags"], rows())


def log_readings(
    log: LoggerTable, settings: LogSettings, first_row: int = 0, latest_s: float = -math.inf
) -> Iterator[Reading]:
    """Yield a row's readings after another's. Those stamped before an earlier row, or `latest_s`, are flagged."""
    chosen = [(each, log.column(each.column)) for each in settings.columns]
    chosen = chosen or [(ColumnSettings(column=each.name), each) for each in log.columns if each.quantity]
    if not chosen:
        raise InputError(f"no heading of {log.name} gives a known unit; describe its columns, each with a quantity")
    probes: dict[str, dict[str, tuple[ColumnSettings, list[float | None]]]] = defaultdict(dict)
    for each, column in chosen:
        quantity = each.quantity or ("theta" if each.calibration else column.quantity)
        if quantity is None:
            raise InputError(f"{log.name} gives no unit for {column.name}; set its quantity or its calibration")
        probe = each.probe or column.sensor
        if quantity in probes[probe]:
            if each.probe:
                raise InputError(f"the probe {probe!r} has two columns of {quantity}")
            probe = column.name
        values = column.values[first_row:]
        if each.calibration:
            with np.errstate(all="ignore"):
                values = np.array([calibrate(value, each.calibration) for value in values])
        elif quantity == column.quantity:
            values = values * column.scale + column.shift
        probes[probe][quantity] = each, [value if math.isfinite(value) else None for value in values.tolist()]
    places = {probe: _place([each for each, _ in columns.values()]) for probe, columns in probes.items()}
    for at, time_s in enumerate(log.time_s[first_row:].tolist()):
        clock = ("clock_went_back",) * (time_s < latest_s)
        latest_s = max(latest_s, time_s)
        for probe, columns in probes.items():
            measured = {quantity: series[at] for quantity, (_, series) in columns.items()}
            for quantity, (each, _) in columns.items():
                offset_s = settings.clock_offset_s if each.clock_offset_s is None else each.clock_offset_s
                flags = reading_flags(quantity, measured) + clock
                yield Reading(time_s + offset_s, probe, quantity, measured[quantity], *places[probe], flags)


def _place(columns: list[ColumnSettings]) -> tuple[float | None, float | None, float | None]:
    """A probe's place need be given with only one of its columns."""

    def given(name: str) -> float | None:
        return next((getattr(each, name) for each in columns if getattr(each, name) is not None), None)

    return given("x_m"), given("y_m"), given("depth_m")


def _read_settings(path: Path) -> LogSettings:
    with blaming(path):
        return LogSettings.model_validate(parse_document(read_document(path)))


def _table_readings(table: TextTable) -> Iterator[Reading]:
    series = {name: table.numbers(name) for name in QUANTITIES if name in table}
    if "theta_percent" in table and "theta" not in table:
        series["theta"] = table.numbers("theta_percent", percent=True)
    if not series:
        raise InputError(f"{table.name} needs one of the columns {', '.join(QUANTITIES)}")
    times, probes = table.times(table.time_column(), needed=True), table.texts("probe", needed=True)
    x_m, y_m, depth_m = (table.numbers(name) for name in ("x_m", "y_m", "depth_m"))
    noted = [text.split(";") if text else [] for text in table.texts("flags")]
    # A rain gauge's row has no water content, and none is missing from it.
    gives = {
        (probe, name)
        for name, values in series.items()
        for probe, value in zip(probes, values, strict=True)
        if value is not None
    }
    for at, probe in enumerate(probes):
        measured = {name: values[at] for name, values in series.items() if (probe, name) in gives}
        measured = {name: None if value in ERROR_CODES else value for name, value in measured.items()}
        for quantity, value in measured.items():
            # Frost spoils a water content, but not the temperature that shows it.
            given = (flag for flag in noted[at] if flag != "frozen" or quantity in SPOILED_BY_FROST)
            flags = tuple(dict.fromkeys([*reading_flags(quantity, measured), *given]))
            yield Reading(times[at] or 0.0, probe, quantity, value, x_m[at], y_m[at], depth_m[at], flags)
