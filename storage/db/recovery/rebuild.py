"""Makes a sound file from a damaged one, and puts it in the damaged one's place."""

import os
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from storage.db.database import Database
from storage.db.heads import heads_path, read_heads
from storage.db.log import Log
from storage.db.recovery.merge_log import LogMerger
from storage.db.recovery.merge_results import ResultsMerger
from storage.db.recovery.pages import Pages
from storage.db.recovery.sources import FileSource
from survey_model.errors import DamageError, StorageError

DAMAGED_FOLDER = "damaged"
_ENDINGS = ("", "-wal", "-shm", "-journal", ".heads")


@dataclass
class Salvaged:
    is_empty: bool = False
    lost_runs: dict[str, int] = field(default_factory=dict)
    """The runs of which nothing is left, with the number of records that they had."""
    lost_ends: dict[str, int] = field(default_factory=dict)
    """The runs that have lost their last records, with the number of the first of those."""
    losses: list[str] = field(default_factory=list)
    """All that the log lacks, in words."""
    set_aside: Path | None = None

    def describe_lost_runs(self) -> list[str]:
        return [f"run {run} is lost, with all its {records:,} records" for run, records in self.lost_runs.items()]


def salvage(source: Path, target: Path, is_log: bool, fill: bool = True) -> Salvaged:
    """Write all that is sound of a log, or of results, to a new file. The source doesn't change."""
    remove(target)
    with Pages(source) as pages, Database(target, create=True) as database:
        if not is_log:
            merger = ResultsMerger(database)
            merger.take(FileSource(pages, str(source)))
            merger.finish()
            return Salvaged(merger.is_empty)
        log_merger = LogMerger(database)
        log_merger.take_first(FileSource(pages, str(source)), read_heads(source))
        log_merger.finish(fill)
        return summarise(log_merger, Log(database))


def summarise(merger: LogMerger, log: Log) -> Salvaged:
    present = log.run_ids()
    lost_runs = {run: reached.seq for run, reached in merger.reached.items() if run not in present}
    lasts = {run: merger.last_original(run) for run in present}
    lost_ends = {run: last + 1 for run, last in lasts.items() if last < log.head(run).seq}
    salvaged = Salvaged(not present and not lost_runs, lost_runs, lost_ends)
    salvaged.losses = salvaged.describe_lost_runs() + [
        f"run {run}: {one}" for run in present for one in log.losses(run)
    ]
    return salvaged


def rebuild(path: Path, is_log: bool, fill: bool = True) -> Salvaged:
    """Replace a damaged file, and keep it in `damaged/`. The caller is its one writer, and has closed it."""
    partial = Path(f"{path}.partial")
    try:
        salvaged = salvage(path, partial, is_log, fill)
        partial.replace(f"{path}.rebuilt")
        salvaged.set_aside = finish_rebuild(path)
    except (OSError, StorageError) as error:
        remove(partial)
        raise DamageError(f"{path} is damaged, and couldn't be rebuilt: {error}") from None
    return salvaged


def finish_rebuild(path: Path) -> Path | None:
    """Swap in a rebuilt file, if there is one. After a crash in mid-swap, this completes it."""
    if not (rebuilt := Path(f"{path}.rebuilt")).exists():
        return None
    folder = set_aside(path)
    if (heads := heads_path(Path(f"{path}.partial"))).exists():
        heads.replace(heads_path(path))
    rebuilt.replace(path)
    if os.name == "posix":  # commits to the new file are only as durable as its name
        descriptor = os.open(path.parent, os.O_RDONLY)
        os.fsync(descriptor)
        os.close(descriptor)
    return folder


def set_aside(path: Path) -> Path:
    """Move a database and its side files to a new folder, and return that."""
    stem = path.parent / DAMAGED_FOLDER / f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    folder = next(one for number in count() if not (one := Path(f"{stem}-{number}" if number else stem)).exists())
    folder.mkdir(parents=True)
    for file in (Path(f"{path}{ending}") for ending in _ENDINGS):
        if file.exists():
            file.rename(folder / file.name)
    return folder


def remove(path: Path) -> None:
    for ending in _ENDINGS:
        Path(f"{path}{ending}").unlink(missing_ok=True)
