"""Revises a forecast's means: to those that a benchmark implies, and by views (Black-Litterman)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimators import Array
from portopt._wording import listed
from portopt.risk._forecast import Forecast
from portopt.risk._views import View, portfolios, redundant

#: The benchmark's excess return for each unit of its variance: 6.4% a year at 16% volatility.
RISK_AVERSION = 2.5
# A variance far below any real asset's, added to each. A view on cash, or on the gap between two
# duplicates, then has a solution: it moves just those assets.
_RIDGE = 1e-16
# Below this yearly volatility a portfolio is nearly cash. Betas to it divide by a tiny variance,
# which may be only the rounding of its price, so a weak correlation would move a mean by far.
_NEARLY_CASH, _WEAK_CORRELATION = 0.01, 0.5


def revise(
    forecast: Forecast,
    assets: Sequence[str],
    *,
    views: Sequence[View] = (),
    equilibrium: Array | None = None,
    rate: float = 0.0,
    periods_per_year: int = 252,
) -> tuple[Forecast, tuple[str, ...]]:
    """Return ``forecast`` with revised means, and notes on any view that was not used in full.

    Parameters
    ----------
    forecast : Forecast
        Of the total returns of ``assets``. Its covariance stays as it is.
    equilibrium : ndarray, shape (N,), optional
        A benchmark's weights. The views then start from the means at which it is optimal.
    rate : float
        The risk-free rate, as a fraction a period.
    """
    mean = forecast.mean
    notes: tuple[str, ...] = ()
    if equilibrium is not None:
        mean = rate + RISK_AVERSION * forecast.covariance_with(equilibrium[None])[0]
    if views:
        usable, notes = _usable(tuple(views), tuple(assets))
        if len(usable.returns):
            exposure, confined = _covariances(forecast, usable.picks, periods_per_year)
            mean = _posterior(exposure, mean, usable, periods_per_year)
            notes += tuple(
                f"The view that {usable.views[at]} is on a portfolio with almost no risk, so it "
                "does not move the means of assets that are weakly correlated with it."
                for at in confined
            )
    return forecast if mean is forecast.mean else forecast.with_mean(mean), notes


@dataclass(frozen=True, slots=True)
class _ViewArrays:
    """K views, their portfolios (K, N), and their annual returns and confidences, each (K,)."""

    views: Sequence[View]
    picks: Array
    returns: Array
    confidences: Array


@lru_cache(maxsize=32)
def _usable(
    views: tuple[View, ...], assets: tuple[str, ...]
) -> tuple[_ViewArrays, tuple[str, ...]]:
    """The views that say something of ``assets``, and a note on each that names others."""
    redundant(views)  # a contradiction is named by the views' own numbers
    present, notes = [], []
    for number, view in enumerate(views, 1):
        if absent := [name for name, _ in view.assets if name not in assets]:
            notes.append(
                f"View {number} ({view}) is passed over: {listed(absent)} cannot be held today."
            )
        elif view.confidence > 0:
            present.append(view)
    repeated = redundant(present)
    kept = [view for at, view in enumerate(present) if at not in repeated]
    returns = np.array([view.annual_return for view in kept])
    confidences = np.array([view.confidence for view in kept])
    return _ViewArrays(kept, portfolios(kept, assets), returns, confidences), tuple(notes)


def _covariances(
    forecast: Forecast, picks: Array, periods_per_year: int
) -> tuple[Array, list[int]]:
    """Return P S without the weak covariances of views on near-cash, and those views' places."""
    exposure = forecast.covariance_with(picks)
    variances = (exposure * picks).sum(axis=1, keepdims=True)
    # The scale of a view's weights is arbitrary.
    sizes = np.abs(picks).max(axis=1, keepdims=True)
    weak = (periods_per_year * variances < (_NEARLY_CASH * sizes) ** 2) & (picks == 0)
    if weak.any():
        weak &= exposure**2 < _WEAK_CORRELATION**2 * variances * forecast.matrix.diagonal()
    confined = np.flatnonzero(weak.any(axis=1)).tolist()
    return np.where(weak, 0.0, exposure) + _RIDGE * picks, confined


def _posterior(exposure: Array, mean: Array, views: _ViewArrays, periods_per_year: int) -> Array:
    """Return m + S P' inv(P S P' + O) (v - P m), where O is (1 - c) / c of each view's variance."""
    picks = views.picks
    system = exposure @ picks.T
    np.fill_diagonal(system, system.diagonal() / views.confidences)
    surprise = views.returns / periods_per_year - picks @ mean
    return mean + np.linalg.solve(system, surprise) @ exposure
