"""Time and memory on 3,000 real stocks.

    python benchmarks/large.py [MODEL ...]

An allocation is the whole command, in a process of its own: it reads the file, calibrates on 1,000
days and writes orders. A day of a walk-forward includes its share of the refits.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from _common import header, reference_data, row, timed

import portopt

MANDATE = {"max_weight": 0.02, "cost_bps": 10, "max_turnover": 0.1}
WINDOW, DAYS = 1000, 100


def allocation(prices: Path, model: str) -> tuple[float, float, float]:
    """Return the seconds on the clock and of CPU, and the peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        mandate = Path(folder, "mandate.toml")
        mandate.write_text("".join(f"{key} = {value}\n" for key, value in MANDATE.items()))
        options = f"--model {model} --window {WINDOW} --value 100000000".split()
        command = [sys.executable, "-m", "portopt", "allocate", prices, *options]
        command += ["--mandate", mandate, "--out", Path(folder, "out")]
        began = time.perf_counter()
        log = Path(folder, "log.txt")
        with log.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out) as process:
            usage = os.wait4(process.pid, 0)[2]
        if not Path(folder, "out", "orders.csv").is_file():
            sys.exit(f"{model} gave no orders.\n{log.read_text()}")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(models: list[str]) -> None:
    prices = reference_data() / "markets" / "us3000.csv.xz"
    header("`allocate` with", "seconds", "CPU seconds", "peak MB")
    for model in models:
        row([f"`{model}`", *(f"{x:.0f}" for x in allocation(prices, model))])
    returns, seconds = portopt.read_market(prices).returns, []
    header("a `factor-t` day on", "ms", "times the first")
    for assets in (returns.columns[::10], returns.columns):
        options = {"window": WINDOW, "mandate": MANDATE, "jobs": 1, "progress": False}
        market = portopt.read_market(returns[assets], input="returns", percent=False)
        walk = partial(portopt.run_backtest, market, model="factor-t", **options)
        seconds.append(timed(partial(walk, start=returns.index[-DAYS]))[0] / DAYS)
        row(
            [
                f"{len(assets):,} stocks",
                f"{1e3 * seconds[-1]:.3g}",
                f"{seconds[-1] / seconds[0]:.1f}",
            ]
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["factor-t", "robust-t"])
