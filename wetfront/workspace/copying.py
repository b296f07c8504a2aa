"""Copies runs and finished analyses between SQLite files, for a data folder that can't be written in place."""

from contextlib import suppress
from itertools import islice
from pathlib import Path

from sqlalchemy import select

from storage.db import schema
from storage.db.database import RESULTS
from storage.db.log import PAGE, Log
from storage.db.recovery.opening import read_log, read_results
from survey_model.errors import DamageError
from wetfront.workspace.store import RunStore


def copy_data_folder(folder: Path, store: RunStore) -> list[str]:
    """Add to the store what it lacks of a data folder, and return a note on each run that couldn't be brought up to date.

    An unfinished or damaged analysis isn't copied, since the store works it out from the log.
    """
    with read_log(folder) as log:
        forked = [run.name for run in log.runs() if not _copy_run(log, store.log, log.run(run.id).id)]
    if (folder / RESULTS).is_file():
        with suppress(DamageError), read_results(folder) as results:
            for analysis in results.analyses():
                is_new = results.progress(analysis.id).finished and not store.results.analysis(analysis.id)
                if is_new and not results.fault(analysis.id):
                    store.results.copy_from(results, analysis.id, analysis)
    return [
        f"the run {name} has changed in both {folder} and its copy; give a new --data folder to see it all"
        for name in forked
    ]


def _copy_run(source: Log, target: Log, run: str) -> bool:
    """Copy the records that the target lacks. Return False if each side has records that the other lacks."""
    shared = min(source.head(run).seq, target.head(run).seq)
    if len({row.checksum for log in (source, target) for row in log.rows(run, shared - 1, shared)}) > 1:
        return False
    about = source.database.fetch(select(schema.runs).where(schema.runs.c.id == run))
    rows = source.rows(run, after=shared)
    while page := list(islice(rows, PAGE)):
        with target.database.writing() as connection:
            target.database.put(connection, schema.runs, [about[0]._asdict()])
            target.database.put(connection, schema.log, [row._asdict() for row in page])
    return True
