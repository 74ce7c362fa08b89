"""Runs independent tasks here, on other cores or on a Dask cluster, with the same results."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from portopt._errors import InputError, PortoptError

T = TypeVar("T")

#: How long to wait for a scheduler, or for a cluster without workers to get one.
CONNECT_SECONDS = 10


class WorkerError(PortoptError):
    """A task has no result, because its process or its cluster was lost.

    The task may be what ended the process, so it must not be tried again in this one.
    """


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: the matrices are small, and sums must not depend on the machine."""
    return _thread_pools().limit(limits=1)


def cores(jobs: int | None) -> int:
    """Return how many processes ``jobs`` asks for; by default, all that a container allows."""
    if jobs is None or jobs == -1:
        from joblib import cpu_count

        return int(cpu_count())
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"--jobs is a number of processes, or -1 for all cores; got {jobs!r}.")
    return jobs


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
    elif min(jobs, len(tasks)) <= 1:
        yield from (attempt(at, task) for at, task in enumerate(tasks))
    else:
        yield from _on_cores(tasks, min(jobs, len(tasks)))


def _on_cores(tasks: Sequence[Callable[[], T]], jobs: int) -> Iterator[tuple[int, T | Exception]]:
    waiting = dict(enumerate(tasks))
    while waiting:
        with suppress(futures.BrokenExecutor):
            for at, outcome in _in_pool(waiting.copy(), jobs):
                del waiting[at]
                yield at, outcome
        # One death ends the whole pool, which does not say whose task it was. Tasks start in
        # order, so the first ones left were running. Alone, each also has all the memory.
        for at in list(waiting)[:jobs]:
            yield at, _alone(waiting.pop(at), jobs)


def _alone(task: Callable[[], T], jobs: int) -> T | Exception:
    try:
        ((_, outcome),) = _in_pool({0: task}, jobs)
    except futures.BrokenExecutor as error:
        return WorkerError(
            "The worker process failed, also when this task ran alone. Check the memory that is "
            f"free, and any code of your own in the model. ({str(error).splitlines()[0].strip()})"
        )
    return outcome


def _in_pool(tasks: dict[int, Callable[[], T]], jobs: int) -> Iterator[tuple[int, T | Exception]]:
    from joblib import Parallel, delayed, parallel_config

    # loky starts fresh processes; a forked one hangs after HiGHS has run with threads.
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    yield from pool(delayed(attempt)(at, task) for at, task in tasks.items())


def _on_cluster(
    tasks: Sequence[Callable[[], T]], address: str
) -> Iterator[tuple[int, T | Exception]]:
    waiting = set(range(len(tasks)))
    with _connected(address) as client:
        try:
            for at, outcome in _gather(client, tasks):
                waiting.remove(at)
                yield at, outcome
        except (OSError, futures.CancelledError):
            loss = f"The Dask scheduler at {address} was lost. Check that it still runs"
        else:
            loss = f"The Dask scheduler at {address} lost all its workers. Look at their logs"
    for at in sorted(waiting):
        yield at, WorkerError(f"{loss}, or leave out --scheduler to work on this machine.")


def _gather(client: Any, tasks: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T | Exception]]:
    """Yield outcomes until all are in, or the cluster has had no worker for a while."""
    from distributed import KilledWorker

    # The executor's futures are done only once the result is here. Dask's own are done while it
    # is still on a worker, and fetching it waits for ever if that was the last one and has gone.
    executor = client.get_executor(pure=False)
    running = {executor.submit(attempt, at, task): at for at, task in enumerate(tasks)}
    last_worker_seen = time.monotonic()
    while running:
        done, _ = futures.wait(running, CONNECT_SECONDS / 10, futures.FIRST_COMPLETED)
        # Results that have arrived go first, since a cancelled future raises.
        for future in sorted(done, key=futures.Future.cancelled):
            at, error = running.pop(future), future.exception()
            if isinstance(error, KilledWorker):
                error = WorkerError(
                    "Every Dask worker that tried this task died. Look at their logs and memory."
                )
            yield (at, error) if isinstance(error, Exception) else future.result()
        # A scheduler that is taking in large tasks can be slow to answer.
        if done or client.nthreads(callback_timeout=3 * CONNECT_SECONDS):
            last_worker_seen = time.monotonic()
        elif time.monotonic() - last_worker_seen > CONNECT_SECONDS:
            return


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Give a Dask client whose scheduler has a worker."""
    try:
        from distributed import Client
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
    try:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except OSError:  # which includes a timeout
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start some with "
                f"`dask worker {address}`."
            ) from None
        yield client
    finally:
        _close(client)


def _close(client: Any) -> None:
    """Leave quietly: a lost scheduler cannot answer, and Dask would log a traceback for that."""
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with suppress(OSError):
            client.close(timeout=CONNECT_SECONDS / 5)
    finally:
        log.disabled = was_disabled
