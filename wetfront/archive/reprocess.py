"""Analyses an archive's runs again, with one task for each run.

A worker writes only in a scratch folder of its own, and hands the files back. This process alone writes the output, a
whole folder at a time, so a worker that dies, or a task that runs twice, can't leave a half-written file.
"""

import hashlib
import json
import logging
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from interpretation.analysis import offline, outputs
from interpretation.analysis.options import parse_options
from interpretation.analysis.versions import latest_request
from interpretation.method import find_method
from storage.db.database import RAW, is_url, locate
from storage.db.lock import writer_lock
from storage.db.recovery.opening import read_log
from survey_model.errors import DamageError, InputError, NotFoundError, WetfrontError
from survey_model.version import VERSION

Files = dict[str, bytes]
_STAMP = "request.sha256"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    source: str = field(repr=False)  # a URL may hold a password
    site: str
    run: str
    head: int
    method: str | None
    settings: dict[str, Any]
    figures: bool
    awaited: str | None = None
    """Set if a server lacks some of the run's traces."""
    version: str = VERSION

    @property
    def fingerprint(self) -> str:
        fields = {name: value for name, value in vars(self).items() if name != "awaited"}
        asked = json.dumps(fields | {"source": None}, sort_keys=True, default=repr)
        return hashlib.sha256(asked.encode()).hexdigest()


@dataclass(frozen=True)
class Done:
    site: str
    run: str
    outcome: str
    """`done`, `unchanged`, `skipped` or `failed`."""
    detail: str
    """The folder, or the cause."""


Spread = Callable[[Sequence[Job]], Iterator[tuple[Job, Files | str]]]
"""Carries out jobs, in any order. Each gives its files, or the cause of its failure."""


def find_jobs(
    archive: str, method: str | None, options: Sequence[str], sites: Sequence[str], runs: Sequence[str], figures: bool
) -> list[Job]:
    """Return a job for each run, the longest first so that workers end together. Of a run's copies, the longest is used."""
    jobs: dict[str, Job] = {}
    for source in _sources(archive):
        with ExitStack() as stack:
            try:
                log = stack.enter_context(read_log(source))
            except DamageError as error:  # one folder must not stop the archive
                logger.warning("%s", error)
                continue
            for run in log.runs():
                if (sites and run.site not in sites) or (runs and not run.id.startswith(tuple(runs))):
                    continue
                head = log.head(run.id).seq
                if run.id not in jobs or head > jobs[run.id].head:
                    chosen = method or (asked.method if (asked := latest_request(log, run)) else None)
                    settings = parse_options(find_method(chosen), options) if chosen and (method or options) else {}
                    jobs[run.id] = Job(source, run.site, run.id, head, chosen, settings, figures, log.awaited(run.id))
    if not jobs:
        raise NotFoundError("the archive holds no such run" if sites or runs else "the archive holds no run")
    return sorted(jobs.values(), key=lambda job: -job.head)


def reprocess(jobs: Sequence[Job], out: Path, spread: Spread) -> Iterator[Done]:
    """Leave each run's results in `out/SITE/RUN`. A run that fails doesn't stop the others."""
    out.mkdir(parents=True, exist_ok=True)
    with writer_lock(out / "reprocess"):
        waiting = []
        for job in jobs:
            stamp = _folder(out, job) / _STAMP
            if job.awaited:
                yield Done(job.site, job.run, "skipped", job.awaited)
            elif job.method is None:
                yield Done(job.site, job.run, "skipped", "its plan names no method; give --method")
            elif stamp.is_file() and stamp.read_bytes() == job.fingerprint.encode():
                yield Done(job.site, job.run, "unchanged", str(stamp.parent))
            else:
                waiting.append(job)
        for job, files in spread(waiting) if waiting else ():
            if isinstance(files, str):
                yield Done(job.site, job.run, "failed", " ".join(files.split()))
            else:
                _store(files | {_STAMP: job.fingerprint.encode()}, _folder(out, job))
                yield Done(job.site, job.run, "done", str(_folder(out, job)))


def carry_out(job: Job) -> Files | str:
    """Return the files that `wetfront analyse` writes for a run, or why it failed: an exception may not be picklable."""
    if job.version != VERSION:
        return f"a worker has wetfront {VERSION}, not {job.version}"
    try:
        with tempfile.TemporaryDirectory(prefix="wetfront-") as scratch:
            folder = Path(scratch)
            with offline.analyse(str(job.method), job.source, folder, job.settings, run=job.run) as reader:
                outputs.write_tables(reader, folder)
                if job.figures:
                    outputs.write_figures(reader, folder)
            return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}
    except Exception as error:
        return str(error) if isinstance(error, WetfrontError) else repr(error)


def serially(jobs: Sequence[Job]) -> Iterator[tuple[Job, Files | str]]:
    return ((job, carry_out(job)) for job in jobs)


def _sources(archive: str) -> list[str]:
    if is_url(archive):
        return [archive]
    path = Path(archive).resolve()
    if not path.is_dir():
        return [str(locate(path, RAW))]
    if found := sorted(map(str, path.rglob(RAW))):
        return found
    raise InputError(f"there is no {RAW} in {archive} or below it")


def _folder(out: Path, job: Job) -> Path:
    return out / _safe(job.site) / _safe(job.run)


def _safe(name: str) -> str:
    """Make a name safe for a folder, since any site can write any name to a shared server."""
    return re.sub(r"[^\w.-]+", "_", name)[:64].strip(".") or "_"


def _store(files: Files, folder: Path) -> None:
    """Results that are there already move aside, to `RUN.1` and so on."""
    partial = folder.with_name(f"{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    for name, content in files.items():
        (partial / Path(name).name).write_bytes(content)
    if folder.exists():
        names = (folder.with_name(f"{folder.name}.{number}") for number in count(1))
        folder.rename(next(name for name in names if not name.exists()))
    partial.rename(folder)
