"""The data folder behind the page: its log and its results, opened as the daemon opens them."""

import logging
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

from acquisition.engine.log_writer import LogWriter
from storage.db.database import RAW, RESULTS
from storage.db.lock import writer_lock
from storage.db.recovery.opening import write_log, write_results
from survey_model.clock import Clock
from survey_model.errors import StorageError
from survey_model.records import Record

_log = logging.getLogger(__name__)


class RunStore:
    """It stands in for the daemon in the routes that read runs and ask for analyses."""

    def __init__(self, data: Path, stack: ExitStack, lock_log: bool) -> None:
        """Without `lock_log` the log stays free for imports, which lock it themselves."""
        self.data, self.clock = data, Clock()
        self.grown = threading.Event()
        """Set when the log gets a record, such as a request for an analysis."""
        data.mkdir(parents=True, exist_ok=True)
        try:
            for name in (RESULTS, RAW) if lock_log else (RESULTS,):
                stack.enter_context(writer_lock(data / name))
        except StorageError:
            raise StorageError(
                f"another wetfront is using {data}: use its page, stop it, or give --data DIR to work on a copy"
            ) from None
        self.log = stack.enter_context(write_log(data))
        self.results = stack.enter_context(write_results(data))
        writer = LogWriter(self.log, self.clock, self, data / "open.reserve", _log.error)
        self.log_writer = stack.enter_context(closing(writer))

    def offer(self, record: Record) -> None:
        """Take the log writer's word that a record is stored."""
        self.grown.set()

    @property
    def config(self) -> Self:
        """The routes find the folder at `daemon.config.data`."""
        return self

    @property
    def engine(self) -> Self:
        """The routes find the writer at `daemon.engine.log_writer`."""
        return self
