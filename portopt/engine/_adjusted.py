"""A day's forecast as one strategy sees it, and the risk of any portfolio under it."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from estimators import Array, Mask
from portopt.account import Liquidity
from portopt.engine._calibration import Calibration
from portopt.engine._day import ROUNDING, PortfolioRecord, Risk
from portopt.engine._mapping import AssetMap
from portopt.inputs import DayInputs, Subset, Universe
from portopt.mandate import DayMarket, Rulebook
from portopt.risk import (
    Empirical,
    Forecast,
    RiskMeasure,
    Risks,
    ScenarioForecast,
    View,
    contributions,
    factors_of,
    revise,
)
from portopt.solvers import Goal


class Scope(NamedTuple):
    """Some assets, and the risks of what VaR is about: their returns, or their active ones."""

    assets: Subset
    risks: Risks

    @property
    def forecast(self) -> Forecast:
        return self.risks.forecast


class _CalibratedVar(RiskMeasure):
    """What a cap takes calibrated VaR to be: a ``multiple`` of the portfolio's volatility."""

    def __init__(self, mapping: AssetMap, assets: Subset, multiple: float) -> None:
        self._mapping, self._assets, self._multiple = mapping, assets, multiple

    def value(self, weights: Array) -> float:
        return self._multiple * self._mapping.volatility(self._assets.widen(weights))

    def gradient(self, weights: Array) -> Array:
        slopes = self._mapping.volatility_gradient(self._assets.widen(weights))
        return self._multiple * self._assets.narrow(slopes)


