"""Chooses how many processes an offline analysis uses, and starts them."""

import gc
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar

import numpy as np

from interpretation.method import find_method
from interpretation.parallel.pool import Pool
from interpretation.parallel.shared_steps import SharedSteps
from interpretation.parallel.steps import ONE_PROCESS, ParallelMethod, Steps
from survey_model.errors import InputError

LEAST_TRACES = 5000
"""A smaller survey is finished before a worker has loaded its libraries."""
_MOST_CORES = 8
"""The part of an analysis that must be done in order leaves no work for more."""

_allowed: ContextVar[int] = ContextVar("allowed", default=_MOST_CORES)


def usable_cores() -> int:
    """Return the number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def at_most_cores(count: int) -> Iterator[None]:
    """Lower the default for the analyses of this thread, when others run beside them."""
    token = _allowed.set(min(count, _MOST_CORES))
    try:
        yield
    finally:
        _allowed.reset(token)


@contextmanager
def shared_steps(method: str, cores: int | None, traces: int) -> Iterator[Steps]:
    """Yield the steps for a survey of about so many traces. `cores` is the user's choice."""
    if cores is not None and cores < 1:
        raise InputError("the number of cores must be at least 1")
    count = cores or (min(usable_cores(), _allowed.get()) if traces >= LEAST_TRACES else 1)
    if count < 2:
        yield ONE_PROCESS
        return
    # The workers start first, so that they load the method while this process does.
    with closing(Pool(count - 1, _warm_up, method)) as pool:
        if not issubclass(find_method(method), ParallelMethod):
            pool.close()
        yield SharedSteps(pool) if len(pool) else ONE_PROCESS


def _warm_up(method: str) -> None:
    """Load the method, and the half of numba that is loaded only when a kernel is first called."""
    gc.disable()  # loading makes many objects and no garbage
    from geophysics.signal.trace_quality import find_faults

    find_method(method)
    find_faults(np.ones((2, 8), np.float32))
    # Once it has freed a block this large, glibc reuses the memory of smaller arrays and stops paging it in anew.
    np.empty(30 << 20, np.uint8)
    gc.freeze()
    gc.enable()
