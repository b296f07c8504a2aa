"""An analysis as files: a CSV for each table, and its figures."""

import gc
import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import length_hint
from pathlib import Path
from typing import TYPE_CHECKING, Any

from interpretation.analysis.runner import PROBLEMS, make_method, tables_of
from interpretation.figures.saving import FigureOptions, quantities, quantity, save_figure
from interpretation.long_traces import shortened
from interpretation.method import find_method
from interpretation.parallel.steps import ONE_PROCESS, Steps
from storage.db.results import Analysis, ResultStore
from storage.formats.tables.csv_writer import csv_heading, csv_lines, write_csv_text
from survey_model.progress import counted
from survey_model.results import WHOLE_RUN, Result, Table
from survey_model.section import Layout, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 12
"""Passes that are named before a note. The table lists them all."""
_BATCH_CELLS = 50_000
"""Enough to be worth sending to a worker, and about 1 MB of text."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredResults:
    """The `ResultReader` of an analysis in a database."""

    store: ResultStore
    analysis: Analysis
    layout: Layout
    find_section: Callable[[int, str], Section | None]
    steps: Steps = ONE_PROCESS
    """Shares the writing of tables and figures with the analysis's workers."""

    def results(self, table: str, cycle: int | None = None, profile: str | None = None) -> Iterator[Result]:
        return self.store.results(self.analysis.id, table, cycle, profile)

    def section(self, cycle: int, profile: str) -> Section | None:
        found = self.find_section(cycle, profile)
        return shortened(found, {}) if found and find_method(self.analysis.method).shortens_traces else found

    def figures(self) -> Iterator[tuple[str, "Figure"]]:
        """Yield each figure under a name of its own that is safe for a file."""
        taken: set[str] = set()
        for stem, figure in make_method(self.analysis, self.layout).figures(self):
            name = re.sub(r"[^\w.-]+", "_", stem).strip("._")[:100]
            while name.casefold() in taken:
                name += "_"
            taken.add(name.casefold())
            yield name, figure

    def provenance(self) -> dict[str, Any]:
        """Return what a figure's metadata says of its analysis."""
        return {"analysis": self.analysis.id, "method": self.analysis.method, "settings": self.analysis.settings}


def table_text(reader: StoredResults, table: Table) -> Iterator[str]:
    """Yield a table's CSV in pieces, so that the whole of it is never in memory."""
    columns = ["profile", "cycle", *table.columns]
    yield csv_heading(columns)
    yield from reader.steps.map(csv_lines, ((columns, batch) for batch in _batches(reader.results(table.name))))


def write_tables(reader: StoredResults, folder: Path) -> list[Path]:
    """Write the main table, and each other that has rows. A table that an earlier analysis left there is removed."""
    tables = tables_of(reader.analysis.method)
    paths = []
    for table in counted([table for table in tables if table.columns], "Writing tables"):
        path = folder / f"{table.name}.csv"
        if table is tables[0] or reader.store.keys(reader.analysis.id, table.name):
            write_csv_text(path, table_text(reader, table))
            paths.append(path)
        elif table is PROBLEMS or _is_ours(path):
            path.unlink(missing_ok=True)
    (folder / "analysis.json").write_text(json.dumps(vars(reader.analysis), indent=1), encoding="utf-8")
    return paths


def write_figures(reader: StoredResults, folder: Path, options: FigureOptions | None = None) -> list[Path]:
    """Write each figure, with the analysis's method and settings in its metadata."""
    from matplotlib import rcParams

    options, shown = options or FigureOptions(), set[str]()
    style = {name: rcParams[name] for name in rcParams if name != "backend"}

    def drawn() -> Iterator[tuple[Any, ...]]:
        for name, figure in reader.figures():
            shown.update(quantities(figure))
            yield figure, (folder / f"{name}.{options.format}").absolute(), options, reader.provenance(), style

    paths = [folder / name for name in counted(reader.steps.map(_save, drawn()), "Drawing figures")]
    if unused := [name for name in options.limits if quantity(name) not in shown]:
        _log.warning("no figure shows %s; limits can be set for %s", ", ".join(unused), ", ".join(sorted(shown)))
    return paths


def notes_of(reader: StoredResults) -> list[str]:
    """Return each distinct sentence in any table's `note` column once, after the passes that it is about."""
    passes: dict[str, dict[str, None]] = {}
    for table in (table for table in tables_of(reader.analysis.method) if "note" in table.columns):
        for result in reader.results(table.name):
            where = [result.profile, f"cycle {result.cycle}" * (result.cycle != WHOLE_RUN)]
            for note in filter(None, result.columns.get("note", ())):
                passes.setdefault(note, {})[" ".join(filter(None, where)) or "All cycles"] = None
    lines = []
    for note, places in passes.items():
        more = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
        lines.append(f"{', '.join(list(places)[:_MOST_NAMED])}{more}: {note}")
    return lines


def _save(figure: "Figure", path: Path, options: FigureOptions, metadata: dict[str, Any], style: Any) -> str:
    """Return the file's name. A worker needs the `style`, which a Python user may have changed."""
    from matplotlib import rc_context

    with rc_context(style):
        save_figure(figure, path, options, metadata=metadata)
    # The method may hold the figure while it draws the next, and a figure's parts refer to each other.
    for image in [image for axes in figure.axes for image in axes.collections]:
        image.remove()
    gc.collect()
    return path.name


def _batches(results: Iterable[Result]) -> Iterator[list[dict[str, Any]]]:
    batch, cells = [], 0
    for result in results:
        batch.append({"profile": result.profile, "cycle": result.cycle} | result.columns)
        if (cells := cells + sum(map(length_hint, result.columns.values())) + 1) >= _BATCH_CELLS:
            yield batch
            batch, cells = [], 0
    yield batch


def _is_ours(path: Path) -> bool:
    """A user's own file, such as their `probes.csv`, may lie in the folder under a table's name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(14) == b"profile,cycle,"
