import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from pandas.testing import assert_frame_equal

import portopt
from portopt.engine import _parallel

RETURNS = portopt.simulate_market(4, 360)
OPTIONS = {
    "model": ["ewma-t", "historical"],
    "confidence": [0.95, 0.99],
    "start": RETURNS.index[350],
}


def assert_same(first, second):
    assert_frame_equal(first.daily, second.daily, check_exact=True)
    assert_frame_equal(first.weights, second.weights, check_exact=True)


def test_two_processes_give_what_one_gives():
    assert_same(*(portopt.run_backtest(RETURNS, jobs=jobs, **OPTIONS) for jobs in (1, 2)))
    serial, spread = (
        portopt.efficient_frontier(RETURNS, model=OPTIONS["model"], points=5, jobs=jobs)
        for jobs in (1, 2)
    )
    assert serial.to_dict() == spread.to_dict()


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_failure_does_not_discard_the_rest(jobs):
    def broken(returns):
        raise RuntimeError("the feed is down")

    models = {"mine": portopt.ParametricModel(broken), "plain": "equal-normal"}
    result = portopt.run_backtest(RETURNS, model=models, jobs=jobs)
    assert set(result.daily["model"]) == {"plain"}
    assert "the feed is down" in result.failures["mine at 99%"]


def test_one_confidence_can_fail_alone():
    least = portopt.allocate(RETURNS, objective="min-var", confidence=0.97).var
    result = portopt.efficient_frontier(
        RETURNS, model="equal-t", confidence=[95, 99], max_var=least
    )
    assert [frontier.confidence for frontier in result] == [0.95]
    assert "VaR cap" in result.failures["equal-t at 99%"]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler in this process and two workers in their own, all on loopback."""
    distributed = pytest.importorskip("distributed")
    here = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    here["scheduler_kwargs"] = {"dashboard": False}
    there = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        scheduler = distributed.LocalCluster(n_workers=0, scheduler_port=0, **here)
        address = stack.enter_context(scheduler).scheduler_address
        words = ["dask", "worker", address, *there, "--nthreads", "1", "--no-nanny"]
        for _ in range(2):
            process = subprocess.Popen(
                [sys.executable, "-m", *words], cwd=tmp_path, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        scheduler.wait_for_workers(2, timeout=60)
        yield address


def test_a_cluster_gives_the_serial_result_though_a_worker_dies(cluster, tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    def covariance(returns):
        if len(returns) == 355 and os.getpid() != here and not marker.exists():
            marker.touch()
            os._exit(9)
        return returns.cov()

    models = {"mine": portopt.ParametricModel(covariance), "t": "ewma-t"}
    options = OPTIONS | {"model": models}
    remote = portopt.run_backtest(RETURNS, scheduler=cluster, **options)
    assert marker.exists()
    assert not remote.failures
    assert_same(remote, portopt.run_backtest(RETURNS, jobs=1, **options))


def test_an_unreachable_scheduler(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_parallel, "CONNECT_SECONDS", 0.5)
    with pytest.raises(portopt.InputError, match=r"Cannot reach a Dask scheduler at tcp://127"):
        portopt.run_backtest(RETURNS, scheduler=free_address(), **OPTIONS)
