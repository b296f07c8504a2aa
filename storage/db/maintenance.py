"""Checking and backing up stored data. Both work while a run is being recorded."""

import os
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from storage.db.database import RAW, RESULTS, Database, locate
from storage.db.log import Log, decode, has_valid_checksum
from survey_model.errors import InputError, StorageError
from survey_model.records import Kind


@dataclass
class Verification:
    runs: int = 0
    records: int = 0
    blocks: int = 0
    traces: int = 0
    """In blocks with a valid checksum, including those of spoiled attempts."""
    damaged: list[dict[str, Any]] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.damaged


def verify(log: Log) -> Verification:
    """Check every record's checksum, and that no log has a gap."""
    verification = Verification()
    for run in log.run_ids():
        verification.runs += 1
        seq = 0
        try:
            for row in log.rows(run):
                if row.seq != seq + 1:
                    verification.damaged.append(
                        {"run": run, "seq": seq + 1, "problem": f"missing, up to {row.seq - 1}"}
                    )
                seq = row.seq
                verification.records += 1
                if not has_valid_checksum(row):
                    place = {name: getattr(row, name) for name in ("run", "seq", "kind", "cycle", "profile", "attempt")}
                    verification.damaged.append(place | {"problem": "its checksum is wrong"})
                elif row.kind == Kind.BLOCK:
                    verification.blocks += 1
                    verification.traces += decode(row).traces
        except StorageError as error:
            verification.damaged.append({"run": run, "seq": seq + 1, "problem": f"unreadable from about here: {error}"})
    return verification


def backup(data: Path, target: Path) -> list[Path]:
    """Copy a data folder's databases to a new folder, each as it was at one moment."""
    Database(locate(data, RAW)).close()
    if any((target / name).exists() for name in (RAW, RESULTS)):
        raise InputError(f"{target} holds a database already: back up to a new folder")
    target.mkdir(parents=True, exist_ok=True)
    copies = []
    for name in (RESULTS, RAW):  # results first, so that the copy holds no result whose traces it lacks
        source, partial = Path(locate(data, name)), target / f"{name}.partial"
        if not source.exists():
            continue
        try:
            with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(partial)) as copy:
                original.backup(copy)
        except sqlite3.Error as error:
            partial.unlink(missing_ok=True)
            raise StorageError(f"{source} couldn't be copied to {target}: {error}") from None
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        copies.append(partial.replace(target / name))
    return copies
