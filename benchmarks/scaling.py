"""Time and memory as days, assets and scenarios grow tenfold, and at the largest sizes.

    python benchmarks/scaling.py

Each job runs in a process of its own, on one core and on simulated data, after a small run has
loaded the libraries. Memory is that process's peak.
"""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from _common import header, row, timed

import portopt

#: The model, assets, rows of data, and days to forecast; 0 is one allocation from cold.
JOBS = [
    ("equal-t", 20, 3000, 2500),
    ("equal-t", 20, 25_500, 25_000),
    ("ewma-t", 20, 3000, 2500),
    ("ewma-t", 20, 25_500, 25_000),
    ("shrunk-t", 47, 1440, 400),
    ("shrunk-t", 471, 1440, 400),
    ("historical", 47, 1000, 0),
    ("historical", 471, 1000, 0),
    ("historical", 20, 5000, 0),
    ("historical", 20, 50_000, 0),
    ("monte-carlo:draws=50000", 20, 1000, 0),
    ("monte-carlo:draws=500000", 20, 1000, 0),
]


def measure(model: str, assets: int, rows: int, days: int) -> tuple[float, float]:
    portopt.allocate(portopt.simulate_market(3, 200), model=model.partition(":")[0])
    returns = portopt.simulate_market(assets, rows)
    job = partial(portopt.allocate, calibrate=False)
    if days:
        job = partial(portopt.run_backtest, start=returns.index[-days], jobs=1, progress=False)
    seconds, _ = timed(partial(job, returns, model=model))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    header("model", "assets", "rows", "job", "seconds", "peak MB")
    for model, assets, rows, days in JOBS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, memory = process.submit(measure, model, assets, rows, days).result()
        job = f"backtest of {days:,} days" if days else "one allocation"
        row([f"`{model}`", assets, f"{rows:,}", job, f"{seconds:.2f}", f"{memory:.0f}"])


if __name__ == "__main__":
    main()
