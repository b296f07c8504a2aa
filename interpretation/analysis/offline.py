"""Analyses a stored run or an index of files, from start to end."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from interpretation.analysis.attempts import Attempts
from interpretation.analysis.origins import Origin, record_origin, with_absolute_paths
from interpretation.analysis.outputs import StoredResults
from interpretation.analysis.read_ahead import read_ahead
from interpretation.analysis.request_checks import FindSection, check_against_run, check_baseline, check_picks
from interpretation.analysis.runner import PROBLEMS, Runner, new_analysis
from interpretation.analysis.versions import file_corrections, latest_request, section_of
from interpretation.parallel.cores import shared_steps
from interpretation.parallel.steps import ONE_PROCESS, Steps
from storage.db.database import RAW, is_url, locate
from storage.db.log import Log
from storage.db.recovery.opening import read_log, write_results
from storage.db.results import Analysis, ResultStore
from storage.formats.index.index_file import layout_of, load_section, read_index
from storage.formats.index.row import IndexRow
from survey_model.errors import InputError
from survey_model.progress import counted
from survey_model.records import Kind, Run
from survey_model.section import Reading

_SHORT_TRACE_BYTES = 512
"""Estimates the number of traces in files that haven't been read yet."""
_SMALL_FILE_BYTES = 2 << 20
"""Workers read only smaller files, since the passes that are read ahead wait in memory."""


@contextmanager
def analyse(
    method: str,
    source: str | Path,
    out: Path,
    settings: dict[str, Any] | None = None,
    *,
    run: str = "latest",
    readings: Sequence[Reading] = (),
    picks: Sequence[dict[str, Any]] = (),
    cores: int | None = None,
) -> Iterator[StoredResults]:
    """Add an analysis to `out/results.db`, and yield it while the databases are open.

    A stored run's own settings and corrections apply, under the ones given here. Extra readings, oldest first, are
    fed ahead of the first profile that starts after them. `cores` is the number of processes to use; by default
    a large survey gets one for each core.
    """
    with ExitStack() as stack:

        def open_store() -> ResultStore:
            out.mkdir(parents=True, exist_ok=True)
            return stack.enter_context(write_results(out))

        waiting = deque(readings)
        if is_stored(source):
            log = stack.enter_context(read_log(source))
            found = log.run(run)
            before = latest_request(log, found)
            inherited = before.settings if before and before.method == method else {}
            earlier = before.corrections.get("picks", ()) if before and before.method == method else ()
            corrections = {"picks": [*earlier, *picks], **file_corrections(log, found.id)}
            analysis = new_analysis(method, inherited | (settings or {}), "run", found.id, corrections)
            check_against_run(log, found, method, analysis.settings, settings or {}, picks)
            steps = stack.enter_context(shared_steps(method, cores, log.head(found.id).traces))
            reader = analyse_run(log, found, analysis, open_store(), waiting, steps)
            path, rows = locate(source, RAW), []
        else:
            path = Path(source) / "index.csv" if Path(source).is_dir() else Path(source)
            analysis = new_analysis(method, settings or {}, path.name, corrections={"picks": list(picks)})
            rows = read_index(path)
            check_baseline(method, analysis.settings, settings or {}, max(row.cycle for row in rows))
            check_picks(method, picks, _section_finder(rows))
            traces = sum(row.file.stat().st_size for row in rows) // _SHORT_TRACE_BYTES
            steps = stack.enter_context(shared_steps(method, cores, traces))
            reader = _analyse_index(rows, analysis, open_store(), waiting, steps)
        _refuse_total_failure(reader)
        if isinstance(path, Path):  # a server's URL may hold a password
            absolute = tuple(map(with_absolute_paths, rows))
            record_origin(
                out, Origin(analysis=analysis.id, path=path.resolve(), rows=absolute, readings=tuple(readings))
            )
        yield replace(reader, steps=steps)


def is_stored(source: str | Path) -> bool:
    return is_url(source) or Path(source).suffix == ".db" or (Path(source) / RAW).exists()


def analyse_run(
    log: Log,
    run: Run,
    analysis: Analysis,
    store: ResultStore,
    readings: deque[Reading] | None = None,
    steps: Steps = ONE_PROCESS,
) -> StoredResults:
    runner = Runner(analysis, run.plan.layout(), store)
    attempts = Attempts(analysis)
    records = ((record, attempts.take(record, log)) for record in log.read(run.id, runner.cursor))
    remaining = log.head(run.id).seq - runner.cursor
    for record, section in counted(read_ahead(records, runner.method, steps), "Analysing", remaining):
        if runner.finished:
            break
        if record.kind in (Kind.ATTEMPT_START, Kind.RUN_STATE):
            _feed_until(runner, readings, record.time_s)
        runner.take_joined(record, section)
        if runner.should_commit:
            runner.commit()
    runner.finish()
    runner.commit()
    return run_results(log, run, analysis, store)


def run_results(log: Log, run: Run, analysis: Analysis, store: ResultStore) -> StoredResults:
    return StoredResults(store, analysis, run.plan.layout(), partial(section_of, log, store, analysis))


def _analyse_index(
    rows: Sequence[IndexRow], analysis: Analysis, store: ResultStore, readings: deque[Reading], steps: Steps
) -> StoredResults:
    layout = layout_of(rows)
    runner = Runner(analysis, layout, store)
    loader = steps if max(row.file.stat().st_size for row in rows) < _SMALL_FILE_BYTES else ONE_PROCESS
    passes = zip(rows, loader.map(load_section, ((row,) for row in rows)), strict=True)
    for row, section in counted(read_ahead(passes, runner.method, steps), "Analysing", len(rows)):
        _feed_until(runner, readings, row.time_s)
        runner.take(section)
        if runner.should_commit:
            runner.commit()
    _feed_until(runner, readings, float("inf"))
    runner.finish()
    runner.commit()
    return StoredResults(store, analysis, layout, _section_finder(rows))


def _section_finder(rows: Sequence[IndexRow]) -> FindSection:
    latest = {(row.cycle, row.profile): row for row in rows}
    return lambda cycle, profile: load_section(latest[cycle, profile]) if (cycle, profile) in latest else None


def _feed_until(runner: Runner, readings: deque[Reading] | None, time_s: float) -> None:
    while readings and readings[0].time_s <= time_s:
        runner.take(readings.popleft())


def _refuse_total_failure(reader: StoredResults) -> None:
    if (problem := next(reader.results(PROBLEMS.name), None)) is None:
        return
    made = reader.store.since(reader.analysis.id, 0, 1000)
    if all(result.table == PROBLEMS.name for _, result in made):
        raise InputError(f"{reader.analysis.method} could use no profile: {problem.columns['message'][0]}")
