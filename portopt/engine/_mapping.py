"""Maps a fund's assets onto the series that its model covers."""

from dataclasses import replace

import numpy as np

from estimators import Array, Mask
from estimators.covariance import LinearMap
from portopt.engine._calibration import SCALE_DAYS, scale, scale_of
from portopt.inputs import DayInputs, Universe
from portopt.risk import Forecast, ParametricForecast

_RECENT_ROWS = 250
_FEWEST_ROWS = 20


class AssetMap:
    """Expresses any portfolio of the day in the series of the ``universe``.

    An asset that the model covers stands for itself. Cash earns the risk-free rate. Any other, such
    as one that is too young, is proxied by a multiple of the rest of the portfolio ``held``. Where
    VaR is relative, the benchmark's weights, ``relative_to``, are taken off.

    Weights and masks cover the assets, and no other series, unless a method says so.
    """

    def __init__(
        self, day: DayInputs, universe: Universe, held: Array | None, relative_to: Array | None
    ) -> None:
        self._day, self._universe, self._held, self.relative_to = day, universe, held, relative_to
        self._loadings: dict[bytes, tuple[Array, Array]] = {}
        self._last: tuple[Array | None, float] = None, 0.0

    def proxied(self, mask: Mask) -> Mask:
        """Return those of the assets that have risk, and that the model does not cover."""
        return mask & ~self._universe.mask[: len(mask)] & ~self._day.is_cash

    def _proxies(self, unmodelled: Mask) -> tuple[Array, Array]:
        if (key := unmodelled.tobytes()) not in self._loadings:
            held = np.zeros(len(unmodelled)) if self._held is None else self._held
            self._loadings[key] = cautious_loadings(
                self._day, unmodelled, self._universe.mask, self._day.over_series(held)
            )
        return self._loadings[key]

    def forecast_of(self, forecast: Forecast, series: Mask, less: Array | None) -> Forecast:
        """Turn the universe's ``forecast`` into one of any ``series``, ``less`` any portfolio."""
        universe, mean = self._universe, forecast.mean
        sources = np.where(universe.mask, universe.mask.cumsum() - 1, -1)[series]
        loadings, factors = np.zeros((len(sources), 2)), np.zeros((2, len(mean)))
        shift, outside = np.zeros(len(sources)), sources < 0
        if (proxied := self.proxied(series[: len(self._day.is_cash)])).any():
            among = self._day.over_series(proxied)[series]
            loadings[among, 0], factors[0] = self._proxies(proxied)
        if outside.any():
            # Such an asset, like cash, is expected to earn the risk-free rate and no more.
            shift[outside] = self._day.rate - loadings[outside, 0] * (factors[0] @ mean)
        if less is not None:
            loadings[:, 1], factors[1] = -1.0, universe.narrow(less)
        return combined(forecast, sources, loadings, factors, shift)

    def exposure(self, weights: Array) -> Array:
        """Return the weights over the series whose past returns stand for those of ``weights``."""
        exposure = self._day.over_series(weights)
        if not self._universe.whole and (unmodelled := self.proxied(weights > 0)).any():
            multiples, rest = self._proxies(unmodelled)
            by_proxy = self._universe.widen(rest * multiples.dot(weights[unmodelled]))
            exposure = self._day.over_series(weights * ~unmodelled) + by_proxy
        return exposure if self.relative_to is None else exposure - self.relative_to

    def volatility(self, weights: Array) -> float:
        """Return the scale of calibration, which is convex in the weights."""
        if weights is not self._last[0]:  # a day's portfolio is recorded, and then judged
            self._last = weights, scale(self._day.past_returns, self.exposure(weights))
        return self._last[1]

    def volatility_gradient(self, weights: Array) -> Array:
        """Return the gradient of `volatility`, by differences."""
        returns, step = self._day.past_returns[-SCALE_DAYS:], 1e-7
        past = returns @ self.exposure(weights)
        moved = [scale_of(past + step * column) for column in returns.T[: len(weights)]]
        return (np.array(moved) - scale_of(past)) / step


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
    day: DayInputs, unmodelled: Mask, modelled: Mask, held: Array
) -> tuple[Array, Array]:
    """Proxy the assets that the model cannot cover by multiples of the rest of the portfolio.

    Moving as one with the rest, they diversify nothing. Each multiple is the asset's volatility
    over the rest's, on the recent days that it had a price, raised by two standard errors. With
    too few such days, it is that of the most volatile asset that the model covers.

    Return the multiples, and the weights of the rest over the ``modelled`` assets.
    """
    returns, priced = day.past_returns[-_RECENT_ROWS:], day.past_priced[-_RECENT_ROWS:]
    others = returns[:, modelled]
    rest, equal = held[modelled], np.full(modelled.sum(), 1 / modelled.sum())
    rest = rest / rest.sum() if rest.any() else equal
    if (others @ rest).std() < 0.1 * (others @ equal).std():  # cash says nothing of risk
        rest = equal
    moves, multiples = others @ rest, []
    for asset in np.flatnonzero(unmodelled):
        days = priced[:, asset] & (returns[:, asset] != 0)
        if (count := int(days.sum())) < _FEWEST_ROWS:
            own, beside = others.std(axis=0).max(), moves.std()
        else:
            own, beside = returns[days, asset].std() * (1 + (2 / count) ** 0.5), moves[days].std()
        multiples.append(own / beside if beside > 0 else 1.0)
    return np.array(multiples), rest
