"""Stressed VaR: each day's portfolio over the worst year known before that day."""

import numpy as np

from estimators import Array, Index
from estimators.jit import jit
from portopt.validation._capital import YEAR

_FEWEST_ROWS = 20


@jit
def _worst_year(losses: Array) -> float:
    """Return the highest third-largest loss, the 99% VaR, of any 250 consecutive days."""
    level = -np.inf
    large = np.empty(len(losses), dtype=np.int64)  # the days so far whose loss is above the level
    oldest = count = 0
    for day in range(len(losses)):
        if losses[day] <= level:
            continue
        large[count] = day
        count += 1
        while large[oldest] <= day - YEAR:
            oldest += 1
        if count - oldest == 3:
            # Three losses within a year are above the level, so it rises to the least of them.
            level = min(losses[large[oldest]], losses[large[oldest + 1]], losses[day])
            kept = oldest
            for at in range(oldest, count):
                if losses[large[at]] > level:
                    large[kept] = large[at]
                    kept += 1
            count = kept
    return level


class _Proxy:
    """Proxy returns for assets before their ``first`` one, so that they do not count as cash.

    They move as one with the holdings that were listed then, and so diversify nothing. Where those
    are none, or as calm as cash, they move with the mean of all the assets that were listed. The
    size of the move is in proportion to the volatilities of the last year.
    """

    def __init__(self, returns: Array, first: Index) -> None:
        self._returns, self._first = returns, first
        self._order = np.argsort(first, kind="stable")
        #: For each row, the place in that order of the last asset to have listed.
        self._last = (
            np.maximum(np.searchsorted(first[self._order], range(len(returns)), "right"), 1) - 1
        )
        self._market = returns.sum(axis=1) / (self._last + 1)

    def losses(self, weights: Array, listed: Array) -> Array:
        """Return the losses to add to those of the ``listed`` holdings, on the rows so far."""
        row, order = len(listed), self._order
        recent, last = self._returns[row - YEAR : row, order], self._last[:row]
        # Each of these has an entry for each asset, and describes the time just after it listed.
        rest = np.cumsum(recent * weights[order], axis=1).std(axis=0)
        market = np.cumsum(recent, axis=1).std(axis=0) / np.arange(1, len(order) + 1)
        risks = weights[order] * _cautious_volatility(recent) * (self._first[order] > 0)
        missing = np.append(np.cumsum(risks[:0:-1])[::-1], 0.0)
        calm = rest <= 0.1 * market * np.cumsum(weights[order])
        beside = np.where(calm, market, rest)
        multiple = np.divide(missing, beside, out=np.zeros(len(order)), where=beside > 0)
        return multiple[last] * np.where(calm[last], -self._market[:row], listed)


def _cautious_volatility(recent: Array) -> Array:
    """Return each asset's, on the days that it moved, raised by two standard errors.

    With too few such days it is that of the most volatile asset.
    """
    moved = np.count_nonzero(recent, axis=0)
    days = np.maximum(moved, 1)
    variance = (recent**2).sum(axis=0) / days - (recent.sum(axis=0) / days) ** 2
    own = np.sqrt(np.maximum(variance, 0.0)) * (1 + np.sqrt(2 / days))
    return np.where(moved < _FEWEST_ROWS, recent.std(axis=0).max(), own)


def stressed_var(returns: Array, rows: range, weights: Array, first: Index | None = None) -> Array:
    """Return the stressed VaR of ``weights`` (days, N) on ``rows``; NaN in the first year.

    ``first`` (N,) is the row of each asset's first return.
    """
    first = np.zeros(returns.shape[1], dtype=np.intp) if first is None else first
    proxy, proxied = _Proxy(returns, first), weights @ (first > 0) > 0
    stressed = np.full(len(rows), np.nan)
    for start in range(0, len(rows), 256):
        block = rows[start : start + 256]
        losses = -weights[start : start + 256] @ returns[: block[-1]].T
        for day, row in enumerate(block, start):
            if row >= YEAR:
                past = losses[day - start, :row]
                if proxied[day]:
                    past = past + proxy.losses(weights[day], past)
                stressed[day] = _worst_year(past)
    return stressed
