"""Each asset's own volatility: its parameters, and the filter that follows it."""

import numpy as np
from numpy.typing import NDArray

from estimators._base import Array
from estimators.covariance._sample import demean, deviations, moving

MARGINS = ("garch", "gjr", "egarch")
# The columns of a table of margins, which has a row for each asset. LEVEL is the variance at
# which the recursion starts, and EXPONENTIAL is 1 for EGARCH.
MEAN, OMEGA, ALPHA, GAMMA, BETA, LEVEL, EXPONENTIAL = range(7)
COLUMNS = 7
# A return repeated for this many days is a price that is not being updated.
STALE_RUN = 5


def stale_days(returns: Array) -> NDArray[np.bool_]:
    """Where a return is the fifth or later of a run of equal ones, shape (T, N)."""
    stale = np.zeros(returns.shape, dtype=bool)
    if len(returns) >= STALE_RUN:
        repeated = returns[1:] == returns[:-1]
        windows = [
            repeated[lag : len(returns) - STALE_RUN + 1 + lag] for lag in range(STALE_RUN - 1)
        ]
        stale[STALE_RUN - 1 :] = np.logical_and.reduce(windows)
    return stale


def stale_today(returns: Array) -> NDArray[np.bool_]:
    """The last row of ``stale_days``, shape (N,)."""
    recent = returns[-STALE_RUN:]
    return (recent == recent[-1]).all(axis=0) & (len(recent) == STALE_RUN)


def stale_notes(returns: Array) -> tuple[str, ...]:
    """A note if an asset that moves has a stale stretch."""
    if not (stale_days(returns).any(axis=0) & moving(returns)).any():
        return ()
    return (
        f"Volatility is held through runs of {STALE_RUN} or more equal returns, taken as stale.",
    )


def ewma_margins(returns: Array, decay: float) -> Array:
    """The table (N, 7) of an exponentially weighted variance, started at the sample's."""
    mean, residuals = demean(returns)
    live = ~stale_days(returns)
    table = np.zeros((len(mean), COLUMNS))
    table[:, MEAN], table[:, ALPHA], table[:, BETA] = mean, 1 - decay, decay
    table[:, LEVEL] = (residuals**2 * live).sum(axis=0) / live.sum(axis=0)
    return table


class VolatilityFilter:
    """Follows the variance of every asset in a table of margins.

    Attributes
    ----------
    variance : ndarray, shape (N,)
        The forecast for the next day. Changed in place.
    """

    def __init__(self, table: Array) -> None:
        self._table = np.array(table, order="C")
        self.variance = self._table[:, LEVEL].copy()

    def run(self, returns: Array) -> tuple[Array, Array]:
        """Take in a window; return its standardised residuals and their variances, each (T, N)."""
        return self._run(returns, stale_days(returns))

    def step(self, returns: Array) -> Array:
        """Take in a window's last row; return its standardised residuals (N,)."""
        return self._run(returns[-1:], stale_today(returns)[None])[0][0]

    def _run(self, returns: Array, stale: NDArray[np.bool_]) -> tuple[Array, Array]:
        from estimators.covariance._volatility_kernel import run

        residuals = np.ascontiguousarray(deviations(returns, self._table[:, MEAN]))
        z, variances = np.empty(residuals.shape), np.empty(residuals.shape)
        run(residuals, stale, self._table, self.variance, z, variances)
        return z, variances