class AdjustedForecast:
    """The model's forecast, with one strategy's views, benchmark and calibration applied.

    Strategies that share a model share its forecast of the ``universe``. From that, this gives a
    `Scope` for any set of assets and the `Risk` of any weights, which cover all the assets.
    ``held`` is the portfolio beside which an asset that the model does not cover is measured.
    Without ``calibration``, there are no calibrated figures.

    Attributes
    ----------
    forecast : Forecast
        Of the total returns of the ``universe``, after views.
    hurdle : float
        The return that counts as no excess.
    offset : float
        What lies between an active return and the total one; 0 unless VaR is relative.
    multiple : float
        What a cap takes calibrated VaR to be for each unit of volatility, with a record or not.
    """

    def __init__(
        self,
        day: DayInputs,
        goal: Goal,
        forecast: Forecast,
        universe: Universe,
        calibration: Calibration | None = None,
        held: Array | None = None,
    ) -> None:
        self.day, self._goal, self._held = day, goal, held
        self.multiple = math.nan if calibration is None else calibration.multiple
        self._calibrated = None if calibration is None else calibration.figures
        self._adopt(forecast, universe)

    def calibrated_by(self, calibration: Calibration | None) -> "AdjustedForecast":
        """Return the forecast with other calibrated figures. Caps stay as they are."""
        other = copy(self)
        other._calibrated = None if calibration is None else calibration.figures
        return other

    def with_forecast(self, forecast: Forecast, universe: Universe) -> "AdjustedForecast":
        other = copy(self)
        other._adopt(forecast, universe)
        return other

    def _adopt(self, forecast: Forecast, universe: Universe) -> None:
        day, self.universe, self._model_forecast = self.day, universe, forecast
        self._benchmark = benchmark = day.benchmark
        self.forecast, self.notes = self._revised(day.views)
        self.hurdle, self.offset, relative_to = day.rate, 0.0, None
        if benchmark is not None and benchmark.is_origin:
            relative_to = benchmark.weights
            self.offset = self.hurdle = float(self.forecast.mean @ universe.narrow(relative_to))
        self.mapping = AssetMap(day, universe, self._held, relative_to)
        self._scopes: dict[tuple[bytes, float], Scope] = {}

    def _revised(self, views: Sequence[View]) -> tuple[Forecast, tuple[str, ...]]:
        benchmark, equilibrium = self._benchmark, None
        if benchmark is not None and benchmark.implies_means:
            equilibrium = self.universe.narrow(benchmark.weights)
        elif not views:
            return self._model_forecast, ()
        return revise(
            self._model_forecast,
            self.universe.names,
            views=views,
            equilibrium=equilibrium,
            rate=self.day.rate,
            periods_per_year=self.day.periods_per_year,
        )

    @property
    def mean_before_views(self) -> Array:
        return self._revised(())[0].mean

    @property
    def is_calibrated(self) -> bool:
        return self._calibrated is not None

    def scope(self, mask: Mask, invested: float = 1.0) -> Scope:
        """Return the scope of the assets in ``mask``, whether the model covers them or not.

        A portfolio with cash has only the share ``invested`` to bear the benchmark's whole return.
        """
        key, relative_to, universe = mask.tobytes(), self.mapping.relative_to, self.universe
        invested = 1.0 if relative_to is None else round(invested, 10) or 1.0
        if (scope := self._scopes.get((key, invested))) is None:
            assets = universe if key == universe.key else self.day.assets(mask)
            forecast = self.forecast
            if relative_to is not None:
                forecast = self.forecast_of(self.day.over_series(mask), relative_to / invested)
            elif assets is not universe:
                forecast = self.forecast_of(self.day.over_series(mask))
            calibrated = _CalibratedVar(self.mapping, assets, self.multiple)
            risks = Risks(forecast, self._goal.confidence, self._goal.from_mean, calibrated)
            scope = self._scopes[key, invested] = Scope(assets, risks)
        return scope

    def covering(self, weights: Array) -> Scope:
        """Return the scope of the assets that are on offer, and of any others in ``weights``."""
        return self.scope(self.day.offered | (weights > 0), float(weights.sum()))

    def forecast_of(self, series: Mask, less: Array | None = None) -> Forecast:
        """Forecast the total returns of some series, less those of a portfolio if given."""
        if less is None and series.tobytes() == self.universe.key:
            return self.forecast
        return self.mapping.forecast_of(self.forecast, series, less)

    def rules_for(self, assets: Subset, liquidity: Liquidity | None) -> Rulebook:
        """Return the day's rules over ``assets``. ``liquidity`` covers all the assets."""
        rules, factors = self.day.rules(assets), None
        if rules.needs_factors:
            factors = factors_of(self.forecast_of(self.day.over_series(assets.mask)))
        elif liquidity is None:
            return rules
        return rules.for_day(DayMarket(liquidity and liquidity.among(assets.mask), factors))

    def volatility(self, weights: Array) -> float:
        """Return the scale of calibration; 0 for a portfolio that is its benchmark."""
        volatility = self.mapping.volatility(weights)
        return 0.0 if volatility < ROUNDING and self.mapping.relative_to is not None else volatility

    def risk(self, weights: Array, scope: Scope | None = None) -> Risk:
        assets, risks = scope or self.covering(weights)
        volatility = self.volatility(weights)
        var, shortfall, gain = risks.figures(assets.narrow(weights))
        if not volatility and self.mapping.relative_to is not None:
            var = shortfall = 0.0
        if self._calibrated is None:
            return Risk(gain + self.offset, var, shortfall, volatility)
        calibrated = self._calibrated.var(volatility), self._calibrated.shortfall(volatility)
        return Risk(gain + self.offset, var, shortfall, volatility, *calibrated)

    def record(
        self, weights: Array, turnover: float, cost: float, scope: Scope | None = None
    ) -> PortfolioRecord:
        """Return the day's record of ``weights``, which took that much trading to reach."""
        scope = scope or self.covering(weights)
        risk = self.risk(weights, scope)
        centre = risk.expected_return - self.offset
        if self._goal.from_mean:  # scenarios have a mean of their own, whatever is expected
            centre = float(scope.risks.origin.dot(scope.assets.narrow(weights)))
        daily_cost = cost and self.day.rules().costs.daily(cost)
        return PortfolioRecord(weights, risk, turnover, cost, daily_cost, centre)

    def shares(self, portfolios: Array) -> Array:
        """Return each asset's share of VaR, shortfall and the return that VaR is about.

        ``portfolios`` has shape (K, N), and the result (K, N, 3).
        """
        held, goal = self.day.offered | (portfolios > 0).any(axis=0), self._goal
        assets, risks = self.scope(held, float(portfolios[0].sum()))
        chosen = portfolios if assets.whole else portfolios[:, assets.mask]
        shares = contributions(risks.forecast, chosen, goal.confidence, goal.from_mean)
        return assets.widen(shares.swapaxes(0, 1)).swapaxes(0, 1)

    def read_by_quantile(self) -> None:
        """Give up a fitted tail, for a day on which it has no fit."""
        assert isinstance(self.forecast, ScenarioForecast)
        self.forecast = replace(self.forecast, rule=Empirical())
        self._scopes.clear()
