"""The two kinds of forecast. Solvers and backtests see these, never a model."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import betaln, ndtri, stdtrit

from estimators._base import Array
from portopt.risk._rules import Empirical, TailRule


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


@dataclass(frozen=True, slots=True)
class ParametricForecast:
    """The next day's returns as a normal or Student t distribution.

    Attributes
    ----------
    mean : ndarray, shape (N,)
    covariance : ndarray, shape (N, N)
    dof : float, optional
        Degrees of freedom; None for the normal distribution.
    standardize : bool
        Whether the t quantile is that of unit variance.
    """

    mean: Array
    covariance: Array
    dof: float | None = None
    standardize: bool = True

    def multipliers(self, confidence: float) -> tuple[float, float]:
        """Return VaR and expected shortfall, beyond the mean, in standard deviations."""
        return _multipliers(confidence, self.dof, self.standardize)

    def risk(self, weights: Array, confidence: float) -> tuple[float, float]:
        """Return the one-day VaR and expected shortfall of ``weights``, measured from zero."""
        q, k = self.multipliers(confidence)
        deviation = math.sqrt(max(weights.dot(self.covariance.dot(weights)), 0.0))
        gain = float(self.mean.dot(weights))
        return q * deviation - gain, k * deviation - gain

    def marginal_risk(self, weights: Array, confidence: float) -> tuple[Array, Array]:
        """Return the gradients of ``risk`` in the weights."""
        q, k = self.multipliers(confidence)
        exposure = self.covariance.dot(weights)
        variance = weights.dot(exposure)
        slope = exposure / math.sqrt(variance) if variance > 0 else np.zeros_like(exposure)
        return q * slope - self.mean, k * slope - self.mean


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
    """

    mean: Array
    scenarios: Array
    rule: TailRule = Empirical()
    fresh: Array | None = None
    bandwidth: float | None = None

    @property
    def _reported(self) -> Array:
        return self.scenarios if self.fresh is None else self.fresh

    def risk(self, weights: Array, confidence: float) -> tuple[float, float]:
        """Return the one-day VaR and expected shortfall of ``weights``, measured from zero."""
        losses, p = self._reported @ -weights, 1 - confidence
        return self.rule._var(losses, p)[0], self.rule._shortfall(losses, p)[0]

    def marginal_risk(self, weights: Array, confidence: float) -> tuple[Array, Array]:
        """Return the gradients of ``risk`` in the weights."""
        losses, p = self._reported @ -weights, 1 - confidence
        var, shortfall = self.rule._var(losses, p)[1], self.rule._shortfall(losses, p)[1]
        return -var @ self._reported, -shortfall @ self._reported


Forecast = ParametricForecast | ScenarioForecast
