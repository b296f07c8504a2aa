"""Reads all of a data folder or a server, and names what is damaged or lost. It works while a run is being recorded."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from storage.db.database import RAW, is_url, locate
from storage.db.log import Log
from storage.db.log_rows import decode, has_valid_checksum
from storage.db.losses import DAMAGED, STAND_IN, Loss
from storage.db.recovery.opening import read_log, read_results
from storage.db.recovery.rebuild import Salvaged
from storage.db.results import LEFT_OUT, ResultStore
from survey_model.errors import DamageError, NotFoundError
from survey_model.progress import counted
from survey_model.records import Kind, Record


@dataclass
class Verification:
    runs: int = 0
    records: int = 0
    blocks: int = 0
    traces: int = 0
    """In blocks with a valid checksum, including those of spoiled attempts."""
    versions: int = 0
    """Of the results, and sound."""
    damaged: list[dict[str, Any]] = field(default_factory=list)
    """Each has a `problem`, and a `run` and a `seq`, which are None where they don't apply."""

    @property
    def ok(self) -> bool:
        return not self.damaged

    def add(self, problem: str, run: str | None = None, seq: int | None = None, **where: Any) -> None:
        self.damaged.append({"run": run, "seq": seq, **where, "problem": problem})

    def describe_damage(self) -> list[str]:
        return [_describe(fault) for fault in self.damaged]


@contextmanager
def verified(place: str | Path) -> Iterator[tuple[Verification, Log | None, ResultStore | None]]:
    """Yield the findings, with the log and the results as far as they can be read."""
    files: list[str] = []

    def report(error: DamageError, salvaged: Salvaged) -> None:
        files.extend([*salvaged.describe_lost_runs(), str(error)])

    raw = Path(locate(place, RAW))
    is_results = not is_url(place) and not raw.exists() and raw.with_name("analysis.json").exists()  # from `analyse`
    with ExitStack() as stack:
        log = None if is_results else stack.enter_context(read_log(place, report))
        found, store = verify(log) if log else Verification(), None
        try:
            with suppress(NotFoundError):
                store = stack.enter_context(read_results(place, report))
                _verify_results(store, log, found)
        except DamageError as error:
            files.append(str(error))
        for problem in files:
            found.add(problem)
        yield found, log, store


def verify(log: Log) -> Verification:
    """Check the file's structure, every record's checksum, and that no log has a gap."""

    def check_all() -> Verification:
        found, generation = Verification(), log.database.generation
        log.database.check_structure()
        for run in log.run_ids():
            found.runs += 1
            verify_run(log, run, found)
        return found if generation == log.database.generation else check_all()

    return log.database.surviving(check_all)


def verify_run(log: Log, run: str, found: Verification | None = None) -> None:
    found = found or Verification()
    about = log.about(run)
    if about is None or STAND_IN in about.details or not log.has_sound_plan(run):
        found.add("its plan is damaged" if about and STAND_IN not in about.details else "its plan is lost", run)
    seq = traces = 0
    is_counted = True
    for row in counted(log.rows(run), f"Verifying run {run[:8]}", log.head(run).seq):
        if row.seq != seq + 1:
            found.add(f"missing, up to {row.seq - 1}", run, seq + 1)
        is_sound = has_valid_checksum(row)
        is_counted &= is_sound and row.seq == seq + 1
        seq = row.seq
        if not is_sound:
            where = {name: getattr(row, name) for name in ("kind", "cycle", "profile", "attempt")}
            found.add("its checksum is wrong", run, seq, **where)
            continue
        record = decode(row)
        traces += record.traces
        if STAND_IN in record.body:
            _name_stand_in(record, found)
            continue
        found.records += 1
        found.blocks += record.kind == Kind.BLOCK
        found.traces += record.traces
        if is_counted and row.traces_so_far != traces:
            is_counted = False
            found.add("its running count of traces is wrong", run, seq)


def _name_stand_in(record: Record, found: Verification) -> None:
    body, where = record.body, {"cycle": record.cycle, "profile": record.profile}
    if body.get("event") != DAMAGED:
        found.add("lost, and written again from the index", record.run, record.seq, kind=record.kind.value, **where)
    elif body["kind"]:
        found.add("lost", record.run, record.seq, kind=body["kind"], **where)
    elif found.damaged and found.damaged[-1].get("last") == record.seq - 1 and found.damaged[-1]["run"] == record.run:
        found.damaged[-1]["last"] = record.seq
    else:
        found.add("lost", record.run, record.seq, last=record.seq)


def _verify_results(store: ResultStore, log: Log | None, found: Verification) -> None:
    store.database.surviving(store.database.check_structure)
    for analysis in counted(store.analyses(), "Verifying results"):
        if fault := store.fault(analysis.id):
            if fault != LEFT_OUT:
                found.add(f"withheld, since {fault}", analysis.run, analysis=analysis.id)
            continue
        found.versions += 1
        if log and analysis.run and not store.database.on_server:  # where results may arrive before their traces
            cursor, head = store.checkpoint(analysis.id).cursor, log.head(analysis.run).seq
            if cursor > head > 0:
                found.add("lost, as the results show", analysis.run, head + 1, last=cursor)
    for analysis_id in store.unreadable_analyses():
        found.add("its settings are damaged", analysis=analysis_id)


def _describe(fault: dict[str, Any]) -> str:
    place = [
        fault["run"] and f"run {fault['run']}",
        fault.get("analysis") and f"version {fault['analysis']}",
        fault["seq"] and Loss(fault["seq"], fault.get("last", fault["seq"])).records,
        fault.get("kind"),
        fault.get("cycle") is not None and f"cycle {fault['cycle']}",
        fault.get("profile"),
    ]
    return ": ".join(filter(None, [", ".join(map(str, filter(None, place))), fault["problem"]]))
