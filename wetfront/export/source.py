"""What an export reads: the passes, where satellites placed them, and an analysis's results."""

import logging
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path

import numpy as np

from interpretation.analysis.offline import is_stored
from interpretation.analysis.options import make_settings
from interpretation.analysis.runner import tables_of
from storage.db.database import RESULTS, is_url, locate
from storage.db.fixes import places_at
from storage.db.recovery.opening import read_log, read_results
from storage.db.results import Analysis, ResultStore
from storage.formats.index.draft import guess_row, time_taken_s
from storage.formats.index.index_file import load_section, read_index
from storage.formats.index.row import IndexRow
from storage.formats.radar.radargram import Radargram
from storage.formats.radar.reader import HEADER_SUFFIXES, read_radargram
from survey_model.base import Floats, Model
from survey_model.errors import InputError, NotFoundError
from survey_model.results import WHOLE_RUN, Result, Table
from survey_model.section import Section
from wetfront.api.data import read_sections, run_tracks

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Survey:
    """A stored run, an index, one radar file or a folder of results, with the profiles and cycles that are wanted."""

    source: str | Path
    run: str = "latest"
    profiles: Collection[str] | None = None
    cycles: Collection[int] | None = None

    @property
    def is_file(self) -> bool:
        return not is_stored(self.source) and Path(self.source).suffix.lower() in (*HEADER_SUFFIXES, ".nc")

    @property
    def is_results(self) -> bool:
        """Whether it is a folder that `analyse` wrote, which holds no traces."""
        folder = Path(self.source)
        return not is_stored(self.source) and (folder / RESULTS).is_file() and not (folder / "index.csv").exists()

    def wants(self, cycle: int, profile: str) -> bool:
        """A result that spans all cycles or all profiles is always wanted."""
        in_cycles = self.cycles is None or cycle == WHOLE_RUN or cycle in self.cycles
        return in_cycles and (self.profiles is None or profile in (*self.profiles, ""))

    def sections(self) -> Iterator[Section]:
        if self.is_file:
            yield load_section(_lone_row(Path(self.source)))
        elif not self.is_results:
            yield from read_sections(self.source, run=self.run, profiles=self.profiles, cycles=self.cycles)

    def placed_sections(self) -> Iterator[tuple[Section, Floats]]:
        """Yield each pass that has satellite fixes, with each trace's latitude, longitude and altitude or NaN."""
        if is_stored(self.source):
            tracks = run_tracks(self.source, run=self.run)
            for section in self.sections() if tracks else ():
                if (track := tracks.get((section.cycle, section.profile))) is not None:
                    yield section, places_at(track, section.time_s)
        elif not self.is_results:
            rows = [_lone_row(Path(self.source), warn=False)] if self.is_file else read_index(self.source)
            standing = {(row.cycle, row.profile): row for row in rows}
            for row in (row for key, row in standing.items() if self.is_file or self.wants(*key)):
                file = read_radargram(row.file, channel=row.channel or 0, line=row.line, dt_ns=row.dt_ns)
                if file.fixes:
                    yield load_section(row, file), _places_in(file)[:: -1 if row.reverse else 1]


@dataclass(frozen=True)
class ExportedResults:
    survey: Survey
    store: ResultStore
    analysis: Analysis

    @property
    def tables(self) -> tuple[Table, ...]:
        return tables_of(self.analysis.method)

    def settings(self) -> Model:
        return make_settings(self.analysis.method, self.analysis.settings)

    def results(self, table: str, cycle: int | None = None, profile: str | None = None) -> Iterator[Result]:
        found = self.store.results(self.analysis.id, table, cycle, profile)
        return (result for result in found if self.survey.wants(result.cycle, result.profile))


@contextmanager
def open_results(survey: Survey, folder: str | Path | None) -> Iterator[ExportedResults | None]:
    """Yield the latest analysis in a folder of results, or else the survey's own; None if it has none."""
    source = survey.source
    place = locate(folder or source, RESULTS)
    if not (is_url(place) or (Path(place).name == RESULTS and Path(place).is_file())):
        if folder:
            raise NotFoundError(f"{folder} holds no {RESULTS}; give the folder that `wetfront analyse --out` wrote")
        yield None
        return
    with ExitStack() as stack:
        run = None
        if is_stored(source):
            run = stack.enter_context(read_log(source)).run(survey.run).id
        store = stack.enter_context(read_results(place))
        analyses = store.analyses(run)
        if folder and not analyses:
            raise NotFoundError(f"{folder} holds no analysis of this run")
        if analyses and not store.progress(analyses[-1].id).finished:
            _log.warning("the analysis hasn't finished, so its results so far are exported")
        yield ExportedResults(survey, store, analyses[-1]) if analyses else None


def _lone_row(path: Path, warn: bool = True) -> IndexRow:
    radargram = read_radargram(path)
    if len(radargram.lines) > 1 or radargram.channels > 1:
        raise InputError(f"{path.name} holds several lines or channels; draft an index, and export that")
    row = guess_row(path, radargram, path.stem, 0, time_taken_s(path, radargram, UTC))
    if warn and row.offset_m is None:
        _log.warning("%s doesn't record the antennas' separation, so it is written as 0", path.name)
    return replace(row, offset_m=row.offset_m or 0.0)


def _places_in(file: Radargram) -> Floats:
    """A file's fixes are numbered by trace. The usual count between two stands for a second, so an outage is a gap."""
    traces = sorted(file.fixes)
    usual = float(np.median(np.diff(traces))) if len(traces) > 1 else 1.0
    fixes = (file.fixes[trace] for trace in traces)
    rows = [
        (at / usual, fix.latitude_deg, fix.longitude_deg, fix.altitude_m) for at, fix in zip(traces, fixes, strict=True)
    ]
    return places_at(np.array(rows, float), np.arange(file.traces) / usual)
