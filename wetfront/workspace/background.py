"""The thread that carries out requested analyses, as the daemon's processor does, and fetches the command line's."""

import logging
import threading

from interpretation.analysis.runner import Runner
from interpretation.analysis.versions import requests
from storage.db.results import Analysis
from streaming.follower import Follower
from survey_model.errors import InputError, WetfrontError
from survey_model.records import Kind, Run
from wetfront.workspace.command_line_results import CommandLineResults
from wetfront.workspace.imports import Work
from wetfront.workspace.store import RunStore

_IDLE_S = 2.0
_CLOSING_S = 3.0
"""An analysis that is cut off goes on from its last commit when the path is next opened."""

_log = logging.getLogger(__name__)


class Background:
    def __init__(self, store: RunStore, command_line: CommandLineResults) -> None:
        self._store, self._command_line = store, command_line
        self.work: Work | None = None
        self.changes = 0
        """Grows whenever an analysis has begun, ended or been fetched."""
        self.problems: list[str] = []
        self._followers: dict[str, Follower] = {}
        self._heads: dict[str, int] = {}
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="analyses", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed = True
        self._store.grown.set()
        self._thread.join(_CLOSING_S)

    def _run(self) -> None:
        while not self._closed:
            self._store.grown.clear()
            try:
                self._look_for_work()
                while not self._closed and self._take_a_turn() and not self._store.grown.is_set():
                    pass
            except Exception as error:  # this thread must live, to say so and to try again
                _log.debug("the background work failed", exc_info=True)
                self._followers, self._heads, self.work = {}, {}, None
                self._tell(str(error) if isinstance(error, WetfrontError) else f"an analysis failed: {error!r}")
            self._store.grown.wait(_IDLE_S)

    def _look_for_work(self) -> None:
        self.changes += self._command_line.fetch(self._tell)
        log = self._store.log
        for run in log.run_ids():
            if (head := log.head(run).seq) != self._heads.get(run):
                self._heads[run] = head
                self._take_up(log.run(run))

    def _take_up(self, run: Run) -> None:
        log, results = self._store.log, self._store.results
        due = {analysis.id: analysis for analysis in requests(log, run) if self._is_due(run, analysis)}
        if not due:
            return
        follower = self._followers.setdefault(run.id, Follower(run, log, results, lambda *_: None))
        follower.poll()
        follower.runners = [runner for runner in follower.runners if runner.analysis.id in due]
        for analysis in due.keys() - {runner.analysis.id for runner in follower.runners}:
            try:  # the follower has only logged the cause
                follower.runners.append(Runner(due[analysis], run.plan.layout(), results))
            except InputError as error:
                self._tell(f"{due[analysis].method} can't analyse {run.name}: {error}")

    def _is_due(self, run: Run, analysis: Analysis) -> bool:
        """An interrupted run's analyses never finish. Taking one up again could replace an earlier release's results."""
        reached = self._store.results.progress(analysis.id)
        state, last_pass = (self._store.log.last(run.id, kind) for kind in (Kind.RUN_STATE, Kind.ATTEMPT_END))
        has_every_pass = last_pass is None or reached.cursor >= last_pass.seq
        is_due = not reached.finished and (not has_every_pass or bool(state and state.ends_run))
        return is_due and not self._store.results.fault(analysis.id)

    def _take_a_turn(self) -> bool:
        """Give each analysis that is behind its log a moment's work, and say whether there was any."""
        behind = [follower for follower in self._followers.values() if follower.is_behind]
        self.changes += bool(behind) != bool(self.work)
        if not behind:
            self.work = None
            return False
        runner, head = behind[0].runners[0], self._store.log.head(behind[0].run.id).seq
        self.work = Work(text=f"Analysing: {runner.analysis.method}", share=runner.cursor / head)
        for follower in behind:
            count = len(follower.runners)
            follower.catch_up()
            self.changes += count - len(follower.runners)
        return True

    def _tell(self, problem: str) -> None:
        if problem not in self.problems:
            _log.warning("%s", problem)
            self.problems.append(problem)
