"""A day's forecast as one plan sees it, and the risk of any portfolio under it."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators import Array, Mask
from portopt.account import Position
from portopt.engine._calibration import SCALE_DAYS, Calibration, scale, scale_of
from portopt.engine._day import ROUNDING, Risk
from portopt.engine._mapping import cautious_loadings, combined
from portopt.engine._plan import Plan
from portopt.inputs import Subset, Universe
from portopt.mandate import Rulebook
from portopt.risk import (
    Empirical,
    Forecast,
    ScenarioForecast,
    contributions,
    factors_of,
    measure,
    revise,
)


class Scope(NamedTuple):
    """Some assets, and the forecast of what VaR is about: their returns, or their active ones."""

    assets: Subset
    forecast: Forecast


class AdjustedForecast:
    """Applies a plan's views, benchmark and calibration to the model's forecast for ``row``.

    Weights cover all of the panel's assets. ``position`` is what is held before trading, by
    which any asset that the model does not cover is measured.

    Attributes
    ----------
    forecast : Forecast
        Of the total returns of the ``universe``, after views.
    hurdle : float
        The return that counts as no excess.
    multiple : float
        What a cap takes calibrated VaR to be for each unit of volatility, with a record or not.
    """

    def __init__(
        self,
        plan: Plan,
        row: int,
        forecast: Forecast,
        universe: Universe,
        calibration: Calibration,
        position: Position | None,
    ) -> None:
        if position is not None and plan.panel.cash is not None:
            position = position._replace(is_cash=plan.panel.is_cash)
        self.plan, self.row, self.position = plan, row, position
        self.rate = plan.panel.rates.item(row - 1)
        self.multiple = calibration.multiple
        self._calibrated = calibration.figures if plan.strategy.calibrate else None
        self._adopt(forecast, universe)

    def calibrated_by(self, calibration: Calibration) -> "AdjustedForecast":
        other = copy(self)
        other._calibrated = calibration.figures if self.plan.strategy.calibrate else None
        return other

    def with_forecast(self, forecast: Forecast, universe: Universe) -> "AdjustedForecast":
        other = copy(self)
        other._adopt(forecast, universe)
        return other

    def _adopt(self, forecast: Forecast, universe: Universe) -> None:
        plan, self.universe, self._model_forecast = self.plan, universe, forecast
        self.hurdle = self.rate
        self.forecast, self.notes = self._revised(plan.strategy.views)
        #: What lies between an active return and the total one.
        self.offset = 0.0
        if plan.relative_to is not None:
            benchmark = universe.narrow(plan.relative_to)
            self.offset = self.hurdle = float(self.forecast.mean @ benchmark)
        self._scopes: dict[tuple[bytes, float], Scope] = {}
        self._loadings: dict[bytes, tuple[Array, Array]] = {}

    def _revised(self, views: tuple | None) -> tuple[Forecast, tuple[str, ...]]:
        plan, equilibrium = self.plan, None
        if plan.benchmark is not None and plan.model._needs_benchmark:
            equilibrium = self.universe.narrow(plan.benchmark)
        elif not views:
            return self._model_forecast, ()
        return revise(
            self._model_forecast,
            self.universe.names,
            views=views or (),
            equilibrium=equilibrium,
            rate=self.rate,
            periods_per_year=plan.panel.periods_per_year,
        )

    @property
    def mean_before_views(self) -> Array:
        return self._revised(None)[0].mean

    @property
    def is_calibrated(self) -> bool:
        return self._calibrated is not None

    def scope(self, mask: Mask, invested: float = 1.0) -> Scope:
        """Return the forecast for the assets in ``mask``, whether the model covers them or not.

        A portfolio with cash has only the share ``invested`` to bear the benchmark's whole return.
        """
        key, universe, relative_to = mask.tobytes(), self.universe, self.plan.relative_to
        if key == universe.key and relative_to is None:
            return Scope(universe, self.forecast)
        invested = 1.0 if relative_to is None else round(invested, 10) or 1.0
        if (key, invested) not in self._scopes:
            assets = universe if key == universe.key else Subset(self.plan.panel, mask)
            against = None if relative_to is None else relative_to / invested
            self._scopes[key, invested] = Scope(assets, self.forecast_of(mask, against))
        return self._scopes[key, invested]

    def forecast_of(self, mask: Mask, relative_to: Array | None) -> Forecast:
        """Forecast the returns of the assets in ``mask``, less those of a portfolio if given."""
        modelled, mean = self.universe.mask, self.forecast.mean
        sources = np.where(modelled, modelled.cumsum() - 1, -1)[mask]
        loadings, factors = np.zeros((len(sources), 2)), np.zeros((2, len(mean)))
        shift, outside = np.zeros(len(sources)), sources < 0
        if (proxied := self.proxied(mask)).any():
            loadings[proxied[mask], 0], factors[0] = self._proxies(proxied)
        if outside.any():
            # Such an asset, like cash, is expected to earn the risk-free rate and no more.
            shift[outside] = self.rate - loadings[outside, 0] * (factors[0] @ mean)
        if relative_to is not None:
            loadings[:, 1], factors[1] = -1.0, self.universe.narrow(relative_to)
        return combined(self.forecast, sources, loadings, factors, shift)

    def rules_for(self, assets: Subset) -> Rulebook:
        """Return the plan's rules, in which limits on factors have the day's betas."""
        rules = self.plan.rules_for(assets)
        if not rules.needs_betas:
            return rules
        return rules.with_betas(factors_of(self.forecast_of(assets.mask, None)))

    def covering(self, weights: Array) -> Scope:
        return self.scope(self.plan.offered[self.row] | (weights > 0), float(weights.sum()))

    def proxied(self, mask: Mask) -> Mask:
        """Return those of the assets that have risk, and that the model does not cover."""
        return mask & ~self.universe.mask & ~self.plan.panel.is_cash

    def _proxies(self, unmodelled: Mask) -> tuple[Array, Array]:
        if (key := unmodelled.tobytes()) not in self._loadings:
            held = np.zeros(len(unmodelled)) if self.position is None else self.position.weights
            held = held if self.plan.given is None else self.plan.given[self.row]
            self._loadings[key] = cautious_loadings(
                self.plan.panel, self.row, unmodelled, self.universe.mask, held
            )
        return self._loadings[key]

    def _exposure(self, weights: Array) -> Array:
        """Return the weights whose past returns stand for those that VaR is about."""
        universe, relative_to = self.universe, self.plan.relative_to
        if not universe.whole and (unmodelled := self.proxied(weights > 0)).any():
            multiples, rest = self._proxies(unmodelled)
            by_proxy = rest * multiples.dot(weights[unmodelled])
            weights = weights * ~unmodelled + universe.widen(by_proxy)
        return weights if relative_to is None else weights - relative_to

    def volatility(self, weights: Array) -> float:
        """Return the scale of calibration, which is convex in the weights."""
        return scale(self.plan.panel.returns, self.row, self._exposure(weights))

    def capped_var(self, weights: Array) -> float:
        """Return the calibrated VaR or, until there is a record, its cautious proxy."""
        return self.multiple * self.volatility(weights)

    def capped_var_slopes(self, weights: Array) -> Array:
        """Return the gradient of `capped_var`, by differences."""
        returns = self.plan.panel.returns[max(self.row - SCALE_DAYS, 0) : self.row]
        past, step = returns @ self._exposure(weights), 1e-7
        moved = np.array([scale_of(past + step * column) for column in returns.T])
        return self.multiple * (moved - scale_of(past)) / step

    def slopes(self, weights: Array) -> Array:
        """Return the gradient of the model's VaR."""
        (assets, forecast), goal = self.covering(weights), self.plan.goal
        slopes = forecast.marginal_risk(assets.narrow(weights)[None], goal.confidence)[0, :, 0]
        return assets.widen(slopes + forecast.centre if goal.from_mean else slopes)

    def risk(self, weights: Array, scope: Scope | None = None) -> Risk:
        assets, forecast = scope or self.covering(weights)
        goal, volatility = self.plan.goal, self.volatility(weights)
        var, shortfall, gain = measure(
            forecast, assets.narrow(weights), goal.confidence, goal.from_mean
        )
        if volatility < ROUNDING and self.plan.relative_to is not None:  # it is the benchmark
            var = shortfall = volatility = 0.0
        if self._calibrated is None:
            return Risk(gain + self.offset, var, shortfall, volatility)
        calibrated = self._calibrated.var(volatility), self._calibrated.shortfall(volatility)
        return Risk(gain + self.offset, var, shortfall, volatility, *calibrated)

    def centre(self, weights: Array, risk: Risk, scope: Scope) -> float:
        """Return the mean of the distribution that VaR is read from."""
        if not self.plan.goal.from_mean:
            return risk.expected_return - self.offset
        # Scenarios have a mean of their own, whatever is expected.
        return float(scope.forecast.centre.dot(scope.assets.narrow(weights)))

    def shares(self, portfolios: Array) -> Array:
        """Return each asset's share of VaR, shortfall and the return that VaR is about.

        ``portfolios`` has shape (K, N), and the result (K, N, 3).
        """
        held, goal = self.plan.offered[self.row] | (portfolios > 0).any(axis=0), self.plan.goal
        assets, forecast = self.scope(held, float(portfolios[0].sum()))
        chosen = portfolios if assets.whole else portfolios[:, assets.mask]
        shares = contributions(forecast, chosen, goal.confidence, goal.from_mean)
        return assets.widen(shares.swapaxes(0, 1)).swapaxes(0, 1)

    def read_by_quantile(self) -> None:
        """Give up a fitted tail, for a day on which it has no fit."""
        assert isinstance(self.forecast, ScenarioForecast)
        self.forecast = replace(self.forecast, rule=Empirical())
        self._scopes.clear()
