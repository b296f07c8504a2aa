"""Data loggers' files: Em50, ZENTRA, TOA5, and any table with a row for each time and a column for each probe."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from storage.formats.files import read_bytes
from storage.formats.tables import cells
from storage.formats.tables.cells import DateOrder
from storage.formats.tables.layouts import layouts
from storage.formats.tables.tabular import MAX_TABLE_BYTES, MAX_TITLE_ROWS, TIME_ALIASES, TextTable, column_key
from storage.formats.tables.workbook import Row, is_workbook, read_sheets
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.probes import ERROR_CODES

_TIME_KEYS = {column_key(name) for name in ("time", "date", *TIME_ALIASES)}
_SECONDS_1970_TO_2000 = 946_684_800


@dataclass(frozen=True)
class Column:
    name: str
    """As in the file; several heading rows are joined by spaces."""
    sensor: str
    """The logger's port where it has ports, and otherwise the column's name."""
    quantity: str | None
    """None where the heading doesn't say, as for raw counts."""
    values: Floats
    """As in the file, with NaN for what is missing."""
    scale: float = 1.0
    shift: float = 0.0
    """values × scale + shift is in the quantity's unit."""


@dataclass(frozen=True)
class LoggerTable:
    name: str
    format: str
    time_s: Floats
    """UTC, in the file's order, before any clock offset."""
    columns: list[Column]
    date_order: DateOrder | None = None
    warnings: tuple[str, ...] = ()

    def column(self, name: str) -> Column:
        """Find a column by its whole name, or by words that only one name has, such as `Port 2 VWC`."""
        key = column_key(name)
        matches = [each for each in self.columns if column_key(each.name) == key]
        if not matches:
            phrases = re.findall(r"[^_]+(?:_\d+)*", key)
            names = [f"_{column_key(each.name)}_" for each in self.columns]
            holds = [all(f"_{phrase}_" in other for phrase in phrases) for other in names]
            matches = list(itertools.compress(self.columns, holds))
        if len(matches) != 1:
            choices = "; ".join(each.name for each in (matches or self.columns)[:20])
            raise InputError(
                f"{self.name} has {len(matches) or 'no'} columns of numbers like {name!r}; it has {choices}"
            )
        return matches[0]


def read_log(path: Path | str, zone: tzinfo | None = None, order: DateOrder | None = None) -> LoggerTable:
    """Read a logger's file. Times with no zone are in `zone`, or else in the workbook's own, or else in UTC."""
    path = Path(path)
    return parse_log(path.name, read_bytes(path, MAX_TABLE_BYTES), zone, order)


def parse_log(name: str, content: bytes, zone: tzinfo | None = None, order: DateOrder | None = None) -> LoggerTable:
    if is_workbook(name, content):
        sheets = read_sheets(name, content)
        zone = zone or _workbook_zone(sheets.get("Metadata", []))
        # ZENTRA's raw sheets carry the processed sheets' units over raw counts.
        processed = [rows for title, rows in sheets.items() if title.lower().startswith("processed data")]
        candidates = processed or [rows for title, rows in sheets.items() if not title.lower().startswith("raw data c")]
        logs = [log for rows in candidates if (log := _parse_rows(name, iter(rows), "", zone, order))]
        if logs:
            return _joined(logs) if processed else logs[0]
    else:
        for delimiter, rows in layouts(name, content, single_lines=True):
            if log := _parse_rows(name, rows, delimiter, zone, order):
                return log
    raise InputError(f"{name} needs a heading row with a column named time or timestamp, and a column for each probe")


