"""What a portfolio that is bought and held loses in a stretch of the past, or in a shock."""

from collections.abc import Mapping

import numpy as np

from estimators import Array
from portopt.risk._factors import factors_of
from portopt.risk._forecast import Forecast

#: Each crisis's first and last day of falling prices, as US markets had them.
CRISES = {
    "Black Monday": ("1987-10-14", "1987-10-19"),
    "Russian default": ("1998-07-20", "1998-08-31"),
    "Dot-com bust": ("2000-03-27", "2002-10-09"),
    "September 2001": ("2001-09-11", "2001-09-21"),
    "Global financial crisis": ("2007-10-10", "2009-03-09"),
    "Lehman collapse": ("2008-09-15", "2008-11-20"),
    "Euro debt crisis": ("2011-07-25", "2011-10-03"),
    "Taper tantrum": ("2013-05-22", "2013-06-24"),
    "China's devaluation": ("2015-08-11", "2015-08-25"),
    "Volatility spike of 2018": ("2018-01-29", "2018-02-08"),
    "Sell-off of late 2018": ("2018-09-21", "2018-12-24"),
    "Covid crash": ("2020-02-20", "2020-03-23"),
    "Rate rises of 2022": ("2022-01-04", "2022-10-12"),
    "Tariff shock": ("2025-04-03", "2025-04-08"),
}


@np.errstate(over="ignore", invalid="ignore")  # as on prices that were taken for returns
def held_through(returns: Array, weights: Array) -> Array:
    """Return each asset's part of the portfolio's return over ``returns`` (T, N)."""
    return weights * (np.prod(1 + returns, axis=0) - 1) + 0.0


@np.errstate(over="ignore")
def worst_stretch(returns: Array, weights: Array, length: int) -> int:
    """Return the first of the ``length`` consecutive rows over which ``weights`` lose most."""
    held = weights > 0
    growth = np.zeros((len(returns) + 1, held.sum()))
    np.cumsum(np.log(np.maximum(1 + returns[:, held], 1e-300)), axis=0, out=growth[1:])
    return int((np.exp(growth[length:] - growth[:-length]) @ weights[held]).argmin())


def shocked(
    forecast: Forecast, shocks: Array, of_factors: Mapping[str, float] | None = None
) -> Array:
    """Return every asset's move, given those in ``shocks`` (N,) that are not NaN, and the factors'.

    The others move by their conditional mean, and lose at most everything.
    """
    at = np.flatnonzero(named := ~np.isnan(shocks))
    with_named = forecast.covariance_with((at[:, None] == np.arange(len(shocks))).astype(float))
    among, moves = with_named[:, at], shocks[at]
    if of_factors:
        model = factors_of(forecast)
        assert model is not None
        which = [model.names.index(name) for name in of_factors]
        rows = model.factor_covariance[which]
        more = rows @ model.betas.T
        among = np.block([[among, more[:, at].T], [more[:, at], rows[:, which]]])
        with_named, moves = np.vstack((with_named, more)), np.append(moves, [*of_factors.values()])
    # Least squares serves where the named assets are riskless, or duplicates of each other.
    loadings = np.linalg.lstsq(among, moves, rcond=1e-12)[0]
    return np.where(named, shocks, np.maximum(loadings @ with_named, -1.0))
