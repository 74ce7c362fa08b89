"""Volatilities that follow the market, but not a lone jump or a stale price."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators._base import Array, Refusal
from estimators.covariance._moments import smooth
from estimators.covariance._sample import deviations
from estimators.covariance._volatility import LEVEL, MEAN, stale_days, stale_today

HALF_LIFE = 30.0
#: A return counts for at most this many standard deviations.
CLIP = 4.2
#: A variance is the mean of two averages, whose half-lives are these multiples of the setting.
MEMORIES = np.array([1.0, 4.0])
# Beyond this, a window is quicker a day at a time, which stays in the cache.
_MANY_ASSETS = 400


def check_half_life(half_life: Any) -> float:
    """Return a half-life, refusing one of less than a day."""
    if not isinstance(half_life, Real) or not 1 <= float(half_life) < math.inf:
        raise Refusal(f"half_life must be a number of days, 1 or more; got {half_life!r}.")
    return float(half_life)


class RobustVolatility:
    """The mean of a quick and a slow exponential variance, of clipped returns.

    A return is clipped against the same forecast made from *unclipped* returns. So a lone jump,
    such as earnings or a bad tick, counts for little, while a second large move counts in full.
    It also leaves every recursion linear, so that a window needs no compiler.

    Parameters
    ----------
    table : ndarray, shape (N, 7)
        Margins, of which only the means and the starting variances are used.
    half_life : float
        Of the quick variance, in days.
    """

    def __init__(self, table: Array, half_life: float) -> None:
        self._mean = table[:, MEAN].copy()
        self._decays = 0.5 ** (1 / (half_life * MEMORIES))
        self._rates = (1 - self._decays)[:, None]
        self._unclipped = np.tile(table[:, LEVEL], (2, 1))
        self._clipped = self._unclipped.copy()

    @property
    def variance(self) -> Array:
        """The forecast for the next day, shape (N,)."""
        return _blend(self._clipped)

    def run(self, returns: Array) -> tuple[Array, Array]:
        """Take in a window; return its standardised residuals and their variances, each (T, N)."""
        residuals, stale = deviations(returns, self._mean), stale_days(returns)
        if returns.shape[1] > _MANY_ASSETS:
            variances = np.empty(returns.shape)
            for day, row in enumerate(residuals):
                variances[day] = self.variance
                row[:] = self._take(row, stale[day])
            return residuals, variances
        squares = residuals**2
        clipped = _clip(squares, self._follow(self._unclipped, squares, stale))
        variances = self._follow(self._clipped, clipped, stale)
        return _standardize(residuals, variances), variances

    def step(self, returns: Array) -> Array:
        """Take in a window's last row; return its standardised residuals (N,)."""
        return self._take(deviations(returns[-1], self._mean), stale_today(returns))

    def _take(self, residuals: Array, stale: NDArray[np.bool_]) -> Array:
        z, squares = _standardize(residuals, self.variance), residuals**2
        rates = self._rates * ~stale
        self._clipped += rates * (_clip(squares, _blend(self._unclipped)) - self._clipped)
        self._unclipped += rates * (squares - self._unclipped)
        return z

    def _follow(self, averages: Array, squares: Array, stale: NDArray[np.bool_]) -> Array:
        """Move ``averages`` (2, N) through ``squares`` (T, N); return each day's forecast."""
        # A spare last row makes the forecast for the day after the window.
        padded = np.vstack([squares, squares[-1:]])
        live = np.vstack([~stale, np.ones_like(stale[-1:])])
        paths = []
        for average, decay in zip(averages, self._decays, strict=True):
            path = smooth(padded, decay, average)
            for asset in np.flatnonzero(stale.any(axis=0)):
                days = live[:, asset]
                own = smooth(padded[days, asset, None], decay, average[asset, None])
                path[:, asset] = own[np.cumsum(days) - days, 0]
            average[:] = path[-1]
            paths.append(path[:-1])
        return _blend(paths)


def _blend(pair: Array | list[Array]) -> Array:
    return 0.5 * (pair[0] + pair[1])


def _clip(squares: Array, variances: Array) -> Array:
    """The first move of an asset that had no variance counts in full."""
    return np.minimum(squares, CLIP**2 * variances, out=squares.copy(), where=variances > 0)


def _standardize(residuals: Array, variances: Array) -> Array:
    return np.divide(
        residuals, np.sqrt(variances), out=np.zeros(residuals.shape), where=variances > 0
    )
