"""Spreads reprocessing over Dask's workers."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from interpretation.parallel.cores import at_most_cores, usable_cores
from survey_model.errors import InputError
from wetfront.archive.reprocess import Files, Job, carry_out

_CONNECT_S = 15


def over_dask(
    jobs: Sequence[Job], scheduler: str | None, workers: int | None, say: Callable[[str], None]
) -> Iterator[tuple[Job, Files | str]]:
    """Dask gives the task of a worker that dies to another, and fails one that has killed several."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("this needs Dask: install wetfront with its extra [dask], or give --serial") from None
    with ExitStack() as stack:
        cluster = scheduler or stack.enter_context(_local_cluster(min(workers or usable_cores(), len(jobs))))
        try:
            client = stack.enter_context(Client(cluster, timeout=_CONNECT_S if scheduler else 300))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        if not client.nthreads():
            say("the scheduler has no workers yet; waiting for one")
        # Dask gives a task one core. With few runs on this machine, their analyses share the cores that are left.
        cores = 1 if scheduler else max((workers or usable_cores()) // len(jobs), 1)
        waiting = {client.submit(_carry_out, job, cores, pure=False, priority=job.head): job for job in jobs}
        for future in as_completed(list(waiting)):
            try:
                files = future.result()
            except Exception as error:
                files = f"Dask gave it up: {error}"
            yield waiting.pop(future), files
            future.release()


def _carry_out(job: Job, cores: int) -> Files | str:
    with at_most_cores(cores):
        return carry_out(job)


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard the scheduler serves HTTP, by default on every interface.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
