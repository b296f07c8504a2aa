"""Finds the heading among the first rows of a logger's file, and recognises the logger by it."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from storage.formats.tables.cells import DateOrder, parse_moment
from storage.formats.tables.tabular import TIME_ALIASES, column_key, heading_keys

TIME_KEYS = {column_key(name) for name in ("time", "date", *TIME_ALIASES)}

_EM50_RAW_LABELS = ["time", *(f"Port {number}" for number in range(1, 6))]
_TOMST_LABELS = [
    "#",
    "time",
    "zone",
    "T1 soil temperature",
    "T2 surface temperature",
    "T3 air temperature",
    "moisture counts",
    "device",
    "error flag",
]


@dataclass(frozen=True)
class Heading:
    format: str
    height: int
    """How many rows stand above the data."""
    labels: list[str]
    """The row that names the time's column."""
    names: list[str]
    """A different name for each column, with its port or depth from the rows above."""
    units: list[str]
    date_orders: tuple[DateOrder, ...] = ()
    """The orders in which this logger's software writes dates, if that is known."""


def find_heading(rows: list[list[str]], delimiter: str) -> Heading | None:
    """Return None if no row names a time, and the rows aren't those of a logger that writes no heading."""
    timed = [at for at, row in enumerate(rows) if len(row) > 1 and TIME_KEYS & set(heading_keys(row))]
    if not timed:
        return _implied_heading(rows)
    # A title such as `Date:,2024-05-14` comes before the heading, and is narrower.
    at = max(timed, key=lambda at: len(rows[at]))
    if delimiter == " " and any(re.search("[,;\t].*[,;\t]", cell) for cell in rows[at]):
        return None
    heading = _recognise(rows[:at], rows[at], rows[at + 1 :])
    seen: Counter[str] = Counter()
    names = []
    for number, name in enumerate(heading.names, 1):
        seen[name] += 1
        names.append(f"column {number}" if not name else name if seen[name] == 1 else f"{name} #{seen[name]}")
    return replace(heading, names=names)


def is_time(cell: str) -> bool:
    try:
        return bool(parse_moment(cell, "dmy"))
    except ValueError:
        return False


def _recognise(above: list[list[str]], labels: list[str], below: list[list[str]]) -> Heading:
    def padded(row: list[str]) -> list[str]:
        return (row + [""] * len(labels))[: len(labels)]

    plain = Heading("table", len(above) + 1, labels, labels, padded([]))
    first_row = " ".join(below[0][:3]) if below else ""
    is_american = bool(re.search(r"\d/\d.*\d [AP]M\b", first_row))
    if above and above[-1][0].upper() == "TOA5":
        return replace(plain, format="TOA5", height=len(above) + 3, units=padded(below[0] if below else []))
    if len(above) >= 2 and any(re.fullmatch(r"(?i)Port ?\d+", cell) for cell in above[-2]):
        ports = ["", *(re.sub(r"(?i)Port ?", "Port ", cell) for cell in padded(above[-2])[1:])]
        names = [f"{port} {label}".strip() for port, label in zip(ports, labels, strict=True)]
        return replace(plain, format="ZENTRA", names=names)
    if column_key(labels[0]) == "measurement_time":
        return replace(plain, format="Em50", date_orders=("mdy",) if is_american else ())
    if labels[:4] == ["Time", "Sample", "Plot", "Device"]:
        depths_mm = next((row for row in above if column_key(row[0]) == "sensor_depth"), [])
        return replace(plain, format="Delta-T", names=_with_depths(labels, padded(depths_mm)), date_orders=("dmy",))
    if "Date Time" in labels or re.search(r"LGR S/N|Time, GMT|^Plot Title", " ".join([*(above or [[]])[0], *labels])):
        # HOBOware writes any of the three orders. Only a year of four digits with dots is surely day first.
        is_dotted = bool(re.search(r"\d\.\d\d?\.\d{4}", first_row))
        orders: tuple[DateOrder, ...] = ("mdy",) if is_american else ("dmy",) if is_dotted else ("dmy", "mdy", "ymd")
        return replace(plain, format="HOBO", date_orders=orders)
    return plain


def _with_depths(labels: list[str], depths_mm: list[str]) -> list[str]:
    """A ring's depth stands above the first of its columns."""
    names, prefix = [], ""
    for label, depth_mm in zip(labels, depths_mm, strict=True):
        if re.fullmatch(r"\d{1,5}", depth_mm, re.ASCII):
            prefix = f"{int(depth_mm) / 10:g} cm "
        names.append(prefix + label)
    return names


def _implied_heading(rows: list[list[str]]) -> Heading | None:
    def most(checks: list[bool]) -> bool:
        return sum(checks) > len(checks) / 2

    if most([len(row) == 6 and all(map(str.isdigit, row)) and len(row[0]) == 9 for row in rows]):
        return Heading("Em50 raw", 0, _EM50_RAW_LABELS, _EM50_RAW_LABELS, [""] * 6)
    if most([len(row) == len(_TOMST_LABELS) and row[0].isdigit() and is_time(row[1]) for row in rows]):
        return Heading("TOMST", 0, _TOMST_LABELS, _TOMST_LABELS, [""] * len(_TOMST_LABELS))
    return None
