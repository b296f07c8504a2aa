"""Reads each site's latest run from PostgreSQL, with that run's water content by cycle."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

import numpy as np

from interpretation.analysis.runner import tables_of
from storage.db.database import Database
from storage.db.overview import LatestRun, latest_runs, revision_before_last
from storage.db.results import ResultStore
from survey_model.errors import InputError, StorageError, WithheldError
from survey_model.results import Result

MAX_RESULTS = 500
MAX_POINTS = 120


class DatabasePoller:
    """One thread calls `refresh`, and any may read `sites`, so that more viewers add no queries."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._database: Database | None = None
        self._trends: dict[str, Trend] = {}
        self.sites: dict[str, dict[str, Any]] = {}
        self.error: str | None = "not connected yet"

    def refresh(self) -> None:
        try:
            database = self._database = self._database or Database(self._url, create=True)
            latest = latest_runs(database)
            self._trends = {
                run.analysis: self._trends.get(run.analysis) or Trend(run.analysis, str(run.method))
                for run in latest
                if run.analysis
            }
            self.sites = {run.site: asdict(run) | {"trend": self._trend(database, run)} for run in latest}
            self.error = None
        except StorageError as error:
            self.error = str(error)

    def close(self) -> None:
        if self._database:
            self._database.close()

    def _trend(self, database: Database, run: LatestRun) -> dict[str, Any] | None:
        return self._trends[run.analysis].advance(database, run.revision or 0) if run.analysis else None


class Trend:
    """The mean, by cycle, of the first water content in a method's main table. Flagged rows are left out."""

    def __init__(self, analysis: str, method: str) -> None:
        self._analysis, self._revision = analysis, 0
        self._sums: dict[tuple[int, str], tuple[float, int, int]] = {}
        self._summary: dict[str, Any] | None = None
        try:
            table = tables_of(method)[0]
            self._table, self._column = table.name, next((name for name in table.columns if "theta" in name), "")
        except InputError:  # the site has a newer wetfront
            self._table = self._column = ""

    def advance(self, database: Database, revision: int) -> dict[str, Any] | None:
        if not self._column or revision <= self._revision:
            return self._summary
        after = self._revision
        if revision - after > MAX_RESULTS:
            after = max(after, revision_before_last(database, self._analysis, self._table, MAX_RESULTS))
        try:
            for _, result in ResultStore(database).glance(self._analysis, after, MAX_RESULTS, self._table):
                self._take(result)
        except (
            InputError,
            WithheldError,
            ValueError,
            TypeError,
        ):  # one site's damaged result must not blank the other sites
            self._sums = {}
        self._sums = dict(sorted(self._sums.items())[-MAX_RESULTS:])
        self._revision, self._summary = revision, self._summarise()
        return self._summary

    def _take(self, result: Result) -> None:
        theta = np.array(result.columns.get(self._column, ()), float)
        flagged = np.array([bool(flags) for flags in result.columns.get("flags", [""] * len(theta))], bool)
        unflagged = theta[np.isfinite(theta) & ~flagged]
        self._sums[result.cycle, result.profile] = (float(unflagged.sum()), len(unflagged), len(theta))

    def _summarise(self) -> dict[str, Any] | None:
        by_cycle: dict[int, Any] = defaultdict(lambda: np.zeros(3))
        for (cycle, _), sums in self._sums.items():
            by_cycle[cycle] += sums
        if not by_cycle:
            return None
        every = list(by_cycle)
        cycles = [every[i] for i in np.linspace(0, len(every) - 1, min(len(every), MAX_POINTS)).round().astype(int)]
        means = [round(total / count, 4) if count else None for total, count, _ in map(by_cycle.__getitem__, cycles)]
        _, unflagged, rows = by_cycle[cycles[-1]]
        return {
            "column": self._column,
            "cycles": cycles,
            "means": means,
            "sound_rows": int(unflagged),
            "rows": int(rows),
        }
