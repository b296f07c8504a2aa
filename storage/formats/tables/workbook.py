"""Spreadsheets as rows of text."""

import io
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from typing import Any

from survey_model.errors import InputError

MAX_CELLS = 10_000_000
MAX_UNPACKED_BYTES = 256 << 20

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""


def is_workbook(name: str, content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument" in content[:100]:
        raise InputError(f"{name} is an xls, ods or password-protected workbook; save it as xlsx or CSV")
    return content.startswith(b"PK\x03\x04")


def read_sheets(name: str, content: bytes) -> dict[str, list[Row]]:
    """Return each visible sheet's rows that aren't empty. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which aren't used
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _rows_by_sheet(name, book)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and ZIP readers raise
        raise InputError(f"{name} can't be read as an xlsx workbook: {error}") from error


def check_cells(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells")


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells with which a spreadsheet pads a row."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows_by_sheet(name: str, book: Any) -> dict[str, list[Row]]:
    sheets: dict[str, list[Row]] = {}
    count = 0
    for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
        sheet.reset_dimensions()  # some programs write a wrong extent
        rows = sheets[sheet.title] = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            count += len(values) + 1
            check_cells(name, count)
            if row := trimmed(list(map(_text, values))):
                rows.append((line, row))
    return sheets


def _text(value: Any) -> str:
    if isinstance(value, datetime):  # a count of days holds a whole second only to a few milliseconds
        rounded = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return (rounded if abs(rounded - value) < timedelta(milliseconds=6) else value).isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        # A true number must never look like one with a thousands mark.
        return f"{text}0" if "e" not in text and len(text.partition(".")[2]) == 3 else text
    return "" if value is None else str(value).strip()
