"""A sensor that follows the file to which a data logger's software appends."""

import codecs
import logging
import math
from typing import Any, BinaryIO

from pydantic import Field

from storage.formats.tables.logger_table import LoggerTable
from storage.formats.tables.loggers import parse_log
from storage.formats.tables.probes import LogSettings, log_readings, log_warnings
from storage.formats.tables.tabular import MAX_TABLE_BYTES
from survey_model.clock import Clock
from survey_model.documents import decode_text
from survey_model.errors import DeviceError, InputError, LinkError
from survey_model.section import Reading

_log = logging.getLogger(__name__)

_WORKBOOK = b"PK\x03\x04"
_HEAD_LINES = 60
_CHUNK_BYTES = 1 << 20
_COMPARED_BYTES = 256


class LoggerFileSettings(LogSettings):
    interval_s: float = Field(10.0, ge=0.01, description="How often the file is looked at")
    history_s: float = Field(3600.0, ge=0, description="How far back rows that are already in the file are taken")


class LoggerFile:
    """A `Sensor` that returns each row once, reading only what was added to a text file.

    A file that is replaced, as by a fresh export, is read again, and gives the rows later than the last one returned.
    """

    Settings = LoggerFileSettings

    def __init__(self, name: str, settings: LoggerFileSettings, clock: Clock) -> None:
        self.name = name
        self.interval_s = settings.interval_s
        self._settings = settings
        self._clock = clock
        self._order = settings.dates
        self._format = "unknown"
        self._head = b""
        """The heading and the first rows, which each new chunk is read after."""
        self._offset = 0
        self._last_bytes = b""
        """The bytes just before the offset: if they change, this is another file."""
        self._stamp: tuple[int, int] | None = None
        self._latest_s = -math.inf
        self._warned: set[str] = set()
        self._old_until_s: float | None = None
        """Until a row later than this comes, rows are history or were returned already."""

    def open(self) -> None:
        settings = self._settings
        if self._stamp is None:
            self._old_until_s = self._clock.now() - settings.history_s - settings.clock_offset_s - 1e-3
        with self._file() as file:
            start = file.read(_CHUNK_BYTES)
            content = start + file.read(MAX_TABLE_BYTES) if _must_be_read_whole(start) else _whole_lines(start)
        try:
            log = self._parse(content if _must_be_read_whole(start) else _first_lines(content), content)
            next(log_readings(log, settings), None)  # so that a misspelt column is reported before the run
        except InputError as error:
            raise DeviceError(self.name, str(error)) from error

    def close(self) -> None:
        """The file is open only while it is read, since on Windows that would keep its writer out."""

    def snapshot(self) -> dict[str, Any]:
        return {"format": self._format, **self._settings.model_dump(mode="json")}

    def read_sensors(self) -> list[Reading]:
        readings: list[Reading] = []
        with self._file() as file:
            try:
                status = self._settings.file.stat()
                if (status.st_size, status.st_mtime_ns) == self._stamp:
                    return []
                if _must_be_read_whole(file.read(400)):
                    readings = self._read_whole(file)
                else:
                    while chunk := self._next_chunk(file):
                        readings += self._read_chunk(chunk)
                self._stamp = status.st_size, status.st_mtime_ns
            except (InputError, OSError) as error:
                if not readings:  # otherwise it comes up again at the next call
                    raise LinkError(self.name, str(error)) from error
        return readings

    def _file(self) -> BinaryIO:
        path = self._settings.file
        try:
            if not path.is_file():
                raise LinkError(self.name, f"there is no file {path}; is the logger's software collecting to it?")
            return path.open("rb")
        except OSError as error:
            raise LinkError(self.name, f"{path} can't be read: {error.strerror}") from error

    def _parse(self, content: bytes, more: bytes = b"") -> LoggerTable:
        """Dates that are ambiguous in `content` may be settled by `more` of the file."""
        settings = self._settings
        try:
            log = parse_log(settings.file.name, content, settings.zone, self._order)
        except InputError:
            if len(more) <= len(content):
                raise
            return self._parse(more)
        self._order, self._format = log.date_order, log.format
        return log

    def _read_whole(self, file: BinaryIO) -> list[Reading]:
        file.seek(0)
        content = file.read(MAX_TABLE_BYTES + 1)
        if len(content) > MAX_TABLE_BYTES:
            raise InputError(f"{self._settings.file.name} is larger than the limit of {MAX_TABLE_BYTES >> 20} MB")
        if not content.startswith(_WORKBOOK):
            content = _whole_lines(decode_text(content).encode())
        self._rewind()
        return self._readings(self._parse(content), 0)

    def _next_chunk(self, file: BinaryIO) -> bytes:
        file.seek(self._offset - len(self._last_bytes))
        if file.read(len(self._last_bytes)) != self._last_bytes:
            self._rewind()
        file.seek(self._offset)
        chunk = file.read(_CHUNK_BYTES)
        # A line that isn't ended yet may hold half a number.
        return _whole_lines(chunk) or (chunk if len(chunk) == _CHUNK_BYTES else b"")

    def _read_chunk(self, chunk: bytes) -> list[Reading]:
        if not self._head:
            head = _first_lines(chunk)
            self._parse(head, chunk)
            readings, chunk = self._readings(self._parse(head), 0), head
            self._head = head
        else:
            readings = self._read_lines(chunk.splitlines(keepends=True), len(self._parse(self._head).time_s))
        self._offset += len(chunk)
        self._last_bytes = (self._last_bytes + chunk)[-_COMPARED_BYTES:]
        return readings

    def _read_lines(self, lines: list[bytes], head_rows: int) -> list[Reading]:
        """Halve the lines until a damaged one stands alone, so that only that line is lost."""
        try:
            return self._readings(self._parse(self._head + b"".join(lines)), head_rows)
        except InputError as error:
            if len(lines) == 1:
                _log.warning("%s: a row is skipped: %s", self.name, error)
                return []
            half = len(lines) // 2
            return self._read_lines(lines[:half], head_rows) + self._read_lines(lines[half:], head_rows)

    def _readings(self, log: LoggerTable, first_row: int) -> list[Reading]:
        while self._old_until_s is not None and first_row < len(log.time_s):
            if log.time_s[first_row] > self._old_until_s:
                self._old_until_s = None
            else:
                first_row += 1
        warnings = set(log_warnings(log, self._settings))
        for warning in warnings - self._warned:
            _log.warning("%s: %s", self.name, warning)
        self._warned = warnings
        readings = list(log_readings(log, self._settings, first_row, self._latest_s))
        self._latest_s = max([self._latest_s, *log.time_s[first_row:].tolist()])
        return readings

    def _rewind(self) -> None:
        self._head, self._offset, self._last_bytes = b"", 0, b""
        if self._old_until_s is None:
            self._old_until_s = self._latest_s


def _must_be_read_whole(start: bytes) -> bool:
    """A workbook, or UTF-16 text, can't be cut at the byte that ends a line."""
    return start.startswith((_WORKBOOK, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _whole_lines(content: bytes) -> bytes:
    return content[: max(content.rfind(b"\n"), content.rfind(b"\r")) + 1]


def _first_lines(content: bytes) -> bytes:
    return b"".join(content.splitlines(keepends=True)[:_HEAD_LINES])
