"""Builds sound results in a new database, from the sound rows of one or more sources."""

from collections.abc import Collection
from dataclasses import replace

from sqlalchemy import select

from storage.db.database import Database
from storage.db.recovery.sources import Row, Source
from storage.db.schema import analyses, progress, results
from storage.db.tally import Checkpoint, add_checksums, as_checkpoint, count_results, write_checkpoint

_BATCH_BYTES = 16_000_000


class ResultsMerger:
    """A version never changes, so the rows of its copies can be mixed. Its tally then shows whether it is whole."""

    def __init__(self, target: Database) -> None:
        self._target = target
        self._analyses: dict[str, Row] = {}
        self._checkpoints: dict[str, Checkpoint] = {}
        self._revisions: dict[tuple[str, str, int, str], int] = {}

    @property
    def is_empty(self) -> bool:
        return not self._analyses

    def take(self, source: Source, without_runs: Collection[str] = ()) -> None:
        """`without_runs` are those of which this source has another log, and so other results under the same UUID."""
        foreign = set()
        if without_runs:
            foreign = {row["id"] for _, row in source.rows([analyses]) if row["run"] in without_runs}
        batch: list[Row] = []
        size = 0
        for table, row in source.rows([analyses, progress, results]):
            if (analysis := row["id" if table is analyses else "analysis"]) in foreign:
                continue
            if table is analyses:
                self._analyses.setdefault(analysis, row)
            elif table is progress:
                known = [self._checkpoints.get(analysis), as_checkpoint(row)]
                self._checkpoints[analysis] = max(filter(None, known), key=_rank)
            elif row["revision"] > self._revisions.get(
                key := (analysis, row["table_name"], row["cycle"], row["profile"]), 0
            ):
                self._revisions[key] = row["revision"]
                batch.append(row)
                if (size := size + len(row["body"])) > _BATCH_BYTES:
                    self._store(batch)
                    batch, size = [], 0
        self._store(batch)

    def finish(self) -> None:
        """Results whose analysis is lost are left out. The log's request for it makes the processor compute it again."""
        with self._target.writing() as connection:
            self._target.put(connection, analyses, list(self._analyses.values()))
            connection.execute(results.delete().where(results.c.analysis.not_in(select(analyses.c.id))))
            for analysis in self._checkpoints.keys() & self._analyses.keys():
                checkpoint, tally = self._checkpoints[analysis], count_results(connection, analysis)
                if checkpoint.tally is None:
                    latest = max((value for key, value in self._revisions.items() if key[0] == analysis), default=0)
                    is_whole = latest == checkpoint.revision
                    checkpoint = checkpoint if is_whole else replace(checkpoint, fault="some of its results are lost")
                elif checkpoint.tally == tally:
                    checkpoint = replace(checkpoint, fault=None)
                write_checkpoint(self._target, connection, analysis, checkpoint)
        add_checksums(self._target, every=True)

    def _store(self, rows: list[Row]) -> None:
        with self._target.writing() as connection:
            self._target.put(connection, results, rows, replace=True)


def _rank(checkpoint: Checkpoint) -> tuple[object, ...]:
    is_marked = checkpoint.fault is not None
    return checkpoint.revision, not is_marked, checkpoint.finished, checkpoint.tally is not None, checkpoint.cursor
