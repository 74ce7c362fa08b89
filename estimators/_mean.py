"""Estimators of the next day's expected returns."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from estimators._base import Array, Estimator, Refusal, Window

#: Called once for each successive window; returns that window's expected returns, shape (N,).
MeanFilter = Callable[[Window], Array]


class MeanEstimator(Estimator):
    """Base class of the expected-return estimators."""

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
        given = self.source
        if hasattr(given, "fit") or callable(given):
            import pandas as pd

            past = pd.DataFrame(window.returns, index=window.dates, columns=list(window.assets))
            if hasattr(given, "fit"):
                from sklearn.base import clone

                given = clone(given, safe=False).fit(past).location_
            else:
                given = given(past)
        if isinstance(given, Mapping) or hasattr(given, "iloc"):
            named = {str(name): value for name, value in given.items()}
            if missing := [name for name in window.assets if name not in named]:
                raise Refusal(
                    f"No expected return is given for {', '.join(missing)}. "
                    "Give one for each asset, or leave those assets out."
                )
            given = [named[name] for name in window.assets]
        mean = np.array(given, dtype=np.float64)
        if mean.shape != (len(window.assets),) or not np.isfinite(mean).all():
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
