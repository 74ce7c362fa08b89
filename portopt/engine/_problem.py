"""One day's trading problem, and the answers to it: the best, the nearest, and holding."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators import Array, Mask
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt._notes import Note, NoteKind, note
from portopt._vocabulary import ObjectiveName, Status
from portopt._wording import percent
from portopt.account import CostModel, Position
from portopt.engine._adjusted import AdjustedForecast, Scope
from portopt.engine._cap_search import CappedOptimiser
from portopt.engine._day import Risk
from portopt.mandate import (
    TOLERANCE,
    MaxCalibratedVar,
    MaxTurnover,
    MaxVar,
    MaxVolumeShare,
    NoSell,
    Portfolio,
    Rulebook,
    SearchedCap,
)
from portopt.risk import over_horizon
from portopt.solvers import (
    Goal,
    Optimiser,
    Solution,
    Solver,
    deepened,
    nearest,
    relaxed,
    solver_for,
)


class Answer(NamedTuple):
    """``choice`` is given if it found the solution. Unless it ``trades``, nothing changes hands."""

    problem: "Problem"
    solution: Solution
    choice: Optimiser | None = None
    trades: bool = True

    def noted(self, kind: NoteKind) -> "Answer":
        return self._replace(solution=self.solution.noted(note(kind)))


@dataclass(frozen=True, eq=False)
class Problem:
    """A forecast, a position, rules and costs. Arrays cover the assets of ``scope``.

    ``position`` is None until something is held. ``start``, yesterday's weights, is where a solver
    sets out from.
    """

    adjusted: AdjustedForecast
    scope: Scope
    rules: Rulebook
    goal: Goal
    position: Position | None
    start: Array | None
    seed: list[int]

    @cached_property
    def solver(self) -> Solver:
        return solver_for(self.scope.forecast, self.goal, self.seed, self.start, self.rules)

    @cached_property
    def no_trade(self) -> Array | None:
        """The held assets in their proportions, as a whole portfolio; None if none is held."""
        if self.position is None or not self.position.weights.any():
            return None
        if self.adjusted.plan.given is not None:  # which may hold cash
            return self.position.weights
        return self.position.no_trade()

    @property
    def frozen(self) -> Array | None:
        return None if self.position is None else self.position.frozen

    @property
    def has_cost_penalty(self) -> bool:
        """Whether an objective that minimises risk would add the cost of trading to it."""
        costs = self.rules.costs
        return self.position is not None and not costs.free and costs.penalty_rate > 0

    @property
    def sellable(self) -> Mask:
        """Marks the frozen holdings that have a price today."""
        assert self.frozen is not None
        priced = self.adjusted.plan.panel.days_without_price[self.adjusted.row] == 0
        sellable, kept = (self.frozen > 0) & priced[self.scope.assets.mask], self.rules.rule(NoSell)
        return sellable if kept is None else sellable & ~kept.members

    def with_frozen(self, frozen: Array) -> "Problem":
        assert self.position is not None
        return replace(self, position=self.position._replace(frozen=frozen))

    @property
    def least_turnover(self) -> float:
        """What forced sales take. Given weights sell by choice, and have no such exemption."""
        if self.position is None or self.adjusted.plan.given is not None:
            return 0.0
        return self.position.least_turnover()

    def portfolio(self, weights: Array, risk: Risk, turnover: float, cost: float) -> Portfolio:
        """Return what the rules measure of ``weights``, reached with that turnover and cost."""
        position, participation = self.position, None
        if position is None:  # a first portfolio is bought, unless it is only measured
            held = np.zeros(len(weights)) if self.adjusted.plan.given is None else None
        else:
            held = position.weights if turnover or position.flowing else weights
            if position.liquidity is not None:
                participation = position.liquidity.participation(weights - held)
        gain, days = risk.expected_return - self.adjusted.offset, self.adjusted.plan.cap_days
        return Portfolio(
            weights,
            None if self.position is None else turnover,
            self.least_turnover,
            over_horizon(risk.var, 0.0 if self.goal.from_mean else gain, days),
            over_horizon(self.adjusted.multiple * risk.volatility, gain, days),
            risk.expected_return - self.rules.costs.daily(cost),
            participation,
            held if self.rules.restrictions else None,
        )

    def _capped_var(self, cap: SearchedCap, weights: Array) -> float:
        gain = float(self.scope.forecast.mean.dot(weights))
        if isinstance(cap, MaxCalibratedVar):
            var = self.adjusted.capped_var(self.scope.assets.widen(weights))
            return over_horizon(var, gain, cap.days)
        return over_horizon(
            self.solver.var(weights), 0.0 if self.goal.from_mean else gain, cap.days
        )

    def _over(self, weights: Array) -> list[SearchedCap]:
        caps = self.rules.searched_caps
        return [cap for cap in caps if self._capped_var(cap, weights) > cap.limit + TOLERANCE]

    def capped(self, choice: Optimiser) -> CappedOptimiser:
        """Return ``choice`` under the `searched_caps`, which count as the last of them."""
        *_, last = caps = self.rules.searched_caps

        def worst(weights: Array) -> float:
            return max(self._capped_var(cap, weights) + (last.limit - cap.limit) for cap in caps)

        return CappedOptimiser(choice, last.limit, worst, isinstance(last, MaxCalibratedVar))

    def is_over_a_cap(self, weights: Array) -> bool:
        if self._over(weights):
            return True
        cap = self.rules.limit(MaxVar)
        return cap is not None and self.solver.var(weights) > cap + TOLERANCE

    def best(self) -> Answer:
        """Return the objective's choice; raise if no portfolio is found that keeps the rules."""
        if self.frozen is not None:  # the solver sets a frozen holding's own bounds aside
            over = self.sellable & (self.frozen > self.rules.static.upper + TOLERANCE)
            if over.any():
                raise InfeasibleError(
                    f"{self.rules.names[over.argmax()]} is over its maximum weight, and cutting it "
                    "to that takes more than max_turnover. Loosen one of them."
                )
        choice = Optimiser(self.solver, self.rules, self.position)
        if not self.rules.searched_caps:
            return Answer(self, choice.solve(), choice)
        found = self.capped(choice).best(self.no_trade)
        if self.is_over_a_cap(found.weights):
            choice.min_var(choice.cap)  # raises if the model's own cap is out of reach
            cap = (self._over(found.weights) or self.rules.searched_caps)[-1]
            figure = "calibrated VaR" if isinstance(cap, MaxCalibratedVar) else "VaR"
            raise NotFoundError(
                f"The cap on {figure} is {percent(cap.limit)} {cap.period} ({cap.key}), and the "
                f"minimum-VaR portfolio found has {percent(self._capped_var(cap, found.weights))}. "
                f"{choice.remedy}"
            )
        return Answer(self, found, choice)

    def days_needed(self) -> int | None:
        """Return the days of trading in which the rules could be met, if volume is in the way."""
        rule, position = self.rules.rule(MaxVolumeShare), self.position
        if rule is None or position is None:
            return None

        def solved(rules: Rulebook) -> Array | None:
            try:
                return replace(self, rules=rules).best().solution.weights
            except (InfeasibleError, NotFoundError, NumericalError):
                return None

        def enough(days: int) -> bool:
            return solved(self.rules.with_rule(replace(rule, limit=days * rule.limit))) is not None

        if (weights := solved(self.rules.without(MaxVolumeShare))) is None:
            return None
        most = rule.days(position, weights - position.weights)
        return 2 + bisect_left(range(2, most), True, key=enough)

    def nearest(self) -> Answer:
        """Return the portfolio nearest to rules that cannot all be met."""
        found = nearest(self.solver, self.rules, self.position)
        if not self._over(found.weights):
            return Answer(self, found)
        choice, no_trade = relaxed(self.solver, self.rules, self.position), self.no_trade
        weights = self.capped(choice).best(no_trade).weights
        notes: list[Note] = []
        compared = [] if no_trade is None else [no_trade, weights]
        for cap in self.rules.searched_caps if compared else ():
            figures = ((x, self._capped_var(cap, x)) for x in compared)
            both = (Portfolio(x, var=var, calibrated_var=var) for x, var in figures)
            notes += deepened(*map(self.rules.only([cap]).limits, both))
        return Answer(self, Solution(weights, Status.BREACH, None, tuple(notes)))

    def hold(self) -> Answer:
        """Trade nothing but forced sales and, as the objective likes, money that has flowed."""
        assert self.position is not None and self.no_trade is not None
        if not self.position.flowing:
            return Answer(self, Solution(self.no_trade, Status.HELD), None, self.position.must_sell)
        bound = replace(self, rules=self.rules.with_rule(MaxTurnover(0.0)))
        try:
            found = bound.best()
        except (InfeasibleError, NotFoundError):
            found = bound.nearest()
        return Answer(self, Solution(found.solution.weights, Status.HELD)).noted(NoteKind.FLOW_ONLY)

    def min_var(self) -> Answer:
        """Return the least VaR under the static rules, which raise if they conflict."""
        goal = Goal(self.goal.confidence, ObjectiveName.MIN_VAR, from_mean=self.goal.from_mean)
        static = self.rules.only(
            x for x in self.rules.rules if x.static or x in self.rules.restrictions
        )
        rules = replace(static, costs=CostModel(0 * static.costs.rates))
        solver = solver_for(self.scope.forecast, goal, self.seed[:1], None, rules)
        found = Optimiser(solver, rules, self.position).solve()
        return Answer(self, Solution(found.weights, Status.HELD))
