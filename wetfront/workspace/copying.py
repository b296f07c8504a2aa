"""Copies runs and finished analyses between SQLite files, for a data folder that can't be written in place."""

import json
from itertools import islice
from pathlib import Path

from sqlalchemy import select

from storage.db import schema
from storage.db.database import RAW, RESULTS, Database
from storage.db.log import PAGE, Log
from storage.db.results import Analysis, ResultStore
from survey_model.packing import pack
from wetfront.workspace.store import RunStore


def copy_data_folder(folder: Path, store: RunStore) -> list[str]:
    """Add to the store what it lacks of a data folder, and return a note on each run that couldn't be brought up to date.

    An unfinished analysis isn't copied, since the store works it out from the log.
    """
    with Database(folder / RAW) as database:
        log = Log(database)
        forked = [run.name for run in log.runs() if not _copy_run(log, store.log, run.id)]
    if (folder / RESULTS).is_file():
        with Database(folder / RESULTS) as database:
            results = ResultStore(database)
            for analysis in results.analyses():
                if results.progress(analysis.id).finished and not store.results.analysis(analysis.id):
                    copy_analysis(results, analysis.id, store.results, analysis)
    return [
        f"the run {name} has changed in both {folder} and its copy; give a new --data folder to see it all"
        for name in forked
    ]


def copy_analysis(source: ResultStore, original: str, target: ResultStore, copy: Analysis) -> None:
    """Store an analysis's results as those of `copy`, in one transaction."""
    about = vars(copy) | {"settings": pack(copy.settings), "corrections": json.dumps(copy.corrections)}
    reached = {"analysis": copy.id, **vars(source.progress(original)), "state": None}
    query = select(schema.results).where(schema.results.c.analysis == original)
    with source.database.reading() as reading, target.database.writing() as writing:
        target.database.put(writing, schema.analyses, [about])
        target.database.put(writing, schema.progress, [reached])
        for rows in reading.execute(query).partitions(PAGE):
            target.database.put(writing, schema.results, [row._asdict() | {"analysis": copy.id} for row in rows])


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
