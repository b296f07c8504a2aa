"""Worker processes that are ready before a test's first job, and steps to give them."""

import logging
import os
import warnings
from contextlib import closing

from interpretation.parallel.pool import Job, Pool
from tests.support.waiting import until


class ReadyPool(Pool):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        until(lambda: self.collect() or self.is_ready, "the workers", 300)


def jobs_done_by_a_worker():
    with closing(ReadyPool(1, process_id)) as pool:
        pool.share([job := Job(process_id, ())])
        pool.value(job, [])
        return pool.answered


def process_id(*_):
    return os.getpid()


def unchanged(value):
    return value


def dies_outside(parent):
    if os.getpid() != parent:
        os._exit(1)
    return "survived"


def fails(message):
    raise ValueError(message)


def warns():
    warnings.warn("a warning", stacklevel=1)


def logs():
    print("noise on the standard output", flush=True)
    logging.getLogger(__name__).warning("a message")