def _parse_rows(
    name: str, rows: Iterator[Row], delimiter: str, zone: tzinfo | None, order: DateOrder | None
) -> LoggerTable | None:
    head = list(itertools.islice(rows, MAX_TITLE_ROWS))
    if head and all(len(row) == 6 and all(map(str.isdigit, row)) and len(row[0]) == 9 for _, row in head):
        return _em50_raw(name, [*head, *rows], zone or UTC)
    timed = (len(row) > 1 and bool(_TIME_KEYS & set(map(column_key, row))) for _, row in head)
    found = list(itertools.compress(range(len(head)), timed))
    # A title such as `Date:,2024-05-14` comes before the heading, and is narrower.
    at = max(found, key=lambda at: len(head[at][1]), default=None)
    if at is None or (delimiter == " " and any(re.search("[,;\t].*[,;\t]", cell) for cell in head[at][1])):
        return None
    labels = head[at][1]
    names, units, kind, last = list(labels), [""] * len(labels), "table", at
    above = [row for _, row in head[:at]]
    if above and above[-1][0] == "TOA5":
        kind, last = "TOA5", at + 2
        units = (head[at + 1][1] if len(head) > at + 1 else []) + units
    elif len(above) >= 2 and any(re.fullmatch(r"Port ?\d+", cell) for cell in above[-2]):
        kind = "ZENTRA"
        ports = [re.sub(r"Port ?", "Port ", cell) for cell in above[-2]] + units
        names = [f"{port} {label}".strip() if i else label for i, (port, label) in enumerate(zip(ports, labels))]  # noqa: B905
    elif column_key(labels[0]) == "measurement_time":
        kind = "Em50"
    headings = [row for _, row in head[: last + 1]]  # files that were joined repeat them
    body = [row for row in itertools.chain(head[last + 1 :], rows) if row[1] not in headings]
    keys = [key if key in _TIME_KEYS else f"column {i + 1}" for i, key in enumerate(map(column_key, labels))]
    warnings: list[str] = []
    body = _sound(body, [len(row) <= len(labels) for _, row in body], warnings)
    table = TextTable(name, keys, body, labels, delimiter)
    when = table.time_column()
    table.rows = _sound(table.rows, list(map(_is_time, table.texts(when))), warnings)
    proven = next(filter(None, map(cells.date_order, table.texts(when))), None)
    order = order or proven or ("mdy" if kind == "Em50" and body and body[0][1][0].endswith("M") else None)
    time_s = np.array(table.times(when, needed=True, zone=zone or UTC, order=order), float)
    columns = [
        _column(label, unit, values)
        for key, label, unit in zip(table.columns, names, units, strict=False)
        if key not in _TIME_KEYS and label and (values := _numbers(table, key, label, warnings)) is not None
    ]
    return LoggerTable(name, kind, time_s, columns, order, tuple(warnings))


