"""Writes every CSV table.

None and NaN become empty cells, and a number keeps every digit. Text that a spreadsheet would run as a formula gets a
leading apostrophe, which `read_table` takes off again. A path is replaced only once the new file is whole.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import chain, groupby, repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import orjson

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(target: Path | TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, Any] | Sequence[Any]]) -> int:
    """Write rows as they come, and return their number."""
    count = 0
    with _opened(target) as file:
        file.write(csv_heading(columns))
        writer = csv.writer(file, lineterminator="\n")
        for row in rows:
            writer.writerow(map(_cell, map(row.get, columns) if isinstance(row, Mapping) else row))
            count += 1
    return count


def write_csv_columns(target: Path | TextIO, columns: Sequence[str], pieces: Iterable[Mapping[str, Any]]) -> None:
    """As `write_csv`, and faster, from pieces that hold arrays or lists by column. A lone value fills its column."""
    write_csv_text(target, chain([csv_heading(columns)], (csv_lines(columns, [piece]) for piece in pieces)))


def write_csv_text(target: Path | TextIO, texts: Iterable[str]) -> None:
    """Write a `csv_heading`, and then results of `csv_lines`."""
    with _opened(target) as file:
        file.writelines(texts)


def csv_heading(columns: Sequence[str]) -> str:
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(map(_cell, columns))
    return line.getvalue()


def csv_lines(columns: Sequence[str], pieces: Iterable[Mapping[str, Any]]) -> str:
    """Return the rows of pieces such as `write_csv_columns` takes."""
    lines: list[str] = []
    for piece in pieces:
        parts: list[Iterable[str]] = []
        for are_floats, run in groupby(map(piece.get, columns), _is_float_array):
            adjacent = list(run)
            parts += [_float_cells(adjacent)] if are_floats else map(_cells, adjacent)
        if any(isinstance(part, list) for part in parts):
            lines += map(",".join, zip(*parts, strict=False))
    return "\n".join([*lines, ""])


@contextmanager
def _opened(target: Path | TextIO) -> Iterator[TextIO]:
    if isinstance(target, Path):
        partial = target.with_name(f".{target.name}.partial")
        try:
            with partial.open("w", encoding="utf-8", newline="") as file:
                yield file
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    else:
        yield target


def _is_float_array(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind == "f"


def _float_cells(columns: list[Any]) -> list[str]:
    """Return each row's cells, joined. orjson finds a float's shortest exact digits many times faster than `repr`."""
    count = min(map(len, columns))
    rows = np.ascontiguousarray(np.array([column[:count] for column in columns], np.float64).T)
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
    if not np.isfinite(rows).all():
        text = text.translate(None, b"nul")
    return text[2:-2].decode().split("],[") if count else []


def _cells(values: Any) -> Iterable[str]:
    if not isinstance(values, np.ndarray | list):
        return repeat(_quoted(_cell(values)))
    values = values if isinstance(values, list) else values.tolist()
    if set(map(type, values)) == {str}:  # flags and names repeat
        return list(map({text: _quoted(_as_text(text)) for text in set(values)}.__getitem__, values))
    return [_quoted(_cell(value)) for value in values]


@lru_cache(maxsize=1024)
def _quoted(cell: str) -> str:
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow([cell, ""])
    return line.getvalue().removesuffix(",\n")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _as_text(value)
    if isinstance(value, float | np.floating):
        return str(value) if math.isfinite(value) else ""
    return "" if value is None else str(value)


@lru_cache(maxsize=1024)  # flags and names repeat
def _as_text(text: str) -> str:
    text = str(text).replace("\r\n", "\n").replace("\r", "\n")
    is_formula = text.startswith(FORMULA_STARTS) or text.lstrip().startswith(FORMULA_STARTS)
    is_number = re.fullmatch(r"[-+]\d+\.?\d*(e[-+]?\d+)?", text, re.IGNORECASE)
    return f"'{text}" if is_formula and not is_number else text
