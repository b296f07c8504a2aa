"""The readers log what they leave out of a table. The page's user sees no terminal, so those warnings are collected."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def reader_warnings() -> Iterator[list[str]]:
    """Yield a list that fills with the warnings that `storage.formats` logs in this thread."""
    logger, collector = logging.getLogger("storage.formats"), _Collector(logging.WARNING)
    thread = threading.get_ident()
    collector.addFilter(lambda record: record.thread == thread)
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)


class _Collector(logging.Handler):
    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())
