"""Shares jobs between this process and its workers.

A worker is a plain child process. `multiprocessing` would import the caller's script again on macOS and Windows, and
refuses to start from a daemonic process such as Dask's workers.
"""

import logging
import os
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from interpretation.parallel import transfer, worker
from survey_model.base import Array

_MOST_QUEUED = 3
"""Jobs for one worker. They keep it busy while this process does a job of its own, or commits."""

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Job:
    step: Callable[..., Any]
    arguments: tuple[Any, ...]
    is_begun: bool = False
    answer: tuple[Any, ...] | None = None
    """None until the job ends. Then it holds the value, or nothing if the job failed."""

    def run_here(self) -> None:
        self.is_begun, self.answer = True, ()
        with suppress(Exception):  # it is raised again when the job's turn comes
            self.answer = (self.step(*self.arguments),)


class Pool:
    """Any job can run in any process. What a worker fails on, or leaves when it dies, is done in this one."""

    def __init__(self, workers: int, warm_up: Callable[..., object], *arguments: Any) -> None:
        """Start the workers. Each gets jobs once it has run `warm_up(*arguments)`."""
        self._folder = tempfile.TemporaryDirectory(prefix="wetfront-", ignore_cleanup_errors=True)
        self._workers: list[_Worker] = []
        self.answered = 0
        """The number of jobs that workers have done."""
        try:
            paths = (Path(self._folder.name, str(number)) for number in count())
            for _ in range(workers):
                self._workers.append(_Worker(self._folder.name, paths.__next__, Job(warm_up, arguments)))
        except OSError as error:
            _log.warning("a worker process couldn't start, so the analysis uses fewer cores: %s", error)

    def __len__(self) -> int:
        return sum(not one.is_stopped for one in self._workers)

    @property
    def is_ready(self) -> bool:
        return all(one.is_ready for one in self._workers)

    def close(self) -> None:
        while self._workers:
            self._workers.pop().stop()
        self._folder.cleanup()
        _log.debug("the workers did %d jobs", self.answered)

    def collect(self) -> None:
        """Take the answers that are ready."""
        for one in self._workers:
            while one.has_answer:
                self.answered += one.receive()

    def share(self, jobs: Iterable[Job]) -> None:
        """Send jobs to the workers that have room. They get the last ones, so that this process seldom waits for them."""
        for job in reversed([job for job in jobs if not job.is_begun]):
            free = [one for one in self._workers if one.is_ready and len(one.queue) < _MOST_QUEUED]
            if not free:
                return
            min(free, key=lambda one: len(one.queue)).send(job)

    def value(self, job: Job, later: Collection[Job]) -> Any:
        """Return a job's value. While a worker has the job, this process does the `later` ones."""
        self.collect()
        if not job.is_begun:
            job.is_begun, job.answer = True, ()
        while True:
            self.share(later)
            if job.answer is not None:
                return job.answer[0] if job.answer else job.step(*job.arguments)
            if other := next((one for one in later if not one.is_begun), None):
                other.run_here()
            else:
                self.answered += next(one for one in self._workers if one.has(job)).receive()
            self.collect()


class _Worker:
    def __init__(self, folder: str, new_path: Callable[[], Path], warm_up: Job) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", worker.__name__, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)},
        )
        self._new_path, self._warm_up, self.is_stopped = new_path, warm_up, False
        self.queue: deque[tuple[Job, Path, list[Array]]] = deque()
        """Each job that was sent, with its answer's file and the arrays that the answer may refer to."""
        self.send(warm_up)

    @property
    def is_ready(self) -> bool:
        return self._warm_up.answer is not None and not self.is_stopped

    @property
    def has_answer(self) -> bool:
        return bool(self.queue) and self.queue[0][1].exists()

    def has(self, job: Job) -> bool:
        return any(job is sent for sent, *_ in self.queue)

    def send(self, job: Job) -> None:
        assert self._process.stdin
        job.is_begun, path = True, self._new_path()
        try:
            arrays = transfer.write(path, (job.step, job.arguments))
            self._process.stdin.write(f"{path.name}\n".encode())
            self.queue.append((job, path.with_suffix(worker.ANSWER), arrays))
        except OSError:  # it has died, or the disk is full
            job.answer = ()
            self.stop()
        except Exception:  # pickling fails with errors of many types
            job.answer = ()

    def receive(self) -> bool:
        """Wait for the oldest job's answer, and return whether it is a value that was asked for."""
        assert self._process.stdout
        job, path, arrays = self.queue.popleft()
        job.answer = ()
        if self._process.stdout.read(1):
            with suppress(Exception):
                job.answer, _ = transfer.read(path, arrays)
        else:
            self.stop()
        return bool(job.answer) and job is not self._warm_up

    def stop(self) -> None:
        self.is_stopped = True
        with self._process:
            self._process.kill()
        while self.queue:
            self.queue.pop()[0].answer = ()
