"""Tables as people save them: finding the heading, and reading each column's values."""

import itertools
import logging
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from storage.formats.files import read_bytes
from storage.formats.tables import cells
from storage.formats.tables.cells import DateOrder
from storage.formats.tables.csv_writer import FORMULA_STARTS
from storage.formats.tables.date_order import find_date_order
from storage.formats.tables.rows import MAX_TITLE_ROWS, candidate_rows
from storage.formats.tables.workbook import Row, check_cells
from survey_model.base import Floats
from survey_model.errors import InputError

MAX_TABLE_BYTES = 64 << 20
TIME_ALIASES = ("timestamp", "timestamps", "datetime", "date time", "time utc", "measurement time")

T = TypeVar("T")
Aliases = Mapping[str, Sequence[str]]

_log = logging.getLogger(__name__)
_TIME_HEADING = re.compile(
    r"(?i:(date[-_/ ]?time|timestamps?|measurement time|time|date))[\s,_(\[]+"
    r"(?:(?P<zone>(?i:UTC|GMT)?\s*[-+]\d[\d:]*|(?i:UTC|GMT)|[A-Z]{2,4}T|[A-Z]\w{3,}/\w+)|(?i:local|[-dmyhs:/. ]{5,}))[)\]]?"
)
"""A time's heading with a zone or a format after it, such as `Time, GMT+02:00` or `Date (dd/mm/yyyy)`."""
_CLOCK = re.compile(r"\d{1,2}:\d\d")
_PLAIN_UNITS = ("", "utc", "iso_8601", "m3_m3", "cm3_cm3")


class NoHeading(InputError):
    """No row names all of the required columns."""


def read_table(
    path: Path | str, required: Sequence[str | tuple[str, ...]], aliases: Aliases | None = None
) -> "TextTable":
    """Read a CSV or xlsx file whose heading has the `required` columns, each by its name or by one of its `aliases`.

    Of a tuple among the required columns, any one will do.
    """
    path = Path(path)
    return parse_table(path.name, read_bytes(path, MAX_TABLE_BYTES), required, aliases)


def parse_table(
    name: str, content: bytes, required: Sequence[str | tuple[str, ...]], aliases: Aliases | None = None
) -> "TextTable":
    """As `read_table`, from bytes."""
    known = {column_key(alias): column for column, names in (aliases or {}).items() for alias in (column, *names)}
    choices = [(each,) if isinstance(each, str) else each for each in required]
    missing = [each[0] for each in choices]
    table = None
    for delimiter, rows in candidate_rows(name, content, has_no_title=not required):
        for _, labels in itertools.islice(rows, MAX_TITLE_ROWS):
            columns = [known.get(key, key) for key in heading_keys(labels)]
            absent = [each[0] for each in choices if not set(each) & set(columns)]
            missing = min(missing, absent, key=len)
            if absent:
                continue
            if table is not None:
                table.warn("several sheets have these columns, and only the first is read")
                return table
            body = [row for row in rows if row[1] != labels]  # files that were joined repeat their heading
            if len(body) > 1 and (len(labels) > 2 or "time" in columns) and _is_units(body[0][1], columns):
                del body[0]
            table = TextTable(name, columns, body, labels, delimiter)
            if delimiter:
                return table
    if table is None:
        raise NoHeading(f"{name} needs a heading row with the column{'s' * (len(missing) > 1)} {', '.join(missing)}")
    return table


