"""Time BEKK and DCC fits.

    python benchmarks/bekk.py

Uses real returns if PORTOPT_REFERENCE_DATA names the reference data, and otherwise simulated
ones. Times are medians of three on one thread, after compilation.
"""

import os
import statistics
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from estimators._base import Array, Window
from estimators.covariance import BEKKCovariance, CovarianceEstimator, DCCCovariance

REFIT_DAYS = 50
CASES = [("treasury_etfs.csv", 2025, 7), ("sp500_471.csv.gz", 1400, 100)]


def simulate(days: int, assets: int) -> Array:
    """A scalar BEKK with Student t shocks and a correlation of 0.5."""
    rng = np.random.default_rng(0)
    target = covariance = (np.eye(assets) + 1) / 2
    returns = rng.normal(size=(days, assets)) * np.sqrt(5 / rng.chisquare(7, (days, 1)))
    for row in returns:
        row[:] = np.linalg.cholesky(covariance) @ row
        covariance = 0.02 * target + 0.03 * np.outer(row, row) + 0.95 * covariance
    return returns / 100


def seconds(model: CovarianceEstimator, returns: Array, student: bool) -> list[float]:
    """The time of a cold fit, and of a refit from an estimate 50 days old."""
    earlier = model._estimate(Window.of(returns[:-REFIT_DAYS]), None, student, None)
    fits = [partial(model._estimate, Window.of(returns), p, student, None) for p in (None, earlier)]
    return [statistics.median(timeit.repeat(fit, number=1, repeat=3)) for fit in fits]


def main() -> None:
    folder = os.environ.get("PORTOPT_REFERENCE_DATA")
    print(f"{'Real' if folder else 'Simulated'} returns")
    print(f"{'model':12}{'assets':>7}{'days':>7}{'cold, s':>10}{'refit, s':>10}")
    for file, days, assets in CASES:
        if folder:
            prices = pd.read_csv(Path(folder, "markets", file), index_col=0)
            returns = prices.pct_change().iloc[1 : days + 1, :assets].to_numpy()
        else:
            returns = simulate(days, assets)
        for name, model in [("bekk", BEKKCovariance()), ("dcc", DCCCovariance())]:
            for distribution in ("normal", "t"):
                cold, warm = seconds(model, returns, distribution == "t")
                print(f"{f'{name}-{distribution}':12}{assets:7}{days:7}{cold:10.3f}{warm:10.3f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
