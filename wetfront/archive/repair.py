"""Builds a sound data folder from a damaged one and its copies. No source changes."""

import logging
import shutil
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

from acquisition.engine.corrections import request_analysis
from acquisition.engine.log_writer import LogWriter
from interpretation.analysis.runner import was_computed_with_losses
from interpretation.analysis.versions import latest_request
from storage.db.database import RAW, RESULTS, Database, is_url
from storage.db.heads import read_heads
from storage.db.log import Log
from storage.db.recovery.backup import complete_new_folder, copy_plans, partial_path, prepare_new_folder
from storage.db.recovery.merge_log import LogMerger
from storage.db.recovery.merge_results import ResultsMerger
from storage.db.recovery.pages import Pages
from storage.db.recovery.rebuild import DAMAGED_FOLDER, remove, summarise
from storage.db.recovery.sources import FileSource, ServerSource, Source
from storage.db.results import ResultStore
from survey_model.clock import Clock
from survey_model.errors import InputError, NotFoundError, WetfrontError

logger = logging.getLogger(__name__)


@dataclass
class Repair:
    runs: int = 0
    traces: int = 0
    restored: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def repair(data: Path, out: Path, copies: Sequence[str | Path] = (), sites: Sequence[str] = ()) -> Repair:
    """`copies` are folders, or a server's URL. Of a server, it takes the runs of the folders' sites and of `sites`."""
    data = data.parent if data.is_file() else data
    given = [data, *(Path(copy) for copy in copies if not is_url(copy))]
    for folder in given:
        if not folder.is_dir() or (folder != data and not any((folder / name).is_file() for name in (RAW, RESULTS))):
            raise NotFoundError(f"{folder} isn't a data folder")
        if out.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{out} lies in {folder}, which must not change: repair to a folder beside it")
    folders = [*given, *sorted((data / DAMAGED_FOLDER).glob("*/"))]
    with ExitStack() as stack:
        servers = [stack.enter_context(Database(copy)) for copy in copies if is_url(copy)]
        prepare_new_folder(out, "repair")
        with (
            Database(partial_path(out, RAW), create=True) as raw,
            Database(partial_path(out, RESULTS), create=True) as results,
        ):
            outcome = _merge(folders, servers, sites, Log(raw), ResultStore(results))
    if not outcome.runs:
        for name in (RAW, RESULTS):
            remove(partial_path(out, name))
        raise NotFoundError("no run can be read from these sources" + "; name yours with --site" * bool(servers))
    for folder in reversed(given):
        copy_plans(folder, out)
    if (data / "latch.json").is_file():  # a fault or an emergency stop stays in force
        shutil.copyfile(data / "latch.json", out / "latch.json")
    complete_new_folder(out)
    return outcome


def _merge(folders: list[Path], servers: list[Database], sites: Sequence[str], log: Log, store: ResultStore) -> Repair:
    with ExitStack() as stack:

        def files(name: str) -> list[FileSource]:
            return [FileSource(stack.enter_context(Pages(folder / name)), str(folder)) for folder in folders]

        first, *others = files(RAW)
        records = LogMerger(log.database)
        records.take_first(first, read_heads(folders[0] / RAW))
        for other in others:
            records.take_missing(other)
        remote: list[Source] = [ServerSource(one, {*records.sites, *sites}, records.run_ids) for one in servers]
        for server in remote:
            records.take_missing(server)
        records.finish()
        versions = ResultsMerger(store.database)
        for source in [*files(RESULTS), *remote]:
            versions.take(source, records.forked[source.name])
        versions.finish()
    runs = log.run_ids()
    outcome = Repair(len(runs), sum(log.head(run).traces for run in runs), missing=summarise(records, log).losses)
    for run in runs:
        outcome.restored += [
            f"run {run}: {count:,} record{'s' * (count != 1)} from {name}"
            for name, count in records.restored[run].items()
        ]
    for name, forked in records.forked.items():
        outcome.notes += [f"{name} holds another log of run {run}: only their common part is used" for run in forked]
    _renew_versions(log, store, {run for run in runs if records.restored[run]}, outcome)
    return outcome


def _renew_versions(log: Log, store: ResultStore, restored: set[str], outcome: Repair) -> None:
    """Leave out each damaged version. Ask for a new one where a run's present version is damaged or now lacks records."""
    assert log.database.path
    nobody = SimpleNamespace(offer=lambda record: None)
    with closing(LogWriter(log, Clock(), nobody, log.database.path.with_name("reserve.tmp"), logger.error)) as writer:
        for analysis in store.analyses():
            if fault := store.fault(analysis.id):
                if store.leave_out(analysis.id):
                    outcome.missing.append(f"version {analysis.id} of the results, since {fault}")
            elif not (analysis.run in restored and was_computed_with_losses(store, analysis.id)):
                continue
            run = log.about(analysis.run or "")
            if run and (latest := latest_request(log, run)) and latest.id == analysis.id:
                store.close_version(analysis.id)
                try:
                    made = request_analysis(writer, run, based_on=analysis)
                    outcome.notes.append(f"run {run.id}: `wetfront open` or `serve` will compute a new version, {made}")
                except WetfrontError as error:
                    outcome.notes.append(f"run {run.id} can't be analysed as before: {error}")
