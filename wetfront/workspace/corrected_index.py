"""The index that the page shows: the user's own or a drafted one, with the user's corrections laid over it.

Corrections are kept apart, cell by cell, so they survive files being added and the index being drafted again.
"""

import hashlib
import threading
import zlib
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StringConstraints

from interpretation.analysis.origins import with_absolute_paths
from storage.formats.index.draft import Draft, draft_index
from storage.formats.index.index_file import in_survey_order
from storage.formats.index.row import IndexRow
from storage.formats.tables.cells import find_zone
from survey_model.base import Model
from survey_model.errors import InputError, StateError
from survey_model.section import ProfileKind
from wetfront.workspace.index_checks import Finding, check_rows
from wetfront.workspace.listed_files import read_listed
from wetfront.workspace.saved import Saved
from wetfront.workspace.source import INDEX, Source

_UNDO_STEPS = 100
_IDENTIFYING_BYTES = 1 << 16
_YEAR_2200_S = 7_258_118_400

_Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
_Length = Annotated[float, Field(ge=0, le=1e8)]
_Positive = Annotated[float, Field(gt=0, le=1e8)]
_Name = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")
]


class RowEdit(Model):
    """New values for some cells of one row. No cell that names a file is among them."""

    row: int = Field(ge=0, description="The row's place in the index, from 0")
    use: bool = True
    profile: _Name = "-"
    kind: ProfileKind = "cop"
    cycle: int = Field(0, ge=0, le=1_000_000)
    time_s: float = Field(0, ge=0, le=_YEAR_2200_S)
    x0_m: _Coordinate = 0
    y0_m: _Coordinate = 0
    x1_m: _Coordinate = 0
    y1_m: _Coordinate = 0
    offset_m: _Length | None = None
    z0_m: _Coordinate | None = None
    z1_m: _Coordinate | None = None
    antenna_height_m: _Length | None = None
    antenna_mhz: _Positive | None = None
    azimuth_deg: float | None = Field(None, ge=-360, le=360)
    step_m: _Positive | None = None
    dt_ns: float | None = Field(None, ge=1e-4, le=1e4)
    tx_x_m: _Coordinate | None = None
    tx_y_m: _Coordinate | None = None
    tx_z_m: _Coordinate | None = None
    rx_x_m: _Coordinate | None = None
    rx_y_m: _Coordinate | None = None


class Drafting(Model):
    """How the files' names and clocks are read."""

    pattern: str | None = Field(None, max_length=200)
    timezone: str = Field("UTC", max_length=64, pattern=r"^[\w+:-]+(/[\w+-]+)*$")


@dataclass(frozen=True)
class Entry:
    key: str
    """The file's name and checksum, its channel and line, and a count for a file that is listed twice.

    A radar reuses names, so the checksum keeps one survey's corrections off the next one on the same memory card.
    """
    row: IndexRow
    use: bool = True
    corrected: tuple[str, ...] = ()


@dataclass(frozen=True)
class IndexState:
    """One state of the index. It never changes, so any thread may read it."""

    revision: int
    drafting: Drafting
    base: tuple[Entry, ...]
    draft: Draft
    corrections: dict[str, dict[str, Any]]
    own_index: Path | None
    """The user's index, where the rows come from one."""

    @cached_property
    def entries(self) -> list[Entry]:
        return [_corrected(entry, self.corrections.get(entry.key, {})) for entry in self.base]

    @cached_property
    def digest(self) -> str:
        """It differs between states whose rows in use differ."""
        return hashlib.sha256(repr([entry.row for entry in self.entries if entry.use]).encode()).hexdigest()

    @cached_property
    def findings(self) -> list[Finding]:
        return check_rows({at: entry.row for at, entry in enumerate(self.entries) if entry.use}, not self.own_index)


