"""Weighted moments of a moving window, updated in O(N^2) a day."""

from functools import lru_cache

import numpy as np

from estimators._base import Array, Refusal
from estimators.covariance._dense import add_products
from estimators.covariance._sample import demean, deviations

# A row that outweighs all those left by this factor takes six digits with it when subtracted.
_DOMINANT = 1e6
# A row enters, and another leaves.
_SIGNS = np.array([[1.0], [-1.0]])
_BLOCK = 64


class RunningMoments:
    """Welford's recurrence, for rows that enter, fade by ``decay`` a day, and leave.

    Attributes
    ----------
    scatter : ndarray, shape (N, N)
        Weighted sum of outer products about ``center``. Changed in place.
    center : ndarray, shape (N,)
        Weighted mean.
    mean : ndarray, shape (N,)
        Unweighted mean.
    weight : float
        Sum of the weights.
    """

    def __init__(self, returns: Array, decay: float = 1.0) -> None:
        self._decay = decay
        self._rebuild(returns)

    def _rebuild(self, returns: Array) -> None:
        self.mean, residuals = demean(returns)
        self._constant = np.flatnonzero(~residuals.any(axis=0))
        self._rows = len(returns)
        self._first = returns[0].copy()
        weights = self._decay ** np.arange(self._rows - 1.0, -1.0, -1.0)
        self.weight = float(weights.sum())
        self.center = self.mean
        if self._decay < 1:
            shift = weights @ residuals / self.weight
            self.center = self.mean + shift
            residuals = (residuals - shift) * np.sqrt(weights)[:, None]
        self.scatter = residuals.T @ residuals

    def advance(self, returns: Array) -> None:
        """Follow the window to ``returns``, one day later."""
        new, rows, rolling = returns[-1], len(returns), len(returns) == self._rows
        if not rolling and rows != self._rows + 1:
            raise Refusal(f"A window of {self._rows} rows cannot have {rows} one day later.")
        if len(self._constant):
            level = self.mean[self._constant]
            if deviations(new[self._constant], level).any():
                return self._rebuild(returns)
            new = new.copy()
            new[self._constant] = self._first[self._constant] = level
        change = new - (self._first if rolling else self.mean)
        if self._decay < 1:
            self.mean += change / rows
            self.weight *= self._decay
        steps = self._shift(new, 1.0)[None]
        if rolling:
            steps = np.array([steps[0], self._shift(self._first, -(self._decay**rows))])
        add_products(self.scatter, steps * _SIGNS[: len(steps)], steps, keep=self._decay)
        self._rows = rows
        if rolling:
            self._first = returns[0].copy()
            # Also true of a column that has just become constant, which must be exactly riskless.
            if np.count_nonzero(change * change > _DOMINANT * self.scatter.diagonal()):
                self._rebuild(returns)

    def _shift(self, row: Array, weight: float) -> Array:
        """Move the center for a row that enters, or with a negative weight leaves.

        Returns the vector whose outer product the scatter gains or loses by it.
        """
        total = self.weight + weight
        step = row - self.center
        self.center += step * (weight / total)
        step *= (abs(weight) * self.weight / total) ** 0.5
        self.weight = total
        return step


@lru_cache(maxsize=16)
def _unrolled(decay: float) -> tuple[Array, Array]:
    """The weights of a block's values, and of its first forecast, in each of its forecasts."""
    lags = np.arange(_BLOCK + 1)[:, None] - np.arange(1, _BLOCK + 1)
    weights = np.where(lags >= 0, (1 - decay) * decay ** np.abs(lags), 0.0)
    return weights, decay ** np.arange(_BLOCK + 1.0)[:, None]


def smooth(values: Array, decay: float, start: Array) -> Array:
    """Exponential forecasts of each row of ``values`` (T, K) from the rows before it.

    The recursion is unrolled into a matrix product per block of days, which needs neither a
    compiler nor scipy.signal, both slow to import.
    """
    weights, carried = _unrolled(decay)
    forecasts = np.empty((len(values) + 1, values.shape[1]))
    forecasts[0] = start
    for first in range(0, len(values), _BLOCK):
        block = values[first : first + _BLOCK]
        n = len(block)
        rest = carried[: n + 1] * forecasts[first]
        forecasts[first : first + n + 1] = weights[: n + 1, :n] @ block + rest
    return forecasts[:-1]
