"""Splits a CSV file or a workbook into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

from storage.formats.tables.workbook import Row, check_cells, is_workbook, read_sheets, trimmed
from survey_model.documents import decode_text
from survey_model.errors import InputError

MAX_ROWS = 2_000_000
MAX_TITLE_ROWS = 50
_DELIMITERS = ("\t", ";", ",", "|", " ")
"""In order of preference: a comma beside a semicolon is a decimal mark."""


def candidate_rows(
    name: str, content: bytes, single_lines: bool = False, has_no_title: bool = False
) -> Iterator[tuple[str, Iterator[Row]]]:
    """Yield a delimiter and the rows that aren't empty, for each sheet or each delimiter that may hold the table.

    With `single_lines`, a quote that isn't closed ends with its line. With `has_no_title`, the first line is the
    heading, and a delimiter that it holds is tried first.
    """
    if is_workbook(name, content):
        for rows in read_sheets(name, content).values():
            yield "", iter(rows)
        return
    if max(content.count(b"\n"), content.count(b"\r")) > MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows")
    check_cells(name, max(content.count(mark.encode()) for mark in _DELIMITERS[:-1]))
    text = decode_text(content)
    # Title rows may use another delimiter than the table, so each line is sniffed by itself. Spaces are tried last.
    lines = [line for line in text[:200_000].split("\n") if line.strip()][: MAX_TITLE_ROWS + 1]
    votes = Counter(_delimiter(re.sub("[0-9]+", "0", line[:1000])) for line in lines)  # rows of numbers are then alike
    if has_no_title and lines and (first := _delimiter(lines[0][:1000])) in lines[0]:
        votes[first] += len(lines)
    for delimiter in sorted(votes, key=lambda mark: 0 if mark == " " else -votes[mark]):
        yield delimiter, _split(name, text, delimiter, single_lines)


@lru_cache(maxsize=256)
def _delimiter(line: str) -> str:
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_DELIMITERS)
    try:
        # Quoted text is taken out, since it may hold any of the delimiters.
        return sniffer.sniff(re.sub(r'"[^"]*"|["\']', "x", line), "".join(_DELIMITERS)).delimiter
    except csv.Error:  # a line of one cell
        return ","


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
