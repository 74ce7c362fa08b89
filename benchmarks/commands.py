"""Whole commands, from the start of the process to its end, and what compiling adds to the first.

python benchmarks/commands.py
"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from _common import header, reference_data, row, timed

import portopt


def run(*words: object, **environment: str) -> None:
    command = [sys.executable, "-m", "portopt", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def main(folder: Path) -> None:
    data = reference_data()
    treasuries = data / "markets" / "treasury_etfs.csv"
    prices = 100 * (1 + portopt.simulate_market(20, 3022)).cumprod()
    prices.to_csv(folder / "prices.csv")
    (folder / "fund.toml").write_text("max_weight = 0.2\nmax_turnover = 0.1\ncost_bps = 2\n")
    daily = ["allocate", folder / "prices.csv", "--mandate", folder / "fund.toml", "--value", 1e7]
    start, yesterday = (f"{day:%Y-%m-%d}" for day in prices.index[[501, -2]])
    run(*daily, "--book", folder / "old.db", "--start", start, "--as-of", yesterday)

    def daily_run() -> None:
        shutil.copy(folder / "old.db", folder / "fund.db")
        run(*daily, "--book", folder / "fund.db", "--out", folder / "today")

    comparison = ["backtest", treasuries, "--risk-free", data / "rates" / "fed_funds.csv"]
    comparison += ["--end", "2015-01-31", "--out", folder / "comparison"]
    comparison += [word for level in (0.95, 0.975, 0.99) for word in ("--confidence", level)]
    jobs = {
        "`portopt --help`": partial(run, "--help"),
        "`portopt allocate`, 7 Treasury funds, with calibration": partial(
            run, "allocate", treasuries
        ),
        "the daily run: ten-year book, 20 assets, mandate, orders, report": daily_run,
        "`portopt demo`": partial(run, "demo", "--out", folder / "demo"),
        "seven models, three levels, 1,527 Treasury days, report": partial(run, *comparison),
    }
    funds = ["allocate", data / "markets" / "multi_asset_etfs.csv", "--model"]
    for model in ("historical", "evt-gpd", "monte-carlo"):
        name = f"`portopt allocate`, 18 funds, `{model}`, with calibration"
        jobs[name] = partial(run, *funds, model)
    header("command", "seconds")
    for name, job in jobs.items():
        row([name, f"{timed(job, 3)[0]:.2f}"])
    brief = partial(
        run, *funds, "historical", "--no-calibrate", NUMBA_CACHE_DIR=str(folder / "cache")
    )
    first, second = timed(brief)[0], timed(brief)[0]
    row(["compiling, in the first `historical` allocation", f"{first - second:.2f}"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
