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
#: These run under ``MANDATE`` with `max-return`. An allocation includes its calibration.
MANDATED = [
    ("shrunk-t", 47, 1440, 400),
    ("shrunk-t", 471, 1440, 400),
    ("shrunk-t", 471, 1440, 0),
    ("shrunk-t", 3000, 1440, 0),
]
MANDATE = {"max_weight": 0.05, "max_turnover": 0.1, "cost_bps": 5, "max_calibrated_var": 0.015}


def measure(model: str, assets: int, rows: int, days: int, mandated: bool) -> tuple[float, float]:
    portopt.allocate(portopt.simulate_market(3, 200), model=model.partition(":")[0])
    returns = portopt.simulate_market(assets, rows)
    job = partial(portopt.allocate, calibrate=mandated)
    if days:
        job = partial(portopt.run_backtest, start=returns.index[-days], jobs=1, progress=False)
    rules = {"mandate": MANDATE, "objective": "max-return"} if mandated else {}
    seconds, _ = timed(partial(job, returns, model=model, **rules))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    header("model", "assets", "rows", "job", "seconds", "peak MB")
    for at, (model, assets, rows, days) in enumerate(JOBS + MANDATED):
        mandated = at >= len(JOBS)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, memory = process.submit(measure, model, assets, rows, days, mandated).result()
        job = f"backtest of {days:,} days" if days else "one allocation"
        job += " under a mandate" * mandated
        row([f"`{model}`", assets, f"{rows:,}", job, f"{seconds:.2f}", f"{memory:.0f}"])


if __name__ == "__main__":
    main()
