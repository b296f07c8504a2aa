"""Opens an SQLite file or a PostgreSQL server, and brings its schema up to date."""

import os
import re
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar

from sqlalchemy import Connection, Engine, Executable, QueuePool, Table, create_engine, inspect, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import SQLAlchemyError

from storage.db.schema import REVISIONS, analyses, metadata, progress, runs
from survey_model.errors import DamageError, NotFoundError, StorageError

T = TypeVar("T")

RAW = "raw.db"
RESULTS = "results.db"
_MIGRATION_LOCK = 0x77657466
_WAL_PAGES, _HURRIED_WAL_PAGES = 1_000, 8_000
_CERTIFICATE_HINT = " In the URL, `sslrootcert=FILE` names the authority that signed the server's certificate."
_DAMAGE_CODES = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_IOERR_READ,
    sqlite3.SQLITE_IOERR_CORRUPTFS,
)


def is_url(place: str | Path) -> bool:
    return isinstance(place, str) and place.startswith(("postgresql", "postgres:"))


def locate(place: str | Path, name: str) -> str | Path:
    """Return where `raw.db` or `results.db` is, given a data folder, a database file or a server's URL."""
    if is_url(place):
        return place
    path = Path(place)
    if path.is_dir():
        return path / name
    return path.with_name(name) if path.name in (RAW, RESULTS) else path


class Database:
    """Safe to share between threads. Every failure is a `StorageError` that holds no password.

    Only the file's writer gives `create`. With `deferred`, nothing is read until `prepare`.
    """

    def __init__(self, place: str | Path, create: bool = False, deferred: bool = False) -> None:
        self.on_server, self._create = is_url(place), create
        self.path = None if self.on_server else Path(place)
        self.on_damage: Callable[[DamageError], None] | None = None
        """Puts a sound file in place of the damaged one, or calls `redirect`."""
        self.generation = 0
        """Grows whenever the file is replaced."""
        self.exclusive = threading.RLock()
        """Held while this process writes to the file or replaces it."""
        if self.path is None:
            self.name, self._engine = _server_engine(str(place))
        elif create or self.path.is_file():
            self.name, self._engine = str(place), _file_engine(self.path, create)
        else:
            raise NotFoundError(f"there is no database at {place}")
        self._file_id = self._present_file_id()
        try:
            if not deferred:
                self.prepare()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close every connection. The next use opens another."""
        self._engine.dispose()

    def redirect(self, path: Path) -> None:
        """Read another file from now on, under the same name."""
        self.close()
        self.path, self._engine = path, _file_engine(path, self._create)

    @contextmanager
    def reading(self, checking: bool = False) -> Iterator[Connection]:
        """With `checking`, a missing table, column or index counts as damage."""
        if (file_id := self._present_file_id()) not in (None, self._file_id):
            self._file_id, self.generation = file_id, self.generation + 1
            self.close()
        try:
            with self._engine.connect() as connection:
                yield connection
        except (SQLAlchemyError, sqlite3.Error, UnicodeDecodeError) as error:
            original = getattr(error, "orig", None) or error
            cause = " ".join(str(original).split())[:300]
            # One byte of the header can make SQLite take a writable file for read-only.
            is_refused = getattr(original, "sqlite_errorcode", 0) == sqlite3.SQLITE_READONLY
            if _is_damage(original, checking) or (is_refused and self._create and os.access(self.name, os.W_OK)):
                raise self.damage(cause) from None
            hint = _CERTIFICATE_HINT * ("root certificate file" in cause)
            raise StorageError(f"{self.name}: {cause}{hint}") from None

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One transaction, which is on the disk when the block ends."""
        with self.exclusive, self.reading() as connection, connection.begin():
            if not self.on_server:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def put_off_checkpoint(self, connection: Connection, is_hurried: bool) -> None:
        """A commit is safe once it is in the write-ahead log. A hurried one leaves the copy to the main file to a later one."""
        if not self.on_server:
            connection.exec_driver_sql(f"PRAGMA wal_autocheckpoint={_HURRIED_WAL_PAGES if is_hurried else _WAL_PAGES}")

    def damage(self, cause: str) -> DamageError:
        return DamageError(f"{self.name} is damaged: {cause}")

    def surviving(self, work: Callable[[], T]) -> T:
        """Do the work. If it meets damage, have `on_damage` deal with that while writers wait, and do it again."""
        generation = self.generation
        try:
            return work()
        except DamageError as error:
            if self.on_damage is None:
                raise
            with self.exclusive:
                if generation == self.generation:  # or else another thread has dealt with it
                    self.on_damage(error)
                    self._file_id, self.generation = self._present_file_id(), self.generation + 1
        return work()

    def fetch(self, query: Executable, parameters: dict[str, Any] | None = None) -> Sequence[Any]:
        def fetch_all() -> Sequence[Any]:
            with self.reading() as connection:
                return connection.execute(query, parameters).all()

        return self.surviving(fetch_all)

    def scalar(self, query: Executable) -> Any:
        """Return the one value of an aggregate."""
        return self.fetch(query)[0][0]

    def check_structure(self, *tables: Table) -> None:
        """Have SQLite check these tables against their indexes, or else the whole file. That reads all their pages."""
        if not self.on_server:
            with self.reading(checking=True) as connection:
                for part in [table.name for table in tables] or ["1"]:
                    if (verdict := connection.exec_driver_sql(f"PRAGMA integrity_check({part})").scalar()) != "ok":
                        raise self.damage(str(verdict).splitlines()[-1])

    def put(self, connection: Connection, table: Table, rows: Sequence[dict[str, Any]], replace: bool = False) -> None:
        """Insert rows. One whose key exists is left as it was, or replaced."""
        if not rows:
            return
        insert = (postgresql if self.on_server else sqlite).insert(table)
        if replace:
            fresh = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
            connection.execute(insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=fresh), rows)
        else:
            connection.execute(insert.on_conflict_do_nothing(), rows)

    def prepare(self) -> None:
        """Check that this is a wetfront database, or make it one, and bring its schema up to date."""
        if self.path and not self._create and not self.path.stat().st_size:
            raise self.damage("it is empty")  # and SQLite would delete its write-ahead log
        with self.reading(checking=True) as connection:
            tables = set(inspect(connection).get_table_names())
            versioned = "alembic_version" in tables
            found = connection.scalar(text("SELECT version_num FROM alembic_version")) if versioned else None
        is_ours = tables & {"analyses", "progress"} or not (tables or self._create)
        if self.path and is_ours and not re.fullmatch("[0-9]{4}", str(found)):
            raise self.damage("its tables can't be found")
        if found is None and (not self._create or (tables and not self.on_server)):
            raise StorageError(f"{self.name} isn't a wetfront database")
        if found is not None and found not in REVISIONS:
            raise StorageError(f"{self.name} has schema {found}, which is newer than this wetfront's: upgrade wetfront")
        if self._create and not self.on_server:
            with self.reading() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
        if found != REVISIONS[-1]:
            self._migrate()
        elif not self.on_server:
            with self.reading(checking=True) as connection:
                for table in metadata.tables.values():
                    connection.execute(table.select().limit(0))
            self.check_structure(runs, analyses, progress)

    def _present_file_id(self) -> int | None:
        try:
            return self.path.stat().st_ino if self.path else None
        except OSError:
            return None

    def _migrate(self) -> None:
        from alembic import command
        from alembic.config import Config

        settings = Config()
        settings.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        with self.writing() as connection:
            if self.on_server:  # two sites may meet an empty server at once
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            settings.attributes["connection"] = connection
            command.upgrade(settings, "head")


