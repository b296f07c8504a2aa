"""The parts of a report that come from an analysis."""

import base64
import io
from collections import Counter
from itertools import islice

import numpy as np

from interpretation.analysis.outputs import StoredResults
from interpretation.analysis.runner import PROBLEMS, tables_of
from interpretation.report.markup import Html, caution, facts, folded, table, tag
from interpretation.report.record import MOST_ROWS, moment, settings, tally
from survey_model.results import Table


def analysis(reader: StoredResults, last_seq: int) -> list[Html]:
    made, reached = reader.analysis, reader.store.progress(reader.analysis.id)
    picks, discarded = (made.corrections.get(key, ()) for key in ("picks", "discard"))
    about = {
        "Method": made.method,
        "Version": made.id,
        "Asked for": moment(made.created_s),
        "Code": f"wetfront {made.code_version}",
        "Corrected picks": len(picks),
        "Withdrawn passes": len(discarded) or None,
    }
    parts = [facts(about), folded("Settings", settings(made.settings))]
    if not reached.finished:
        parts.insert(0, caution(f"These results aren't final: they cover {reached.cursor:,} of {last_seq:,} records."))
    if picks:
        keys = ("cycle", "profile", "position_m", "pick", "time_ns")
        rows = (["discarded" if pick[key] is None else pick[key] for key in keys] for pick in picks[:MOST_ROWS])
        parts.append(folded(f"The first {min(len(picks), MOST_ROWS)} corrected picks", table(keys, rows)))
    return parts


def result_quality(reader: StoredResults) -> list[Html]:
    flagged = (one for one in tables_of(reader.analysis.method) if "flags" in one.columns)
    rows = [row for one in flagged if (row := _flag_counts(reader, one))]
    parts = [tag("h3", "Results"), table(("Table", "Rows", "Without a flag", "Flags", "Other remarks"), rows)]
    if problems := [
        row.values() for result in islice(reader.results(PROBLEMS.name), MOST_ROWS) for row in result.rows()
    ]:
        parts += [caution("The method left these out."), table(("Profile", "Cycle", "Cause"), map(list, problems))]
    return parts


def draw(reader: StoredResults) -> dict[str, bytes]:
    """Return each figure as a PNG file."""
    drawn = {}
    for name, figure in reader.figures():
        file = io.BytesIO()
        figure.savefig(file, format="png")
        drawn[name] = file.getvalue()
    return drawn


def figures(drawn: dict[str, bytes]) -> list[Html]:
    def show(name: str, png: bytes) -> Html:
        image = tag("img", src=f"data:image/png;base64,{base64.b64encode(png).decode()}", alt=name.replace("_", " "))
        return tag("figure", image, tag("figcaption", f"{name}.png"))

    return [show(name, png) for name, png in drawn.items()] or [tag("p", "There is nothing to draw.")]


def _flag_counts(reader: StoredResults, declared: Table) -> tuple[str, ...] | None:
    texts = {name: Counter[str]() for name in declared.columns if name.endswith("flags")}
    for result in reader.results(declared.name):
        for name, counts in texts.items():
            counts.update(text or "" for text in np.asarray(result.columns.get(name, ()), object))
    if not (rows := texts["flags"].total()):
        return None
    others = (f"{name}: {words}" for name, counts in texts.items() if name != "flags" and (words := _words(counts)))
    return declared.name, f"{rows:,}", f"{texts['flags'][''] / rows:.1%}", _words(texts["flags"]), "; ".join(others)


def _words(texts: Counter[str]) -> str:
    words: Counter[str] = Counter()
    for text, rows in texts.items():
        words.update(dict.fromkeys(filter(None, text.split(";")), rows))
    return tally(words)
