"""One writer a file. The operating system drops the lock when its holder dies, however it dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from survey_model.errors import StorageError


@contextmanager
def writer_lock(database: Path, wait_s: float = 0.0) -> Iterator[None]:
    lock = FileLock(f"{database}.lock", thread_local=False)
    try:
        lock.acquire(timeout=wait_s)
    except Timeout:
        raise StorageError(f"another wetfront is writing to {database}: stop it, or use another data folder") from None
    try:
        yield
    finally:
        lock.release()
