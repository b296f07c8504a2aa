"""Runs a recipe on every pass in a thread, into a new folder each time, and reports how far it is."""

import itertools
import shutil
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from interpretation.figures.saving import FigureOptions
from interpretation.processing.batch import Processed, count_outcomes, process_profiles
from interpretation.processing.recipe import Recipe
from interpretation.processing.sources import Profile
from survey_model.errors import NotFoundError, StateError

_MOST_FAILURES_SHOWN = 100


class BatchRun:
    def __init__(self, parent: Path) -> None:
        self._parent, self._lock, self._stopping = parent, threading.Lock(), threading.Event()
        self._folder: Path | None = None
        self._outcomes: list[Processed] = []
        self._total, self._running = 0, False

    def start(
        self, profiles: Sequence[Profile], recipe: Recipe, formats: Sequence[str], options: FigureOptions
    ) -> None:
        with self._lock:
            if self._running:
                raise StateError("a recipe is being run on all files already; wait for it, or stop it")
            folders = (self._parent / f"{number:03}" for number in itertools.count(1))
            self._folder = next(folder for folder in folders if not folder.exists())
            self._outcomes, self._total, self._running = [], count_outcomes(profiles, recipe), True
            self._stopping.clear()
            work = process_profiles(profiles, recipe, self._folder, formats, options)
            threading.Thread(target=self._run, args=[work], name="processing", daemon=True).start()

    def stop(self) -> None:
        """The pass that is under way is finished, and all that was written stays."""
        self._stopping.set()

    def status(self) -> dict[str, Any]:
        running, outcomes = self._running, list(self._outcomes)
        failures = [f"{outcome.name}: {outcome.error}" for outcome in outcomes if outcome.error]
        return {
            "running": running,
            "done": len(outcomes) - len(failures),
            "failed": len(failures),
            "total": self._total,
            "failures": failures[:_MOST_FAILURES_SHOWN],
            "folder": self._folder and str(self._folder),
        }

    def archive(self) -> Path:
        """Return a ZIP file of the last run's folder."""
        with self._lock:
            if self._running:
                raise StateError("the files are still being processed")
            if self._folder is None or not self._folder.exists():
                raise NotFoundError("no recipe has been run on all files yet")
            return Path(shutil.make_archive(str(self._parent / "last"), "zip", self._folder))

    def _run(self, work: Iterator[Processed]) -> None:
        try:
            for outcome in work:
                self._outcomes.append(outcome)
                if self._stopping.is_set():
                    break
        except Exception as error:  # the page must learn why the work ended, whatever the cause
            self._outcomes.append(Processed("the remaining files", error=str(error) or repr(error)))
        finally:
            self._running = False
