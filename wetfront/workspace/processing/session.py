"""Keeps the last profiles' processed passes between requests, so that a change reruns only the steps from there on."""

import threading
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from interpretation.processing.batch import slice_cycle
from interpretation.processing.pipeline import Pipeline
from interpretation.processing.recipe import Recipe
from interpretation.processing.sources import Profile, chosen_profiles, index_profiles, run_profiles
from survey_model.errors import InputError
from wetfront.workspace.processing.batch_run import BatchRun
from wetfront.workspace.workspace import Workspace

if TYPE_CHECKING:
    from xarray import Dataset


class ProcessingSession:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._lock = workspace, threading.Lock()
        self.batch = BatchRun(workspace.store.data / "processed")
        self._profiles = lru_cache(1)(self._list_profiles)
        self._pipeline = lru_cache(2)(self._new_pipeline)
        self._slices = lru_cache(2)(self._cut_slices)

    def profiles(self, run: str | None) -> list[Profile]:
        return self._profiles(*self._version(run))

    def result(self, run: str | None, profile: str, cycle: int, recipe: Recipe) -> "Dataset":
        with self._lock:
            return self._pipeline(self._version(run), profile).result(cycle, recipe.steps)

    def slices(self, run: str | None, cycle: int, recipe: Recipe) -> "Dataset":
        if recipe.slices is None:
            raise InputError("the recipe has no time slices")
        with self._lock:
            return self._slices(self._version(run), cycle, recipe)

    def partial_result(
        self, run: str | None, profile: str, cycle: int, steps: list[Any]
    ) -> tuple["Dataset", str | None]:
        """Return the pass after as many steps as work, and the reason why the next one doesn't."""
        result = self.result(run, profile, cycle, Recipe())
        for count in range(1, len(steps) + 1):
            try:
                result = self.result(run, profile, cycle, Recipe.parse({"format": 1, "steps": steps[:count]}))
            except InputError as error:
                return result, str(error)
        return result, None

    def _version(self, run: str | None) -> tuple[str, Any]:
        """Return what changes whenever the passes do: the index's revision, or the end of the run's log."""
        if index := self._workspace.index:
            return "", index.state.revision
        log = self._workspace.store.log
        found = log.run(run or "latest").id
        return found, log.head(found).seq

    def _list_profiles(self, run: str, _revision: Any) -> list[Profile]:
        index = self._workspace.index
        return index_profiles(index.rows()) if index else run_profiles(self._workspace.store.log, run)

    def _new_pipeline(self, version: tuple[str, Any], name: str) -> Pipeline:
        (profile,) = chosen_profiles(self._profiles(*version), [name])
        return Pipeline(profile.cycles, profile.load)

    def _cut_slices(self, version: tuple[str, Any], cycle: int, recipe: Recipe) -> "Dataset":
        return slice_cycle(chosen_profiles(self._profiles(*version), None), cycle, recipe)
