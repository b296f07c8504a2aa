"""Copies runs and their logs. Only sound records are sent, and never a stand-in for a lost one."""

import logging
from collections.abc import Iterator

from sqlalchemy import Select, func, select

from storage.db.log import Log
from storage.db.log_rows import has_valid_checksum, is_original
from storage.db.losses import STAND_IN, find_gaps
from storage.db.schema import log, runs
from storage.db.sync.target import Held, Target

logger = logging.getLogger(__name__)


class LogCopy:
    def __init__(self, source: Log, target: Target, forked: set[str]) -> None:
        self._source, self._target, self._forked = source, target, forked
        self.ahead: set[str] = set()
        """Runs of which the target has later records than the source, as after the source was restored from a backup."""
        self._their_heads: dict[str, int] = {}
        self._done: dict[str, int] = {}
        """How far the source's records have been sent or passed over."""
        self._gaps: dict[str, list[tuple[int, int]]] = {}
        self._unchecked: dict[str, int] = {}
        self._local_heads: dict[str, int] = {}

    def refresh(self) -> Iterator[int]:
        """Read the source's heads, the latest run first, and send the runs that the target lacks."""
        head = select(func.max(log.c.seq)).where(log.c.run == runs.c.id).scalar_subquery()
        found = self._source.database.fetch(select(runs.c.id, head).order_by(runs.c.filed_s.desc()))
        heads = self._local_heads = {run: seq or 0 for run, seq in found}
        if new := [run for run in heads if run not in self._done]:
            self._ask_target(new)
            for run in new:
                if run not in self._done:
                    yield self._send_run(run)
        for run in [run for run in self._unchecked if heads[run] >= self._their_heads[run]]:
            self._compare(run, self._their_heads[run], self._unchecked.pop(run))
        self.ahead = set(self._unchecked)

    def behind(self) -> list[str]:
        return [run for run in self._local_heads if self._records_left(run)]

    def records_left(self) -> int:
        return sum(map(self._records_left, self._local_heads))

    def send_batch(self, run: str) -> int:
        """New records go before those of a gap."""
        self._source.run(run)  # which checks the run's log once, and names what it has lost
        gaps, head = self._gaps.get(run, []), self._local_heads[run]
        is_gap = self._done[run] >= head
        first, last = gaps[0] if is_gap else (self._done[run] + 1, head)
        rows = self._target.next_batch(
            self._source.database, log.c.seq, log.c.run == run, log.c.seq.between(first, last)
        )
        originals = []
        for row in rows:
            if not has_valid_checksum(row):
                logger.warning("record %s of run %s is damaged, and isn't copied", row.seq, run)
            elif is_original(row._mapping):
                originals.append(row)
        if originals:
            self._target.send(log, originals, self._held(run))
            self._their_heads[run] = max(self._their_heads[run], originals[-1].seq)
            self._target.note_held(self._held(run))
            self._target.sent.records += len(originals)
        reached = rows[-1].seq if rows else last
        if is_gap:
            gaps[:1] = [(reached + 1, last)] * (reached < last)
        else:
            self._done[run] = reached
        return len(originals)

    def _records_left(self, run: str) -> int:
        if run in self._forked:
            return 0
        in_gaps = sum(last - first + 1 for first, last in self._gaps.get(run, ()))
        return max(self._local_heads[run] - self._done.get(run, 0), 0) + in_gaps

    def _held(self, run: str) -> Held:
        return Held(run, log.c.seq, seq) if (seq := self._their_heads[run]) else Held(run, runs.c.id, run)

    def _ask_target(self, new: list[str]) -> None:
        """Find how much of each run the target has. One query covers all runs, to save round trips."""
        last = [
            select(column).where(log.c.run == runs.c.id).order_by(log.c.seq.desc()).limit(1).scalar_subquery()
            for column in (log.c.seq, log.c.checksum)
        ]
        count = select(func.count()).where(log.c.run == runs.c.id).scalar_subquery()
        query = select(runs.c.id, *last, count).where(runs.c.id.in_(new)).order_by(runs.c.filed_s)
        for run, seq, checksum, records in self._target.query(query):
            self._their_heads[run] = self._done[run] = seq or 0
            self._target.note_held(self._held(run))
            if not seq:
                continue
            self._unchecked[run], ours = checksum, self._local_heads[run]
            for (theirs,) in self._target.query(_checksum(run, ours)) if ours < seq else ():
                self._compare(run, ours, theirs)
            if records < seq:
                self._gaps[run] = find_gaps(self._target.database, run)

    def _send_run(self, run: str) -> int:
        about = self._source.about(run)
        if about and STAND_IN in about.details:
            logger.warning("the plan of run %s is lost, so its copy gets an outline", run)
        self._target.send(runs, self._source.database.fetch(select(runs).where(runs.c.id == run)))
        self._their_heads[run] = self._done[run] = 0
        self._target.note_held(self._held(run))
        return 1

    def _compare(self, run: str, seq: int, their_checksum: int) -> None:
        ours = [row for row in self._source.numbered_rows(run, [seq]) if has_valid_checksum(row)]
        if run not in self._forked and any(
            is_original(row._mapping) and row.checksum != their_checksum for row in ours
        ):
            name = self._target.database.name
            logger.warning("run %s isn't copied: its record %d differs from the one in %s", run, seq, name)
            self._forked.add(run)


def _checksum(run: str, seq: int) -> Select[tuple[int]]:
    return select(log.c.checksum).where(log.c.run == run, log.c.seq == seq)
