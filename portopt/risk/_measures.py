"""Measures of risk as functions of the weights, in the three forms that their users need.

Reports and rules need a measure's value, the search for orders its gradient, and the conic solver
its statement in cvxpy. cvxpy takes a second to load, so it is imported only for the last.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from estimators import Array, Index, tail_count
from portopt.risk._forecast import Forecast, ParametricForecast, ScenarioForecast, measure
from portopt.risk._horizon import over_horizon
from portopt.risk._rules import Empirical, smoothed_var

#: A sample's tail is stated scenario by scenario if it has no more than so many.
_SHORT_TAIL = 150
#: So is a mean over all scenarios, if there are no more than so many.
_SMALL_SAMPLE = 3000
#: For normal returns, VaR is about the expected shortfall of a tail so many times as wide.
_WIDER_TAIL = 2.5
#: The width of the kernel, in standard deviations, that steadies the slope of a sample quantile.
_BANDWIDTH = 0.1


class RiskMeasure(ABC):
    """A figure of a portfolio's risk under one forecast."""

    #: Whether `conic` never lies above the figure. An optimum at which the two agree is then a
    #: true optimum. Otherwise `conic` only approximates the figure near one portfolio.
    bounds_below = False

    @abstractmethod
    def value(self, weights: Array) -> float: ...

    @abstractmethod
    def gradient(self, weights: Array) -> Array: ...

    def conic(self, weights: Any, visited: Sequence[Array]) -> Any:
        """Return the figure as a convex expression of the cvxpy variable ``weights``.

        It agrees with the figure at the last of the ``visited`` portfolios. By default it is the
        tangent plane there.
        """
        near = visited[-1]
        return self.value(near) + self.gradient(near) @ (weights - near)


class Risks:
    """The measures that one forecast gives at one confidence level.

    Rules and objectives pick theirs from here. ``calibrated`` is the one-day calibrated VaR, which
    rests on a strategy's record and so has to come from the engine.
    """

    def __init__(
        self,
        forecast: Forecast,
        confidence: float,
        from_mean: bool = False,
        calibrated: RiskMeasure | None = None,
    ) -> None:
        self.forecast, self.confidence, self.from_mean = forecast, confidence, from_mean
        self._calibrated = calibrated
        self._last: tuple[Array | None, tuple[float, float, float]] = None, (0.0, 0.0, 0.0)

    def figures(self, weights: Array) -> tuple[float, float, float]:
        """Return the one-day VaR, expected shortfall and expected return."""
        if weights is not self._last[0]:  # a day's portfolio is recorded, and then judged
            self._last = weights, measure(self.forecast, weights, self.confidence, self.from_mean)
        return self._last[1]

    def daily_var(self, weights: Array) -> float:
        if weights is self._last[0]:
            return self._last[1][0]
        var = self.forecast.var(weights, self.confidence)
        return var + float(self.origin.dot(weights)) if self.from_mean else var

    def var(self, days: int = 1) -> RiskMeasure:
        return self._over(days, _Var(self), has_mean=not self.from_mean)

    def shortfall(self, days: int = 1) -> RiskMeasure:
        return self._over(days, _Shortfall(self), has_mean=not self.from_mean)

    def calibrated_var(self, days: int = 1) -> RiskMeasure:
        assert self._calibrated is not None
        return self._over(days, self._calibrated, has_mean=True)

    def downside(self, threshold: float) -> RiskMeasure:
        return _Downside(self, threshold)

    def shortfall_as_var(self) -> "Risks | None":
        """Return these risks with a convex measure of about the same size in place of VaR.

        That is the sample's own expected shortfall, in a wider tail. None if there is no sample,
        or one too large to state.
        """
        if not isinstance(self.forecast, ScenarioForecast):
            return None
        sample = replace(self.forecast, rule=Empirical(), fresh=None)
        wider = _ShortfallAsVar(sample, self.confidence, self.from_mean)
        return wider if wider.var().bounds_below else None

    def _over(self, days: int, daily: RiskMeasure, has_mean: bool) -> RiskMeasure:
        return daily if days == 1 else _OverDays(daily, has_mean * self.forecast.mean, days)

    @cached_property
    def origin(self) -> Array:
        """Each asset's part in the return from which losses are measured."""
        return self.forecast.centre if self.from_mean else np.zeros(len(self.forecast.mean))

    @cached_property
    def _scaled_root(self) -> tuple[Any, float]:
        """A root of the covariance, in units of a typical asset's standard deviation, and that."""
        matrix = self.forecast.matrix
        unit = float(np.sqrt(matrix.diagonal().mean())) or 1e-2
        return matrix.root() / unit, unit

    def deviation(self, weights: Any) -> Any:
        """Return the standard deviation of a cvxpy variable's return."""
        import cvxpy as cp

        root, unit = self._scaled_root
        return unit * cp.norm(root @ weights) if root.shape[0] else cp.Constant(0.0)

    def expansion(
        self, figure: RiskMeasure, slope: Callable[[Array], Array], weights: Any, near: Array
    ) -> Any:
        """Approximate a scenario ``figure`` by its tangent at ``near``, with ``slope``, and by the
        curvature that it would have if returns were elliptical."""
        root, unit = self._scaled_root
        if np.linalg.norm(root @ near) < 1e-6:  # cash alone has no slope, and no tail to fit
            near = 0.99 * near + 0.01 / len(near)
        exposure, value = root @ near, figure.value(near)
        length = float(np.linalg.norm(exposure)) or 1.0
        beyond_tangent = self.deviation(weights) - unit * (root.T @ exposure / length) @ weights
        beyond_mean = value + float((self.forecast.centre - self.origin).dot(near))
        multiple = max(beyond_mean / (unit * length), 0.1)
        return value + slope(near) @ (weights - near) + multiple * beyond_tangent