class CorrectedIndex:
    def __init__(self, source: Source, data: Path) -> None:
        self._source = source
        self._saved = Saved(data / "index-corrections.json")
        self._lock = threading.RLock()
        self._earlier: deque[IndexState] = deque(maxlen=_UNDO_STEPS)
        self._rows: tuple[int, list[IndexRow]] = (-1, [])
        drafting = Drafting(**self._saved.values.get("drafting", {}))
        revision = self._saved.values.get("revision", 0) + 1
        corrections = self._saved.values.get("corrections", {})
        try:
            self.state = self._read(revision, drafting, corrections)
        except InputError:
            if not drafting.pattern:
                raise
            # The files that the pattern was made for have been replaced.
            self.state = self._read(revision, Drafting(timezone=drafting.timezone), corrections)

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    def rows(self) -> list[IndexRow]:
        """Return the rows in use, exactly as `wetfront analyse` would read them from the corrected index."""
        with self._lock:
            state = self.state
            if self._rows[0] != state.revision:
                if not (used := [entry.row for entry in state.entries if entry.use]):
                    raise InputError("every file is left out; tick some under Files")
                if refusal := next((finding for finding in state.findings if finding.level == "invalid"), None):
                    raise InputError(f"{refusal.message}; correct that under Files")
                self._rows = state.revision, in_survey_order(map(with_absolute_paths, used))
            return self._rows[1]

    def edit(self, revision: int, edits: Sequence[RowEdit]) -> None:
        with self._changing(revision) as state:
            corrections = dict(state.corrections)
            for edit in edits:
                if edit.row >= len(state.base):
                    raise InputError(f"the index has no row {edit.row}")
                key = state.base[edit.row].key
                corrections[key] = corrections.get(key, {}) | edit.model_dump(exclude_unset=True, exclude={"row"})
            self._adopt(replace(state, corrections=corrections))

    def reset(self, revision: int, rows: Sequence[int]) -> None:
        """Drop the corrections of some rows."""
        with self._changing(revision) as state:
            dropped = {state.base[row].key for row in rows if 0 <= row < len(state.base)}
            kept = {key: cells for key, cells in state.corrections.items() if key not in dropped}
            self._adopt(replace(state, corrections=kept))

    def read_again(self, revision: int, drafting: Drafting) -> None:
        """Look at the files again, and keep the corrections."""
        with self._changing(revision) as state:
            self._adopt(self._read(revision, drafting, state.corrections))

    def undo(self, revision: int) -> None:
        with self._lock:
            self._check(revision)
            if not self._earlier:
                raise StateError("there is nothing to undo")
            self._adopt(self._earlier[-1])
            self._earlier.pop()

    @contextmanager
    def _changing(self, revision: int) -> Iterator[IndexState]:
        with self._lock:
            self._check(revision)
            before = self.state
            yield before
            self._earlier.append(before)

    def _check(self, revision: int) -> None:
        if revision != self.state.revision:
            raise StateError("the index has changed meanwhile, perhaps in another tab; look at it and try again")

    def _adopt(self, state: IndexState) -> None:
        revision = self.state.revision + 1
        self._saved.put(revision=revision, drafting=state.drafting.model_dump(), corrections=state.corrections)
        self.state = replace(state, revision=revision)

    def _read(self, revision: int, drafting: Drafting, corrections: dict[str, dict[str, Any]]) -> IndexState:
        source = self._source
        own = source.path if source.kind == "index" else source.path / INDEX
        notes = []
        if source.kind != "file" and own.is_file():
            try:
                listed, draft = read_listed(own, source.path if source.kind == "folder" else None)
                entries = enumerate(self._entries([*listed, *draft.rows]))
                base = tuple(replace(entry, use=at < len(listed)) for at, entry in entries)
                return IndexState(revision, drafting, base, draft, corrections, own)
            except InputError as error:
                if source.kind == "index":
                    raise
                notes.append(f"{INDEX} can't be used, so an index is drafted instead: {error}")
        draft = draft_index(source.path, drafting.pattern or None, zone=find_zone(drafting.timezone))
        draft.notes[:0] = notes
        return IndexState(revision, drafting, self._entries(draft.rows), draft, corrections, None)

    def _entries(self, rows: Sequence[IndexRow]) -> tuple[Entry, ...]:
        seen: Counter[str] = Counter()
        entries = []
        for row in rows:
            with row.file.open("rb") as file:
                checksum = zlib.crc32(file.read(_IDENTIFYING_BYTES))
            part = f"{shown_path(row.file, self._source.folder)}|{checksum:08x}|{row.channel or 0}|{row.line or ''}"
            seen[part] += 1
            entries.append(Entry(f"{part}|{seen[part]}", row))
        return tuple(entries)


def shown_path(file: Path, folder: Path) -> str:
    """Return a file's path from the opened folder, or its whole path if it lies elsewhere."""
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def _corrected(entry: Entry, cells: dict[str, Any]) -> Entry:
    values = {name: value for name, value in cells.items() if name != "use"}
    changed = tuple(name for name, value in values.items() if value != getattr(entry.row, name))
    return Entry(entry.key, replace(entry.row, **values), cells.get("use", entry.use), changed)
