"""Writes every CSV table.

None and NaN become empty cells, and a number keeps every digit. Text that a spreadsheet would run as a formula gets a
leading apostrophe, which `read_table` takes off again. A path is replaced only once the new file is whole.
"""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import orjson

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(target: Path | TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, Any] | Sequence[Any]]) -> int:
    """Write rows as they come, and return their number."""
    count = 0
    with _writer(target, columns) as writer:
        for row in rows:
            writer.writerow(map(_cell, map(row.get, columns) if isinstance(row, Mapping) else row))
            count += 1
    return count


def write_csv_columns(target: Path | TextIO, columns: Sequence[str], pieces: Iterable[Mapping[str, Any]]) -> None:
    """As `write_csv`, and faster, from pieces that hold arrays or lists by column. A lone value fills its column."""
    with _writer(target, columns) as writer:
        for piece in pieces:
            cells = [_column(piece.get(name)) for name in columns]
            if any(isinstance(each, list) for each in cells):
                writer.writerows(zip(*cells, strict=False))


@contextmanager
def _writer(target: Path | TextIO, columns: Sequence[str]) -> Iterator[Any]:
    """Yield a `csv.writer` that has written the heading."""
    if isinstance(target, Path):
        partial = target.with_name(f".{target.name}.partial")
        try:
            with partial.open("w", encoding="utf-8", newline="") as file, _writer(file, columns) as writer:
                yield writer
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    else:
        writer = csv.writer(target, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        yield writer


def _column(values: Any) -> Iterable[str]:
    if not isinstance(values, np.ndarray | list):
        return repeat(_cell(values))
    if isinstance(values, list) or values.dtype.kind != "f":
        return list(map(_cell, values if isinstance(values, list) else values.tolist()))
    # orjson finds a float's shortest exact digits several times faster than `repr` does.
    cells = list(map(bytes.decode, map(orjson.dumps, values.tolist())))
    for at in np.flatnonzero(~np.isfinite(values)).tolist():
        cells[at] = ""
    return cells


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
