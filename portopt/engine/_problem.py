"""One day's trading problem, and the answers to it: the best, the nearest, and holding."""

from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from estimators import Array, Mask
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt._notes import NoteKind, note
from portopt._vocabulary import Status
from portopt._wording import percent
from portopt.account import Account, CostModel, Liquidity, Order, Position
from portopt.engine._adjusted import AdjustedForecast, Scope
from portopt.engine._cap_search import CappedOptimiser
from portopt.inputs import GRACE, DayInputs, Subset
from portopt.mandate import (
    TOLERANCE,
    MaxCalibratedVar,
    MaxTurnover,
    MaxVolumeShare,
    MinReturn,
    NoSell,
    Portfolio,
    RiskLimit,
    Rulebook,
)
from portopt.orders import sellable
from portopt.solvers import (
    MIN_VAR,
    FixedWeights,
    Goal,
    Optimiser,
    Solution,
    Solver,
    best_found,
    deepened,
    nearest,
    relaxed,
    solver_for,
)

_Cap = TypeVar("_Cap", bound=RiskLimit)


class Answer(NamedTuple):
    """A solution, with any optimiser that found it. Unless it ``trades``, no order is due."""

    problem: "Problem"
    solution: Solution
    optimiser: Optimiser | None = None
    trades: bool = True

    def noted(self, kind: NoteKind) -> "Answer":
        return self._replace(solution=self.solution.noted(note(kind)))


@dataclass(slots=True)
class Start:
    """What a day's trading starts from, over all the assets."""

    account: Account
    position: Position
    liquidity: Liquidity | None

    @classmethod
    def of(cls, day: DayInputs, account: Account, value: float | None) -> "Start":
        """``value`` stands in for that of an account that has none."""
        fixed = day.fixed_weights
        position = account.position(None if fixed is None else 1 - float(fixed.sum()))
        return cls(account, position, day.liquidity(account.invested or value, position.weights))


