"""The one way in which tables are written.

None and NaN become empty cells, and a number keeps every digit. Text that a spreadsheet would run as a formula gets a
leading apostrophe, which `read_table` takes off again. A path is replaced only once the new file is whole.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import groupby, repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import orjson

from survey_model.base import Floats

FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_csv(target: Path | TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, Any] | Sequence[Any]]) -> int:
    """Write rows as they come, and return their number."""
    count = 0
    with _headed(target, columns) as file:
        for row in rows:
            file.write(_line(map(_cell, map(row.get, columns) if isinstance(row, Mapping) else row)))
            count += 1
    return count


def write_csv_columns(target: Path | TextIO, columns: Sequence[str], pieces: Iterable[Mapping[str, Any]]) -> None:
    """As `write_csv`, and faster, from pieces that hold arrays or lists by column. A lone value fills its column."""
    with _headed(target, columns) as file:
        for piece in pieces:
            parts: list[Iterable[str]] = []
            for are_floats, group in groupby(map(piece.get, columns), _is_floats):
                alike: list[Any] = list(group)
                parts += [_float_rows(alike)] if are_floats else map(_cells, alike)
            if any(isinstance(part, list) for part in parts):
                file.write("".join(map(_line, zip(*parts, strict=False))))


@contextmanager
def _headed(target: Path | TextIO, columns: Sequence[str]) -> Iterator[TextIO]:
    if isinstance(target, Path):
        partial = target.with_name(f".{target.name}.partial")
        try:
            with partial.open("w", encoding="utf-8", newline="") as file, _headed(file, columns):
                yield file
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    else:
        target.write(_line(map(_cell, columns)))
        yield target


def _line(cells: Iterable[str]) -> str:
    """A lone empty cell is quoted, since readers pass over an empty line."""
    return (",".join(cells) or '""') + "\n"


def _is_floats(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind == "f"


def _float_rows(columns: list[Floats]) -> list[str]:
    """Printing floats is most of a table's cost, and orjson finds their shortest forms far sooner than `repr`."""
    table = np.stack(columns, axis=1, dtype=np.float64)
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY).translate(None, b"nul[").decode()
    return text[:-2].split("],") if len(table) else []


def _cells(values: Any) -> Iterable[str]:
    if not isinstance(values, np.ndarray | list):
        return repeat(_cell(values))
    values = values.tolist() if isinstance(values, np.ndarray) else values
    spell = cache(_cell)  # words repeat, as flags do
    return [spell(value) if isinstance(value, str) else _cell(value) for value in values]


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return str(value) if math.isfinite(value) else ""
    text = "" if value is None else str(value)
    if isinstance(value, str):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        runs = text.startswith(FORMULA) or text.lstrip().startswith(FORMULA)
        text = f"'{text}" if runs and not re.fullmatch(r"[-+]\d+\.?\d*(e[-+]?\d+)?", text, re.IGNORECASE) else text
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\n]', text) else text
