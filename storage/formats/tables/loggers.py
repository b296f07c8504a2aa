"""Data loggers' files: Em50, ZENTRA, TOA5, HOBO, TOMST, Delta-T, and any table with a column for each probe."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from storage.formats.files import read_bytes
from storage.formats.tables import cells
from storage.formats.tables.cells import DateOrder
from storage.formats.tables.logger_headings import TIME_KEYS, Heading, find_heading, is_time
from storage.formats.tables.logger_table import Column, LoggerTable, column_from_heading
from storage.formats.tables.rows import MAX_TITLE_ROWS, candidate_rows
from storage.formats.tables.tabular import MAX_TABLE_BYTES, TextTable, column_key, heading_keys, listed
from storage.formats.tables.workbook import Row, is_workbook, read_sheets
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.probes import ERROR_CODES

_SECONDS_1970_TO_2000 = 946_684_800
_ROW_COUNTERS = ("#", "RECORD", "Sample")
_TOMST_NO_SENSOR = -200


def read_log(path: Path | str, zone: tzinfo | None = None, order: DateOrder | None = None) -> LoggerTable:
    """Read a logger's file. Times with no zone are in `zone`, or else in the file's own, or else in UTC."""
    path = Path(path)
    return parse_log(path.name, read_bytes(path, MAX_TABLE_BYTES), zone, order)


def parse_log(name: str, content: bytes, zone: tzinfo | None = None, order: DateOrder | None = None) -> LoggerTable:
    if is_workbook(name, content):
        if log := _parse_workbook(name, content, zone, order):
            return log
    else:
        for delimiter, rows in candidate_rows(name, content, single_lines=True):
            if log := _parse_rows(name, rows, delimiter, zone, order):
                return log
    raise InputError(f"{name} needs a heading row with a column named time or timestamp, and a column for each probe")


def _parse_workbook(name: str, content: bytes, zone: tzinfo | None, order: DateOrder | None) -> LoggerTable | None:
    sheets = read_sheets(name, content)
    zone = zone or _workbook_zone(sheets.get("Metadata", []))
    # ZENTRA's raw sheets carry the processed sheets' units over raw counts.
    processed = [title for title in sheets if title.lower().startswith("processed data")]
    titles = processed or [title for title in sheets if not title.lower().startswith("raw data c")]
    logs = {title: log for title in titles if (log := _parse_rows(name, iter(sheets[title]), "", zone, order))}
    if not logs:
        return None
    if processed:
        return _joined(list(logs.values()))
    first, *others = logs
    unread = (f"only the sheet {first} is read, and not {listed(others)}",) if others else ()
    return replace(logs[first], warnings=logs[first].warnings + unread)


def _parse_rows(
    name: str, rows: Iterator[Row], delimiter: str, zone: tzinfo | None, order: DateOrder | None
) -> LoggerTable | None:
    head = list(itertools.islice(rows, MAX_TITLE_ROWS))
    heading = find_heading([row for _, row in head], delimiter)
    if heading is None:
        return None
    warnings: list[str] = []
    table = _body(name, heading, head, rows, delimiter, warnings)
    when = table.time_column()
    if heading.format == "Em50 raw":
        _spell_em50_times(table)
    table.rows = _undamaged(table.rows, list(map(is_time, table.texts(when))), warnings)
    order = table.date_order(when, order, heading.date_orders)
    time_s = np.array(table.times(when, needed=True, zone=zone, order=order), float)
    columns, text_columns = [], []
    for key, label, unit in zip(table.columns, heading.names, heading.units, strict=True):
        if key in (when, *TIME_KEYS) or label in _ROW_COUNTERS:
            continue
        if (values := _numbers(table, key, label)) is None:
            text_columns.append(label)
        else:
            columns.append(column_from_heading(label, unit, values))
    if heading.format == "TOMST":
        columns = _tomst_columns(Path(name).stem, columns, warnings)
    elif heading.format == "Delta-T":
        columns = _delta_t_columns(table, columns)
        text_columns = [label for label in text_columns if label not in ("Plot", "Device")]
    else:
        _check_repeated_times(table, heading, time_s, columns)
    return LoggerTable(name, heading.format, time_s, columns, order, tuple(warnings), tuple(text_columns))


def _body(
    name: str, heading: Heading, head: list[Row], rest: Iterator[Row], delimiter: str, warnings: list[str]
) -> TextTable:
    above = [row for _, row in head[: heading.height]]
    if lost := [f"line {line}" for line, row in head[: heading.height] if len(row) > 1 and any(map(is_time, row[:1]))]:
        warnings.append(f"rows above the heading are left out: {listed(lost)}")
    # Files that were joined repeat their heading rows.
    body = [row for row in itertools.chain(head[heading.height :], rest) if row[1] not in above]
    for line, row in body:
        if len(row) > 1 and not row[0][:1].isdigit() and TIME_KEYS & set(heading_keys(row)) and not is_time(row[1]):
            raise InputError(f"{name}, line {line}: the heading changes here; save each part as a file of its own")
    body = _undamaged(body, [len(row) <= len(heading.labels) for _, row in body], warnings)
    keys = [key if key in TIME_KEYS else f"column {at + 1}" for at, key in enumerate(heading_keys(heading.labels))]
    return TextTable(name, keys, body, heading.labels, delimiter, warnings)


def _undamaged(rows: list[Row], is_whole: list[bool], warnings: list[str]) -> list[Row]:
    """Drop the few rows that a power cut damaged. If many are wrong they stay, and are refused with the cause."""
    if not 0 < is_whole.count(False) <= min(1 + len(rows) // 20, len(rows) - 1):
        return rows
    lines = [f"line {line}" for (line, _), keep in zip(rows, is_whole, strict=True) if not keep]
    warnings.append(f"a row is skipped where it is damaged: {listed(lines)}")
    return list(itertools.compress(rows, is_whole))


def _numbers(table: TextTable, key: str, label: str) -> Floats | None:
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
        table.warn(f"{words} cells of {label} aren't numbers, and count as missing")
    values[np.isin(values, ERROR_CODES)] = np.nan
    return values


def _check_repeated_times(table: TextTable, heading: Heading, time_s: Floats, columns: list[Column]) -> None:
    """Rows that share a time are several probes' if another column tells them apart. They must not become one probe."""
    order = np.argsort(time_s, kind="stable")
    same = np.diff(time_s[order]) == 0
    pairs = list(zip(order[:-1][same].tolist(), order[1:][same].tolist(), strict=True))
    measured = {each.name for each in columns if each.quantity}
    for key, label in zip(table.columns, heading.names, strict=True) if len(pairs) > len(table) / 4 else ():
        texts = table.texts(key)
        is_label = label not in measured and len(set(texts)) <= max(len(table) / 2, 2) and label not in _ROW_COUNTERS
        if is_label and all(texts[one] != texts[other] for one, other in pairs):
            raise table.error(
                pairs[0][1],
                f"rows with one time differ in {label}, so they may be several probes; name the probes' column `probe`",
            )
    if pairs:
        lines = [f"line {table.rows[other][0]}" for _, other in pairs]
        table.warn(f"rows repeat an earlier row's time, and are kept as the same probes' readings: {listed(lines)}")


