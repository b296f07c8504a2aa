"""The steps of an analysis that has worker processes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from interpretation.parallel.equality import identical
from interpretation.parallel.pool import Job, Pool
from interpretation.parallel.steps import ParallelMethod, Steps, T, Ts
from survey_model.section import Section

_JOBS_PER_PROCESS = 9
"""How far to look ahead. That fills each worker's queue, and leaves jobs for this process to do while it waits."""

_Key = tuple[Callable[..., Any], int, str]


class SharedSteps(Steps):
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._jobs: dict[_Key, Job] = {}
        """The announced steps, in the order in which they will be needed."""
        self._earlier: dict[_Key, Job] = {}

    @property
    def reach(self) -> int:
        """The number of sections, or other pieces of work, to hold at once."""
        return _JOBS_PER_PROCESS * (len(self.pool) + 1) if len(self.pool) else 1

    def look_ahead(self, method: ParallelMethod[Any], upcoming: Sequence[Section]) -> None:
        """Share the steps of the farther sections, and do those of the nearest third that no worker has taken.

        A worker's step is then seldom waited for, even when each one depends on the last.
        """
        method.steps = self
        near = {(section.cycle, section.profile) for section in upcoming[: len(upcoming) // 3]}
        done: set[_Key] = set()  # a step whose arguments never compare as identical would otherwise be done for ever
        while True:
            self._announce(method, upcoming)
            self.pool.share(job for key, job in self._jobs.items() if key[1:] not in near)
            due = [key for key, job in self._jobs.items() if key[1:] in near and not job.is_begun and key not in done]
            if not due:
                return
            for key in due:
                self._jobs[key].run_here()
                done.add(key)

    def start(self, step: Callable[[Section, *Ts], T], section: Section, *args: *Ts) -> T | None:
        key, arguments = (step, section.cycle, section.profile), (section, *args)
        if key in self._jobs:  # a pass that was taken again waits until the first has been fed
            return None
        job = self._earlier.get(key)
        self._jobs[key] = job = job if job and identical(job.arguments, arguments) else Job(step, arguments)
        return job.answer[0] if job.answer else None

    def run(self, step: Callable[[Section, *Ts], T], section: Section, *args: *Ts) -> T:
        job = self._jobs.pop((step, section.cycle, section.profile), None)
        if job is None or not identical(job.arguments, (section, *args)):
            job = Job(step, (section, *args))
        return self.pool.value(job, self._jobs.values())

    def map(self, step: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        self._jobs, jobs = {}, deque[Job]()
        for each in arguments:
            jobs.append(Job(step, each))
            self.pool.collect()
            self.pool.share(jobs)
            while jobs and (jobs[0].answer is not None or len(jobs) >= self.reach):
                yield self.pool.value(jobs.popleft(), jobs)
        while jobs:
            yield self.pool.value(jobs.popleft(), jobs)

    def _announce(self, method: ParallelMethod[Any], upcoming: Sequence[Section]) -> None:
        """Steps that the method no longer expects are forgotten."""
        self.pool.collect()
        self._earlier, self._jobs = self._jobs, {}
        with suppress(Exception):  # `feed` meets the same fault, and reports it with the pass that causes it
            method.look_ahead(upcoming if len(self.pool) else ())
        self._earlier = {}
