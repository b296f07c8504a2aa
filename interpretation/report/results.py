"""The values and figures of a report that come from an analysis."""

import io
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from interpretation.analysis.outputs import StoredResults, notes_of
from interpretation.analysis.runner import PROBLEMS, tables_of
from interpretation.figures.plotting import new_figure, radargram
from interpretation.report.run_log import MAX_ROWS, first_sections, format_counts, format_settings, format_time
from storage.db.log import Log
from survey_model.records import Run
from survey_model.results import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_RADARGRAMS = 12
_PICK_KEYS = ("cycle", "profile", "position_m", "pick", "time_ns")


def describe_analysis(reader: StoredResults) -> dict[str, Any]:
    """Return the template's `analysis`."""
    analysis = reader.analysis
    picks, discarded = (analysis.corrections.get(key, ()) for key in ("picks", "discard"))
    flagged = (table for table in tables_of(analysis.method) if "flags" in table.columns)
    problems = islice(reader.results(PROBLEMS.name), MAX_ROWS)
    return {
        "about": {
            "Method": analysis.method,
            "Version": analysis.id,
            "Asked for": format_time(analysis.created_s),
            "Code": f"wetfront {analysis.code_version}",
            "Corrected picks": len(picks),
            "Withdrawn passes": len(discarded) or None,
        },
        "settings": format_settings(analysis.settings),
        "progress": reader.store.progress(analysis.id),
        "picks": [["discarded" if pick[key] is None else pick[key] for key in _PICK_KEYS] for pick in picks[:MAX_ROWS]],
        "flag_counts": [row for table in flagged if (row := _flag_counts(reader, table))],
        "notes": notes_of(reader)[:MAX_ROWS],
        "problems": [row.values() for result in problems for row in result.rows()],
    }


def radargrams(log: Log, run: Run) -> Iterator[tuple[str, "Figure"]]:
    """Yield each profile's first pass, less each trace's mean, for a run with no results."""
    for number, section in enumerate(islice(first_sections(log, run), _MAX_RADARGRAMS), 1):
        figure, axes = new_figure(1, 1, f"{section.profile}, cycle {section.cycle}")
        samples = section.samples - section.samples.mean(axis=1, keepdims=True)
        radargram(axes[0, 0], samples, section.position_m, np.arange(samples.shape[1]) * section.dt_ns)
        yield f"radargram_{number}", figure


def as_png(figures: Iterable[tuple[str, "Figure"]]) -> dict[str, bytes]:
    files = {}
    for name, figure in figures:
        file = io.BytesIO()
        figure.savefig(file, format="png")
        files[name] = file.getvalue()
    return files


def _flag_counts(reader: StoredResults, table: Table) -> tuple[str, ...] | None:
    texts = {name: Counter[str]() for name in table.columns if name.endswith("flags")}
    for result in reader.results(table.name):
        for name, counts in texts.items():
            counts.update(text or "" for text in np.asarray(result.columns.get(name, ()), object))
    if not (rows := texts["flags"].total()):
        return None
    others = (f"{name}: {words}" for name, counts in texts.items() if name != "flags" and (words := _words(counts)))
    return table.name, f"{rows:,}", f"{texts['flags'][''] / rows:.1%}", _words(texts["flags"]), "; ".join(others)


def _words(texts: Counter[str]) -> str:
    words: Counter[str] = Counter()
    for text, rows in texts.items():
        words.update(dict.fromkeys(filter(None, text.split(";")), rows))
    return format_counts(words)
