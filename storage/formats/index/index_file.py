"""An index: the table that turns a folder of radar files into a survey."""

import difflib
import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from storage.formats.files import sidecar
from storage.formats.index.placement import antenna_positions, read_elevations
from storage.formats.index.row import IndexRow
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import HEADER_SUFFIXES, read_radargram
from storage.formats.radar.trace_table import read_trace_table
from storage.formats.tables.cells import iso_time
from storage.formats.tables.csv_writer import write_csv
from storage.formats.tables.tabular import TIME_ALIASES, TextTable, column_key, read_table
from survey_model.base import Floats
from survey_model.errors import InputError
from survey_model.section import Layout, ProfileKind, Section

COLUMNS = ("file", "profile", "kind", "cycle", "time", "x0_m", "y0_m", "x1_m", "y1_m", "offset_m")

_log = logging.getLogger(__name__)
_ALIASES = {
    "file": ("filename", "file name", "path"),
    "time": TIME_ALIASES,
    **{column: (column.removesuffix("_m"),) for column in (*COLUMNS[5:], "z0_m", "z1_m", "antenna_height_m")},
}


_OPTIONAL = [each.name for each in fields(IndexRow)][len(COLUMNS) : -1]


def read_index(path: Path | str) -> list[IndexRow]:
    """Return the rows in the order taken: by cycle, then time, then their order in the file."""
    path = Path(path)
    path = path / "index.csv" if path.is_dir() else path
    if path.suffix.lower() in HEADER_SUFFIXES:
        raise InputError(f"{path.name} is a radar file, and not an index; `wetfront index FOLDER` drafts one")
    table = read_table(path, COLUMNS, _ALIASES)
    _warn_of_unknown_columns(table)
    if not len(table):
        raise InputError(f"{path.name} lists no files")
    columns: dict[str, Sequence[Any]] = {
        "file": [_locate(path.parent, text) for text in table.texts("file", needed=True)],
        "profile": table.names("profile", needed=True),
        "kind": [column_key(kind) for kind in table.texts("kind", needed=True)],
        "cycle": table.integers("cycle", needed=True),
        "time_s": table.times(table.time_column(), needed=True),
        "channel": table.integers("channel"),
        "line": [text or None for text in table.texts("line")] if _has_archives(table) else [None] * len(table),
    }
    for name in ("elevations", "traces"):
        columns[name] = [_locate(path.parent, text) if "." in text else None for text in table.texts(name)]
    for name in (each.name for each in fields(IndexRow) if each.name.endswith(("_m", "_ns", "_mhz", "_deg"))):
        columns[name] = table.numbers(name, needed=name in COLUMNS[5:9])
    rows = [IndexRow(**dict(zip(columns, values, strict=True))) for values in zip(*columns.values(), strict=True)]
    kinds: dict[str, str] = {}
    for at, row in enumerate(rows):
        if problem := row_problem(row, kinds.setdefault(row.profile, row.kind)):
            raise table.error(at, problem)
    rows = in_survey_order(rows)
    _warn_of_superseded(path.name, rows)
    return rows


def in_survey_order(rows: Iterable[IndexRow]) -> list[IndexRow]:
    """Sort rows by cycle and time, and set `reverse` on those that run against their profile's first."""
    rows = sorted(rows, key=lambda row: (row.cycle, row.time_s))
    first: dict[str, Floats] = {}
    return [replace(row, reverse=bool(first.setdefault(row.profile, _travel(row)) @ _travel(row) < 0)) for row in rows]


def load_section(row: IndexRow, radargram: Radargram | None = None) -> Section:
    """Read a row's file, unless it is given, and place its traces. The file's warnings are logged."""
    if radargram is None:
        radargram = read_radargram(row.file, channel=row.channel or 0, line=row.line, dt_ns=row.dt_ns)
        if row.channel is None and radargram.channels > 1:
            _log.warning(
                "%s has %d channels, and only channel 0 is read; give each a row", row.file.name, radargram.channels
            )
        if row.line is None and len(radargram.lines) > 1:
            _log.warning(
                "%s has %d lines, and only the first is read; give each a row", row.file.name, len(radargram.lines)
            )
        for warning in radargram.warnings:
            _log.warning("%s: %s", radargram.name, warning)
    count, flags = radargram.traces, radargram.flags
    if row.traces:
        position_m, tx_m, rx_m, time_s, stored_flags = read_trace_table(row.traces, count)
        flags = flags | stored_flags
    else:
        position_m, tx_m, rx_m = antenna_positions(row, radargram)
        time_s = row.time_s + (np.zeros(count) if radargram.elapsed_s is None else radargram.elapsed_s)
        if row.elevations:
            tx_m[:, 2] = rx_m[:, 2] = read_elevations(row.elevations, row.profile, position_m * (row.kind == "cop"))
    order = slice(None, None, -1 if row.reverse else 1)
    return Section(
        profile=row.profile,
        kind=row.kind,
        cycle=row.cycle,
        samples=np.ascontiguousarray(radargram.samples[order]),
        dt_ns=radargram.dt_ns,
        position_m=position_m[order].copy(),
        offset_m=np.linalg.norm(rx_m - tx_m, axis=1).round(9)[order].copy(),
        tx_m=tx_m[order].copy(),
        rx_m=rx_m[order].copy(),
        time_s=time_s[order].copy(),
        flags=flags[order].copy(),
        antenna_mhz=row.antenna_mhz or radargram.antenna_mhz,
        antenna_height_m=row.antenna_height_m or 0.0,
    )


