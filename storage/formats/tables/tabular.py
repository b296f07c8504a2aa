"""Tables as people save them: finding the heading, and reading each column's values."""

import itertools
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
from storage.formats.tables.csv_writer import FORMULA
from storage.formats.tables.layouts import layouts
from storage.formats.tables.workbook import Row, check_cells
from survey_model.base import Floats
from survey_model.errors import InputError

MAX_TABLE_BYTES = 64 << 20
MAX_TITLE_ROWS = 50
TIME_ALIASES = ("timestamp", "timestamps", "datetime", "date time", "time utc", "measurement time")

T = TypeVar("T")
Aliases = Mapping[str, Sequence[str]]

_PLAIN_UNITS = ("", "utc", "iso_8601", "m3_m3", "cm3_cm3")


class NoHeading(InputError):
    """No row names all of the required columns."""


def read_table(path: Path | str, required: Sequence[str], aliases: Aliases | None = None) -> "TextTable":
    """Read a CSV or xlsx file whose heading has the `required` columns, each by its name or by one of its `aliases`."""
    path = Path(path)
    return parse_table(path.name, read_bytes(path, MAX_TABLE_BYTES), required, aliases)


def parse_table(name: str, content: bytes, required: Sequence[str], aliases: Aliases | None = None) -> "TextTable":
    known = {column_key(alias): column for column, names in (aliases or {}).items() for alias in (column, *names)}
    closest: list[str] = []
    for delimiter, rows in layouts(name, content):
        for _, labels in itertools.islice(rows, MAX_TITLE_ROWS):
            columns = [known.get(key, key) for key in map(column_key, labels)]
            found = [column for column in required if column in columns]
            if len(found) == len(required):
                body = [row for row in rows if row[1] != labels]  # files that were joined repeat their heading
                if len(body) > 1 and len(labels) > 2 and _is_units(body[0][1], columns):
                    del body[0]
                return TextTable(name, columns, body, labels, delimiter)
            closest = max(closest, found, key=len)
    missing = [column for column in required if column not in closest]
    raise NoHeading(f"{name} needs a heading row with the column{'s' * (len(missing) > 1)} {', '.join(missing)}")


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

    def __post_init__(self) -> None:
        width = len(self.columns)
        check_cells(self.name, width * len(self.rows))
        self.rows = [row for row in self.rows if not _is_note(row[1], width)]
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
        return [text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA) else text for text in texts]

    def numbers(self, column: str, needed: bool = False, percent: bool = False) -> list[float | None]:
        """With `percent`, every cell is in hundredths, whether or not it says so."""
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
        """Name the column of times, after joining a `date` column to one that holds only the time of day."""
        if "date" in self and "time" in self and all(cell[:3].count(":") for cell in self.texts("time")):
            joined = [
                f"{day.removesuffix('T00:00:00')} {clock}"
                for day, clock in zip(self.texts("date"), self.texts("time"), strict=True)
            ]
            at = self.columns.index("time")
            for (_, row), text in zip(self.rows, joined, strict=True):
                row[at] = text
        return next((key for key in map(column_key, ("time", *TIME_ALIASES)) if key in self), "date")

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
        self, column: str, needed: bool = False, zone: tzinfo = UTC, order: DateOrder | None = None
    ) -> list[float | None]:
        """Return UTC seconds since 1970. A time that names no zone is in `zone`."""
        proven = set(map(cells.date_order, self.texts(column))) - {None}
        if len(proven) > 1 or (order and proven - {order}):
            raise InputError(f"{self.name}: the dates in {column} aren't all {order or 'in one order'}; use 2024-05-14")
        order = order or _only(proven)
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

    def error(self, row: int, message: str) -> InputError:
        """Return an error that names the file and the line of a row, from 0."""
        return InputError(f"{self.name}, line {self.rows[row][0]}: {message}")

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


def _is_note(row: list[str], width: int) -> bool:
    """A comment, a row of totals, or a lone cell under a wide heading, such as `Exported by…`."""
    if re.match(r"#(\s|#|$)|```|(total|sum|mean|average)s?:?$", row[0], re.IGNORECASE):
        return row[0][0] in "#`" or len(row) < width or "" in row
    lone = width > 2 and len(row) == 1 and (row[0][0].isalpha() or row[0][0] == "#")
    return lone and not re.search(r"\.\w{3,4}$|[,;\t].*[,;\t]", row[0])


def _is_units(row: list[str], columns: list[str]) -> bool:
    """A row of units under the heading is passed over only if they are the units that are assumed anyway."""
    pairs = zip(columns, map(column_key, row), strict=False)
    return all(unit in _PLAIN_UNITS or column.endswith(f"_{unit}") for column, unit in pairs)


def _only(values: Iterable[T | None]) -> T | None:
    distinct = set(values) - {None}
    return distinct.pop() if len(distinct) == 1 else None
