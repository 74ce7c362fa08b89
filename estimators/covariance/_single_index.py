"""Sharpe's single-index model."""

from typing import Any

import numpy as np

from estimators._base import Array, Parameters, Refusal, Window
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter
from estimators.covariance._dense import outer
from estimators.covariance._moments import RunningMoments
from estimators.covariance._sample import require_rows
from estimators.covariance._student import choose_dof, static_dof


class SingleIndexCovariance(CovarianceEstimator):
    """Assets covary only through their betas on one index; each keeps its sample variance.

    What assets share beyond the index, such as a sector, is ignored, so the risk of a portfolio
    concentrated there is understated.

    Parameters
    ----------
    index : str or pandas.Series, optional
        The name of a column, or the index's daily returns by date, covering every day of the
        window. By default, the equal-weighted portfolio of the assets.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit.
    beta_ : ndarray, shape (N,)
    """

    def __init__(self, index: Any = None) -> None:
        self.index = index

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        require_rows(window.returns, 2, "A covariance")
        state = _SingleIndexFilter(window, self.index)
        dof, notes = choose_dof(
            student, dof, lambda: static_dof(window.returns, lambda: state.covariance)
        )
        if not state.regression()[1]:
            notes += ("The index does not move, so the assets are treated as uncorrelated.",)
        return Parameters(dof=dof, notes=notes)

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        return _SingleIndexFilter(window, self.index)

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        return {"beta_": _SingleIndexFilter(window, self.index).regression()[0]}


class _SingleIndexFilter(CovarianceFilter):
    """The index is a portfolio of the columns, which an outside index joins as the last."""

    def __init__(self, window: Window, index: Any) -> None:
        self._n = n = len(window.assets)
        self._series = None
        if index is None:
            self._weights = np.full(n, 1 / n)
        elif hasattr(index, "reindex") and index.ndim == 1:
            if index.index.has_duplicates:
                raise Refusal("The index has two returns for one date. Keep one of them.")
            self._series = index
            self._weights = np.append(np.zeros(n), 1.0)
        elif np.ndim(index) == 0 and str(index) in window.assets:
            self._weights = np.zeros(n)
            self._weights[window.assets.index(str(index))] = 1.0
        else:
            raise Refusal(
                "index must be a Series of returns by date or the name of an asset, such as "
                f"{window.assets[0]!r}; got {index!r}."
            )
        self._moments = RunningMoments(self._columns(window))

    def _columns(self, window: Window) -> Array:
        if self._series is None:
            return window.returns
        if window.dates is None:
            raise Refusal("An index is matched by date: give returns with a DatetimeIndex.")
        index = self._series.reindex(window.dates).to_numpy(dtype=np.float64)
        if not np.isfinite(index).all():
            day = np.datetime_as_string(window.dates[~np.isfinite(index)][0], unit="D")
            raise Refusal(f"The index has no return on {day}. It must cover every day used.")
        return np.column_stack([window.returns, index])

    def regression(self) -> tuple[Array, float]:
        """The betas (N,) and the variance of the index."""
        scatter = self._moments.scatter
        shared = scatter @ self._weights
        total = float(self._weights @ shared)
        # Assets that offset each other leave an index whose variance is only rounding.
        if total <= 1e-14 * (self._weights**2 @ scatter.diagonal()):
            return np.zeros(self._n), 0.0
        return shared[: self._n] / total, total / (self._moments.weight - 1)

    @property
    def covariance(self) -> Array:
        beta, variance = self.regression()
        covariance = variance * outer(beta)
        variances = self._moments.scatter.diagonal()[: self._n] / (self._moments.weight - 1)
        np.fill_diagonal(covariance, variances)
        return covariance

    def advance(self, window: Window) -> None:
        self._moments.advance(self._columns(window))