@dataclass
class TextTable:
    """Cells as text, read a column at a time, since a column's other cells settle what 1,234 or 01/02/24 means.

    A column that the table lacks reads as empty. With `needed`, an empty cell is an error.
    """

    name: str
    columns: list[str]
    """The heading as keys: `Depth (m)` is `depth_m`."""
    rows: list[Row]
    labels: list[str] = field(default_factory=list)
    """The heading as written."""
    delimiter: str = ","
    """Empty for a workbook."""
    warnings: list[str] | None = None
    """Collects what is left out or guessed. Without a list, that is logged."""

    def __post_init__(self) -> None:
        width = len(self.columns)
        check_cells(self.name, width * len(self.rows))
        notes = {line: row[0] for line, row in self.rows if _is_note(row, self.columns)}
        self.rows = [row for row in self.rows if row[0] not in notes]
        if skipped := [f"line {line} ({text[:30]!r})" for line, text in notes.items() if text[0] not in "#`"]:
            self.warn(f"a row is skipped as a note or a total: {listed(skipped)}")
        for line, row in self.rows:
            if len(row) > width:
                hint = "; with decimal commas, put semicolons between cells" if self.delimiter == "," else ""
                raise InputError(f"{self.name}, line {line}: {len(row)} cells stand under {width} headings{hint}")

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def texts(self, column: str, needed: bool = False) -> list[str]:
        if self.columns.count(column) > 1:
            raise InputError(f"{self.name} has two columns named {column}")
        at = self.columns.index(column) if column in self.columns else math.inf
        texts = [row[int(at)] if at < len(row) else "" for _, row in self.rows]
        if needed and "" in texts:
            raise self.error(texts.index(""), f"{column} is empty")
        return [text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text for text in texts]

    def names(self, column: str, needed: bool = False) -> list[str]:
        """As `texts`, with each accented letter in one form, so that a name typed on two systems stays one name."""
        return [unicodedata.normalize("NFC", text) for text in self.texts(column, needed)]

    def numbers(self, column: str, needed: bool = False, percent: bool = False) -> list[float | None]:
        """With `percent`, every cell is in hundredths, whether or not it says so."""
        if not percent and (plain := cells.plain_numbers(self.texts(column))):
            return [*plain]
        mark = self.decimal_mark(column)
        # A cell may repeat its column's unit.
        unit = re.compile(rf"(?<=\d)\s?{re.escape(column.rpartition('_')[2])}$", re.IGNORECASE)

        def parse(cell: str) -> float | None:
            if cell[-1].isalpha() and column.endswith(("_m", "_ns", "_mhz", "_mm")):
                cell = unit.sub("", cell)
            return cells.parse_number(cell.rstrip("%") + "%" if percent else cell, mark)

        return self._parse(column, needed, parse)

    def decimal_mark(self, column: str) -> str | None:
        return _only(map(cells.decimal_mark, set(self.texts(column)))) or self._decimal_mark

    def time_column(self) -> str:
        """Name the column of times, after joining a column of dates to one that holds only the time of day."""
        named = [key for key in map(column_key, ("time", *TIME_ALIASES, "date")) if key in self]
        clocks = [key for key in dict.fromkeys([*named, *self.columns]) if self._holds_times_of_day(key)]
        day = next((key for key in named if key not in clocks), named[0] if named else "time")
        dates = [text.removesuffix("T00:00:00") for text in self.texts(day)]
        if not clocks or day in clocks or any(":" in text for text in dates):
            return day
        at = self.columns.index(clocks[0])
        for (_, row), text, clock in zip(self.rows, dates, self.texts(clocks[0]), strict=True):
            row += [""] * (at + 1 - len(row))
            row[at] = f"{text} {clock}" if clock else ""
        return clocks[0]

    def floats(self, column: str, needed: bool = False) -> Floats:
        """As `numbers`, with NaN for what is missing."""
        return np.array(self.numbers(column, needed), dtype=float)

    def integers(self, column: str, needed: bool = False) -> list[int | None]:
        numbers = self.numbers(column, needed)
        for at, number in enumerate(numbers):
            if number is not None and (number != int(number) or abs(number) > 2**31 - 1):
                raise self.error(at, f"{column} must be a whole number below 2³¹, not {number:g}")
        return [None if number is None else int(number) for number in numbers]

    def times(
        self, column: str, needed: bool = False, zone: tzinfo | None = None, order: DateOrder | None = None
    ) -> list[float | None]:
        """Return UTC seconds since 1970. A time that names no zone is in `zone`, or its heading's, or else UTC."""
        zone = zone or self._heading_zone(column) or UTC
        order = self.date_order(column, order)
        latest_s = -math.inf

        def parse(cell: str) -> float:
            nonlocal latest_s
            moment = cells.parse_moment(cell, order)
            moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
            # When summer time ends an hour comes twice, and only the rows' order tells which is meant.
            again = moment.timestamp() < latest_s <= moment.replace(fold=1).timestamp()
            latest_s = moment.replace(fold=int(again)).timestamp()
            return latest_s

        return self._parse(column, needed, parse)

    def date_order(
        self, column: str, given: DateOrder | None = None, usual: Sequence[DateOrder] = ()
    ) -> DateOrder | None:
        """Return the order of day, month and year in a column: see `find_date_order`."""
        try:
            return find_date_order(self.texts(column), given, usual, self.warn)
        except ValueError as error:
            raise InputError(f"{self.name}: the dates {error}") from error

    def warn(self, text: str) -> None:
        if self.warnings is None:
            _log.warning("%s: %s", self.name, text)
        elif text not in self.warnings:
            self.warnings.append(text)

    def error(self, row: int, message: str) -> InputError:
        """Return an error that names the file and the line of a row, from 0."""
        return InputError(f"{self.name}, line {self.rows[row][0]}: {message}")

    def _holds_times_of_day(self, column: str) -> bool:
        if self.columns.count(column) > 1:
            return False
        at = self.columns.index(column)
        first = [bool(_CLOCK.match(row[at])) for _, row in self.rows[:100] if at < len(row) and row[at]]
        return sum(first) > len(first) / 2

    def _heading_zone(self, column: str) -> tzinfo | None:
        labels = [label for key, label in zip(self.columns, self.labels, strict=False) if key in (column, "date")]
        for label in labels:
            if (found := _TIME_HEADING.fullmatch(label)) and (zone := found["zone"]):
                if zone.isalpha() and zone.upper() not in ("UTC", "GMT"):
                    raise InputError(
                        f"{self.name}: {zone} may name several zones; write it like GMT+02:00 in {label!r}"
                    )
                return cells.find_zone(zone)
        return None

    @cached_property
    def _decimal_mark(self) -> str | None:
        marks = {cells.decimal_mark(cell) for _, row in self.rows[:2000] for cell in row if "," in cell or "." in cell}
        marks.discard(None)
        if not marks and self.delimiter == ";" and any("," in cell for _, row in self.rows[:2000] for cell in row):
            return ","
        return _only(marks)

    def _parse(self, column: str, needed: bool, parse: Callable[[str], T]) -> list[T | None]:
        values: list[T | None] = []
        for at, cell in enumerate(self.texts(column)):
            try:
                values.append(None if cells.is_missing(cell) else parse(cell))
            except ValueError as error:
                raise self.error(at, f"{column} {cell[:60]!r} {error}") from error
            if needed and values[-1] is None:
                raise self.error(at, f"{column} is empty")
        return values


