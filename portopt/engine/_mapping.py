"""Forecasts of linear combinations of a forecast's assets."""

from dataclasses import replace

import numpy as np

from estimators import Array, Mask
from estimators.covariance import LinearMap
from portopt.inputs import Panel
from portopt.risk import Forecast, ParametricForecast

_RECENT_ROWS = 250
_FEWEST_ROWS = 20


def combined(
    forecast: Forecast, sources: np.ndarray, loadings: Array, factors: Array, shift: Array
) -> Forecast:
    """Forecast M new assets, each an old one plus multiples of K portfolios and a constant.

    Parameters
    ----------
    sources : ndarray of int, shape (M,)
        The old asset behind each new one, or -1 for none.
    loadings : ndarray, shape (M, K)
    factors : ndarray, shape (K, N)
        The portfolios, over the old assets.
    shift : ndarray, shape (M,)
    """
    mapped = LinearMap(sources, loadings, factors)
    mean = mapped(forecast.mean) + shift
    if isinstance(forecast, ParametricForecast):
        return replace(forecast, mean=mean, matrix=forecast.matrix.mapped(mapped))
    fresh = None if forecast.fresh is None else mapped(forecast.fresh) + shift
    return replace(forecast, mean=mean, scenarios=mapped(forecast.scenarios) + shift, fresh=fresh)


def cautious_loadings(
    panel: Panel, row: int, unmodelled: Mask, modelled: Mask, held: Array
) -> tuple[Array, Array]:
    """Proxy the assets that the model cannot cover by multiples of the rest of the portfolio.

    Moving as one with the rest, they diversify nothing. Each multiple is the asset's volatility
    over the rest's, on the recent days that it had a price, raised by two standard errors. With
    too few such days, it is that of the most volatile asset that the model covers.

    Return the multiples, and the weights of the rest over the ``modelled`` assets.
    """
    recent = slice(max(row - _RECENT_ROWS, 0), row)
    returns, others = panel.returns[recent], panel.returns[recent][:, modelled]
    rest, equal = held[modelled], np.full(modelled.sum(), 1 / modelled.sum())
    rest = rest / rest.sum() if rest.any() else equal
    if (others @ rest).std() < 0.1 * (others @ equal).std():  # cash says nothing of risk
        rest = equal
    moves, multiples = others @ rest, []
    for asset in np.flatnonzero(unmodelled):
        days = panel.priced[recent, asset] & (returns[:, asset] != 0)
        if (count := int(days.sum())) < _FEWEST_ROWS:
            own, beside = others.std(axis=0).max(), moves.std()
        else:
            own, beside = returns[days, asset].std() * (1 + (2 / count) ** 0.5), moves[days].std()
        multiples.append(own / beside if beside > 0 else 1.0)
    return np.array(multiples), rest