@dataclass(eq=False)
class Problem:
    """Everything that decides a day: a forecast, rules with their costs, a goal and a position.

    `problem_for` builds it. Arrays cover the assets of ``scope``, which are those that may be
    bought or must be kept.

    Attributes
    ----------
    start, position : optional
        What is held, over all the assets and over the scope. None until something is.
    guess : ndarray, optional
        Yesterday's target, from which a solver sets out.
    """

    adjusted: AdjustedForecast
    scope: Scope
    rules: Rulebook
    goal: Goal
    start: Start | None
    position: Position | None
    guess: Array | None
    seed: list[int]
    _solver: Solver | None = field(default=None, init=False)

    @property
    def solver(self) -> Solver:
        if self._solver is None:
            forecast = self.scope.risks.forecast
            self._solver = solver_for(forecast, self.goal, self.seed, self.guess, self.rules)
        return self._solver

    @cached_property
    def no_trade(self) -> Array | None:
        """The held assets in their proportions, as a whole portfolio; None if none is held."""
        if self.position is None or not self.position.weights.any():
            return None
        if not self.goal.objective.optimises:  # fixed weights may hold cash
            return self.position.weights
        return self.rules.no_trade(self.position)

    @property
    def frozen(self) -> Array | None:
        return None if self.position is None else self.position.frozen

    @property
    def has_cost_penalty(self) -> bool:
        """Whether an objective that minimises risk would add the cost of trading to it."""
        costs = self.rules.costs
        return self.position is not None and not costs.free and costs.penalty_rate > 0

    @property
    def trimmable(self) -> Mask:
        """Marks the frozen holdings that have a price today, and may be sold."""
        assert self.frozen is not None
        priced = self.scope.assets.narrow(self.adjusted.day.days_without_price) == 0
        found, kept = (self.frozen > 0) & priced, self.rules.rule(NoSell)
        return found if kept is None else found & ~kept.members

    def with_frozen(self, frozen: Array) -> "Problem":
        assert self.position is not None
        return replace(self, position=self.position._replace(frozen=frozen))

    @property
    def least_turnover(self) -> float:
        """What forced sales take. Fixed weights sell by choice, and have no such exemption."""
        return self.rules.least_turnover(self.position) if self.goal.objective.optimises else 0.0

    def order_for(self, weights: Array) -> Order:
        """Return the order on paper that leads to ``weights``, which cover all the assets."""
        if self.start is None:
            return Order(None, weights)
        cash_kept = 0.0 if self.goal.objective.optimises else 1 - float(weights.sum())
        return Order(self.start.position, weights, cash_kept)

    def trading(self, order: Order) -> tuple[float, float]:
        """Return the turnover and the cost of ``order``, if it were filled at once."""
        liquidity = None if self.start is None else self.start.liquidity
        costs = self.adjusted.day.rules().costs.with_liquidity(liquidity)
        return order.turnover, sum(order.costs(costs))

    def scope_of(self, weights: Array) -> Scope:
        """Return the scope in which to measure ``weights``. Fixed ones may leave cash."""
        return self.scope if self.goal.objective.optimises else self.adjusted.covering(weights)

    def portfolio(
        self, weights: Array, turnover: float = 0.0, cost: float = 0.0, scope: Scope | None = None
    ) -> Portfolio:
        """Return what the rules judge of ``weights``, reached with that turnover and cost."""
        position, risks = self.position, (scope or self.scope).risks
        if position is None:  # a first portfolio is bought, unless it is only measured
            held = np.zeros(len(weights)) if self.goal.objective.optimises else None
        else:
            held = position.weights if turnover or position.urgent else weights
        gain = float(risks.forecast.mean.dot(weights)) + self.adjusted.offset
        return Portfolio(
            weights,
            None if position is None else turnover,
            self.least_turnover,
            held,
            gain - self.rules.costs.daily(cost),
            risks,
        )

    def _value(self, rule: RiskLimit, weights: Array) -> float:
        return rule.measure(self.scope.risks).value(weights)

    def _over(self, caps: Iterable[_Cap], weights: Array) -> list[_Cap]:
        return [cap for cap in caps if self._value(cap, weights) > cap.limit + TOLERANCE]

    def caps_exceeded(self, weights: Array) -> list[RiskLimit]:
        """Return the caps on a loss that ``weights`` are over."""
        return self._over((x for x in self.rules.risk_limits if x.caps_loss), weights)

    def capped(self, optimiser: Optimiser) -> CappedOptimiser:
        """Return ``optimiser`` under the `searched_caps`, which count as the last of them."""
        *_, last = caps = self.rules.searched_caps
        measures = [(cap.measure(self.scope.risks), last.limit - cap.limit) for cap in caps]

        def worst(weights: Array) -> float:
            return max(measure.value(weights) + gap for measure, gap in measures)

        return CappedOptimiser(optimiser, last.limit, worst, isinstance(last, MaxCalibratedVar))

    def best(self) -> Answer:
        """Return the objective's choice; raise if no portfolio is found that keeps the rules."""
        answer = self._best_before_fees()
        if self.keeps_floor(answer.solution.weights):
            return answer
        return self._with_room_for_fees(answer.solution.weights)

    def _best_before_fees(self) -> Answer:
        if self.frozen is not None:  # the solver sets a frozen holding's own bounds aside
            over = self.trimmable & (self.frozen > self.rules.static.upper + TOLERANCE)
            if over.any():
                raise InfeasibleError(
                    f"{self.rules.names[over.argmax()]} is over its maximum weight, and cutting it "
                    "to that takes more than max_turnover. Loosen one of them."
                )
        optimiser = Optimiser(self.solver, self.rules, self.position)
        caps = self.rules.searched_caps
        found = self.capped(optimiser).best(self.no_trade) if caps else optimiser.solve()
        if self.rules.conic_limits:
            optimiser.check_not_forced_into_cash(found.weights)
        if caps and self.caps_exceeded(found.weights):
            optimiser.min_var()  # raises if the model's own cap is out of reach
            cap = (self._over(caps, found.weights) or caps)[-1]
            figure = "calibrated VaR" if isinstance(cap, MaxCalibratedVar) else "VaR"
            raise NotFoundError(
                f"The cap on {figure} is {percent(cap.limit)} {cap.period} ({cap.key}), and the "
                f"minimum-VaR portfolio found has {percent(self._value(cap, found.weights))}. "
                f"{optimiser.remedy}"
            )
        return Answer(self, found, optimiser)

    def net_return(self, weights: Array) -> float:
        """Return the expected return, less the daily share of every cost of trading to it."""
        cost = self.trading(self.order_for(self.scope.assets.widen(weights)))[1]
        gain = float(self.scope.forecast.mean.dot(weights)) + self.adjusted.offset
        return gain - self.rules.costs.daily(cost)

    def keeps_floor(self, weights: Array) -> bool:
        """Say whether a solver's answer still keeps the floor on return once fees are paid."""
        floor = None if self.rules.costs.min_fees is None else self.rules.limit(MinReturn)
        return floor is None or self.net_return(weights) >= floor - TOLERANCE

    def _with_room_for_fees(self, weights: Array) -> Answer:
        """Solvers do not see fees, which have taken ``weights`` under the floor on return.

        So raise the floor by the fees of those orders, and then by a fee in every asset. Failing
        both, the holdings may keep every rule as they are, and pay no fee at all.
        """
        floor, costs, position = self.rules.rule(MinReturn), self.rules.costs, self.position
        assert floor is not None and position is not None
        for fees in (costs.by_kind(position.weights, weights).fee, float(costs.fees.sum())):
            higher = self.rules.with_rule(replace(floor, limit=floor.limit + costs.daily(fees)))
            with suppress(InfeasibleError, NotFoundError):
                _, found, optimiser, _ = replace(self, rules=higher)._best_before_fees()
                if self.keeps_floor(found.weights):
                    notes = *found.notes, note(NoteKind.ROOM_FOR_FEES)
                    return Answer(self, best_found(found.weights, *notes), optimiser)
        held = self.no_trade
        if (
            held is not None
            and self.keeps_floor(held)
            and not self.rules.breached(self.portfolio(held))
        ):
            return Answer(self, best_found(held, note(NoteKind.ROOM_FOR_FEES)))
        raise NotFoundError(
            f"No portfolio was found with {floor} once min_fee is paid on each order. Lower it, or "
            "spread costs over more holding_days."
        )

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
        return 2 + bisect_left(range(2, rule.days(weights - position.weights)), True, key=enough)

    def nearest(self) -> Answer:
        """Return the portfolio nearest to rules that cannot all be met."""
        found, caps = nearest(self.solver, self.rules, self.position), self.rules.searched_caps
        if not self._over(caps, found.weights):
            return Answer(self, found)
        optimiser, no_trade = relaxed(self.solver, self.rules, self.position), self.no_trade
        weights, notes = self.capped(optimiser).best(no_trade).weights, []
        if no_trade is not None:
            both = (Portfolio(x, risks=self.scope.risks) for x in (no_trade, weights))
            notes = deepened(*map(self.rules.only(caps).limits, both))
        return Answer(self, Solution(weights, Status.BREACH, None, tuple(notes)))

    def hold(self) -> Answer:
        """Trade nothing but forced sales and money that has flowed in or out."""
        position, objective = self.position, self.goal.objective
        assert position is not None and self.no_trade is not None
        if not position.urgent:
            return Answer(self, Solution(self.no_trade, Status.HELD), None, position.must_sell)
        if objective.optimises:  # then it also chooses where the flow goes
            bound = replace(self, rules=self.rules.with_rule(MaxTurnover(0.0)))
            try:
                weights = bound.best().solution.weights
            except (InfeasibleError, NotFoundError):
                weights = bound.nearest().solution.weights
        else:
            weights = self.rules.no_trade(position) * self.fixed().weights.sum()
        return Answer(self, Solution(weights, Status.HELD)).noted(NoteKind.FLOW_ONLY)

    def fixed(self) -> Solution:
        assert isinstance(self.goal.objective, FixedWeights)
        return self.goal.objective.solve()

    def min_var(self) -> Answer:
        """Return the least VaR under the static rules, which raise if they conflict."""
        goal = Goal(self.goal.confidence, MIN_VAR, from_mean=self.goal.from_mean)
        static = (x for x in self.rules.rules if x.static or x in self.rules.restrictions)
        rules = self.rules.only(static, CostModel(0 * self.rules.costs.rates))
        solver = solver_for(self.scope.forecast, goal, self.seed[:1], None, rules)
        found = Optimiser(solver, rules, self.position).solve()
        return Answer(self, Solution(found.weights, Status.HELD))