def _is_damage(error: BaseException, checking: bool) -> bool:
    if isinstance(error, UnicodeDecodeError) or "Could not decode to UTF-8" in str(error):
        return True
    code = getattr(error, "sqlite_errorcode", 0)
    return code in _DAMAGE_CODES or code & 0xFF in _DAMAGE_CODES or (checking and code == sqlite3.SQLITE_ERROR)


def _reader_options(path: Path) -> str:
    """A reader leaves a write-ahead log as it is. On read-only media SQLite can't make that log's side files."""
    is_frozen = not os.access(path.parent, os.W_OK)
    if not Path(f"{path}-wal").exists():
        return "immutable=1" if is_frozen else "mode=rw"  # a read-only connection would leave side files behind
    if is_frozen and not Path(f"{path}-shm").exists():
        return f"mode=ro&vfs={'win32' if os.name == 'nt' else 'unix'}-none"
    return "mode=ro"


def _file_engine(path: Path, is_writer: bool) -> Engine:
    def connect() -> sqlite3.Connection:
        options = "mode=rwc" if is_writer else _reader_options(path)
        address = f"{path.resolve().as_uri()}?{options}"
        connection = sqlite3.connect(address, uri=True, timeout=60, isolation_level=None, check_same_thread=False)
        try:
            if options.endswith("-none"):
                connection.execute("PRAGMA locking_mode=EXCLUSIVE")  # which keeps the log's index in memory
            connection.execute("PRAGMA cell_size_check=ON")  # so that a damaged page is an error, and isn't written to
            connection.execute("PRAGMA synchronous=FULL")
            connection.execute("PRAGMA fullfsync=ON")  # without it, macOS leaves commits in the drive's cache
        except BaseException:
            connection.close()
            raise
        return connection

    return create_engine("sqlite://", creator=connect, poolclass=QueuePool, max_overflow=-1, hide_parameters=True)


def _server_engine(url: str) -> tuple[str, Engine]:
    try:
        parsed = make_url(url).set(drivername="postgresql+psycopg")
    except (SQLAlchemyError, ValueError):
        raise StorageError("a PostgreSQL URL looks like postgresql://user:password@host:5432/database") from None
    if "@" in f"{parsed.host}{parsed.database}":  # the rest of the password would be taken for the host, and shown
        raise StorageError("in a PostgreSQL URL, write an @ in the password as %40")
    # These timeouts turn a silently lost connection into an error.
    limits = {"connect_timeout": 10, "keepalives_idle": 20, "keepalives_interval": 5, "tcp_user_timeout": 60_000}
    name = f"PostgreSQL at {parsed.host or 'localhost'}:{parsed.port or 5432}/{parsed.database or ''}"
    return name, create_engine(parsed, connect_args=limits, pool_pre_ping=True, hide_parameters=True)