def _sound(rows: list[Row], sound: list[bool], warnings: list[str]) -> list[Row]:
    """Drop the odd row that a power cut damaged. Where many are wrong they stay, to be refused with the cause."""
    if not 0 < sound.count(False) <= min(1 + len(rows) // 20, len(rows) - 1):
        return rows
    lines = [str(line) for (line, _), keep in zip(rows, sound, strict=True) if not keep]
    warnings.append(f"a row is skipped where it is damaged: line {', '.join(lines[:10])}{', …' * (len(lines) > 10)}")
    return list(itertools.compress(rows, sound))


def _is_time(cell: str) -> bool:
    try:
        return bool(cells.parse_moment(cell, "dmy"))
    except ValueError:
        return False


def _numbers(table: TextTable, key: str, label: str, warnings: list[str]) -> Floats | None:
    """Return None for a column of text. A stray word among numbers is a logger's error code."""
    mark, values, words = table.decimal_mark(key), np.full(len(table), np.nan), 0
    for at, cell in enumerate(table.texts(key)):
        try:
            values[at] = cells.parse_number(cell, mark)
        except cells.Ambiguous as error:
            raise table.error(at, f"{label} {cell!r} {error}") from error
        except ValueError:
            words += 1
    if words and np.isnan(values).all():
        return None
    if words:
        warnings.append(f"{words} cells of {label} aren't numbers, and count as missing")
    values[np.isin(values, ERROR_CODES)] = np.nan
    return values


def _column(name: str, unit: str, values: Floats) -> Column:
    port = re.match(r"Port ?(\d+)", name, re.IGNORECASE)
    sensor = f"Port {port[1]}" if port else name
    key = f"_{column_key(f'{name} {unit}')}_"

    def says(*words: str) -> bool:
        return any(f"_{word}_" in key for word in words)

    if says("raw", "counts", "battery", "logger", "reference", "ptemp"):
        return Column(name, sensor, None, values)
    if says("m3_m3", "cm3_cm3", "vwc", "theta", "water_content", "swc"):
        # Cells written as 21 % are fractions already.
        percent = says("percent") and not (np.nan_to_num(values) <= 1).all()
        return Column(name, sensor, "theta", values, 0.01 if percent else 1.0)
    if re.search(r"(°|º|deg(ree)?s?[ _]?)F\b|fahrenheit", f"{name} {unit}", re.IGNORECASE):
        return Column(name, sensor, "temperature_c", values, 5 / 9, -32 * 5 / 9)
    if says("degree_c", "deg_c", "degc", "temperature_c", "temp_c", "c_temp") or re.search("[°º]C", name + unit):
        return Column(name, sensor, "temperature_c", values)
    if says("ds_m", "ms_cm", "μs_cm", "us_cm"):
        return Column(name, sensor, "ec_ds_m", values, 1.0 if says("ds_m", "ms_cm") else 0.001)
    if says("rain", "precipitation", "precip") and says("mm") and not says("rate", "mm_h"):
        return Column(name, sensor, "rain_mm", values)
    return Column(name, sensor, "permittivity" if says("permittivity", "dielectric") else None, values)


def _em50_raw(name: str, rows: list[Row], zone: tzinfo) -> LoggerTable:
    """Seconds since 2000 on the logger's clock, then five ports' counts, with no heading."""
    ports = [f"Port {number}" for number in range(1, 6)]
    table = TextTable(name, ["seconds", *ports], rows)
    local_s = table.floats("seconds", needed=True) + _SECONDS_1970_TO_2000
    try:
        time_s = [cells.parse_moment(f"{each:.0f}").replace(tzinfo=zone).timestamp() for each in local_s]
    except ValueError as error:
        raise InputError(f"{name} has a first column that isn't seconds since 2000") from error
    return LoggerTable(
        name, "Em50 raw", np.array(time_s), [Column(port, port, None, table.floats(port)) for port in ports]
    )


def _workbook_zone(rows: list[Row]) -> tzinfo | None:
    for _, row in rows:
        if any("time_zone" in column_key(cell) for cell in row[:-1]):
            offset = re.search(r"[-+]\d{1,2}(:?\d\d)?", row[-1])
            with contextlib.suppress(InputError):
                return cells.find_zone(offset[0] if offset else row[-1])
            raise InputError(f"the workbook's time zone {row[-1]!r} isn't known; set timezone")
    return None


def _joined(logs: list[LoggerTable]) -> LoggerTable:
    """Join a logger's configurations in order of time. A column is empty where its probe wasn't plugged in."""
    logs = sorted(logs, key=lambda log: log.time_s[:1].tolist())
    ends = np.cumsum([len(log.time_s) for log in logs])
    columns: dict[str, Column] = {}
    for log, end in zip(logs, ends, strict=True):
        for each in log.columns:
            empty = Column(each.name, each.sensor, each.quantity, np.full(ends[-1], np.nan), each.scale, each.shift)
            columns.setdefault(each.name, empty).values[end - len(log.time_s) : end] = each.values
    time_s = np.concatenate([log.time_s for log in logs])
    warnings = tuple(warning for log in logs for warning in log.warnings)
    return LoggerTable(logs[0].name, logs[0].format, time_s, list(columns.values()), logs[0].date_order, warnings)
