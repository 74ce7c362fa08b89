"""A day's problem with its answer: the one value from which orders, records and results follow."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators import Array
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._day import Day
from portopt.engine._problem import Problem
from portopt.mandate import Limit
from portopt.solvers import Optimiser, Solution, shadow_prices, trace


class Rebalance(NamedTuple):
    """``choice`` is given if the day was optimised. `completed` adds the ``limits`` and each
    asset's ``shares`` (N, 3) of VaR, shortfall and return, which most days of a walk do without."""

    problem: Problem
    day: Day
    choice: Optimiser | None = None
    limits: Sequence[Limit] = ()
    shares: Array = np.empty((0, 3))

    @property
    def adjusted(self) -> AdjustedForecast:
        return self.problem.adjusted

    @property
    def solution(self) -> Solution:
        weights = self.problem.scope.assets.narrow(self.day.weights)
        return Solution(weights, self.day.status, self.day.bound)

    def completed(self, shares: Array | None = None) -> "Rebalance":
        problem, day, solution = self.problem, self.day, self.solution
        portfolio = problem.portfolio(solution.weights, day.risk, day.turnover, day.cost)
        limits = problem.rules.limits(portfolio)
        if self.choice is not None and (binding := {x.rule for x in limits if x.binding}):
            prices = shadow_prices(self.choice, solution, binding)
            limits = [limit._replace(shadow_price=prices.get(limit.rule)) for limit in limits]
        shares = self.adjusted.shares(day.weights[None])[0] if shares is None else shares
        return Rebalance(problem, day, self.choice, limits, shares)

    def frontier(self, count: int) -> list[Solution]:
        """Trace the portfolios that keep the rules; just the day's if it was not optimised."""
        problem, choice, chosen = self.problem, self.choice, replace(self.solution, bound=None)
        if choice is None:
            return [chosen]
        if not problem.rules.searched_caps:
            return trace(choice, count, chosen.weights)
        top = problem.capped(choice).max_return()
        if problem.is_over_a_cap(top.weights):
            return [chosen]
        line = trace(choice, count, chosen.weights, choice.solver.var(top.weights) + 1e-12)
        points = line if count == 1 else [*line[:-1], top]
        return [point for point in points if not problem.is_over_a_cap(point.weights)] or [top]
