"""The rules as the search for orders takes them, and how far a set of trades misses them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators import Array, Index, Mask
from portopt.account import Effect
from portopt.mandate import (
    TOLERANCE,
    Portfolio,
    Rule,
    Rulebook,
    allowance,
)
from portopt.orders._lots import Lots

#: From weights to the figure that a limit on risk is about, and its gradient.
Measure = Callable[[Array], tuple[float, Array]]
#: Far above any weight, but finite for the arithmetic.
_NO_CAP = 1e3
#: Orders in whole lots may cost so many times what reaching the target would.
_COST_ROOM = 2.0


@dataclass(frozen=True)
class Miss:
    """A rule that trades break or, if ``inherited`` from the target, make worse.

    ``size`` is about the weight that would have to move to mend it.
    """

    rule: Rule
    subject: str
    value: float
    size: float
    inherited: bool

    def __str__(self) -> str:
        side = "below" if self.rule.at_least else "above"
        value, limit = self.rule.show(self.value), self.rule.show(self.rule.limit)
        if value == limit:
            return f"{self.subject} is just {side} {self.rule.limit_name} of {limit}"
        further = " and further out than at the target" if self.inherited else ""
        return f"{self.subject} is {value}, {side} {self.rule.limit_name} of {limit}{further}"


@dataclass(frozen=True, eq=False)
class Row:
    """A rule as ``coefficients @ effect - offset <= allowed``; a floor has its signs turned.

    ``allowed`` is the looser of the rule's limit and the target's own value.
    """

    rule: Rule
    effect: Effect
    coefficients: Array
    allowed: float
    offset: float = 0.0
    #: What each unit that is spent adds, for a rule on the cash that is left.
    on_spent: float = 0.0

    @cached_property
    def scale(self) -> float:
        return float(np.abs(self.coefficients).max()) or 1.0

    @property
    def limit(self) -> float:
        return self.rule.sign * self.rule.limit

    @property
    def inherited(self) -> bool:
        return self.allowed - self.limit > allowance(self.limit)

    def value(self, effects: Array) -> float:
        spent = self.on_spent and self.on_spent * float(effects[Effect.SPENT].sum())
        return float(self.coefficients @ effects[self.effect]) + spent - self.offset

    def tangent(self, measure: Measure, weights: Array) -> tuple[float, "Row"]:
        """Return the rule's value for ``weights``, and the row that agrees with it near them."""
        value, slope = measure(weights)
        value, sign = self.rule.limit if math.isnan(value) else value, self.rule.sign
        offset = sign * (float(slope @ weights) - value)
        return value, replace(self, coefficients=sign * slope, offset=offset)

    def miss(self, value: float) -> Miss | None:
        """Judge the rule's own ``value``."""
        excess = self.rule.sign * value - (self.allowed if self.inherited else self.limit)
        if not excess > allowance(self.limit):  # a rule that does not apply has the value NaN
            return None
        return Miss(self.rule, self.rule.name, value, excess / self.scale, self.inherited)


@dataclass(frozen=True, eq=False)
class Bound:
    """A floor (``sign`` -1) or a cap on each weight, or if ``waived_at_zero`` on each holding."""

    rules: Mapping[int, Rule]
    limit: Array
    allowed: Array
    sign: int
    waived_at_zero: bool = False

    @cached_property
    def inherited(self) -> Mask:
        return np.abs(self.allowed - self.limit) > TOLERANCE

    def excess(self, weights: Array, at: Index | slice = slice(None)) -> Array:
        """Return by how much each weight is out, or 0 where that is within the tolerance."""
        excess = self.sign * (weights - np.where(self.inherited, self.allowed, self.limit)[at])
        applies = weights > TOLERANCE if self.waived_at_zero else True
        return np.where((excess > TOLERANCE) & applies, excess, 0.0)


@dataclass(frozen=True, eq=False)
class OrderRules:
    """A mandate, loosened to the target's own value wherever the target breaks it.

    Weights are shares of the invested value before costs. Over any smaller base, the costs or the
    cash that rounding leaves would lift an untraded position through a cap at which it stands.
    """

    lots: Lots
    names: tuple[str, ...]
    bounds: tuple[Bound, ...]
    rows: tuple[Row, ...]
    risks: Mapping[Row, Measure]

    @classmethod
    def of(
        cls, lots: Lots, rulebook: Rulebook, target: Array, risks: Mapping[str, Measure]
    ) -> "OrderRules":
        """``risks`` measure the limits on risk, by their keys."""
        found = _Collector(lots, target, risks)
        for rule in rulebook.rules:
            rule.limit_orders(found)
        rows = sorted((*found.rows, *found.net.rows), key=lambda row: row.effect)
        bounds = *found.merged_bounds(), *found.bounds, *found.net.bounds
        return cls(lots, rulebook.names, bounds, tuple(rows), found.risks)

    def misses(self, effects: Array) -> list[Miss]:
        weights = effects[Effect.POSITION]
        with_cash = self.lots.with_cash(weights, self.lots.left(effects))
        after = Portfolio(with_cash, self.lots.turnover(effects))
        misses = [row.miss(row.rule.value(after) or 0.0) for row in self.rows]
        misses += [cap.miss(measure(weights)[0]) for cap, measure in self.risks.items()]
        for bound in self.bounds:
            excess = bound.excess(weights)
            for at in np.flatnonzero(excess).tolist():
                figures = weights[at], excess[at], bound.inherited[at]
                misses.append(Miss(bound.rules[at], self.names[at], *figures))
        return list(filter(None, misses))

    def cuts(self, effects: Array, known: list[Row], caution: float) -> Iterator[Row]:
        """Yield a tangent to each limit on risk that is missed though the ``known`` rows hold.

        Tangents to a convex risk lie below it, and would close in on the cap from above without
        ever passing under. So each is moved in by ``caution`` times the excess.
        """
        foreseen = {row.rule.key for row in known if row.miss(row.rule.sign * row.value(effects))}
        for cap, measure in self.risks.items():
            value, row = cap.tangent(measure, effects[Effect.POSITION])
            if row.miss(value) and row.rule.key not in foreseen:
                excess = row.rule.sign * value - row.allowed
                yield replace(row, offset=row.offset - caution * excess)


