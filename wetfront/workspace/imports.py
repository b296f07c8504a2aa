"""Stores each state of the index that is analysed as a run of its own, so that no correction changes old results."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypedDict

from storage.formats.files import sidecar
from storage.formats.index.row import IndexRow
from storage.formats.radar.reader import HEADER_SUFFIXES
from survey_model.errors import InputError
from survey_model.section import Reading
from wetfront.api.importing import import_rows
from wetfront.workspace.store import RunStore

FINGERPRINT = "index_fingerprint"
"""The key in a run's details."""


class Work(TypedDict):
    """What is under way, for the page's progress bar."""

    text: str
    share: float


class Imports:
    def __init__(self, store: RunStore, name: str) -> None:
        self._store, self._name = store, name
        self._one_at_a_time = threading.Lock()
        self.work: Work | None = None

    def run_of(self, rows: Sequence[IndexRow], readings: Sequence[Reading]) -> str:
        """Return the UUID of the run that holds exactly these rows, files and readings, storing it if there is none."""
        log = self._store.log
        with self._one_at_a_time:
            fingerprint = _fingerprint(rows, readings)
            earlier = [run for run in log.runs() if FINGERPRINT in run.details and log.state(run.id) == "completed"]
            if same := [run for run in earlier if run.details[FINGERPRINT] == fingerprint]:
                return same[-1].id
            name = f"{self._name[:80]}, index {len(earlier) + 1}" if earlier else self._name[:80]
            try:
                self._report(0, len(rows))
                return import_rows(
                    rows,
                    self._store.data,
                    name=name,
                    readings=readings,
                    on_row=self._report,
                    index_fingerprint=fingerprint,
                )
            finally:
                self.work = None

    def _report(self, done: int, total: int) -> None:
        self.work = Work(text="Reading the files", share=done / total)


def _fingerprint(rows: Sequence[IndexRow], readings: Sequence[Reading]) -> str:
    digest = hashlib.sha256(repr((list(rows), list(readings))).encode())
    for path in (path for row in rows for path in _files_of(row)):
        try:
            about = path.stat()
        except OSError as error:
            raise InputError(f"{path} can't be read: {error.strerror}") from None
        digest.update(f"{about.st_size} {about.st_mtime_ns};".encode())
    return digest.hexdigest()


def _files_of(row: IndexRow) -> Iterator[Path]:
    yield from (value for value in vars(row).values() if isinstance(value, Path))
    if (suffix := HEADER_SUFFIXES.get(row.file.suffix.lower())) and (header := sidecar(row.file, suffix)):
        yield header
