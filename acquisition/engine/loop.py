"""The event loop that owns the engine's state, and the ways in which other threads reach it."""

import asyncio
import inspect
import logging
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from survey_model.errors import StateError

T = TypeVar("T")
_DISK_THREADS = 32
"""They are started only as needed. A hung disk holds one for each command that waits for it."""

logger = logging.getLogger(__name__)


class EngineLoop:
    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(ThreadPoolExecutor(_DISK_THREADS, "disk"))
        self.tasks: dict[str, asyncio.Task[None]] = {}
        """The tasks that run for the engine's whole life."""
        self._thread = threading.Thread(target=self._loop.run_forever, name="engine", daemon=True)
        self._thread.start()

    def run(self, command: Coroutine[Any, Any, T]) -> T:
        """From another thread: carry out a coroutine on the loop, and wait for its result."""
        if self._loop.is_closed():
            command.close()
            raise StateError("the daemon is shutting down")
        return asyncio.run_coroutine_threadsafe(command, self._loop).result()

    def call(self, function: Callable[[], T]) -> T:
        """From any thread: call a function on the loop, and wait for its result."""

        async def called() -> T:
            return function()

        return function() if threading.current_thread() is self._thread else self.run(called())

    def post(self, function: Callable[[], object]) -> None:
        """From any thread: have a function called on the loop, in order, without waiting for it."""
        if threading.current_thread() is self._thread:
            function()
        else:
            with suppress(RuntimeError):  # the loop is closed
                self._loop.call_soon_threadsafe(function)

    def start_task(self, name: str, work: Coroutine[Any, Any, None]) -> None:
        self.tasks[name] = self._loop.create_task(work, name=name)

    def every(self, real_s: float, name: str, function: Callable[[], Awaitable[object] | object]) -> None:
        """Call a function periodically in a task of its own, so that it can't delay another."""

        async def repeat() -> None:
            while True:
                await asyncio.sleep(real_s)
                try:
                    if inspect.isawaitable(pending := function()):
                        await pending
                except Exception:
                    logger.exception("%s failed", name)
                    await asyncio.sleep(1.0)

        self.post(lambda: self.start_task(name, repeat()))

    async def cancel_tasks(self) -> None:
        tasks, self.tasks = list(self.tasks.values()), {}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def close(self) -> None:
        async def cancel_other_tasks() -> None:
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            if others:
                await asyncio.wait(others, timeout=5.0)

        self.run(cancel_other_tasks())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
