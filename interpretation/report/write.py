"""Finds a run and its results, and fills the report's template."""

import logging
import tempfile
import zipfile
from base64 import b64encode
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from interpretation.analysis.offline import analyse, analyse_run, run_results
from interpretation.analysis.origins import result_folders
from interpretation.analysis.outputs import StoredResults
from interpretation.analysis.versions import requests
from interpretation.report import results, run_log
from storage.db.database import RESULTS, Database
from storage.db.log import Log, new_id
from storage.db.recovery.opening import read_log, read_results, write_results
from storage.db.results import ResultStore
from survey_model.errors import DamageError, InputError, NotFoundError, StorageError, WetfrontError
from survey_model.records import Run
from survey_model.version import VERSION

_TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.filters |= {"thousands": "{:,}".format, "base64": lambda content: b64encode(content).decode()}

logger = logging.getLogger(__name__)


def write_report(
    place: str | Path,
    out: Path,
    run: str = "latest",
    analysis: str = "latest",
    figures_zip: Path | None = None,
    method: str | None = None,
    settings: dict[str, Any] | None = None,
) -> None:
    """Write the report of a stored run, and its figures to `figures_zip` if that is given. Nothing in `place` changes.

    The results are those of `method`, run now with `settings`, or else of the stored version `analysis`. A run with no
    stored version gets its newest from `wetfront analyse`, and failing that an imported run gets a default method.
    """
    with ExitStack() as stack:
        log = stack.enter_context(read_log(place))
        found = log.run(run, needs_traces=bool(method))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wetfront-")))
        reader: StoredResults | None
        if method:
            reader = stack.enter_context(analyse(method, place, scratch, settings, run=found.id))
        else:
            reader = _stored_results(stack, place, log, found, analysis, scratch)
        if reader is None:
            reader = _command_line_results(stack, log, found)
        default = _default_method(log, found) if reader is None and found.is_imported else None
        if default:
            with suppress(InputError):  # the method could use no profile, and the report shows the radargrams instead
                reader = stack.enter_context(analyse(default, place, scratch, run=found.id))
        figures, figure_error = {}, None
        try:
            figures = results.as_png(reader.figures() if reader else results.radargrams(log, found))
        except (ValueError, LookupError, ArithmeticError, WetfrontError) as error:  # the rest is still of use
            figure_error = repr(error)
        text = _TEMPLATES.get_template("report.html").render(
            run_log.describe_run(log, found),
            analysis=reader and results.describe_analysis(reader),
            method_is_default=bool(default),
            figures=figures,
            figure_error=figure_error,
        )
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8", errors="replace")
    if figures_zip:
        with zipfile.ZipFile(figures_zip, "w") as archive:
            for name, png in figures.items():
                archive.writestr(f"{name}.png", png)


def _stored_results(
    stack: ExitStack, place: str | Path, log: Log, run: Run, wanted: str, scratch: Path
) -> StoredResults | None:
    """A version that was requested and never computed, or the latest if it is damaged, is computed in the scratch folder."""
    store = None
    try:
        with suppress(NotFoundError):
            store = stack.enter_context(read_results(place))
    except DamageError as error:
        logger.warning("%s", error)
    stored = {one.id: one for one in store.analyses(run.id)} if store else {}
    requested = {one.id: stored.get(one.id, one) for one in requests(log, run)}
    versions = [*(one for one in stored.values() if one.id not in requested), *requested.values()]
    if log.awaited(run.id):  # so the log may lack the latest requests, and nothing can be computed
        versions = list(stored.values())
    matching = [one for one in versions if wanted == "latest" or one.id.startswith(wanted)]
    if wanted != "latest" and len(matching) != 1:
        raise NotFoundError(f"the run has {'several analyses' if matching else 'no analysis'} called {wanted[:40]!r}")
    if not matching:
        return None
    chosen = matching[-1]
    if store and chosen.id in stored:
        if wanted != "latest" or log.awaited(run.id) or not (fault := store.fault(chosen.id)):
            store.require_sound(chosen.id)
            return run_results(log, run, chosen, store)
        logger.warning("version %s of the results is withheld, since %s; it is computed again", chosen.id, fault)
        chosen = replace(chosen, id=new_id(), code_version=VERSION)
    return analyse_run(log, run, chosen, stack.enter_context(write_results(scratch)))


def _command_line_results(stack: ExitStack, log: Log, run: Run) -> StoredResults | None:
    """Return the newest finished analysis of the run that `wetfront analyse` wrote to a folder of its own."""
    found = []
    for folder in result_folders():
        with suppress(NotFoundError, StorageError), Database(folder / RESULTS) as database:  # it may be gone
            store = ResultStore(database)
            finished = [one for one in store.analyses(run.id) if store.progress(one.id).finished]
            found += [(one, folder) for one in finished if not store.fault(one.id)]
    if not found:
        return None
    analysis, folder = max(found, key=lambda pair: pair[0].created_s)
    return run_results(log, run, analysis, stack.enter_context(read_results(folder)))


def _default_method(log: Log, run: Run) -> str | None:
    """Return the method that needs no setting for these kinds of profile."""
    kinds = set(run.plan.layout().profiles.values())
    is_repeated = len({cycle for cycle, _ in log.valid_attempts(run.id)}) > 1
    if kinds & {"zop", "vrp"}:
        return "borehole"
    if "cop" in kinds and is_repeated:
        return "time-shift"
    return None
