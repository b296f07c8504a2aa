"""Reads a few sections ahead of a method, so that other processes can work on them."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from interpretation.long_traces import is_long
from interpretation.method import Method
from interpretation.parallel.shared_steps import SharedSteps
from interpretation.parallel.steps import ParallelMethod, Steps
from survey_model.section import Section

T = TypeVar("T")
S = TypeVar("S", Section, Section | None)

_MOST_BYTES = 32 << 20
_MOST_ITEMS = 2000
"""A log may hold a long stretch of records with no complete pass among them."""


def read_ahead(items: Iterable[tuple[T, S]], method: Method[Any], steps: Steps) -> Iterator[tuple[T, S]]:
    """Yield each item with the section that it completes. Before a section, the method is shown those that follow."""
    if not isinstance(steps, SharedSteps) or not isinstance(method, ParallelMethod):
        yield from items
        return
    waiting: deque[tuple[T, S]] = deque()
    upcoming: deque[Section] = deque()

    def next_item() -> tuple[T, S]:
        if waiting[0][1] is not None:
            steps.look_ahead(method, list(upcoming))
            upcoming.popleft()
        return waiting.popleft()

    def is_full() -> bool:
        held = sum(section.samples.nbytes for section in upcoming)
        return len(upcoming) >= steps.reach or (len(upcoming) > len(steps.pool) + 1 and held > _MOST_BYTES)

    for item, section in items:
        waiting.append((item, section))
        if section is not None:
            upcoming.append(section)
            if is_long(section):  # memory then matters more than time, and each worker takes over 200 MB
                steps.pool.close()
        while len(waiting) > _MOST_ITEMS or (section is not None and is_full()):
            yield next_item()
    while waiting:
        yield next_item()