def layout_of(rows: Iterable[IndexRow]) -> Layout:
    return Layout(profiles={row.profile: row.kind for row in rows})


def write_index(path: Path, rows: Sequence[IndexRow]) -> None:
    """Write an index with the optional columns that some row uses."""
    columns = [*COLUMNS, *(name for name in _OPTIONAL if any(getattr(row, name) is not None for row in rows))]

    def cell(row: IndexRow, column: str) -> Any:
        value = iso_time(row.time_s) if column == "time" else getattr(row, column)
        return _relative_path(path.parent, value) if isinstance(value, Path) else value

    try:
        write_csv(path, columns, ([cell(row, column) for column in columns] for row in rows))
    except UnicodeEncodeError as error:
        raise InputError(f"a file's or folder's name isn't valid UTF-8; rename it: {error.object[:200]!a}") from None


def row_problem(row: IndexRow, first_kind: str) -> str | None:
    """Return what is wrong with a row, or None. `first_kind` is the kind in its profile's first row."""
    if row.kind not in get_args(ProfileKind):
        return f"kind {row.kind[:40]!r} isn't one of {', '.join(get_args(ProfileKind))}"
    if row.kind != first_kind:
        return f"the profile {row.profile!r} is a {row.kind} here and a {first_kind} above"
    if len(row.profile) > 200 or any(ord(letter) < 32 or letter == "\x7f" for letter in row.profile):
        return "a profile's name has at most 200 characters, and no tab, line break or other control character"
    for name in ("cycle", "offset_m", "antenna_height_m", "channel", "antenna_mhz", "step_m", "dt_ns"):
        if (getattr(row, name) or 0) < 0:
            return f"{name} can't be negative"
    for name in (each.name for each in fields(IndexRow) if each.name.endswith("_m")):
        if abs(getattr(row, name) or 0) > 1e8:
            return f"{name} is beyond the limit of 10⁸ m"
    if (row.z0_m is None) != (row.z1_m is None):
        return "z0_m and z1_m must be given together"
    if not os.path.isfile(row.file):  # noqa: PTH113 (pathlib raises on a name that is too long)
        return f"{row.file} doesn't exist"
    return None


def _warn_of_unknown_columns(table: TextTable) -> None:
    for column in dict.fromkeys(table.columns):
        if column and column not in (*COLUMNS, *_OPTIONAL, "date"):
            meant = difflib.get_close_matches(column, set(_OPTIONAL) - set(table.columns), 1, 0.85)
            table.warn(f"the column {column} is ignored" + (f"; did you mean {meant[0]}?" if meant else ""))


def _warn_of_superseded(name: str, rows: Sequence[IndexRow]) -> None:
    latest = {(row.profile, row.cycle): row for row in rows}
    for row in rows:
        if (kept := latest[row.profile, row.cycle]) is not row:
            message = "%s: %s supersedes %s as cycle %d of %s"
            _log.warning(message, name, kept.file.name, row.file.name, row.cycle, row.profile)


def _relative_path(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # Windows has no relative path to another drive, such as a radar's memory card
        return file.absolute().as_posix()


def _travel(row: IndexRow) -> Floats:
    if row.kind in ("cmp", "warr") or row.traces:
        return np.zeros(3)
    return np.array(
        [row.x1_m - row.x0_m, row.y1_m - row.y0_m, ((row.z1_m or 0) - (row.z0_m or 0)) * (row.kind != "cop")]
    )


def _has_archives(table: TextTable) -> bool:
    """A `line` column names a GPZ's line only if the index lists a GPZ: people also keep notes under that name."""
    return any(name.lower().endswith(".gpz") for name in table.texts("file"))


def _locate(folder: Path, text: str) -> Path:
    """An index made on Windows has backslashes, and letter case that didn't matter there."""
    path = folder / text.replace("\\", "/")
    try:
        return path if path.exists() else sidecar(path, path.suffix) or path
    except (OSError, ValueError):
        return path
