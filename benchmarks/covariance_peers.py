"""Daily minimum variance on other libraries' covariances. `robust.py` runs it in their Python.

    PEERS_PYTHON benchmarks/covariance_peers.py RETURNS.csv FIRST_ROW OUT.csv

An asset joins after 500 returns, and the history then starts with it, as in portopt. The output
has each method's return on every day from FIRST_ROW on.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from cvx.covariance.combination import from_ewmas
from scipy.optimize import nnls
from skfolio import moments
from sklearn.base import BaseEstimator, clone

WINDOW, MIN_HISTORY = 1000, 500
#: An estimate on 1,000 equal days hardly moves in this many, and some take long.
REFIT = 10
HALF_LIVES = [(10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]

Forecasts = Iterator[np.ndarray]


def rolling(estimator: BaseEstimator, returns: np.ndarray, start: int) -> Forecasts:
    for day in range(start, len(returns)):
        if (day - start) % REFIT == 0:
            covariance = clone(estimator).fit(returns[max(day - WINDOW, 0) : day]).covariance_
        yield covariance


def online(estimator: BaseEstimator, returns: np.ndarray, start: int) -> Forecasts:
    fitted = clone(estimator).partial_fit(returns[: start - 1])
    for day in range(start, len(returns)):
        yield fitted.partial_fit(returns[day - 1 : day]).covariance_


def combined(returns: np.ndarray, start: int) -> Forecasts:
    """The five iterated EWMAs, blended by their likelihood over the last ten days."""
    # It fails on an asset whose first returns are all zero, so it starts when each has moved.
    skipped = (returns != 0).argmax(axis=0).max()
    returns, start, n = returns[skipped:], start - skipped, returns.shape[1]
    blend = from_ewmas(pd.DataFrame(returns), HALF_LIVES, n, 3 * n, clip_at=4.2)
    covariance = np.cov(returns[:start].T)
    for result in blend.solve(window=10, times=range(start - 1, len(returns) - 1)):
        if result is not None:  # where its solver fails, the last forecast stands
            covariance = result.covariance.to_numpy()
        yield covariance


METHODS: dict[str, Callable[[np.ndarray, int], Forecasts]] = {
    "skfolio LedoitWolf": partial(rolling, moments.LedoitWolf()),
    "skfolio Denoise": partial(rolling, moments.DenoiseCovariance()),
    "skfolio Gerber": partial(rolling, moments.GerberCovariance()),
    "skfolio EW": partial(online, moments.EWCovariance()),
    "skfolio RegimeAdjustedEW": partial(
        online, moments.RegimeAdjustedEWCovariance(half_life=63, corr_half_life=125)
    ),
    "cvxcovariance": combined,
}


def least_variance(covariance: np.ndarray) -> np.ndarray:
    """Long-only weights: the least x'Sx / 2 - sum(x) over x >= 0, scaled to sum to one."""
    lower = np.linalg.cholesky(covariance / covariance.trace() + 1e-12 * np.eye(len(covariance)))
    x = nnls(lower.T, np.linalg.solve(lower, np.ones(len(lower))))[0]
    return x / x.sum()


def stretches(table: pd.DataFrame, first_row: int) -> Iterator[tuple[np.ndarray, int]]:
    """For each run of days with one universe: its returns, and how many of them come before."""
    priced = table.notna().to_numpy()
    eligible = priced.cumsum(axis=0) - priced >= MIN_HISTORY
    changes = 1 + np.flatnonzero((eligible[1:] != eligible[:-1]).any(axis=1))
    for start, end in pairwise([first_row, *changes[changes > first_row], len(table)]):
        first = max(priced.argmax(axis=0)[eligible[start]].max(), start - WINDOW)
        yield table.iloc[first:end, eligible[start]].fillna(0).to_numpy(), start - first


def main(source: str, first_row: int, target: str) -> None:
    warnings.simplefilter("ignore")
    table = pd.read_csv(source, index_col=0)
    earned = {
        name: [
            row @ least_variance(covariance)
            for returns, start in stretches(table, first_row)
            for row, covariance in zip(returns[start:], method(returns, start), strict=True)
        ]
        for name, method in METHODS.items()
    }
    pd.DataFrame(earned, index=table.index[first_row:]).to_csv(target)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
