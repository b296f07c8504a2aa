"""Probe readings: from a table with a row for each probe and time, or from a logger's file and a description of it."""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from storage.formats.files import read_bytes
from storage.formats.tables.cells import DateOrder, find_zone, iso_time
from storage.formats.tables.csv_writer import write_csv
from storage.formats.tables.logger_table import Column, LoggerTable
from storage.formats.tables.loggers import parse_log, read_log
from storage.formats.tables.probe_table import parse_probe_table, table_readings
from storage.formats.tables.tabular import MAX_TABLE_BYTES, listed
from survey_model.base import Model
from survey_model.documents import parse_document, read_document
from survey_model.errors import InputError, blaming
from survey_model.probes import Calibration, calibrate, reading_flags
from survey_model.section import Reading

_log = logging.getLogger(__name__)
_DERIVED = ("missing", "out_of_range")
"""Flags that follow from a value itself."""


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
    dates: DateOrder | None = Field(None, description="The order of day, month and year")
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
        if (table := parse_probe_table(path.name, content)) is not None:
            if not (readings := sorted(table_readings(table), key=lambda reading: reading.time_s)):
                _log.warning("%s holds no reading", path.name)
            return readings
        settings, log = LogSettings(file=path), parse_log(path.name, content)
    for warning in log_warnings(log, settings):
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


def log_warnings(log: LoggerTable, settings: LogSettings) -> list[str]:
    """Return the file's warnings and, unless the settings choose the columns, name those that give no readings."""
    unknown = [each.name for each in log.columns if not each.quantity and not np.isnan(each.values).all()]
    unknown += log.text_columns
    if settings.columns or not unknown or not any(each.quantity for each in log.columns):
        return list(log.warnings)
    advice = "to read one, describe it in a TOML file"
    return [*log.warnings, f"columns with no known unit are left out ({advice}): {listed(unknown)}"]


def log_readings(
    log: LoggerTable, settings: LogSettings, first_row: int = 0, latest_s: float = -math.inf
) -> Iterator[Reading]:
    """Yield the readings row by row. Those stamped before an earlier row, or before `latest_s`, are flagged."""
    probes: dict[str, dict[str, _Series]] = defaultdict(dict)
    for each, column in _chosen_columns(log, settings):
        quantity = each.quantity or ("theta" if each.calibration else column.quantity)
        if quantity is None:
            raise InputError(f"{log.name} gives no unit for {column.name}; set its quantity or its calibration")
        probe = each.probe or column.sensor
        if quantity in probes[probe] and not each.probe:
            probe = column.name
        if quantity in probes[probe]:
            raise InputError(f"the probe {probe!r} has two columns of {quantity}")
        values = column.values[first_row:]
        if each.calibration:
            with np.errstate(all="ignore"):
                values = np.array([calibrate(value, each.calibration) for value in values])
        elif quantity == column.quantity:
            values = values * column.scale + column.shift
        known = [value if math.isfinite(value) else None for value in values.tolist()]
        probes[probe][quantity] = _Series(each, column, known)
    places = {probe: _place(list(quantities.values())) for probe, quantities in probes.items()}
    for at, time_s in enumerate(log.time_s[first_row:].tolist()):
        clock = ("clock_went_back",) * (time_s < latest_s)
        latest_s = max(latest_s, time_s)
        for probe, quantities in probes.items():
            measured = {
                name: each.values[at] for name, each in quantities.items() if each.column.has_row(first_row + at)
            }
            for quantity, value in measured.items():
                own_offset_s = quantities[quantity].settings.clock_offset_s
                offset_s = settings.clock_offset_s if own_offset_s is None else own_offset_s
                flags = reading_flags(quantity, measured) + clock
                yield Reading(time_s + offset_s, probe, quantity, value, *places[probe], flags)


class _Series(NamedTuple):
    settings: ColumnSettings
    column: Column
    values: list[float | None]
    """Calibrated, from the first row that is wanted."""


def _chosen_columns(log: LoggerTable, settings: LogSettings) -> list[tuple[ColumnSettings, Column]]:
    """One description serves every depth of a profile probe, and each depth stays a probe of its own."""
    chosen = []
    for each in settings.columns:
        columns = log.find(each.column)
        if len(columns) > 1 and each.depth_m is not None:
            raise InputError(
                f"{each.column!r} names {len(columns)} depths of {log.name}; name one, or leave depth_m out"
            )
        for column in columns:
            shared_name = each.probe and len(columns) > 1
            probe = f"{each.probe} {100 * (column.depth_m or 0):g} cm" if shared_name else each.probe
            chosen.append((each.model_copy(update={"probe": probe}), column))
    chosen = chosen or [(ColumnSettings(column=each.name), each) for each in log.columns if each.quantity]
    if not chosen:
        raise InputError(f"no heading of {log.name} gives a known unit; describe its columns, each with a quantity")
    return chosen


def _place(quantities: list[_Series]) -> tuple[float | None, float | None, float | None]:
    """A probe's place need be given with only one of its columns. The file's own depth is the default."""

    def first(values: Iterable[float | None]) -> float | None:
        return next((value for value in values if value is not None), None)

    given = [each.settings for each in quantities]
    depths_m = [*(each.depth_m for each in given), *(each.column.depth_m for each in quantities)]
    return first(each.x_m for each in given), first(each.y_m for each in given), first(depths_m)


def _read_settings(path: Path) -> LogSettings:
    with blaming(path):
        return LogSettings.model_validate(parse_document(read_document(path)))
