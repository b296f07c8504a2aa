"""Copies a data folder, also while a run is being recorded."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from storage.db.database import RAW, RESULTS, Database, locate
from storage.db.heads import heads_path, read_heads, write_heads
from storage.db.recovery.rebuild import remove
from storage.db.recovery.verify import Verification, verified
from survey_model.errors import InputError, NotFoundError, StorageError

PLANS = "plans"


def backup(data: Path, target: Path) -> tuple[list[Path], Verification]:
    """Copy each database as it was at one moment, and return the copies and the damage found. A damaged one is rebuilt."""
    source = Path(locate(data, RAW))
    if not source.is_file():
        raise NotFoundError(f"there is no database at {source}")
    prepare_new_folder(target, "back up")
    with verified(data) as (found, log, store):
        assert log
        heads = read_heads(log.database.path)
        # The results come first, so that the copy holds no result whose traces it lacks.
        databases = {RESULTS: store and store.database, RAW: log.database}
        for name, database in databases.items():
            if database:
                _copy(database, partial_path(target, name))
    write_heads(partial_path(target, RAW), heads)
    copy_plans(source.parent, target)
    return complete_new_folder(target), found


def partial_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.partial"


def prepare_new_folder(folder: Path, verb: str) -> None:
    """Refuse a folder that holds data, but clear what an interrupted attempt left. `raw.db.partial` marks such a one."""
    if (folder / RAW).exists() or ((folder / RESULTS).exists() and not partial_path(folder, RAW).exists()):
        raise InputError(f"{folder} holds a database already: {verb} to a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / RESULTS, partial_path(folder, RESULTS), partial_path(folder, RAW)):
        remove(path)
    partial_path(folder, RAW).touch()


def complete_new_folder(folder: Path) -> list[Path]:
    if (heads := heads_path(partial_path(folder, RAW))).exists():
        heads.replace(heads_path(folder / RAW))
    return [path.replace(folder / name) for name in (RESULTS, RAW) if (path := partial_path(folder, name)).exists()]


def copy_plans(source: Path, target: Path) -> None:
    for plan in (source / PLANS).glob("*.toml"):
        (target / PLANS).mkdir(exist_ok=True)
        shutil.copyfile(plan, target / PLANS / plan.name)


def _copy(database: Database, partial: Path) -> None:
    with database.reading() as connection:
        original = connection.connection.driver_connection
        assert isinstance(original, sqlite3.Connection)
        try:
            with closing(sqlite3.connect(partial)) as copy:
                original.backup(copy)
        except sqlite3.Error as error:
            remove(partial)
            raise StorageError(f"{database.name} couldn't be copied to {partial.parent}: {error}") from None
    with partial.open("r+b") as file:
        os.fsync(file.fileno())
