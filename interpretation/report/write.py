"""Finds a run and its results, and puts the report together."""

import tempfile
import zipfile
from contextlib import ExitStack, suppress
from pathlib import Path

from interpretation.analysis.offline import analyse_run, run_results
from interpretation.analysis.outputs import StoredResults
from interpretation.analysis.versions import requests
from interpretation.report import findings, record
from interpretation.report.markup import caution, page, tag
from storage.db.database import RAW, RESULTS, Database, locate
from storage.db.log import Log
from storage.db.results import ResultStore
from survey_model.errors import NotFoundError, WetfrontError
from survey_model.records import Run


def write_report(
    place: str | Path, out: Path, run: str = "latest", analysis: str = "latest", figures_zip: Path | None = None
) -> None:
    """Write the report of a stored run, and perhaps its figures as well. Nothing in `place` is changed."""
    with ExitStack() as stack:
        log = Log(stack.enter_context(Database(locate(place, RAW))))
        found = log.run(run)
        sections = {
            "Plan": record.plan(found),
            "Instruments": record.instruments(log, found),
            "Notes": record.notes(log, found),
            "Events": record.events(log, found),
            "Quality": record.acquisition_quality(log, found),
            "Analysis": [tag("p", "The plan asked for no analysis.")],
        }
        drawn: dict[str, bytes] = {}
        if reader := _reader(stack, place, log, found, analysis):
            sections["Quality"] += findings.result_quality(reader)
            sections["Analysis"] = findings.analysis(reader, log.head(found.id).seq)
            try:
                drawn = findings.draw(reader)
                sections["Figures"] = findings.figures(drawn)
            except (ValueError, LookupError, ArithmeticError, WetfrontError) as error:  # the record is still of use
                sections["Figures"] = [caution(f"The figures couldn't be drawn: {error!r}")]
        text = page(found.name, record.summary(log, found), sections)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8", errors="replace")
    if figures_zip:
        with zipfile.ZipFile(figures_zip, "w") as archive:
            for name, png in drawn.items():
                archive.writestr(f"{name}.png", png)


def _reader(stack: ExitStack, place: str | Path, log: Log, run: Run, wanted: str) -> StoredResults | None:
    """A version that was asked for and never made, as an imported run's, is worked out in a scratch folder."""
    store = None
    with suppress(NotFoundError):
        store = ResultStore(stack.enter_context(Database(locate(place, RESULTS))))
    stored = {one.id: one for one in store.analyses(run.id)} if store else {}
    asked = {one.id: stored.get(one.id, one) for one in requests(log, run)}
    versions = [*(one for one in stored.values() if one.id not in asked), *asked.values()]
    matching = [one for one in versions if wanted == "latest" or one.id.startswith(wanted)]
    if wanted != "latest" and len(matching) != 1:
        raise NotFoundError(f"the run has {'several analyses' if matching else 'no analysis'} called {wanted[:40]!r}")
    if not matching:
        return None
    if store and matching[-1].id in stored:
        return run_results(log, run, matching[-1], store)
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wetfront-")))
    return analyse_run(
        log, run, matching[-1], ResultStore(stack.enter_context(Database(scratch / RESULTS, create=True)))
    )
