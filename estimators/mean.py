"""Estimators of the next day's expected returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from estimators._base import Array, Estimator, Refusal, Window
from estimators.covariance._labels import evaluate, finite_array
from estimators.covariance._sample import RECENT_ROWS, demean, deviations, reciprocal

#: Called once for each successive window; returns that window's expected returns, shape (N,).
MeanFilter = Callable[[Window], Array]

# A principal component of the correlations keeps its whole prior premium from this variance up.
_HEDGED = 0.5
_LANCZOS_STEPS = 100


class MeanEstimator(Estimator):
    """Base class of the expected-return estimators."""

    #: Whether a filter learns something from its first window, so that each refit must restart it.
    _refits = False

    def _start(self) -> MeanFilter:
        return self._of

    def _of(self, window: Window) -> Array:
        return self._start()(window)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Set ``location_``, shape (N,), from simple returns of shape (T, N)."""
        self.location_ = self._of(Window.of(X))
        return self


class _RunningSum:
    """The window's mean, at a cost that does not depend on the window's length."""

    def __init__(self) -> None:
        self.rows: Array | None = None

    def __call__(self, window: Window) -> Array:
        rows = window.returns
        if self.rows is None:
            self.total = rows.sum(axis=0)
        else:
            self.total += rows[-1] - self.rows[0] if len(rows) == len(self.rows) else rows[-1]
        self.rows = rows
        return self.total / len(rows)


class SampleMean(MeanEstimator):
    """Each asset's mean return over the window."""

    def _start(self) -> MeanFilter:
        return _RunningSum()


class EWMAMean(MeanEstimator):
    """A mean in which each day counts ``decay`` times as much as the day after it.

    Parameters
    ----------
    decay : float
        Between 0 and 1. The default halves a day's weight in about 140 days.
    """

    def __init__(self, decay: float = 0.995) -> None:
        self.decay = decay

    def _of(self, window: Window) -> Array:
        if isinstance(self.decay, str) or not 0 < self.decay < 1:
            raise Refusal(f"The mean's decay must lie between 0 and 1; got {self.decay!r}.")
        # Older rows weigh less than a rounding error.
        rows = window.returns[-int(np.log(1e-17) / np.log(self.decay)) - 1 :]
        weights = self.decay ** np.arange(len(rows) - 1, -1, -1)
        return weights @ rows / weights.sum()


class ShrunkMean(MeanEstimator):
    """Sample means pulled towards their average, each as far as its own noise warrants.

    This is the empirical Bayes rule for unequal variances: an asset keeps the share
    ``spread / (spread + noise)`` of its distance from the average, where ``noise`` is the
    sampling variance of its mean and ``spread`` is the variance of the means beyond that noise.
    A riskless asset therefore keeps its own mean.
    """

    def _of(self, window: Window) -> Array:
        rows = window.returns
        mean = rows.mean(axis=0)
        noise = rows.var(axis=0, ddof=1) / len(rows)
        risky = noise > 1e-20 * noise.max()
        if risky.sum() < 2:
            return mean
        centre, observed = mean[risky].mean(), mean[risky].var(ddof=1)
        # Shrinking all the way would leave nothing to choose between the assets by.
        spread = max(observed - noise[risky].mean(), observed / risky.sum())
        mean[risky] = centre + (mean[risky] - centre) * spread / (spread + noise[risky])
        return mean


class PriorMean(MeanEstimator):
    """Sample means pulled towards the belief that all assets pay alike for their risk.

    An asset's prior is the risk-free rate plus its Sharpe ratio times its volatility. Equal Sharpe
    ratios would make a fund and its inverse a riskless gain. So they start at ``prior_sharpe``, and
    each principal component of the correlations with a variance v below 1/2 keeps only the share
    2 v of its premium. In a walk-forward, the correlations are those of the last refit.

    With y years of returns the sample mean has the weight y / (y + ``prior_years``). A riskless
    asset keeps its own mean, which is known exactly.

    Parameters
    ----------
    prior_years : float, default 25
        How many years of returns the prior is worth; 0 gives the sample mean.
    prior_sharpe : float, default 0.25
        The prior's excess return for each unit of volatility, both annual.
    """

    _refits = True

    def __init__(self, prior_years: float = 25.0, prior_sharpe: float = 0.25) -> None:
        self.prior_years = prior_years
        self.prior_sharpe = prior_sharpe

    def fit(
        self, X: Any, y: Any = None, *, risk_free: float = 0.0, periods_per_year: int = 252
    ) -> Self:
        """Set ``location_``, shape (N,). ``risk_free`` is a fraction a year."""
        if not isinstance(X, Window):
            rate = risk_free / periods_per_year
            X = replace(Window.of(X), rate=rate, periods_per_year=periods_per_year)
        return super().fit(X)

    def _start(self) -> MeanFilter:
        for name, value in self.get_params().items():
            if not isinstance(value, Real) or value is True or not 0 <= float(value) < math.inf:
                raise Refusal(f"{name} must be a finite number, 0 or more; got {value!r}.")
        moments, sharpe = _RunningVariance(), None

        def blend(window: Window) -> Array:
            nonlocal sharpe
            periods = window.periods_per_year
            if sharpe is None:
                sharpe = self.prior_sharpe / math.sqrt(periods) * _premium_shares(window.returns)
            mean, variance = moments(window.returns)
            prior = window.rate + sharpe * np.sqrt(variance)
            pull = self.prior_years / (self.prior_years + len(window.returns) / periods)
            return mean + pull * (variance > 0) * (prior - mean)

        return blend


