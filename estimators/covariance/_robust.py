"""The iterated exponentially weighted covariance, made for optimisers."""

import math
from abc import abstractmethod
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from estimators._base import Array, Parameters, Refusal, Window
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter
from estimators.covariance._dense import add_products, row_blocks
from estimators.covariance._robust_volatility import (
    CLIP,
    HALF_LIFE,
    MEMORIES,
    RobustVolatility,
    check_half_life,
)
from estimators.covariance._sample import SINGULAR, reciprocal, require_rows
from estimators.covariance._scatter import ScatterMatrix
from estimators.covariance._student import DofFit, choose_dof, static_dof
from estimators.covariance._volatility import COLUMNS, LEVEL, ewma_margins, stale_notes

# Correlations have twice the volatilities' half-lives. Rows older than ten of the longest have a
# thousandth of the weight, and are skipped.
_MEMORIES = 2 * MEMORIES
_REACH = 10 * _MEMORIES[-1]
# With more assets than this, and than days, the returns are smaller than an (N, N) matrix.
_MANY_ASSETS = 1500
# The stored returns grow by so many days at a time, which spares a copy on each.
_SPARE_DAYS = 64


class RobustCovariance(CovarianceEstimator):
    """Quick volatilities joined by slower, shrunk correlations: an iterated EWMA.

    Each variance is the mean of two exponential averages, with half-lives of 30 and 120 days, in
    which a lone jump counts for at most 4.2 standard deviations. Returns over their volatility
    forecasts, clipped likewise, feed two more, of 60 and 240 days, whose mean gives the
    correlations. Those are shrunk towards the ones that a single common factor implies, so the
    matrix is invertible with more assets than days. Every asset keeps its own variance, however
    small; a constant column stays riskless, and a stale price holds its volatility.

    Parameters
    ----------
    half_life : float, default 30
        The shortest of the four half-lives, in rows; the others keep their proportion to it.
        A longer one trades less.
    shrinkage : float or "auto", default "auto"
        The weight of the one-factor correlations. "auto" is N / (2 N + T), for N risky assets
        and the T days that the correlations in effect rest on, about 330.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit.
    shrinkage_ : float
    """

    def __init__(
        self, half_life: float = HALF_LIFE, shrinkage: float | Literal["auto"] = "auto"
    ) -> None:
        self.half_life = half_life
        self.shrinkage = shrinkage

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        returns = remembered(window, self.half_life)
        fit = fit_volatilities(returns, self.half_life, student, dof)
        risky = np.count_nonzero(fit.values.reshape(-1, COLUMNS)[:, LEVEL])
        return replace(fit, values=np.append(fit.values, self._shrinkage(len(returns), int(risky))))

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        table, shrinkage = parameters.values[:-1].reshape(-1, COLUMNS), parameters.values[-1]
        returns = remembered(window, self.half_life)
        wide = len(table) > max(_MANY_ASSETS, len(returns))
        return (_WideFilter if wide else _DenseFilter)(
            returns, table, self.half_life, float(shrinkage)
        )

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        return {"shrinkage_": float(parameters.values[-1])}

    def _shrinkage(self, days: int, assets: int) -> float:
        if isinstance(self.shrinkage, Real) and 0 <= float(self.shrinkage) <= 1:
            return float(self.shrinkage)
        if self.shrinkage != "auto":
            raise Refusal(f"shrinkage is 'auto' or a number from 0 to 1; got {self.shrinkage!r}.")
        weights = correlation_weights(self.half_life, days)
        shares = (weights / weights.sum(axis=1, keepdims=True)).mean(axis=0)
        return float(assets / (2 * assets + 1 / (shares @ shares)))


def remembered(window: Window, half_life: float) -> Array:
    """The rows of ``window`` that still have some weight."""
    return window.returns[-math.ceil(_REACH * check_half_life(half_life)) :]


def fit_volatilities(
    returns: Array, half_life: float, student: bool, dof: float | None
) -> Parameters:
    """The table of margins, flattened, and the degrees of freedom of the standardised returns."""
    require_rows(returns, 2, "A covariance")
    table = ewma_margins(returns, 0.5 ** (1 / half_life))

    def fit() -> DofFit:
        return static_dof(RobustVolatility(table, half_life).run(returns)[0])

    dof, notes = choose_dof(student, dof, fit)
    return Parameters(table.ravel(), dof, stale_notes(returns) + notes)


def correlation_decays(half_life: float) -> Array:
    """What is left of a day's weight a day later, in the two averages of the correlations."""
    return 0.5 ** (1 / (half_life * _MEMORIES))


def correlation_weights(half_life: float, days: int) -> Array:
    """Each day's weight in the two averages of the correlations, oldest first, shape (2, T)."""
    return 0.5 ** (np.arange(days - 1.0, -1.0, -1.0) / (half_life * _MEMORIES[:, None]))


