"""A covariance that the user supplies."""

from typing import Any

import numpy as np

from estimators._base import Array, Parameters, Refusal, Window
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter
from estimators.covariance._labels import evaluate, finite_array, is_fixed, positions
from estimators.covariance._sample import to_correlation
from estimators.covariance._student import choose_dof, static_dof

# On the scale of correlations; wide enough for a matrix computed in single precision.
_TOLERANCE = 1e-6


class ExternalCovariance(CovarianceEstimator):
    """The user's own covariance, from implied volatilities or another library, say.

    Parameters
    ----------
    source : estimator, callable, DataFrame or ndarray
        An estimator with ``fit`` and ``covariance_``, cloned and fitted to each day's window;
        a function from each day's window to a matrix; or one fixed matrix. Windows are passed
        as DataFrames of shape (T, N). A matrix is the *daily* covariance in the square of the
        returns' unit: a DataFrame is matched by asset name and may cover more assets, and an
        array has shape (N, N). It must be finite, symmetric and positive semidefinite.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
    """

    def __init__(self, source: Any) -> None:
        self.source = source

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        dof, notes = choose_dof(
            student, dof, lambda: static_dof(window.returns, lambda: _evaluate(self.source, window))
        )
        return Parameters(dof=dof, notes=notes)

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        return _ExternalFilter(self.source, window)


def as_covariance(source: Any) -> CovarianceEstimator:
    """Return one of our estimators unchanged, and wrap anything else."""
    return source if isinstance(source, CovarianceEstimator) else ExternalCovariance(source)


class _ExternalFilter(CovarianceFilter):
    def __init__(self, source: Any, window: Window) -> None:
        self._source = source
        self._covariance = _evaluate(source, window)

    @property
    def covariance(self) -> Array:
        return self._covariance.copy()

    def advance(self, window: Window) -> None:
        if not is_fixed(self._source):
            self._covariance = _evaluate(self._source, window)


def _evaluate(source: Any, window: Window) -> Array:
    source = evaluate(source, window, "covariance_")
    what, n = "The covariance", len(window.assets)
    if hasattr(source, "columns"):
        rows = positions(source.index, window.assets, "The covariance's index")
        source = source.iloc[rows, positions(source.columns, window.assets, what)]
    matrix = np.atleast_2d(finite_array(source, what))
    if matrix.shape != (n, n):
        raise Refusal(f"{what} must have shape {(n, n)} for these assets; got {matrix.shape}.")
    return _checked(matrix)


def _checked(matrix: Array) -> Array:
    """Judge correlations, so that a near-cash asset's errors do not hide behind the others."""
    correlation = to_correlation(matrix)
    if np.abs(correlation - correlation.T).max() > _TOLERANCE:
        raise Refusal("The covariance is not symmetric. Check the order of its rows.")
    riskless = matrix.diagonal() <= 0
    lowest = np.linalg.eigvalsh(correlation)[0]
    if lowest < -_TOLERANCE or matrix[riskless].any() or matrix[:, riskless].any():
        raise Refusal(
            "The covariance is not positive semidefinite: some portfolio would have a negative "
            "variance. Estimate all its entries on the same days, or clip its eigenvalues at zero."
        )
    symmetric = (matrix + matrix.T) / 2
    return symmetric + np.diag(max(-lowest, 0.0) * matrix.diagonal())