def _premium_shares(returns: Array) -> Array:
    """Return min(2 C, I) 1 for the recent correlations C; zero for a constant column."""
    z = demean(returns[-RECENT_ROWS:])[1]
    z *= reciprocal(np.sqrt(np.einsum("ti,ti->i", z, z)))
    if z.shape[1] <= len(z):
        variances, parts = _spectrum(z.T @ z, np.ones(z.shape[1]))
        return parts @ np.minimum(variances / _HEDGED, 1.0)
    # The same numbers, from a matrix with the size of the days.
    variances, parts = _spectrum(z @ z.T, z.sum(axis=1))
    return parts @ (1 / np.maximum(variances, _HEDGED)) @ z


def _spectrum(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Split ``vector`` along a symmetric matrix's eigenvectors: their values, and its parts.

    For a large matrix, Lanczos' method lumps together those whose values are close.
    """
    if len(matrix) <= 2 * _LANCZOS_STEPS:
        values, vectors = np.linalg.eigh(matrix)
    else:
        basis, new = np.empty((0, len(matrix))), vector
        while len(basis) < _LANCZOS_STEPS and (length := np.linalg.norm(new)) > 1e-9:
            basis = np.vstack((basis, new / length))
            new = matrix @ basis[-1]
            for _ in range(2):  # the second pass removes the rounding of the first
                new -= basis @ new @ basis
        values, vectors = np.linalg.eigh(basis @ matrix @ basis.T)
        vectors = basis.T @ vectors
    return values, vectors * (vector @ vectors)


class _RunningVariance:
    """The window's means and variances in O(N) a day. A constant column's is exactly zero."""

    #: The most that each column's squares have summed to since they were last summed afresh.
    _peak: Array

    def __init__(self) -> None:
        self._rows: Array | None = None

    def __call__(self, rows: Array) -> tuple[Array, Array]:
        before, self._rows = self._rows, rows
        if before is None:
            self._restart(rows)
        else:
            new = deviations(rows[-1], self._origin)
            self._sum += new
            self._squares += new * new
            if len(rows) == len(before):
                old = deviations(before[0], self._origin)
                self._sum -= old
                self._squares -= old * old
            # When little is left of a column's spread, rounding would pass for risk.
            self._peak = np.maximum(self._peak, self._squares)
            if (self._scatter() < 1e-6 * self._peak).any():
                self._restart(rows)
        return self._origin + self._sum / len(rows), self._scatter() / (len(rows) - 1)

    def _restart(self, rows: Array) -> None:
        self._origin, residuals = demean(rows)
        self._sum = residuals.sum(axis=0)
        self._squares = np.einsum("ti,ti->i", residuals, residuals)
        self._peak = self._squares.copy()

    def _scatter(self) -> Array:
        assert self._rows is not None
        return self._squares - self._sum**2 / len(self._rows)


class ExternalMean(MeanEstimator):
    """The user's own expected returns, as simple returns per period.

    Parameters
    ----------
    source : mapping, Series, callable or estimator
        Numbers by asset name; or a function from the window's returns (a DataFrame) to such
        numbers; or an object with ``fit(X)`` that sets ``location_``.
    """

    def __init__(self, source: Any) -> None:
        self.source = source

    def _of(self, window: Window) -> Array:
        means = evaluate(self.source, window, "location_")
        if isinstance(means, Mapping) or hasattr(means, "iloc"):
            named = {str(name): value for name, value in means.items()}
            if missing := [name for name in window.assets if name not in named]:
                raise Refusal(
                    f"No expected return is given for {', '.join(missing)}. "
                    "Give one for each asset, or leave those assets out."
                )
            means = [named[name] for name in window.assets]
        mean = finite_array(means, "The list of expected returns")
        if mean.shape != (len(window.assets),):
            raise Refusal(
                f"Expected returns must be {len(window.assets)} finite numbers, by asset name."
            )
        # A typical one-day forecast never exceeds a typical one-day move; an annual one does.
        if np.median(np.abs(mean)) > max(2 * np.median(np.abs(window.returns[-250:])), 0.005):
            raise Refusal(
                "The expected returns are larger than the assets' typical moves, so they look "
                "annual or in percent. Give fractions per period: 5% a year is 0.05 / 252 a day."
            )
        return mean
