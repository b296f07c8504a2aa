"""Everything behind one `wetfront open`: what was opened, its index, its stored runs, and the background work."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from storage.formats.index.index_file import load_section
from storage.formats.index.row import IndexRow
from storage.formats.radar.reader import read_radargram
from survey_model.errors import InputError, NotFoundError
from survey_model.records import Kind
from survey_model.section import ProfileKind, Section
from wetfront.workspace.background import Background
from wetfront.workspace.command_line_results import CommandLineResults
from wetfront.workspace.copying import copy_data_folder
from wetfront.workspace.corrected_index import CorrectedIndex, shown_path
from wetfront.workspace.imports import Imports
from wetfront.workspace.saved import Saved
from wetfront.workspace.source import Source, find_source
from wetfront.workspace.store import RunStore


@dataclass(frozen=True)
class Pass:
    """One profile in one cycle."""

    profile: str
    kind: ProfileKind
    cycle: int
    time_s: float
    file: str | None = None


@contextmanager
def open_workspace(path: Path, data: Path | None = None) -> Iterator["Workspace"]:
    """Open a radar file, a folder of them, an index, a data folder or a folder of results.

    Corrections and results are kept in `data`.
    """
    source = find_source(path)
    data = (data or source.default_data).resolve()
    if data == source.folder and source.kind != "data":
        data /= "wetfront-data"  # a log among the radar files would make them a data folder the next time
    index = None if source.kind == "data" else CorrectedIndex(source, data)
    with ExitStack() as stack:
        store = RunStore(data, stack, lock_log=index is None)
        notes = copy_data_folder(source.path, store) if index is None and data != source.path else []
        imports = Imports(store, source.name)
        files = {entry.row.file.resolve() for entry in index.state.base} if index else set()
        background = stack.enter_context(closing(Background(store, CommandLineResults(source, files, store, imports))))
        background.problems += notes
        yield Workspace(source, index, store, imports, background)


class Workspace:
    """Where `run` is left out it is the latest. It is ignored unless a data folder was opened."""

    def __init__(
        self, source: Source, index: CorrectedIndex | None, store: RunStore, imports: Imports, background: Background
    ) -> None:
        self.source, self.index, self.store = source, index, store
        self.imports, self.background = imports, background
        self.saved = Saved(store.data / "page.json")

    def passes(self, run: str | None = None) -> list[Pass]:
        """Return each profile of each cycle, in the order taken. A redone one comes once."""
        if self.index:
            folder = self.source.folder
            rows = {(row.cycle, row.profile): row for row in self.index.rows()}.values()
            return [Pass(row.profile, row.kind, row.cycle, row.time_s, shown_path(row.file, folder)) for row in rows]
        log = self.store.log
        found = log.run(run or "latest").id
        starts = {(one.cycle, one.profile, one.attempt): one for one in log.read(found, kind=Kind.ATTEMPT_START)}
        return [
            Pass(profile, start.body["kind"], cycle, start.time_s)
            for (cycle, profile), attempt in log.valid_attempts(found).items()
            if (start := starts.get((cycle, profile, attempt)))
        ]

    def row(self, profile: str, cycle: int) -> IndexRow | None:
        """Return a pass's row of the index, which names its file. A data folder's pass has none."""
        if self.index is None:
            return None
        if rows := [row for row in self.index.rows() if (row.profile, row.cycle) == (profile, cycle)]:
            return rows[-1]
        raise NotFoundError(f"there is no profile {profile[:40]!r} in cycle {cycle}")

    def section(self, profile: str, cycle: int, run: str | None = None) -> Section:
        """Return a pass's traces, placed as the corrected index says. An unknown antenna separation is taken as 0."""
        if row := self.row(profile, cycle):
            radargram = read_radargram(row.file, channel=row.channel or 0, line=row.line, dt_ns=row.dt_ns)
            try:
                return load_section(row, radargram)
            except InputError:
                if row.offset_m is not None:
                    raise
                return load_section(replace(row, offset_m=0.0), radargram)
        log = self.store.log
        if section := log.section(log.run(run or "latest").id, cycle, profile):
            return section
        raise NotFoundError(f"the run has no profile {profile[:40]!r} in cycle {cycle}")
