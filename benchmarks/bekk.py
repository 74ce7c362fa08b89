"""Time BEKK and DCC fits.

    python benchmarks/bekk.py

Uses real returns if PORTOPT_REFERENCE_DATA names the reference data, and otherwise simulated
ones. Times are medians of three on one thread, after compilation.
"""

import os
from functools import partial
from pathlib import Path

import pandas as pd
from _common import header, row, timed
from threadpoolctl import threadpool_limits

from estimators._base import Array, Window
from estimators.covariance import BEKKCovariance, CovarianceEstimator, DCCCovariance
from portopt import simulate_market

REFIT_DAYS = 50
CASES = [("treasury_etfs.csv", 2025, 7), ("sp500_471.csv.gz", 1400, 100)]


def seconds(model: CovarianceEstimator, returns: Array, student: bool) -> list[float]:
    """The time of a cold fit, and of a refit from an estimate 50 days old."""
    earlier = model._estimate(Window.of(returns[:-REFIT_DAYS]), None, student, None)
    fits = [partial(model._estimate, Window.of(returns), p, student, None) for p in (None, earlier)]
    return [timed(fit, 3)[0] for fit in fits]


def main() -> None:
    folder = os.environ.get("PORTOPT_REFERENCE_DATA")
    header("model", "assets", "days", "cold fit, s", "refit, s")
    for file, days, assets in CASES:
        if folder:
            prices = pd.read_csv(Path(folder, "markets", file), index_col=0)
            returns = prices.pct_change().iloc[1 : days + 1, :assets].to_numpy()
        else:
            returns = simulate_market(assets, days).to_numpy()
        for name, model in [("bekk", BEKKCovariance()), ("dcc", DCCCovariance())]:
            for distribution in ("normal", "t"):
                cold, warm = seconds(model, returns, distribution == "t")
                row([f"`{name}-{distribution}`", assets, f"{days:,}", f"{cold:.2f}", f"{warm:.2f}"])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
