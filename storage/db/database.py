"""Opens an SQLite file or a PostgreSQL server, and brings its schema up to date."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from sqlalchemy import Connection, Engine, QueuePool, Select, Table, create_engine, inspect, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import SQLAlchemyError

from storage.db.schema import REVISIONS
from survey_model.errors import NotFoundError, StorageError

RAW = "raw.db"
RESULTS = "results.db"
_MIGRATION_LOCK = 0x77657466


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
    """Safe to share between threads. Every failure is a `StorageError` that holds no password."""

    def __init__(self, place: str | Path, create: bool = False) -> None:
        self.on_server = is_url(place)
        if self.on_server:
            self.name, self._engine = _server_engine(str(place))
        elif create or Path(place).is_file():
            self.name, self._engine = str(place), _file_engine(Path(place))
        else:
            raise NotFoundError(f"there is no database at {place}")
        try:
            self._prepare(create)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except (SQLAlchemyError, sqlite3.Error) as error:
            cause = " ".join(str(getattr(error, "orig", None) or error).split())
            raise StorageError(f"{self.name}: {cause[:300]}") from None

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One transaction, which is on the disk when the block ends."""
        with self.reading() as connection, connection.begin():
            if not self.on_server:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def fetch(self, query: Select[Any]) -> Sequence[Any]:
        with self.reading() as connection:
            return connection.execute(query).all()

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

    def _prepare(self, create: bool) -> None:
        with self.reading() as connection:
            tables = inspect(connection).get_table_names()
            versioned = "alembic_version" in tables
            found = connection.scalar(text("SELECT version_num FROM alembic_version")) if versioned else None
        if found is None and (not create or (tables and not self.on_server)):
            raise StorageError(f"{self.name} isn't a wetfront database")
        if found is not None and found not in REVISIONS:
            raise StorageError(f"{self.name} has schema {found}, which is newer than this wetfront's: upgrade wetfront")
        if create and not self.on_server:
            with self.reading() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
        if found != REVISIONS[-1]:
            self._migrate()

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


def _file_engine(path: Path) -> Engine:
    # On read-only media SQLite can't make the side files of its write-ahead log, and needs none if there is no log.
    frozen = path.is_file() and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    address = path.resolve().as_uri() + ("?immutable=1" if frozen else "")

    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(address, uri=True, timeout=60, isolation_level=None, check_same_thread=False)
        try:
            connection.execute("PRAGMA synchronous=FULL")
            connection.execute("PRAGMA fullfsync=ON")  # without it, macOS leaves commits in the drive's cache
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    return create_engine("sqlite://", creator=connect, poolclass=QueuePool, max_overflow=-1, hide_parameters=True)


def _server_engine(url: str) -> tuple[str, Engine]:
    try:
        parsed = make_url(url).set(drivername="postgresql+psycopg")
    except (SQLAlchemyError, ValueError):
        raise StorageError("a PostgreSQL URL looks like postgresql://user:password@host:5432/database") from None
    # These timeouts turn a silently lost connection into an error.
    limits = {"connect_timeout": 10, "keepalives_idle": 20, "keepalives_interval": 5, "tcp_user_timeout": 60_000}
    name = f"PostgreSQL at {parsed.host or 'localhost'}:{parsed.port or 5432}/{parsed.database or ''}"
    return name, create_engine(parsed, connect_args=limits, pool_pre_ping=True, hide_parameters=True)