class _ShortfallAsVar(Risks):
    def var(self, days: int = 1) -> RiskMeasure:
        tail = min(_WIDER_TAIL * (1 - self.confidence), 0.5)
        return Risks(self.forecast, 1 - tail, self.from_mean).shortfall(days)


class _TailMeasure(RiskMeasure):
    """The model's VaR or expected shortfall over one day."""

    #: Its place among the figures that a forecast gives.
    _which: ClassVar[int]

    def __init__(self, risks: Risks) -> None:
        self._risks, self._forecast, self._p = risks, risks.forecast, 1 - risks.confidence

    def gradient(self, weights: Array) -> Array:
        return self._slope(self._forecast, weights)

    def _slope(self, forecast: Forecast, weights: Array) -> Array:
        slopes = forecast.marginal_risk(weights[None], self._risks.confidence)
        return slopes[0, :, self._which] + self._risks.origin

    @property
    def _is_short_tail(self) -> bool:
        """Whether the figure is read from a few of the very scenarios that are optimised."""
        forecast = self._forecast
        return (
            isinstance(forecast, ScenarioForecast)
            and isinstance(forecast.rule, Empirical)
            and forecast.fresh is None
            and tail_count(len(forecast.scenarios), self._p) <= _SHORT_TAIL
        )

    def conic(self, weights: Any, visited: Sequence[Array]) -> Any:
        risks, forecast = self._risks, self._forecast
        if isinstance(forecast, ParametricForecast):
            multiple = forecast.multipliers(risks.confidence)[self._which]
            return multiple * risks.deviation(weights) + (risks.origin - forecast.mean) @ weights
        if not self._is_short_tail:
            # Fresh draws give the level but not the slope, or they would be optimised too.
            optimised = replace(forecast, fresh=None)
            return risks.expansion(
                self, partial(self._steady_slope, optimised), weights, visited[-1]
            )
        # Only the scenarios that are bad for some portfolio visited can matter nearby.
        losses = risks.origin - forecast.scenarios
        in_tail = tail_count(len(forecast.scenarios), self._p)
        count = 3 * in_tail + min(2 * losses.shape[1], 100) + 10
        ranked = [np.argsort(-losses.dot(x), kind="stable")[:count] for x in visited]
        unit = float(np.abs(losses[ranked[-1]]).mean()) or 1.0
        bad, tail = np.unique(ranked), ranked[-1][:in_tail]
        return unit * self._of_scenarios(losses / unit, bad, tail, weights)

    def _steady_slope(self, forecast: ScenarioForecast, weights: Array) -> Array:
        return self._slope(forecast, weights)

    @abstractmethod
    def _of_scenarios(self, losses: Array, bad: Index, tail: Index, weights: Any) -> Any:
        """State the figure by the ``bad`` rows of ``losses``. The ``tail`` ones are beyond VaR."""


