"""Builds a sound log in a new database, from the sound records of one or more sources."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from sqlalchemy import bindparam, select

from storage.db.database import Database
from storage.db.heads import Reached, write_heads
from storage.db.log import Log
from storage.db.log_rows import LABELS, is_original
from storage.db.losses import STAND_IN
from storage.db.recovery.sources import FileSource, Indexed, Row, Source
from storage.db.recovery.stand_ins import fill_gaps, stand_in_run
from storage.db.schema import log, runs
from survey_model.packing import unpack
from survey_model.records import Kind

_BATCH_BYTES = 16_000_000


class LogMerger:
    """Give it the sources, the most trusted first, and then call `finish`."""

    def __init__(self, target: Database) -> None:
        self._target = target
        self._runs: dict[str, Row] = {}
        self._checksums: dict[str, dict[int, int]] = defaultdict(dict)
        self._indexed: dict[str, dict[int, Indexed]] = defaultdict(dict)
        self._traces: dict[str, dict[int, int]] = defaultdict(dict)
        self._totals: Counter[str] = Counter()
        self._stand_ins: list[Row] = []
        self.reached: dict[str, Reached] = {}
        """How far each run is known to have got."""
        self.forked: dict[str, set[str]] = defaultdict(set)
        """By source, the runs of which it holds another log. Only the part before the fork is taken."""
        self.restored: dict[str, dict[str, int]] = defaultdict(dict)
        """By run, the number of records that each later source has added."""

    @property
    def sites(self) -> set[str]:
        return {row["site"] for row in self._runs.values()}

    @property
    def run_ids(self) -> set[str]:
        return {*self._runs, *self._checksums, *self.reached}

    def last_original(self, run: str) -> int:
        return max(self._checksums.get(run, ()), default=0)

    def take_first(self, source: FileSource, heads: dict[str, Reached]) -> None:
        """Take all of the file that is being mended, with what its indexes and its heads say of its lost records."""

        def records() -> Iterator[Row]:
            for table, row in source.rows([runs, log]):
                if table is runs:
                    self._take_run(row)
                elif is_original(row):
                    yield row
                else:
                    self._stand_ins.append(row)

        self._insert(records())
        self._indexed |= source.indexed(lambda run, seq: seq not in self._checksums.get(run, ()))
        self.reached = dict(heads)

    def take_missing(self, source: Source) -> None:
        for _, row in source.rows([runs]):
            self._take_run(row)
        limits = self._fork_limits(source)
        self.forked[source.name] |= limits.keys()
        before = {run: len(known) for run, known in self._checksums.items()}
        missing = source.records(lambda run, seq: seq not in self._checksums[run] and seq <= limits.get(run, seq))
        self._insert(filter(is_original, missing))
        for run, known in self._checksums.items():
            if added := len(known) - before.get(run, 0):
                self.restored[run][source.name] = added

    def finish(self, fill: bool = True) -> None:
        """Store the runs. With `fill`, give each lost record a stand-in, so that the logs have no gaps."""
        present = self._runs.keys() | {run for run, known in self._checksums.items() if known}
        self._insert(row for row in self._stand_ins if fill and row["run"] in present)
        new = Log(self._target)
        for run in present:
            if run not in self._runs or STAND_IN in self._runs[run]["details"]:
                self._runs[run] = new.copy_of_run_row(run) or self._runs.get(run) or {}
            if fill:
                details = json.loads(self._runs[run].get("details", "{}"))
                fill_gaps(new, run, details, self._indexed[run], self.reached.get(run, Reached()))
            self._count_traces(run)
        rows = [self._runs[run] or stand_in_run(new, run) for run in present]
        with self._target.writing() as connection:
            self._target.put(connection, runs, rows)
        assert self._target.path
        write_heads(self._target.path, {run: head for run, head in self.reached.items() if fill and run in present})

    def _take_run(self, row: Row) -> None:
        if row["id"] not in self._runs or STAND_IN in self._runs[row["id"]]["details"]:
            self._runs[row["id"]] = row

    def _fork_limits(self, source: Source) -> dict[str, int]:
        """Return, for each run whose logs differ, the last record that both have in common before they do."""
        same: dict[str, list[int]] = defaultdict(list)
        different: dict[str, list[int]] = defaultdict(list)
        for run, seq, checksum in source.checksums():
            if (ours := self._checksums.get(run, {}).get(seq)) is not None:
                (same if ours == checksum else different)[run].append(seq)
        firsts = {run: min(numbers) for run, numbers in different.items()}
        return {run: max((seq for seq in same[run] if seq < first), default=0) for run, first in firsts.items()}

    def _insert(self, rows: Iterable[Row]) -> None:
        """The label and the count of traces aren't covered by the checksum, so they are taken from the body again."""
        batch: list[Row] = []
        size = 0
        for row in rows:
            if row["seq"] in self._checksums[row["run"]]:
                continue
            body = unpack(row["body"])
            if STAND_IN not in body:
                self._checksums[row["run"]][row["seq"]] = row["checksum"]
            traces = len(body["arrays"]["station"]) if row["kind"] == Kind.BLOCK else 0
            self._traces[row["run"]][row["seq"]] = traces
            self._totals[row["run"]] += traces
            batch.append(
                row
                | {"label": body.get(LABELS.get(Kind(row["kind"]), ""), ""), "traces_so_far": self._totals[row["run"]]}
            )
            if (size := size + len(row["body"])) > _BATCH_BYTES:
                self._store(batch)
                batch, size = [], 0
        self._store(batch)

    def _store(self, rows: list[Row]) -> None:
        with self._target.writing() as connection:
            self._target.put(connection, log, rows)

    def _count_traces(self, run: str) -> None:
        """Correct the running count of traces where records didn't come in order. Each change rewrites a whole row."""
        query = select(log.c.seq, log.c.traces_so_far).where(log.c.run == run).order_by(log.c.seq)
        total = 0
        counts: list[dict[str, Any]] = []
        for seq, stored in self._target.fetch(query):
            total += self._traces[run].get(seq, 0)
            counts += [{"number": seq, "total": total}] * (stored != total)
        update = log.update().where(log.c.run == run, log.c.seq == bindparam("number"))
        for first in range(0, len(counts), 200):
            with self._target.writing() as connection:
                connection.execute(update.values(traces_so_far=bindparam("total")), counts[first : first + 200])
