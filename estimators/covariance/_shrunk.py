"""Ledoit-Wolf shrinkage."""

from typing import Any

import numpy as np

from estimators._base import Array, Parameters, Window
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter
from estimators.covariance._moments import RunningMoments
from estimators.covariance._sample import SINGULAR, demean, require_rows
from estimators.covariance._student import choose_dof, static_dof


class ShrunkCovariance(CovarianceEstimator):
    """The sample covariance shrunk towards a multiple of the identity (Ledoit and Wolf, 2004).

    It equals scikit-learn's ``LedoitWolf``, T in the denominator included, on the assets that
    move; a constant column stays riskless. It is invertible with more assets than days. The
    target gives every asset the average variance, so it overstates the risk of a near-cash fund
    held beside volatile assets. The intensity is a fitted parameter: between estimations it is
    held while the sample covariance moves on.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit.
    shrinkage_ : float
        Weight of the target, from 0 to 1.
    """

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        require_rows(window.returns, 2, "A covariance")
        residuals = demean(window.returns)[1]
        intensity = _intensity(residuals)

        def shrunk() -> Array:
            return _shrink(residuals.T @ residuals, len(residuals), intensity)

        dof, notes = choose_dof(student, dof, lambda: static_dof(window.returns, shrunk))
        return Parameters(np.array([intensity]), dof, notes)

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        return _ShrunkFilter(window, float(parameters.values[0]))

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        return {"shrinkage_": float(parameters.values[0])}


class _ShrunkFilter(CovarianceFilter):
    def __init__(self, window: Window, intensity: float) -> None:
        self._moments = RunningMoments(window.returns)
        self._intensity = intensity

    @property
    def covariance(self) -> Array:
        return _shrink(self._moments.scatter, self._moments.weight, self._intensity)

    @property
    def singular(self) -> bool:
        # The target's share of the largest variance bounds the correlations' least eigenvalue.
        squares = self._moments.scatter.diagonal()
        return self._intensity * squares.mean() <= SINGULAR * squares.max() and super().singular

    def advance(self, window: Window) -> None:
        self._moments.advance(window.returns)


def _intensity(residuals: Array) -> float:
    """Sampling error over distance from the target; scikit-learn's is too slow to import."""
    days, n = len(residuals), np.count_nonzero(residuals.any(axis=0))
    if n < 2:
        return 0.0
    # X'X and XX' have the same norm, so the smaller of them serves.
    gram = residuals.T @ residuals if n < days else residuals @ residuals.T
    norm = np.vdot(gram, gram) / days**2
    lengths = np.vecdot(residuals, residuals)
    error = (np.mean(lengths**2) - norm) / days
    distance = norm - lengths.mean() ** 2 / n
    return float(np.clip(error / distance, 0.0, 1.0)) if distance > 0 else 0.0


def _shrink(scatter: Array, days: float, intensity: float) -> Array:
    shrunk = np.multiply(scatter, (1 - intensity) / days, order="C")
    squares = scatter.diagonal()
    risky = int(np.count_nonzero(squares))
    target = intensity * np.add.reduce(squares) / (days * max(risky, 1))
    diagonal = shrunk.reshape(-1)[:: len(shrunk) + 1]
    diagonal += target if risky == len(squares) else target * (squares != 0)
    return shrunk
