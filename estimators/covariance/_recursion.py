"""The running state of H(t) = W + aa' * u u' + bb' * H(t-1), entry by entry."""

import numpy as np

from estimators._base import Array
from estimators.covariance._dense import outer


class Recursion:
    """Starts at the residuals' mean outer product and runs through them.

    Attributes
    ----------
    matrix : ndarray, shape (N, N)
        The forecast for the next day. A step replaces it, and never changes it in place.
    """

    def __init__(self, intercept: Array, a: Array, b: Array, residuals: Array) -> None:
        self._intercept, self._a, self._memory = intercept, a, outer(b)
        days = len(residuals)
        # The recursion is linear, so its last value has a closed form that needs no compiler.
        news = residuals * a * b ** np.arange(days - 1.0, -1.0, -1.0)[:, None]
        left = self._memory**days
        self.matrix = (
            left * (residuals.T @ residuals / days)
            + intercept * (1 - left) / (1 - self._memory)
            + news.T @ news
        )

    def step(self, residual: Array) -> None:
        """Take in one day's residuals, shape (N,)."""
        self.matrix = self._intercept + outer(self._a * residual) + self._memory * self.matrix
