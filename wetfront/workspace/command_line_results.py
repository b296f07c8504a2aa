"""Finds the analyses that `wetfront analyse` made of what was opened, and copies them in as versions."""

import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from interpretation.analysis.origins import ORIGINS, Origin, read_origins, result_folders
from storage.db.database import RAW, RESULTS
from storage.db.recovery.opening import read_results
from survey_model.errors import WetfrontError
from wetfront.workspace.imports import Imports
from wetfront.workspace.source import Source
from wetfront.workspace.store import RunStore

COMMAND_LINE = "command line"
"""The `source` of an analysis of an index, once it has been given a run."""


class CommandLineResults:
    """An analysis of an index belongs here if it is of the opened index, or if all its `files` were opened."""

    def __init__(self, source: Source, files: set[Path], store: RunStore, imports: Imports) -> None:
        self._source, self._files, self._store, self._imports = source, files, store, imports
        self._read_bytes: dict[Path, int] = {}

    def fetch(self, tell: Callable[[str], None]) -> int:
        """Copy the analyses that are new, oldest first, and return how many there were."""
        count = 0
        for folder in dict.fromkeys([*result_folders(), *self._source.results, self._source.folder, self._store.data]):
            for origin in self._new_origins(folder):
                try:
                    count += self._copy(folder, origin)
                except WetfrontError as error:
                    tell(f"an analysis in {folder} can't be shown: {error}")
        return count

    def _new_origins(self, folder: Path) -> list[Origin]:
        try:
            size = (folder / ORIGINS).stat().st_size
            origins = [] if size == self._read_bytes.get(folder) else read_origins(folder)
        except OSError:  # the folder was removed, or is on a drive that isn't there
            return []
        self._read_bytes[folder] = size
        return [origin for origin in origins if self._belongs_here(origin)]

    def _belongs_here(self, origin: Origin) -> bool:
        source = self._source
        if source.kind == "data":
            return origin.path == source.path / RAW
        return origin.path == source.path or (bool(origin.rows) and {row.file for row in origin.rows} <= self._files)

    def _copy(self, folder: Path, origin: Origin) -> bool:
        # The copy of an index's analysis has a UUID of its own, as it may lie in the same database as the original.
        copy_id = str(uuid.uuid5(uuid.UUID(origin.analysis), COMMAND_LINE)) if origin.rows else origin.analysis
        if self._store.results.analysis(copy_id) or not (folder / RESULTS).is_file():
            return False
        with read_results(folder) as results:
            analysis = results.analysis(origin.analysis)
            if analysis is None:
                return False
            copy = analysis
            if origin.rows:
                run = self._imports.run_of(origin.rows, origin.readings)
                copy = replace(analysis, id=copy_id, run=run, source=COMMAND_LINE)
            self._store.results.copy_from(results, analysis.id, copy)
        return True
