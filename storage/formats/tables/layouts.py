"""The ways in which a file's bytes may be rows of cells."""

import csv
import re
from collections.abc import Iterator

from storage.formats.tables.workbook import Row, check_cells, is_workbook, read_sheets, trimmed
from survey_model.documents import decode_text
from survey_model.errors import InputError

MAX_ROWS = 2_000_000
_DELIMITERS = ("\t", ";", ",", "|", " ")


def layouts(name: str, content: bytes, single_lines: bool = False) -> Iterator[tuple[str, Iterator[Row]]]:
    """Yield each way of reading the bytes as rows that aren't empty: a workbook's sheets, or text by each delimiter.

    With `single_lines`, a quote that isn't closed ends with its line.
    """
    if is_workbook(name, content):
        for rows in read_sheets(name, content).values():
            yield "", iter(rows)
        return
    if max(content.count(b"\n"), content.count(b"\r")) > MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows")
    check_cells(name, max(content.count(mark.encode()) for mark in _DELIMITERS[:-1]))
    text = decode_text(content)
    head = text[:20_000]
    # The delimiter that is there in the most lines goes first; spaces are the last resort.
    lines = head.split("\n")
    for delimiter in sorted(_DELIMITERS, key=lambda mark: 1 if mark == " " else -sum(mark in line for line in lines)):
        yield delimiter, _split(name, text, delimiter, single_lines)


def _split(name: str, text: str, delimiter: str, single_lines: bool) -> Iterator[Row]:
    lines = (found[0] for found in re.finditer(r".+\n?|\n", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    alone = (next(csv.reader([line], reader.dialect)) for line in lines)
    unpaired = not single_lines and text.count('"') % 2
    count = line = 0
    try:
        for found in alone if single_lines else reader:
            line = line + 1 if single_lines else reader.line_num
            if unpaired and any("\n" in cell for cell in found):
                raise csv.Error
            count += len(found) + 1
            check_cells(name, count)
            if row := trimmed([cell.strip().strip("\u200b") for cell in found]):
                yield line, row
    except csv.Error as error:
        raise InputError(f"{name}, near line {line}: a cell is too long, or a quote isn't closed") from error