def column_key(label: str) -> str:
    """Return a heading in lower case, with an underscore for each run of spaces and signs."""
    label = unicodedata.normalize("NFKC", label[:200]).casefold().replace("%", " percent ").replace("θ", "theta")
    return "_".join(re.findall(r"[^\W_]+", label))


def heading_keys(labels: Sequence[str]) -> list[str]:
    """Return each label's `column_key`, without the zone or format that may follow a time's heading."""
    keys = list(map(column_key, labels))
    for at, label in enumerate(labels):
        if (found := _TIME_HEADING.fullmatch(label[:200])) and column_key(found[1]) not in keys:
            keys[at] = column_key(found[1])
    return keys


def listed(items: Sequence[str]) -> str:
    """Join the first ten of a message's items."""
    return "; ".join(items[:10]) + (f"; and {len(items) - 10} more" if len(items) > 10 else "")


def _is_note(row: list[str], columns: list[str]) -> bool:
    """A comment, a row of totals, or a lone cell under a wide heading, such as `Exported by…`."""
    width = len(columns)
    if re.match(r"#(\s|#|$)|```|(total|sum|mean|average)s?:?$", row[0], re.IGNORECASE):
        return row[0][0] in "#`" or len(row) < width or "" in row or columns[0] in ("time", "date")
    lone = width > 2 and len(row) == 1 and (row[0][0].isalpha() or row[0][0] == "#")
    return lone and not re.search(r"\.\w{3,4}$|[,;\t].*[,;\t]", row[0])


def _is_units(row: list[str], columns: list[str]) -> bool:
    """A row of units under the heading is passed over only if they are the units that are assumed anyway."""
    pairs = zip(columns, map(column_key, row), strict=False)
    return all(unit in _PLAIN_UNITS or column.endswith(f"_{unit}") for column, unit in pairs)


def _only(values: Iterable[T | None]) -> T | None:
    distinct = set(values) - {None}
    return distinct.pop() if len(distinct) == 1 else None
