"""Processes and clusters that die. Every cluster is the test's own, on loopback."""

import asyncio
import os
import threading
import time
from functools import partial

import pytest

from portopt import InputError
from portopt.engine import _parallel
from portopt.engine._parallel import WorkerError, cores, spread


def test_a_dead_process_costs_only_its_own_task(tmp_path):
    marker = tmp_path / "died"

    def dies_once():
        if not marker.exists():
            marker.touch()
            os._exit(9)
        return "second try"

    def always_dies():
        while not marker.exists():  # or its death could end the pool before the other has begun
            time.sleep(0.01)
        os._exit(9)

    tasks = [dies_once, always_dies, partial(abs, -2), partial(abs, -3)]
    outcomes = list(spread(tasks, 2, None))
    assert sorted(at for at, _ in outcomes) == [0, 1, 2, 3]
    outcomes = dict(outcomes)
    assert isinstance(outcomes.pop(1), WorkerError)
    assert outcomes == {0: "second try", 2: 2, 3: 3}


def test_cores_are_counted_as_joblib_limits_them(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert (cores(None), cores(-1), cores(5)) == (1, 1, 5)
    with pytest.raises(InputError, match="--jobs"):
        cores(0)


RELEASED = threading.Event()


def slow():
    RELEASED.wait(60)


@pytest.mark.parametrize(
    ("victim", "message"), [("worker", "lost all its workers"), ("scheduler", "was lost")]
)
def test_a_lost_cluster_fails_only_the_unfinished_tasks(monkeypatch, tmp_path, victim, message):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(_parallel, "CONNECT_SECONDS", 1)
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}

    async def run():
        async with (
            distributed.Scheduler(port=0, **local) as scheduler,
            distributed.Worker(
                scheduler.address, nthreads=2, local_directory=str(tmp_path), **local
            ) as worker,
        ):
            RELEASED.clear()
            outcomes = spread([partial(abs, -1), slow], 1, scheduler.address)
            try:
                first = await asyncio.to_thread(next, outcomes)
                await (
                    worker.close(executor_wait=False) if victim == "worker" else scheduler.close()
                )
                return [first, *await asyncio.to_thread(list, outcomes)]
            finally:
                RELEASED.set()

    first, (at, error) = asyncio.run(run())
    assert (first, at) == ((0, 1), 1)
    assert isinstance(error, WorkerError)
    assert message in str(error)
