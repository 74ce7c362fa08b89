"""Factor models, whose covariance is never an (N, N) matrix."""

from abc import abstractmethod
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from estimators._base import Array, FitError, Parameters, Refusal, Window
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter
from estimators.covariance._factor_returns import FactorReturns
from estimators.covariance._matrix import FactorMatrix
from estimators.covariance._robust import (
    RobustCovariance,
    correlation_decays,
    correlation_weights,
    fit_volatilities,
    remembered,
)
from estimators.covariance._robust_volatility import CLIP, HALF_LIFE, RobustVolatility
from estimators.covariance._sample import (
    COLLINEAR,
    SINGULAR,
    demean,
    deviations,
    independent,
    is_singular,
    moving,
    reciprocal,
    require_rows,
    to_correlation,
)
from estimators.covariance._volatility import COLUMNS, MEAN, STALE_RUN

_MOST_FACTORS = 30
# Beyond this size, an iteration finds a matrix's few leading eigenvectors sooner.
_LARGE = 300
# With fewer days for each factor, the factors would explain specific risk by chance.
_DAYS_PER_FACTOR = 5
# No factor typically moves by so much in a period.
_LARGEST_TYPICAL = 0.15


class FactorCovariance(CovarianceEstimator):
    """Assets covary through a few factors, and have specific risks that are independent.

    Volatilities and the weights of past days are those of ``RobustCovariance``. Betas follow from
    a weighted regression that is updated every day, and an asset's specific variance is the share
    of its variance that the regression leaves. Memory and a day's time are linear in the assets.

    Parameters
    ----------
    factors : int, "auto" or DataFrame, default "auto"
        A number takes so many principal components of the standardised returns, found afresh at
        each refit and scaled so that their betas have a root mean square of 1. "auto" is 30, but
        at most one for two assets and one for five days. A DataFrame gives the factors' simple
        returns as fractions, a column for each, on every date of the assets' returns.
    half_life : float, default 30
        As for ``RobustCovariance``.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit. Only ``fit`` forms it.
    factor_names_ : tuple of str
    betas_ : ndarray, shape (N, K)
    factor_covariance_ : ndarray, shape (K, K)
    specific_variances_ : ndarray, shape (N,)
    """

    def __init__(self, factors: Any = "auto", half_life: float = HALF_LIFE) -> None:
        self.factors = factors
        self.half_life = half_life

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        returns = remembered(window, self.half_life)
        notes: tuple[str, ...] = ()
        if hasattr(self.factors, "columns"):
            _check_regression(FactorReturns(self.factors).on(window, len(returns)))
        elif (count := self._count(returns)) < (self._wanted() or 0):
            notes = (f"The assets and days allow only {count} of the {self.factors} factors.",)
        fit = fit_volatilities(returns, self.half_life, student, dof)
        return replace(fit, notes=fit.notes + notes)

    def _start(self, window: Window, parameters: Parameters) -> "_FactorFilter":
        # The components follow from the window, so a book need not store N times K numbers.
        returns, table = remembered(window, self.half_life), parameters.values.reshape(-1, COLUMNS)
        if hasattr(self.factors, "columns"):
            return _GivenFilter(window, table, self.half_life, FactorReturns(self.factors))
        return _StatisticalFilter(returns, table, self.half_life, self._count(returns))

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        matrix = self._start(window, parameters).matrix
        return {
            "factor_names_": matrix.names,
            "betas_": matrix.betas,
            "factor_covariance_": matrix.factor_covariance,
            "specific_variances_": matrix.specific_variances,
        }

    def _count(self, returns: Array) -> int:
        assets, most = int(moving(returns).sum()), max(len(returns) // _DAYS_PER_FACTOR, 1)
        return min(self._wanted() or min(_MOST_FACTORS, (assets + 1) // 2), assets, most)

    def _wanted(self) -> int | None:
        """The number of factors that was asked for; None for "auto"."""
        factors = self.factors
        if isinstance(factors, str) and factors == "auto":
            return None
        if not isinstance(factors, Integral) or isinstance(factors, bool) or int(factors) < 1:
            given = repr(factors) if np.ndim(factors) == 0 else f"a {type(factors).__name__}"
            raise Refusal(
                "factors is 'auto', a whole number from 1, or a DataFrame of returns by date; "
                f"got {given}."
            )
        return int(factors)


def _check_regression(factors: Window) -> None:
    count = len(factors.assets)
    require_rows(factors.returns, _DAYS_PER_FACTOR * count, "A regression on these factors")
    if (large := np.median(np.abs(factors.returns), axis=0) > _LARGEST_TYPICAL).any():
        raise Refusal(
            f"The factor {factors.assets[large.argmax()]!r} looks like prices or percentages. "
            "Give its returns as fractions: 0.01 for 1%."
        )
    residuals = demean(factors.returns)[1]
    distinct = independent(to_correlation(residuals.T @ residuals))
    if len(distinct) < count:
        name = factors.assets[np.setdiff1d(range(count), distinct)[0]]
        raise FitError(
            f"The factor {name!r} is constant, or a combination of those before it, so it has no "
            "betas of its own. Leave it out."
        )


class _Regression:
    """Of each column of y (T, N) on x (T, K), with the weights of the robust correlations."""

    def __init__(self, x: Array, y: Array, half_life: float) -> None:
        weights = correlation_weights(half_life, len(x))
        self._decays, self._totals = correlation_decays(half_life), weights.sum(axis=1)
        weighted = x.T * weights[:, None, :]
        #: The sums of x x', x y' and y y, each under the quick and the slow weights.
        self._sums = [weighted @ x, weighted @ y, (weights @ np.square(y))[:, None]]

    def add(self, x: Array, y: Array) -> None:
        for sums, new in zip(self._sums, (x[:, None] * x, x[:, None] * y, y * y), strict=True):
            sums *= self._decays[:, None, None]
            sums += new
        self._totals = self._decays * self._totals + 1

    def moments(self) -> list[Array]:
        """The weighted means of x x' (K, K), x y' (K, N) and y y (1, N)."""
        shares = 0.5 / self._totals
        return [shares.dot(sums.reshape(2, -1)).reshape(sums.shape[1:]) for sums in self._sums]


def _regress(xx: Array, xy: Array, yy: Array) -> tuple[Array, Array]:
    """The coefficients (N, K), and the share (N,) of each mean square that they leave."""
    inverse = reciprocal(np.sqrt(np.maximum(xx.diagonal(), 0.0)))
    scale = inverse[:, None] * inverse
    values, vectors = np.linalg.eigh(xx * scale)
    kept = values > COLLINEAR
    coefficients = xy.T.dot((vectors[:, kept] / values[kept]).dot(vectors[:, kept].T) * scale)
    explained = np.einsum("nk,kn->n", coefficients, xy) * reciprocal(yy)
    return coefficients, np.clip(1 - explained, 0.0, 1.0)


class _FactorFilter(CovarianceFilter):
    @property
    @abstractmethod
    def matrix(self) -> FactorMatrix: ...

    @property
    def covariance(self) -> Array:
        return self.matrix.dense()

    @property
    def singular(self) -> bool:
        # Only assets without specific risk can combine into a riskless one.
        matrix = self.matrix
        bare = np.flatnonzero(matrix.own < SINGULAR * matrix.diagonal())
        if len(bare) > len(matrix.names):
            return True
        return len(bare) > 1 and is_singular(matrix.subset(bare).dense())


class _StatisticalFilter(_FactorFilter):
    """A factor is a fixed mix of the standardised returns, so each asset keeps its variance."""

    def __init__(self, returns: Array, table: Array, half_life: float, count: int) -> None:
        self._volatility = RobustVolatility(table, half_life)
        z = self._volatility.run(returns)[0].clip(-CLIP, CLIP)
        weights = correlation_weights(half_life, len(z))
        self._mixes = _components(z, (weights / weights.sum(axis=1)[:, None]).mean(axis=0), count)
        self._names = tuple(f"PC{k + 1}" for k in range(self._mixes.shape[1]))
        self._regression = _Regression(z @ self._mixes, z, half_life)

    def advance(self, window: Window) -> None:
        z = self._volatility.step(window.returns).clip(-CLIP, CLIP)
        self._regression.add(z.dot(self._mixes), z)

    @property
    def matrix(self) -> FactorMatrix:
        xx, xy, (yy,) = self._regression.moments()
        betas, left = _regress(xx, xy, yy)
        variance = self._volatility.variance
        betas *= np.sqrt(variance * reciprocal(yy))[:, None]
        size = np.sqrt(np.einsum("nk,nk->k", betas, betas) / max(np.count_nonzero(variance), 1))
        betas *= reciprocal(size)
        return FactorMatrix(self._names, betas, xx * (size[:, None] * size), left * variance)


def _components(z: Array, weights: Array, count: int) -> Array:
    """The mixes (N, K) of the columns of ``z`` that are their correlations' leading components."""
    scaled = z * np.sqrt(weights)[:, None]
    inverse = reciprocal(np.sqrt(np.einsum("ti,ti->i", scaled, scaled)))
    scaled *= inverse
    # The days' products have the same eigenvalues as the assets', and may be far fewer.
    wide = len(z) < z.shape[1]
    products = scaled @ scaled.T if wide else scaled.T @ scaled
    if len(products) > max(_LARGE, 10 * count) and count:
        from scipy.sparse.linalg import eigsh

        values, vectors = eigsh(products, count, which="LA", v0=products.diagonal().copy())
    else:
        values, vectors = np.linalg.eigh(products)
    leading = np.argsort(-values)[:count]
    vectors = vectors[:, leading[values[leading] > SINGULAR]]
    vectors = scaled.T @ vectors if wide else vectors
    return vectors * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0) * inverse[:, None]


class _GivenFilter(_FactorFilter):
    """The factors have the robust covariance, unshrunk. The regression has an intercept."""

    def __init__(
        self, window: Window, table: Array, half_life: float, factors: FactorReturns
    ) -> None:
        returns = remembered(window, half_life)
        self._factors, self._mean = factors, table[:, MEAN]
        self._volatility = RobustVolatility(table, half_life)
        self._volatility.run(returns)
        past, model = factors.on(window, len(returns)), RobustCovariance(half_life, 0.0)
        self._core = model._start(past, model._estimate(past, None, False, None))
        x = np.column_stack((np.ones(len(returns)), past.returns))
        self._regression = _Regression(x, deviations(returns, self._mean), half_life)

    def advance(self, window: Window) -> None:
        recent = self._factors.on(window, STALE_RUN)
        self._core.advance(recent)
        self._volatility.step(window.returns)
        x = np.append(1.0, recent.returns[-1])
        self._regression.add(x, deviations(window.returns[-1], self._mean))

    @property
    def matrix(self) -> FactorMatrix:
        xx, xy, (yy,) = self._regression.moments()
        x, y = xx[1:, :1], xy[0]  # the weighted means
        betas, left = _regress(xx[1:, 1:] - x * x.T, xy[1:] - x * y, yy - y * y)
        specific = left * self._volatility.variance
        return FactorMatrix(self._factors.names, betas, self._core.covariance, specific)
