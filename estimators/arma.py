"""Expected returns from each asset's own last moves."""

import math

import numpy as np

from estimators._base import Array, Window
from estimators.covariance._moments import smooth
from estimators.covariance._sample import RECENT_ROWS, demean, deviations, reciprocal
from estimators.mean import MeanEstimator, MeanFilter

# The likelihood of daily returns is nearly flat in theta and has several peaks, so a grid serves
# better than a descent, and fits all assets at once.
_THETAS = np.arange(-19, 20) / 20
_MAX_PHI = 0.99


class ARMAMean(MeanEstimator):
    """Each asset's forecast from an ARMA(1,1), or from an AR(1) where that fits as well.

    With y the return less the window's mean, y(t) = phi y(t-1) + e(t) - theta e(t-1). The fit is
    by conditional least squares on the last 2,500 days, with theta in steps of 0.05, and is
    repeated at each refit. Theta is zero unless the Bayesian information criterion prefers it.
    """

    _refits = True

    def _start(self) -> MeanFilter:
        return _ARMAFilter()


class _ARMAFilter:
    """The forecast of y is (phi - theta) u, where u(t) = y(t) + theta u(t-1)."""

    def __init__(self) -> None:
        self._u: Array | None = None

    def __call__(self, window: Window) -> Array:
        if self._u is None:
            self._mean, y = demean(window.returns[-RECENT_ROWS:])
            self.phi, self.theta, self._u = _fit(y)
        else:
            self._u = deviations(window.returns[-1], self._mean) + self.theta * self._u
        return self._mean + (self.phi - self.theta) * self._u


def _fit(y: Array) -> Array:
    """Return phi, theta and the last u of each column, shape (3, N)."""
    (days, n), total = y.shape, np.einsum("ti,ti->i", y, y)
    best, least = np.zeros((3, n)), np.full(n, np.inf)
    for theta in _THETAS.tolist():
        before = smooth(y, theta, np.zeros(n)) / (1 - theta)
        uu, uy = np.einsum("ti,ti->i", before, before), np.einsum("ti,ti->i", before, y)
        phi = np.clip(theta + uy * reciprocal(uu), -_MAX_PHI, _MAX_PHI)
        errors = total - (phi - theta) * (2 * uy - (phi - theta) * uu)
        # One more parameter must raise twice the log-likelihood by ln T.
        score = errors * math.exp(math.log(days) / days * (theta != 0))
        fit = np.array([phi, np.full(n, theta), y[-1] + theta * before[-1]])
        best, least = np.where(score < least, fit, best), np.minimum(score, least)
    return best
