"""Progress bars for long commands. They show only where the command line has asked for them, and on a terminal."""

import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")
_bars: ContextVar["Progress | None"] = ContextVar("bars", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Within this, and in this thread, `counted` draws on standard error."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        token = _bars.set(bars)
        try:
            yield
        finally:
            _bars.reset(token)


def counted(items: Iterable[T], text: str, total: int | None = None) -> Iterable[T]:
    """Return the items, with a bar that advances as they are taken."""
    if (bars := _bars.get()) is None:
        return items
    return _with_bar(bars, items, text, len(items) if total is None and isinstance(items, Sized) else total)


def _with_bar(bars: "Progress", items: Iterable[T], text: str, total: int | None) -> Iterator[T]:
    task = bars.add_task(text, total=total)
    try:
        for item in items:
            yield item
            bars.advance(task)
    finally:
        bars.remove_task(task)
