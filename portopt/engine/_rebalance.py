"""A day's problem with its answer: the one value from which orders, records and results follow."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt._notes import Note, NoteKind, note
from portopt._wording import listed, percent
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._day import Day
from portopt.engine._plan import Plan
from portopt.engine._problem import Problem
from portopt.mandate import Kind, Limit
from portopt.solvers import Optimiser, Solution, shadow_prices, trace

#: A portfolio with more cash is pointed out if it is expected to earn this much more in a year.
_WORTH_SAYING = 5e-4


class Rebalance(NamedTuple):
    """One plan's day in full.

    ``optimiser`` is given if the day was optimised. Most days of a walk need only ``day``. For the
    others, `completed` adds the target's ``limits`` and each asset's ``shares`` (N, 3) of its VaR,
    shortfall and return.
    """

    plan: Plan
    problem: Problem
    day: Day
    optimiser: Optimiser | None = None
    limits: Sequence[Limit] = ()
    shares: Array = np.empty((0, 3))

    @property
    def adjusted(self) -> AdjustedForecast:
        return self.problem.adjusted

    @property
    def solution(self) -> Solution:
        weights = self.problem.scope.assets.narrow(self.day.target.weights)
        return Solution(weights, self.day.status, self.day.bound)

    def noted(self, *notes: Note) -> "Rebalance":
        return self._replace(day=self.day._replace(notes=(*self.day.notes, *notes)))

    def completed(self, shares: Array | None = None) -> "Rebalance":
        problem, target, solution = self.problem, self.day.target, self.solution
        scope = problem.scope_of(target.weights)
        portfolio = problem.portfolio(solution.weights, target.turnover, target.cost, scope)
        limits = problem.rules.limits(portfolio)
        if self.optimiser is not None and (binding := {x.rule for x in limits if x.binding}):
            prices = shadow_prices(self.optimiser, solution, binding)
            limits = [limit._replace(shadow_price=prices.get(limit.rule)) for limit in limits]
        shares = self.adjusted.shares(target.weights[None])[0] if shares is None else shares
        return self._replace(limits=limits, shares=shares).noted(*self._better_with_cash())

    def _better_with_cash(self) -> Iterator[Note]:
        """A ratio holds the least cash, but other rules can make that a poor portfolio for its VaR.

        Under a cap on each weight, say, it must hold assets that earn less than cash does.
        """
        problem, optimiser, chosen = self.problem, self.optimiser, self.solution.weights
        if optimiser is None or not any(x.kind == NoteKind.LEAST_CASH for x in self.day.notes):
            return
        rules, var = problem.rules, self.day.target.risk.var
        if rules.costs.free and all(rule.kind == Kind.VAR for rule in rules.rules):
            return
        try:
            better = optimiser.with_cap(var).max_return(chosen).weights
        except (InfeasibleError, NotFoundError, NumericalError, FitError):
            return
        year = self.adjusted.day.periods_per_year
        theirs, ours = year * problem.net_return(better), year * problem.net_return(chosen)
        more_cash = better[rules.cash] > chosen[rules.cash] + 1e-3
        if more_cash and theirs > ours + _WORTH_SAYING and not problem.caps_exceeded(better):
            largest = (at for at in np.argsort(-better, kind="stable") if better[at] >= 5e-4)
            held = listed((f"{rules.names[at]} {better[at]:.1%}" for at in largest), 8)
            yield note(NoteKind.BETTER_WITH_CASH, theirs, ours, held, percent(var))

    def frontier(self, count: int) -> list[Solution]:
        """Trace the portfolios that keep the rules; just the day's if it was not optimised."""
        problem = self.problem
        optimiser = self.optimiser
        chosen = replace(self.solution, bound=None)
        if optimiser is None:
            return [chosen]
        if not problem.rules.searched_caps:
            points = trace(optimiser, count, chosen.weights)
            return [point for point in points if problem.keeps_floor(point.weights)] or [chosen]
        top = problem.capped(optimiser).max_return()
        if problem.caps_exceeded(top.weights):
            return [chosen]
        up_to_top = optimiser.with_cap(optimiser.solver.var(top.weights) + 1e-12)
        line = trace(up_to_top, count, chosen.weights)
        points = line if count == 1 else [*line[:-1], top]
        kept = (x for x in points if not problem.caps_exceeded(x.weights))
        return [point for point in kept if problem.keeps_floor(point.weights)] or [top]
