"""Runs independent tasks here, on other cores or on a Dask cluster, with the same results."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from portopt._errors import InputError

T = TypeVar("T")

CONNECT_SECONDS = 10


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: the matrices are small, and sums must not depend on the machine."""
    return _thread_pools().limit(limits=1)


def cores(jobs: int | None) -> int:
    if jobs is not None and (not isinstance(jobs, int) or jobs == 0 or jobs < -1):
        raise InputError(f"--jobs is a number of processes, or -1 for all cores; got {jobs!r}.")
    if jobs in (None, -1):
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    return int(jobs or 1)


def attempt(at: int, task: Callable[[], T]) -> tuple[int, T | Exception]:
    """Run a task, and hand back its failure as a value so that the others' results survive."""
    try:
        with one_thread():
            return at, task()
    except Exception as error:
        return at, error


def spread(
    tasks: Sequence[Callable[[], T]], jobs: int, scheduler: str | None
) -> Iterator[tuple[int, T | Exception]]:
    """Yield each task's position and outcome, as they finish."""
    if scheduler is not None:
        yield from _on_cluster(tasks, scheduler)
    elif min(jobs, len(tasks)) == 1:
        yield from (attempt(at, task) for at, task in enumerate(tasks))
    else:
        from joblib import Parallel, delayed, parallel_config

        # loky starts fresh processes; a forked one hangs after HiGHS has run with threads.
        with parallel_config("loky", inner_max_num_threads=1):
            pool = Parallel(min(jobs, len(tasks)), return_as="generator_unordered", batch_size=1)
            yield from pool(delayed(attempt)(at, task) for at, task in enumerate(tasks))


def _on_cluster(
    tasks: Sequence[Callable[[], T]], address: str
) -> Iterator[tuple[int, T | Exception]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra from the checkout: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address and that "
            "`dask scheduler` runs there, or leave out --scheduler to work on this machine."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start some with "
                f"`dask worker {address}`."
            ) from None
        positions = {
            client.submit(attempt, at, task, pure=False): at for at, task in enumerate(tasks)
        }
        for future in as_completed(positions, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker as error:  # the task took down each worker that tried it
                yield positions[future], error