class _RobustFilter(CovarianceFilter):
    """The volatilities, and the quick and the slow scatter of the standardised returns."""

    def __init__(self, returns: Array, table: Array, half_life: float, shrinkage: float) -> None:
        self._volatility = RobustVolatility(table, half_life)
        self._shrinkage = shrinkage
        self._decays = correlation_decays(half_life)
        z = self._volatility.run(returns)[0].clip(-CLIP, CLIP)
        weights = correlation_weights(half_life, len(z))
        self._totals = weights.sum(axis=1)
        self._begin(z, weights)

    def advance(self, window: Window) -> None:
        self._add(self._volatility.step(window.returns).clip(-CLIP, CLIP)[None])
        self._totals = self._decays * self._totals + 1

    @property
    def singular(self) -> bool:
        # What the factor leaves of each variance bounds the correlations' least eigenvalue.
        least = self._shrinkage * (1 - np.square(self._correlation_parts()[2]).max())
        return bool(least <= SINGULAR) and super().singular

    def _scales(self, inverse: Array, loadings: Array) -> tuple[Array, Array, Array]:
        """The variances, what scales the scatter, and each asset's risk from the common factor."""
        variance = self._volatility.variance
        own = np.sqrt((1 - self._shrinkage) * variance) * inverse
        return variance, own, np.sqrt(self._shrinkage * variance) * loadings

    @abstractmethod
    def _begin(self, z: Array, weights: Array) -> None: ...

    @abstractmethod
    def _add(self, z: Array) -> None: ...

    @abstractmethod
    def _correlation_parts(self) -> tuple[Array, Array, Array]:
        """The blended scatter in some form, one over the roots of its diagonal, and the loadings.

        A loading is an asset's correlation with the sum of all the standardised returns.
        """


def _loadings(sums: Array) -> Array:
    """From the sums of the correlations' rows. Assets that cancel have no common factor."""
    return sums / math.sqrt(max(sums.sum(), SINGULAR))


class _DenseFilter(_RobustFilter):
    """Keeps the two scatters as (N, N) matrices."""

    def _begin(self, z: Array, weights: Array) -> None:
        self._scatters = []
        for roots in np.sqrt(weights):
            weighted = z * roots[:, None]
            self._scatters.append(weighted.T @ weighted)

    def _add(self, z: Array) -> None:
        for scatter, decay in zip(self._scatters, self._decays.tolist(), strict=True):
            add_products(scatter, z, z, keep=decay)

    @property
    def covariance(self) -> Array:
        matrix, inverse, loadings = self._correlation_parts()
        variance, own, common = self._scales(inverse, loadings)
        for rows in row_blocks(len(matrix)):
            block = matrix[rows]
            block *= own[rows, None].dot(own[None])
            block += common[rows, None].dot(common[None])
        np.fill_diagonal(matrix, variance)
        return matrix

    def _correlation_parts(self) -> tuple[Array, Array, Array]:
        quick, slow = self._scatters
        matrix = np.empty_like(quick)
        for rows in row_blocks(len(matrix)):
            block = np.multiply(quick[rows], self._totals[1] / self._totals[0], out=matrix[rows])
            block += slow[rows]
        inverse = reciprocal(np.sqrt(matrix.diagonal()))
        return matrix, inverse, _loadings(matrix.dot(inverse) * inverse)


class _WideFilter(_RobustFilter):
    """Keeps the standardised returns and their weights, for far more assets than days."""

    def _begin(self, z: Array, weights: Array) -> None:
        self._shocks, self._weights = np.ascontiguousarray(z.T), weights
        self._squares = weights @ np.square(z)

    def _add(self, z: Array) -> None:
        days, decays = self._weights.shape[1], self._decays[:, None]
        if days == self._shocks.shape[1]:
            self._shocks = np.pad(self._shocks, ((0, 0), (0, _SPARE_DAYS)))
        self._shocks[:, days] = z
        self._weights = np.hstack((decays * self._weights, np.ones((2, 1))))
        self._squares = decays * self._squares + z * z

    @property
    def matrix(self) -> ScatterMatrix:
        weights, inverse, loadings = self._correlation_parts()
        variance, own, common = self._scales(inverse, loadings)
        left = variance * (1 - (1 - self._shrinkage) * (inverse > 0)) - common**2
        return ScatterMatrix(self._shocks[:, : len(weights)], weights, own, common, left, variance)

    @property
    def covariance(self) -> Array:
        return self.matrix.dense()

    def _correlation_parts(self) -> tuple[Array, Array, Array]:
        blend = self._totals[1] / self._totals
        weights, inverse = blend @ self._weights, reciprocal(np.sqrt(blend @ self._squares))
        shocks = self._shocks[:, : len(weights)]
        return weights, inverse, _loadings(shocks @ (inverse @ shocks * weights) * inverse)
