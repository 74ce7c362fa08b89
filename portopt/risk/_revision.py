"""Revises a forecast's means: to those that a benchmark implies, and by views (Black-Litterman)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimators._base import Array
from portopt._wording import listed
from portopt.risk._forecast import Forecast
from portopt.risk._views import View, portfolios, redundant

#: The benchmark's excess return for each unit of its variance: 6.4% a year at 16% volatility.
RISK_AVERSION = 2.5
# A variance far below any real asset's, added to each. A view on cash, or on the gap between two
# duplicates, then has a solution: it moves just those assets.
_RIDGE = 1e-16


def revise(
    forecast: Forecast,
    assets: Sequence[str],
    *,
    views: Sequence[View] = (),
    equilibrium: Array | None = None,
    rate: float = 0.0,
    periods_per_year: int = 252,
) -> tuple[Forecast, tuple[str, ...]]:
    """Return ``forecast`` with revised means, and notes on any view that was passed over.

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
            mean = _posterior(forecast, mean, usable, periods_per_year)
    return forecast if mean is forecast.mean else forecast.with_mean(mean), notes


@dataclass(frozen=True, slots=True)
class _ViewArrays:
    """Portfolios (K, N), and their annual returns and confidences, each (K,)."""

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
    return _ViewArrays(portfolios(kept, assets), returns, confidences), tuple(notes)


def _posterior(forecast: Forecast, mean: Array, views: _ViewArrays, periods_per_year: int) -> Array:
    """Return m + S P' inv(P S P' + O) (v - P m), where O is (1 - c) / c of each view's variance."""
    picks = views.picks
    exposure = forecast.covariance_with(picks) + _RIDGE * picks
    system = exposure @ picks.T
    np.fill_diagonal(system, system.diagonal() / views.confidences)
    surprise = views.returns / periods_per_year - picks @ mean
    return mean + np.linalg.solve(system, surprise) @ exposure