class _Var(_TailMeasure):
    _which = 0

    def __init__(self, risks: Risks) -> None:
        super().__init__(risks)
        self.bounds_below = isinstance(risks.forecast, ParametricForecast)

    def value(self, weights: Array) -> float:
        return self._risks.daily_var(weights)

    def _steady_slope(self, forecast: ScenarioForecast, weights: Array) -> Array:
        """A quantile's own slope is that of one scenario, which holds for the shortest of steps."""
        if not isinstance(forecast.rule, Empirical):
            return self._slope(forecast, weights)
        shares = smoothed_var(forecast.scenarios @ -weights, self._p, _BANDWIDTH)[1]
        return self._risks.origin - shares @ forecast.scenarios

    def _of_scenarios(self, losses: Array, bad: Index, tail: Index, weights: Any) -> Any:
        """Once the tail is set aside, VaR is the worst loss that is left."""
        import cvxpy as cp

        return cp.max(losses[np.setdiff1d(bad, tail)] @ weights)


class _Shortfall(_TailMeasure):
    _which = 1

    def __init__(self, risks: Risks) -> None:
        super().__init__(risks)
        self.bounds_below = isinstance(risks.forecast, ParametricForecast) or self._is_short_tail

    def value(self, weights: Array) -> float:
        return self._risks.figures(weights)[1]

    def _of_scenarios(self, losses: Array, bad: Index, tail: Index, weights: Any) -> Any:
        """Rockafellar and Uryasev's form, which is least where ``level`` is VaR."""
        import cvxpy as cp

        level = cp.Variable()
        return level + cp.sum(cp.pos(losses[bad] @ weights - level)) / max(self._p * len(losses), 1)


class _Downside(RiskMeasure):
    """The risk in Omega: the mean shortfall below a threshold. For a parametric forecast it is the
    standard deviation, which ranks portfolios alike."""

    def __init__(self, risks: Risks, threshold: float) -> None:
        self._risks, self._forecast, self._threshold = risks, risks.forecast, threshold
        sampled = isinstance(risks.forecast, ScenarioForecast) and len(risks.forecast.scenarios)
        self.bounds_below = sampled <= _SMALL_SAMPLE

    def value(self, weights: Array) -> float:
        forecast = self._forecast
        if isinstance(forecast, ScenarioForecast):
            return float(np.maximum(self._threshold - forecast.scenarios @ weights, 0).mean())
        return math.sqrt(max(weights.dot(forecast.matrix.product(weights)), 0.0))

    def gradient(self, weights: Array) -> Array:
        forecast = self._forecast
        if isinstance(forecast, ScenarioForecast):
            short = forecast.scenarios @ weights < self._threshold
            return -(short @ forecast.scenarios) / len(short)
        return forecast.matrix.product(weights) / (self.value(weights) or 1.0)

    def conic(self, weights: Any, visited: Sequence[Array]) -> Any:
        import cvxpy as cp

        forecast = self._forecast
        if isinstance(forecast, ParametricForecast):
            return self._risks.deviation(weights)
        if not self.bounds_below:
            return self._risks.expansion(self, self.gradient, weights, visited[-1])
        unit = float(np.abs(forecast.scenarios).mean()) or 1.0
        shortfalls = cp.pos((self._threshold - forecast.scenarios @ weights) / unit)
        return unit * cp.sum(shortfalls) / len(forecast.scenarios)


class _OverDays(RiskMeasure):
    """A ``daily`` measure over several days. ``mean`` is the expected return that is part of it."""

    def __init__(self, daily: RiskMeasure, mean: Array, days: int) -> None:
        self._daily, self._mean, self._days = daily, mean, days
        self.bounds_below = daily.bounds_below

    def value(self, weights: Array) -> float:
        return over_horizon(self._daily.value(weights), float(self._mean.dot(weights)), self._days)

    def gradient(self, weights: Array) -> Array:
        return over_horizon(self._daily.gradient(weights), self._mean, self._days)

    def conic(self, weights: Any, visited: Sequence[Array]) -> Any:
        return over_horizon(self._daily.conic(weights, visited), self._mean @ weights, self._days)
