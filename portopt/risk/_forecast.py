"""The two kinds of forecast. Solvers and backtests see these, never a model."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy.special import betaln, ndtri, stdtrit

from estimators import Array, tail_count
from estimators.covariance import CovarianceMatrix, as_matrix, demean
from estimators.tails import CornishFisherTail, GPDTail, HillTail
from portopt.risk._rules import Empirical, TailRule

_TOO_FEW = (
    "The sample is too short to hold one loss beyond this VaR, so VaR is merely its worst loss. "
    "Use more days, or an evt model, which reaches beyond the sample."
)
_INSIDE_THRESHOLD = (
    "This VaR lies inside the fitted tail's threshold, so it is the sample quantile and the fit "
    "shapes only expected shortfall. A larger k would reach it."
)


@lru_cache(maxsize=256)
def _multipliers(confidence: float, dof: float | None, standardize: bool) -> tuple[float, float]:
    p = 1 - confidence
    if dof is None:
        q = float(ndtri(confidence))
        return q, math.exp(-q * q / 2) / math.sqrt(2 * math.pi) / p
    q = float(stdtrit(dof, confidence))
    density = math.exp(-(dof + 1) / 2 * math.log1p(q * q / dof) - betaln(0.5, dof / 2))
    unit = math.sqrt((dof - 2) / dof) if standardize else 1.0
    return unit * q, unit * density / math.sqrt(dof) * (dof + q * q) / ((dof - 1) * p)


@dataclass(frozen=True, slots=True, init=False)
class ParametricForecast:
    """The next day's returns as a normal or Student t distribution.

    Attributes
    ----------
    mean : ndarray, shape (N,)
    matrix : CovarianceMatrix
        The covariance in any of its forms. An array will do.
    dof : float, optional
        Degrees of freedom; None for the normal distribution.
    standardize : bool
        Whether the t quantile is that of unit variance.
    """

    mean: Array
    matrix: CovarianceMatrix
    dof: float | None
    standardize: bool

    def __init__(
        self,
        mean: Array,
        matrix: Array | CovarianceMatrix,
        dof: float | None = None,
        standardize: bool = True,
    ) -> None:
        assign = object.__setattr__
        assign(self, "mean", mean)
        assign(self, "matrix", as_matrix(matrix))
        assign(self, "dof", dof)
        assign(self, "standardize", standardize)

    @property
    def covariance(self) -> Array:
        """The covariance as an (N, N) array. Prefer ``matrix``, which need not form it."""
        return self.matrix.dense()

    @property
    def centre(self) -> Array:
        """The distribution's mean, from which relative VaR is measured."""
        return self.mean

    def covariance_with(self, portfolios: Array) -> Array:
        """Return each asset's covariance with one portfolio (N,) or several (K, N), so shaped."""
        return self.matrix.product(portfolios)

    def with_mean(self, mean: Array) -> "ParametricForecast":
        """Return the forecast that the model would have made with these expected returns."""
        return replace(self, mean=mean)

    def multipliers(self, confidence: float) -> tuple[float, float]:
        """Return VaR and expected shortfall, beyond the mean, in standard deviations."""
        return _multipliers(confidence, self.dof, self.standardize)

    def risk(self, weights: Array, confidence: float) -> tuple[float, float]:
        """Return the one-day VaR and expected shortfall of ``weights``, measured from zero."""
        return self.figures(weights, confidence)[:2]

    def figures(self, weights: Array, confidence: float) -> tuple[float, float, float]:
        """Return `risk`, and the expected return."""
        q, k = _multipliers(confidence, self.dof, self.standardize)
        variance = float(weights.dot(self.matrix.product(weights)))
        deviation = 0.0 if variance < 0 else math.sqrt(variance)
        gain = float(self.mean.dot(weights))
        return q * deviation - gain, k * deviation - gain, gain

    def var(self, weights: Array, confidence: float) -> float:
        return self.risk(weights, confidence)[0]

    def marginal_risk(self, portfolios: Array, confidence: float) -> Array:
        """Return the gradients of ``risk`` at each of ``portfolios`` (K, N), shape (K, N, 2)."""
        exposure = self.covariance_with(portfolios)
        deviation = np.sqrt(np.maximum(np.vecdot(portfolios, exposure), 0.0))
        slope = exposure / np.where(deviation > 0, deviation, np.inf)[:, None]
        return slope[:, :, None] * self.multipliers(confidence) - self.mean[:, None]

    def cautions(self, confidence: float, weights: Array | None = None) -> tuple[str, ...]:
        return ()