class _Collector:
    """The `OrderLimits` that each rule is shown. It turns what they say into rows and bounds.

    Caps are lowered by the share ``room``, which is what `net_of_costs` sets aside.
    """

    def __init__(
        self, lots: Lots, target: Array, measures: Mapping[str, Measure], room: float | None = None
    ) -> None:
        self.target, self._lots, self._measures, self._room = target, lots, measures, room
        self._wanted = Portfolio(lots.with_cash(target), lots.position.turnover(target))
        self._is_cash = np.arange(len(target)) == lots.account.cash_asset
        #: The rule that bounds each weight from below (-1) and from above (1).
        self._each: dict[int, dict[int, Rule]] = {-1: {}, 1: {}}
        self.rows: list[Row] = []
        self.bounds: list[Bound] = []
        self.risks: dict[Row, Measure] = {}

    @cached_property
    def net(self) -> "_Collector":
        """An issuer that costs lifted a hair over 5% would count whole against a law's limit."""
        cost = self._lots.costs.between(self._lots.held, self.target)
        return _Collector(self._lots, self.target, self._measures, _COST_ROOM * cost)

    def net_of_costs(self) -> "_Collector":
        return self.net

    def _lowered(self, rule: Rule) -> Rule:
        return replace(rule, limit=rule.limit * (1 - self._room)) if self._room else rule

    def _allowed(self, limit: Any, at_target: Any) -> Any:
        """Return the looser of a cap and the target's value. A cap that is kept leaves ``room``."""
        room = np.where(at_target > limit + TOLERANCE, 0.0, (self._room or 0.0) * limit)
        return np.maximum(limit, at_target) - room

    def _row(self, rule: Rule, effect: Effect, coefficients: Array, offset: float = 0.0) -> Row:
        sign, value = rule.sign, rule.value(self._wanted) or 0.0
        allowed = float(self._allowed(sign * rule.limit, sign * value))
        return Row(self._lowered(rule), effect, sign * coefficients, allowed, offset)

    def _bound(self, rules: Mapping[int, Rule], sign: int) -> Bound:
        limit = np.full(len(self.target), _NO_CAP if sign > 0 else 0.0)
        limit[list(rules)] = [rule.limit for rule in rules.values()]
        allowed = sign * self._allowed(sign * limit, sign * self.target)
        lowered = {at: self._lowered(rule) for at, rule in rules.items()}
        return Bound(lowered, limit * (1 - (self._room or 0.0)), allowed, sign)

    def merged_bounds(self) -> list[Bound]:
        """Return one bound for all the floors on single weights, and one for all the caps."""
        return [self._bound(rules, sign) for sign, rules in self._each.items() if rules]

    def on_each_weight(self, rule: Rule, at: Index) -> None:
        if self._is_cash[at].any():
            self.on_sum(rule, self._is_cash * 1.0)
        elif self._room is None:  # a mandate's own bounds never overlap
            self._each[rule.sign] |= dict.fromkeys(at.tolist(), rule)
        else:
            self.bounds.append(self._bound(dict.fromkeys(at.tolist(), rule), rule.sign))

    def on_each_holding(self, rule: Rule) -> None:
        target, limit = self.target, np.full(len(self.target), rule.limit)
        allowed = np.where(target > TOLERANCE, np.minimum(target, limit), limit)
        self.bounds.append(Bound(dict.fromkeys(range(len(target)), rule), limit, allowed, -1, True))

    def on_sum(self, rule: Rule, row: Array) -> None:
        """Cash gets no order. It is what there is now, less all that is spent."""
        lots, on_cash = self._lots, rule.sign * float(row.dot(self._is_cash))
        # What closing a position frees beyond its units counts against a ceiling only.
        cash = lots.available + (on_cash > 0) * lots.remainder[~lots.wanted].sum()
        found = self._row(rule, Effect.POSITION, row * ~self._is_cash, -on_cash * cash)
        self.rows.append(replace(found, on_spent=-on_cash))

    def on_turnover(self, rule: Rule) -> None:
        uncounted = self._lots.position.uncounted()
        self.rows.append(self._row(rule, Effect.TRADED, np.ones(len(self.target)), uncounted))

    def on_count(self, rule: Rule) -> None:
        self.rows.append(self._row(rule, Effect.HELD, np.ones(len(self.target))))

    def on_risk(self, rule: Rule) -> None:
        measure = self._measures[rule.key]
        value, plane = Row(rule, Effect.POSITION, self.target, 0.0).tangent(measure, self.target)
        self.risks[replace(plane, allowed=max(plane.limit, rule.sign * value))] = measure
