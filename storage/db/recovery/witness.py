"""Results as evidence of how far a log had got, for a folder whose file of heads is missing or out of date."""

from pathlib import Path

from sqlalchemy import func, select

from storage.db.database import Database
from storage.db.heads import Reached, raise_heads
from storage.db.log import Log
from storage.db.results import ResultStore
from storage.db.schema import analyses, progress, results


def note_heads_from_results(store: ResultStore, raw: Path) -> None:
    """Raise the head of each run whose results go further than its log, so that the loss is found."""
    if not raw.is_file():
        return
    query = select(analyses.c.id, analyses.c.run, progress.c.cursor).join(
        progress, progress.c.analysis == analyses.c.id
    )
    with Database(raw) as database:
        log = Log(database)
        for analysis, run, cursor in store.database.fetch(query.where(analyses.c.run.is_not(None))):
            head = log.head(run).seq
            if cursor > head > 0 and not store.fault(analysis) and (cursor := store.checkpoint(analysis).cursor) > head:
                cycle = store.database.scalar(select(func.max(results.c.cycle)).where(results.c.analysis == analysis))
                raise_heads(raw, {run: Reached(cursor, -1 if cycle is None else cycle)})
