"""Weighted moments of a moving window, updated in O(N^2) a day."""

import math
from functools import lru_cache

import numpy as np

from estimators._base import Array, Refusal
from estimators.covariance._dense import add_products
from estimators.covariance._sample import demean, deviations

# A row that outweighs all those left by this factor takes six digits with it when subtracted.
_DOMINANT = 1e6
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
        # The row that enters next, and the one that leaves if the window rolls.
        self._ends = returns[[-1, 0]]
        weights = self._decay ** np.arange(self._rows - 1.0, -1.0, -1.0)
        self.weight = float(weights.sum())
        self.center = self.mean
        if self._decay < 1:
            shift = weights @ residuals / self.weight
            self.center = self.mean + shift
            residuals = (residuals - shift) * np.sqrt(weights)[:, None]
        self.scatter = residuals.T @ residuals
        self._squares = self.scatter.diagonal()

    def advance(self, returns: Array) -> None:
        """Follow the window to ``returns``, one day later."""
        rows, decay, ends = len(returns), self._decay, self._ends
        rolling = rows == self._rows
        if not rolling and rows != self._rows + 1:
            raise Refusal(f"A window of {self._rows} rows cannot have {rows} one day later.")
        ends[0] = returns[-1]
        if len(self._constant):
            level = self.mean[self._constant]
            if deviations(ends[0, self._constant], level).any():
                return self._rebuild(returns)
            ends[:, self._constant] = level
        if decay < 1:
            self.mean += (ends[0] - (ends[1] if rolling else self.mean)) / rows
        if not rolling:
            step = ends[:1] - self.center
            self.weight, self._rows = decay * self.weight + 1, rows
            self.center += step[0] / self.weight
            step *= math.sqrt(1 - 1 / self.weight)
            return add_products(self.scatter, step, step, keep=decay)
        # With few assets a day costs what its NumPy calls do, so one product makes every vector.
        vectors = _exchange(self.weight, decay**rows).dot(ends - self.center)
        add_products(self.scatter, vectors[:2], vectors[2:4], keep=decay)
        self.center += vectors[4]
        ends[1] = returns[0]
        # Also true of a column that has just become constant, which must be exactly riskless.
        if np.count_nonzero(np.square(vectors[5]) > self._squares):
            self._rebuild(returns)


@lru_cache(maxsize=16)
def _exchange(total: float, leaving: float) -> Array:
    """Welford's two steps for a rolling window, whose weights sum to ``total`` before and after.

    A row enters with weight 1 and another leaves with weight ``leaving``. The result (6, 2) turns
    their distances from the old center into: the two vectors whose outer products the scatter
    gains and loses; the same with the second negated; the center's move; and the rows' difference,
    scaled for comparison with the scatter.
    """
    between = total + leaving
    gained = math.sqrt(1 - 1 / between) * np.array([1.0, 0.0])
    lost = math.sqrt(leaving * between / total) * np.array([-1 / between, 1.0])
    move, change = np.array([1.0, -leaving]) / total, np.array([1.0, -1.0])
    return np.array([gained, lost, gained, -lost, move, change / math.sqrt(_DOMINANT)])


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