def problem_for(
    adjusted: AdjustedForecast,
    goal: Goal,
    start: Start | None,
    guess: Array | None,
    seed: list[int],
) -> Problem:
    """Build the day's problem. ``guess`` covers all the assets."""
    day = adjusted.day
    position, liquidity = (None, None) if start is None else (start.position, start.liquidity)
    if (fixed := day.fixed_weights) is not None:
        scope = adjusted.covering(fixed)
        goal = replace(goal, objective=FixedWeights(scope.assets.narrow(fixed)))
    elif position is not None and (frozen := _frozen(day, position)) is not None:
        position = position._replace(frozen=frozen)
        scope = adjusted.scope(day.offered | (frozen > 0))
    else:
        scope = adjusted.scope(day.offered)
    assets = scope.assets
    if not assets.whole:
        if start is not None and position is not None:
            position = _among(assets, position, start, day)
        guess = None if guess is None else assets.narrow(guess)
        guess = guess / guess.sum() if guess is not None and guess.any() else None
    rules = adjusted.rules_for(assets, liquidity)
    return Problem(adjusted, scope, rules, goal, start, position, guess, seed)


def _among(assets: Subset, position: Position, start: Start, day: DayInputs) -> Position:
    """Return the position in ``assets``. Any other holding is sold, if an order can close it."""
    rules, account, closable = day.rules(), start.account.as_filled(), None
    costs = rules.costs.with_liquidity(start.liquidity)
    if position.weights[~assets.mask].any() and (rules.has_smallest_order or not account.on_paper):
        closable = sellable(account, rules.only(rules.rules, costs))
    return position.among(assets.mask, costs, closable)


def _frozen(day: DayInputs, position: Position) -> Array | None:
    """Return the weights that are not the solver's to choose, with NaN for the others.

    A holding that is too young to model is kept. So is a real one that has no price to trade
    at; one on paper is sold, and is charged the move across the gap later. One that may not
    be sold is kept even if it leaves the universe.
    """
    if day.all_trading and not day.rules().restrictions:
        return None
    held, no_sell = position.weights, day.rules().rule(NoSell)
    gap, eligible = day.days_without_price, day.eligible
    young = (held > 0) & ~eligible & ~day.barred & (gap <= GRACE)
    stale = (gap > 0) & (eligible | (held > 0)) & (position.stale is not None)
    if no_sell is not None:
        stale |= no_sell.members & (held > 0) & ~day.offered
    if not (young.any() or stale.any()):
        return None
    kept = held / max(held.sum(), 1.0)  # a young holding pays its share of a redemption
    return np.where(stale, held, np.where(young, kept, np.nan))
