"""Stressed VaR: each day's portfolio over the worst year known before that day."""

import numpy as np

from estimators._base import Array
from estimators._jit import jit
from portopt.validation._capital import YEAR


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


def stressed_var(returns: Array, rows: range, weights: Array) -> Array:
    """Return the stressed VaR of ``weights`` (days, N) on ``rows``; NaN in the first year."""
    stressed = np.full(len(rows), np.nan)
    for first in range(0, len(rows), 256):
        block = rows[first : first + 256]
        losses = -weights[first : first + 256] @ returns[: block[-1]].T
        for at, row in enumerate(block):
            if row >= YEAR:
                stressed[first + at] = _worst_year(losses[at, :row])
    return stressed