@dataclass(frozen=True, slots=True)
class ScenarioForecast:
    """The next day's returns as equally likely scenarios.

    Attributes
    ----------
    mean : ndarray, shape (N,)
    scenarios : ndarray, shape (T, N)
        What portfolios are optimised on.
    rule : TailRule
        How VaR and shortfall are read from a portfolio's losses.
    fresh : ndarray, shape (T, N), optional
        Independent draws on which risk is reported, so that it is free of selection bias.
    bandwidth : float, optional
        Optimise the quantile smoothed by this many standard deviations; report it unsmoothed.
    floor : float, optional
        Generated scenarios are centred on ``mean`` and go no lower than this, a total loss.
        None marks observed or given scenarios, which never move.
    rough : bool
        Whether a roughly optimal portfolio will do, so that a search may be short.
    """

    mean: Array
    scenarios: Array
    rule: TailRule = field(default_factory=Empirical)
    fresh: Array | None = None
    bandwidth: float | None = None
    floor: float | None = None
    rough: bool = False

    @property
    def centre(self) -> Array:
        """The scenarios' own mean, from which relative VaR is measured; ``mean`` may be a view."""
        return self.scenarios.mean(axis=0)

    @property
    def covariance(self) -> Array:
        """The scenarios' sample covariance, shape (N, N). It is computed on each use."""
        shocks = demean(self.scenarios)[1]
        return shocks.T @ shocks / (len(shocks) - 1)

    @property
    def matrix(self) -> CovarianceMatrix:
        """The same, in the form that a parametric forecast has."""
        return as_matrix(self.covariance)

    def covariance_with(self, portfolios: Array) -> Array:
        """Return each asset's covariance with each of ``portfolios`` (K, N), shape (K, N)."""
        shocks = demean(self.scenarios)[1]
        return (portfolios @ shocks.T) @ shocks / (len(shocks) - 1)

    def with_mean(self, mean: Array) -> "ScenarioForecast":
        """Return the forecast that the model would have made with these expected returns."""
        if (floor := self.floor) is None:
            return replace(self, mean=mean)

        def moved(scenarios: Array) -> Array:
            shifted = scenarios + (mean - self.mean)
            if min(scenarios.min(), shifted.min()) <= floor:
                # A draw that was cut off at a total loss stays one.
                shifted[(scenarios <= floor) | (shifted < floor)] = floor
            return shifted

        fresh = None if self.fresh is None else moved(self.fresh)
        return replace(self, mean=mean, scenarios=moved(self.scenarios), fresh=fresh)

    @property
    def _reported(self) -> Array:
        return self.scenarios if self.fresh is None else self.fresh

    def risk(self, weights: Array, confidence: float) -> tuple[float, float]:
        """Return the one-day VaR and expected shortfall of ``weights``, measured from zero."""
        losses, p = self._reported @ -weights, 1 - confidence
        return self.rule._var(losses, p)[0], self.rule._shortfall(losses, p)[0]

    def var(self, weights: Array, confidence: float) -> float:
        """Return the first figure of `risk` alone, in half the time."""
        return self.rule._var(self._reported @ -weights, 1 - confidence)[0]

    def marginal_risk(self, portfolios: Array, confidence: float) -> Array:
        """Return the gradients of ``risk`` at each of ``portfolios`` (K, N), shape (K, N, 2)."""
        marginal = np.empty((*portfolios.shape, 2))
        for at, weights in enumerate(portfolios):
            losses, p = self._reported @ -weights, 1 - confidence
            slopes = self.rule._var(losses, p)[1], self.rule._shortfall(losses, p)[1]
            marginal[at] = -(np.array(slopes) @ self._reported).T
        return marginal

    def figures(self, weights: Array, confidence: float) -> tuple[float, float, float]:
        """Return `risk`, and the expected return."""
        return *self.risk(weights, confidence), float(self.mean.dot(weights))

    def cautions(self, confidence: float, weights: Array | None = None) -> tuple[str, ...]:
        """Say what a user should know about reading these scenarios at ``confidence``."""
        if isinstance(self.rule, CornishFisherTail) and weights is not None:
            return self.rule._cautions(self._reported @ -weights, 1 - confidence)
        size = len(self.scenarios)
        beyond = tail_count(size, 1 - confidence)
        if isinstance(self.rule, Empirical):
            return (_TOO_FEW,) if beyond == 0 else ()
        if isinstance(self.rule, HillTail | GPDTail) and beyond >= self.rule._count(size):
            return (_INSIDE_THRESHOLD,)
        return ()


Forecast = ParametricForecast | ScenarioForecast


def measure(
    forecast: Forecast, weights: Array, confidence: float, from_mean: bool
) -> tuple[float, float, float]:
    """Return the one-day VaR, expected shortfall and expected return of ``weights``."""
    var, shortfall, gain = forecast.figures(weights, confidence)
    if from_mean:
        centre = float(forecast.centre.dot(weights))
        return var + centre, shortfall + centre, gain
    if var < 0 and shortfall - var < 1e-15:
        # Cash earns its mean but for the last digits, and those must not make an exception.
        var = shortfall = var * (1 - 1e-12)
    return var, shortfall, gain


def contributions(
    forecast: Forecast, portfolios: Array, confidence: float, from_mean: bool
) -> Array:
    """Return each asset's share of the three figures of ``measure``, shape (K, N, 3).

    A share is the weight times the marginal figure. All three are homogeneous in the weights, so
    by Euler's theorem the shares add up to them.
    """
    marginal = np.empty((*portfolios.shape, 3))
    marginal[..., :2], marginal[..., 2] = (
        forecast.marginal_risk(portfolios, confidence),
        forecast.mean,
    )
    if from_mean:
        marginal[..., :2] += forecast.centre[:, None]
    return portfolios[..., None] * marginal + 0.0
