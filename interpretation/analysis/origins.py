"""What each analysis in a folder of results was made from, so that `wetfront open` can show it and reprocess it."""

import json
import logging
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from storage.formats.index.row import IndexRow
from survey_model.section import Reading

ORIGINS = "origins.jsonl"
_FOLDER_LIST = "result-folders.txt"

_log = logging.getLogger(__name__)


class Origin(BaseModel, frozen=True):
    analysis: str
    path: Path
    """The index or the data folder. It and each row's files are absolute."""
    rows: tuple[IndexRow, ...] = ()
    """The index as it was then. A stored run has none."""
    readings: tuple[Reading, ...] = ()


def record_origin(folder: Path, origin: Origin) -> None:
    with (folder / ORIGINS).open("a", encoding="utf-8") as file:
        # Pydantic's own JSON refuses a file name that isn't valid UTF-8.
        file.write(f"{json.dumps(origin.model_dump(exclude_defaults=True), default=str)}\n")


def read_origins(folder: Path) -> list[Origin]:
    """Return the folder's origins, oldest first. A line that was cut short is left out."""
    origins = []
    with suppress(FileNotFoundError, NotADirectoryError):
        for line in (folder / ORIGINS).read_bytes().splitlines():
            with suppress(ValueError):
                origins.append(Origin.model_validate(json.loads(line)))
    return origins


def with_absolute_paths(row: IndexRow) -> IndexRow:
    paths: dict[str, Any] = {name: value.resolve() for name, value in vars(row).items() if isinstance(value, Path)}
    return replace(row, **paths)


def home_folder() -> Path:
    """Return the folder for what wetfront keeps for this user."""
    return Path(os.environ.get("WETFRONT_HOME") or Path.home() / ".wetfront").absolute()


def remember_result_folder(folder: Path) -> None:
    """Add a folder to the user's list, by which `wetfront open` finds the results of a survey."""
    try:
        if folder.resolve() not in result_folders():
            home_folder().mkdir(parents=True, exist_ok=True)
            with (home_folder() / _FOLDER_LIST).open("ab") as file:
                file.write(os.fsencode(folder.resolve()) + b"\n")
    except OSError as error:  # the analysis itself has succeeded, and the folder can still be opened by its own name
        _log.debug("%s isn't added to the list of result folders: %s", folder, error)


def result_folders() -> list[Path]:
    try:
        return [Path(os.fsdecode(line)) for line in (home_folder() / _FOLDER_LIST).read_bytes().splitlines()]
    except OSError:
        return []
