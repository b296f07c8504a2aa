"""Opens a log or its results, so that damage costs only the rows that it touched.

A reader goes on in a temporary copy of all that is sound, and changes nothing. The file's one writer rebuilds it.
"""

import math
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache
from pathlib import Path

from storage.db.database import RAW, RESULTS, Database, locate
from storage.db.heads import heads_path, read_heads
from storage.db.log import Log
from storage.db.losses import warn_once
from storage.db.recovery.rebuild import Salvaged, finish_rebuild, rebuild, salvage
from storage.db.results import ResultStore
from survey_model.errors import DamageError, StorageError

Report = Callable[[DamageError, Salvaged], None]
_BETWEEN_REBUILDS_S = 30.0


def warn(error: DamageError, salvaged: Salvaged) -> None:
    done = f"it is rebuilt, and kept in {salvaged.set_aside}" if salvaged.set_aside else "all that is sound is read"
    warn_once("; ".join([str(error), done, *salvaged.describe_lost_runs()]))


@contextmanager
def read_log(place: str | Path, report: Report = warn) -> Iterator[Log]:
    """`place` is a data folder, a database file or a server's URL."""
    with _for_reading(locate(place, RAW), True, report) as database:
        yield Log(database)


@contextmanager
def read_results(place: str | Path, report: Report = warn) -> Iterator[ResultStore]:
    with _for_reading(locate(place, RESULTS), False, report) as database:
        yield ResultStore(database)


@contextmanager
def write_log(folder: Path) -> Iterator[Log]:
    with Database(folder / RAW, create=True, deferred=True) as database:
        Rebuilder(database, True).open()
        yield Log(database)


@contextmanager
def write_results(folder: Path) -> Iterator[ResultStore]:
    with Database(folder / RESULTS, create=True, deferred=True) as database:
        Rebuilder(database, False).open()
        yield ResultStore(database)


class Rebuilder:
    """Rebuilds a writer's file whenever it turns out to be damaged."""

    def __init__(
        self,
        database: Database,
        is_log: bool,
        report: Report = warn,
        fill: bool = True,
        pause: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        """`pause` keeps other processes away from the file. Without `fill`, lost records get no stand-ins."""
        assert database.path
        self._pause = pause
        self._database, self._path, self._is_log, self._report, self._fill = (
            database,
            database.path,
            is_log,
            report,
            fill,
        )
        self._rebuilt_s = -math.inf
        database.on_damage = self.rebuild

    def open(self) -> None:
        """Check the file as a reader first: a writer would discard what follows a bad frame of the write-ahead log."""
        finish_rebuild(self._path)
        try:
            if self._path.exists():
                with Database(self._path, deferred=True) as reader:
                    _check(reader, self._is_log)
            elif read_heads(self._path):
                raise self._database.damage("it is missing")
        except DamageError as error:
            self.rebuild(error)
            self._rebuilt_s = -math.inf
        self._database.prepare()

    def rebuild(self, error: DamageError) -> None:
        if time.monotonic() - self._rebuilt_s < _BETWEEN_REBUILDS_S:  # a failing disk must not be filled with copies
            raise error
        try:
            with self._pause():
                self._database.close()
                salvaged = rebuild(self._path, self._is_log, self._fill)
            self._report(error, salvaged)
        finally:
            self._rebuilt_s = time.monotonic()


@contextmanager
def _for_reading(place: str | Path, is_log: bool, report: Report) -> Iterator[Database]:
    with Database(place, deferred=True) as database:

        def read_a_copy(error: DamageError) -> None:
            database.on_damage = None
            database.close()
            try:
                copy = _sound_copy(Path(place).resolve(), is_log, _stamp(Path(place)))
            except (OSError, StorageError) as failure:
                raise DamageError(f"{error}, and a copy of its sound part couldn't be made: {failure}") from None
            if copy.salvaged.is_empty:
                raise DamageError(f"{place} isn't a wetfront database, or nothing in it can be read")
            held.append(copy)
            database.redirect(copy.path)
            report(error, copy.salvaged)

        held: list[_SoundCopy] = []
        database.on_damage = None if database.on_server else read_a_copy
        database.surviving(lambda: _check(database, is_log))
        yield database


class _SoundCopy:
    """A temporary file, which is deleted with this object or when the process ends."""

    def __init__(self, source: Path, is_log: bool) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="wetfront-"), source.name)
        weakref.finalize(self, shutil.rmtree, self.path.parent, ignore_errors=True)
        self.salvaged = salvage(source, self.path, is_log)


@lru_cache(maxsize=2)  # one command may open a folder several times
def _sound_copy(source: Path, is_log: bool, _stamp: object) -> _SoundCopy:
    return _SoundCopy(source, is_log)


def _stamp(path: Path) -> tuple[object, ...]:
    files = [file.stat() for file in (path, Path(f"{path}-wal"), heads_path(path)) if file.exists()]
    return tuple((file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns) for file in files)


def _check(database: Database, is_log: bool) -> None:
    database.prepare()
    if is_log:
        Log(database).check_heads()
