"""Reads the entries of an SQLite file page by page, without SQLite, and without changing the file.

SQLite gives up at a damaged page, and can't reach the pages below it. Here each page stands alone, so neither the
header, the schema nor a parent page is needed. An entry may be outdated, repeated or damaged: the caller checks it. The
layout is that of https://www.sqlite.org/fileformat2.html.
"""

import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path
from typing import Any, Self

from survey_model.progress import counted

PAGE_BYTES = 4096
"""wetfront makes every file with this size of page."""
_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR = 13, 10, 2
_MOST_LOCAL = {_TABLE_LEAF: PAGE_BYTES - 35, _INDEX_LEAF: (PAGE_BYTES - 12) * 64 // 255 - 23}
_LEAST_LOCAL = (PAGE_BYTES - 12) * 32 // 255 - 23
_WAL_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8)
_MOST_COLUMNS = 16

Place = tuple[FileIO, int]


class Pages:
    """A database file and its write-ahead log. Either may be missing."""

    def __init__(self, path: Path) -> None:
        self._name, self._files = path.name, ExitStack()
        self._main, self._wal = (
            self._files.enter_context(FileIO(one)) if one.is_file() else None for one in (path, Path(f"{path}-wal"))
        )
        self._main_bytes = self._main.seek(0, 2) if self._main else 0
        self._frames = list(self._find_frames(self._wal)) if self._wal else []
        self._latest = dict(self._frames)
        self._index_places: list[Place] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def table_entries(self) -> Iterator[list[Any]]:
        """Yield the values of every row of every table."""
        places = counted(self._places(), f"Reading {self._name}", self._main_bytes // PAGE_BYTES + len(self._frames))
        self._index_places = []
        for place in places:
            page = _read(place)
            if page[0] == _TABLE_LEAF:
                yield from self._entries(page)
            elif page[0] in (_INDEX_LEAF, _INDEX_INTERIOR):
                self._index_places.append(place)

    def index_entries(self) -> Iterator[list[Any]]:
        """Yield the values of every entry of every index, on the pages that `table_entries` came across."""
        for place in self._index_places:
            yield from self._entries(_read(place))

    def _places(self) -> Iterator[Place]:
        if self._main:
            yield from ((self._main, offset) for offset in range(PAGE_BYTES, self._main_bytes, PAGE_BYTES))
        yield from (place for _, place in self._frames)

    @staticmethod
    def _find_frames(wal: FileIO) -> Iterator[tuple[int, Place]]:
        """Yield each frame's page number and place. SQLite would stop at the first frame whose checksum is wrong."""
        start = _read((wal, 0))
        salts = start[16:24], start[_WAL_HEADER_BYTES + 8 : _WAL_HEADER_BYTES + 16]
        offsets = range(_WAL_HEADER_BYTES, wal.seek(0, 2), _FRAME_HEADER_BYTES + PAGE_BYTES)
        headers = [(offset, _read((wal, offset))[:_FRAME_HEADER_BYTES]) for offset in offsets]
        # Frames with other salts are left from before the last checkpoint. Without a header, the first frame decides.
        current = {*salts, next((header[8:16] for _, header in headers if any(header)), b"")} - {bytes(8)}
        for offset, header in headers:
            if header[8:16] in current:
                yield int.from_bytes(header[:4]), (wal, offset + _FRAME_HEADER_BYTES)

    def _entries(self, page: bytes) -> Iterator[list[Any]]:
        pointers = 12 if page[0] == _INDEX_INTERIOR else 8
        count = min(int.from_bytes(page[3:5]), (PAGE_BYTES - pointers) // 2)
        for start in set(struct.unpack_from(f">{count}H", page, pointers)):
            values = None
            with suppress(IndexError, ValueError, struct.error):
                values = _values(self._payload(page, start))
            if values:
                yield values

    def _payload(self, page: bytes, at: int) -> bytes:
        size, at = _varint(page, at + 4 * (page[0] == _INDEX_INTERIOR))
        if page[0] == _TABLE_LEAF:
            _, at = _varint(page, at)
        most = _MOST_LOCAL.get(page[0], _MOST_LOCAL[_INDEX_LEAF])
        if size <= most:
            return page[at : at + size]
        local = _LEAST_LOCAL + (size - _LEAST_LOCAL) % (PAGE_BYTES - 4)
        local = local if local <= most else _LEAST_LOCAL
        pieces, seen, left = [page[at : at + local]], set(), size - local
        number = int.from_bytes(page[at + local : at + local + 4])
        while left > 0:
            place = self._latest.get(number) or (self._main and (self._main, (number - 1) * PAGE_BYTES))
            if number < 2 or number in seen or not place:
                raise ValueError("the chain of overflow pages is broken")
            seen.add(number)
            overflow = _read(place)
            pieces.append(overflow[4 : 4 + left])
            number, left = int.from_bytes(overflow[:4]), left - (PAGE_BYTES - 4)
        return b"".join(pieces)


def _read(place: Place) -> bytes:
    """A sector that the disk can't read, or that lies beyond the file's end, reads as zeros."""
    try:
        place[0].seek(place[1])
        return place[0].read(PAGE_BYTES).ljust(PAGE_BYTES, b"\0")
    except OSError:
        return bytes(PAGE_BYTES)


def _varint(content: bytes, at: int) -> tuple[int, int]:
    """Return the number and the place after it."""
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | content[place] & 0x7F
        if content[place] < 0x80:
            return value, place + 1
    return value << 8 | content[at + 8], at + 9


def _values(payload: bytes) -> list[Any]:
    start, at = _varint(payload, 0)
    header_end = start
    values: list[Any] = []
    while at < header_end and len(values) < _MOST_COLUMNS:
        code, at = _varint(payload, at)
        size = (code - 12) // 2 if code >= 12 else 8 if code == 7 else _INTEGER_BYTES[code] if code < 7 else 0
        raw, start = payload[start : start + size], start + size
        if code >= 12:
            values.append(raw.decode() if code % 2 else raw)
        elif code == 7:
            values.append(struct.unpack(">d", raw)[0])
        else:
            values.append({0: None, 8: 0, 9: 1}.get(code, int.from_bytes(raw, signed=True)))
    if start != len(payload):
        raise ValueError("the values don't fill the entry")
    return values
