"""Works out what the user opened: a radar file, a folder of them, an index, a data folder or a folder of results."""

import hashlib
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from interpretation.analysis.origins import home_folder, read_origins
from storage.db.database import RAW, RESULTS
from storage.formats.radar.reader import HEADER_SUFFIXES, radar_files
from survey_model.errors import InputError

INDEX = "index.csv"


@dataclass(frozen=True)
class Source:
    kind: Literal["file", "folder", "index", "data"]
    path: Path
    """Absolute. A folder that holds an `index.csv` is of the kind `folder`."""
    results: tuple[Path, ...] = ()
    """The folder of `wetfront analyse` that led here, if that is what was opened."""

    @property
    def folder(self) -> Path:
        return self.path if self.kind in ("folder", "data") else self.path.parent

    @property
    def name(self) -> str:
        return self._identity.name or "survey"

    @property
    def default_data(self) -> Path:
        """A data folder that can be written is its own. Anything else gets one in the user's home folder."""
        if self.kind == "data" and all(os.access(path, os.W_OK) for path in (self.path, self.path / RAW)):
            return self.path
        digest = hashlib.sha256(os.fsencode(self._identity)).hexdigest()[:12]
        return home_folder() / "opened" / f"{re.sub(r'[^A-Za-z0-9_-]+', '_', self.name)[:40]}-{digest}"

    @property
    def _identity(self) -> Path:
        """A folder and its `index.csv` are the same survey."""
        return self.folder if self.path.name == INDEX else self.path


def find_source(path: Path) -> Source:
    if not path.exists():
        raise InputError(f"{path} doesn't exist")
    path = path.resolve()
    if path.is_file() and path.name in (RAW, RESULTS):
        path = path.parent
    if path.is_file():
        is_radar = path.suffix.lower() in (*HEADER_SUFFIXES, *HEADER_SUFFIXES.values(), ".nc")
        return Source("file" if is_radar else "index", path)
    if (path / RAW).is_file():
        return Source("data", path)
    if (path / RESULTS).is_file() and not (path / INDEX).is_file() and not radar_files(path):
        return _source_of_results(path)
    return Source("folder", path)


def _source_of_results(folder: Path) -> Source:
    """Open what the folder's last analysis was made from."""
    origins = read_origins(folder)
    if not origins:
        raise InputError(
            f"{folder} holds results, but no record of the survey that they came from; open the survey itself"
        )
    path = origins[-1].path
    if not path.exists():
        raise InputError(f"the results in {folder} were made from {path}, which is no longer there")
    return replace(find_source(path), results=(folder,))
