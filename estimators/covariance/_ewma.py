"""The exponentially weighted covariance."""

from typing import Any, Literal

import numpy as np

from estimators._base import Array, Parameters, Window
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter, check_decay
from estimators.covariance._dense import add_products
from estimators.covariance._moments import RunningMoments, smooth
from estimators.covariance._sample import (
    RECENT_ROWS,
    demean,
    independent,
    require_rows,
    standardize,
)
from estimators.covariance._student import (
    MARGINAL_NOTE,
    NO_RISK,
    REDUCED_NOTE,
    DofFit,
    choose_dof,
    fit_dof,
)

_DECAY_BOUNDS = (0.8, 0.999)
# Keeps a forecast invertible through a stretch of stale prices; returns have unit variance.
_RIDGE = 1e-10


class EWMACovariance(CovarianceEstimator):
    """RiskMetrics covariance: the return of k days ago has weight ``decay ** k``.

    Returns are demeaned by the window's sample mean, and the weights are divided by their sum.
    The forecast rests on about (1 + decay) / (1 - decay) days, 32 by default, so it understates
    the risk of a portfolio optimised over nearly as many assets. With more assets than a quarter
    of those days, Student t degrees of freedom are fitted to the single assets.

    Parameters
    ----------
    decay : float or "fit", default 0.94
        "fit" minimises the squared error of the one-day variance forecasts over the last 2,500
        days, between 0.8 and 0.999, with every asset scaled to unit variance.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit.
    decay_ : float
    """

    def __init__(self, decay: float | Literal["fit"] = 0.94) -> None:
        self.decay = decay

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        require_rows(window.returns, 2, "A covariance")
        recent = window.returns[-RECENT_ROWS:]
        decay, notes = _fit_decay(recent) if self.decay == "fit" else (check_decay(self.decay), ())
        dof, dof_notes = choose_dof(student, dof, lambda: _fit_dof(recent, decay))
        return Parameters(np.array([decay] if self.decay == "fit" else []), dof, notes + dof_notes)

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        return _EWMAFilter(window, self._decay(parameters))

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        return {"decay_": self._decay(parameters)}

    def _decay(self, parameters: Parameters) -> float:
        return check_decay(parameters.values[0] if self.decay == "fit" else self.decay)


class _EWMAFilter(CovarianceFilter):
    def __init__(self, window: Window, decay: float) -> None:
        self._moments = RunningMoments(window.returns, decay)

    @property
    def covariance(self) -> Array:
        moments = self._moments
        covariance = moments.scatter * (1 / moments.weight)
        offset = (moments.center - moments.mean)[None]
        add_products(covariance, offset, offset)
        return covariance

    def advance(self, window: Window) -> None:
        self._moments.advance(window.returns)


def _fit_decay(returns: Array) -> tuple[float, tuple[str, ...]]:
    from scipy.optimize import minimize_scalar

    require_rows(returns, 30, "Fitting the decay")
    squares = standardize(demean(returns)[1])[2] ** 2
    if not squares.size:
        return _DECAY_BOUNDS[1], ("No asset moves, so the decay has no effect.",)

    def error(decay: float) -> float:
        return float(np.mean((squares - smooth(squares, decay, squares.mean(axis=0))) ** 2))

    # The error can have a second minimum at a long memory, so bracket the lowest first.
    grid = 1 - np.geomspace(1 - _DECAY_BOUNDS[0], 1 - _DECAY_BOUNDS[1], 8)
    best = int(np.argmin([error(decay) for decay in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    decay = float(minimize_scalar(error, bounds=bracket, method="bounded").x)
    reached = [bound for bound in _DECAY_BOUNDS if abs(decay - bound) < 5e-5]
    return decay, tuple(f"The fitted decay reached its bound of {bound}." for bound in reached)


def _fit_dof(returns: Array, decay: float) -> DofFit:
    """Fit to each day's returns under the covariance forecast from the days before."""
    z = standardize(demean(returns)[1])[2]
    days, n = z.shape
    if not n:
        return NO_RISK
    most = max(1, int(min((1 + decay) / (1 - decay), days) / 4))
    # Among many assets the first few settle it, which spares factorising them all.
    for columns in (z[:, : 2 * most], z):
        if len(basis := independent(columns.T @ columns / days)) > most:
            break
    if len(basis) > most:
        # Distances under so noisy a matrix would measure its error, not the returns' tails.
        squares = z**2
        return fit_dof(squares / (smooth(squares, decay, np.ones(n)) + _RIDGE), 1, (MARGINAL_NOTE,))
    notes = (REDUCED_NOTE,) if len(basis) < returns.shape[1] else ()
    return fit_dof(forecast_distances(z[:, basis], decay), len(basis), notes)


def forecast_distances(z: Array, decay: float) -> Array:
    """Each row's squared Mahalanobis distance under the forecast from earlier rows, shape (T,).

    Within a block, day k's forecast is decay^k (H + the sum of v v' over earlier days), for rows
    v scaled up by age. The k-th Cholesky pivot of I + V inv(H) V' is one plus the distance of v
    under that sum, so one factorisation serves the whole block.
    """
    days, n = z.shape
    size = int(np.clip(-4 / np.log(decay), 1, 64))
    growth = np.sqrt((1 - decay) / decay ** np.arange(1.0, size + 1))[:, None]
    forecast, ridge = z.T @ z / days, _RIDGE * np.eye(n)
    pivots = []
    for first in range(0, days, size):
        block = z[first : first + size]
        v = block * growth[: len(block)]
        whitened = np.linalg.solve(np.linalg.cholesky(forecast + ridge), v.T)
        pivots.append(np.linalg.cholesky(np.eye(len(v)) + whitened.T @ whitened).diagonal())
        forecast = decay ** len(v) * (forecast + v.T @ v)
    return np.maximum(np.concatenate(pivots) ** 2 - 1, 0.0) * (decay / (1 - decay))