def _spell_em50_times(table: TextTable) -> None:
    """The raw file counts seconds since 2000 on the logger's clock."""
    for _, row in table.rows:
        if re.fullmatch(r"\d{1,9}", row[0], re.ASCII):
            row[0] = cells.iso_time(int(row[0]) + _SECONDS_1970_TO_2000).removesuffix("+00:00")


def _tomst_columns(sensor: str, columns: list[Column], warnings: list[str]) -> list[Column]:
    """One TMS is one probe. TOMST's thermometers and dendrometers use this layout too, without T2 and T3."""
    quantities = {
        "T1 soil temperature": "temperature_c",
        "T2 surface temperature": "surface_temperature_c",
        "T3 air temperature": "air_temperature_c",
        "moisture counts": "moisture_counts",
    }
    if faults := sum(np.count_nonzero(each.values > 0) for each in columns if each.name == "error flag"):
        warnings.append(f"the logger set its error flag in {faults} rows, which are kept")
    kept = [replace(each, sensor=sensor, quantity=quantities[each.name]) for each in columns if each.name in quantities]
    if len(kept) > 1 and len(kept[1].values) and (kept[1].values == _TOMST_NO_SENSOR).all():
        warnings.append("this logger has one thermometer and no moisture sensor, so its other columns are left out")
        kept = kept[:1]
    for each in kept:
        each.values[each.values == _TOMST_NO_SENSOR] = np.nan
    return kept


def _delta_t_columns(table: TextTable, columns: list[Column]) -> list[Column]:
    """An HH2 is carried from tube to tube, so a probe is a plot, a device and a ring's depth."""
    keys = [table.columns[table.labels.index(label)] for label in ("Plot", "Device")]
    visited = ["Plot {} Device {}".format(*each) for each in zip(*map(table.texts, keys), strict=True)]
    rings = [each for each in columns if each.name not in ("Plot", "Device")]
    tubes = list(dict.fromkeys(visited))
    split = []
    for tube, ring in itertools.product(tubes or ["Plot"], rings):
        depth = re.match(r"([\d.]+) cm", ring.name)
        sensor, depth_m = (f"{tube} {depth[0]}", float(depth[1]) / 100) if depth else (tube, None)
        rows = np.array(visited, str) == tube
        split.append(replace(ring, name=f"{tube} {ring.name}", sensor=sensor, depth_m=depth_m, rows=rows))
    return split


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
            empty = replace(each, values=np.full(ends[-1], np.nan))
            columns.setdefault(each.name, empty).values[end - len(log.time_s) : end] = each.values
    return replace(
        logs[0],
        time_s=np.concatenate([log.time_s for log in logs]),
        columns=list(columns.values()),
        warnings=tuple(warning for log in logs for warning in log.warnings),
        text_columns=tuple(dict.fromkeys(name for log in logs for name in log.text_columns)),
    )
