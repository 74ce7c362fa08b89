"""The rules as the search for orders takes them, and how far a set of trades misses them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators import Array, Index, Mask
from portopt._errors import InputError
from portopt.mandate import (
    TOLERANCE,
    IssuerCap,
    LargeIssuers,
    MaxAssets,
    MaxTurnover,
    MaxVolumeShare,
    MinPosition,
    MinReturn,
    Portfolio,
    Restriction,
    Rule,
    Rulebook,
    WeightBound,
    WeightedSum,
    allowance,
)
from portopt.orders._lots import Effect, Lots

#: From weights to a VaR and its gradient.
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
        """Return the risk of ``weights``, and the row that agrees with it near them."""
        value, slope = measure(weights)
        return value, replace(self, coefficients=slope, offset=float(slope @ weights) - value)

    def miss(self, value: float) -> Miss | None:
        """Judge the rule's own ``value``."""
        excess = self.rule.sign * value - (self.allowed if self.inherited else self.limit)
        if excess <= allowance(self.limit):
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
class Rules:
    """A mandate, loosened to the target's own value wherever the target breaks it.

    Weights are shares of the invested value before costs. Over any smaller base, the costs or the
    cash that rounding leaves would lift an untraded position through a cap at which it stands.
    """

    lots: Lots
    bounds: tuple[Bound, ...]
    rows: tuple[Row, ...]
    risks: Mapping[Row, Measure]

    @classmethod
    def of(
        cls, lots: Lots, rulebook: Rulebook, target: Array, risks: Mapping[str, Measure]
    ) -> "Rules":
        """``risks`` measure the caps on VaR, by their keys. The floor on return is not kept."""
        wanted, ones = Portfolio(target, lots.position.turnover(target)), np.ones(len(target))
        rows, caps = [], {}

        def row(rule: Rule, effect: Effect, coefficients: Array, offset: float = 0.0) -> None:
            allowed = max(rule.sign * rule.limit, rule.sign * (rule.value(wanted) or 0.0))
            rows.append(Row(rule, effect, rule.sign * coefficients, allowed, offset))

        of_issuers: list[Rule] = []
        for rule in rulebook.enforced.without(MaxVolumeShare).rules:  # which `Lots` keeps
            if isinstance(rule, IssuerCap | LargeIssuers):
                of_issuers += rule.around(target)
            elif isinstance(rule, WeightedSum):
                on_cash = rule.sign * rule.on_cash
                # What closing a position frees beyond its units counts against a ceiling only.
                cash = lots.position.idle + (on_cash > 0) * lots.remainder[~lots.wanted].sum()
                row(rule, Effect.POSITION, rule.row, -on_cash * cash)
                rows[-1] = replace(rows[-1], on_spent=-on_cash)
            elif isinstance(rule, MaxTurnover):
                row(rule, Effect.TRADED, ones, lots.position.uncounted())
            elif isinstance(rule, MaxAssets):
                row(rule, Effect.HELD, ones)
            elif rule.key in risks:
                value, plane = Row(rule, Effect.POSITION, ones, 0.0).tangent(
                    risks[rule.key], target
                )
                caps[replace(plane, allowed=max(rule.limit, value))] = risks[rule.key]
            elif not isinstance(rule, WeightBound | MinPosition | MinReturn | Restriction):
                raise InputError(f"Orders cannot keep {rule.key}. Drop it, or give no holdings.")
        bounds = list(_bounds(rulebook.without(IssuerCap), target))
        for limit in _net_of_costs(of_issuers, target, lots.costs.between(lots.held, target)):
            if isinstance(limit, Row):
                rows.append(limit)
            else:
                bounds.append(limit)
        rows.sort(key=lambda row: row.effect)
        return cls(lots, (*bounds,), (*rows,), caps)

    def misses(self, effects: Array) -> list[Miss]:
        weights = effects[Effect.POSITION]
        cash = self.lots.spare(effects) + float(self.lots.remainder[weights == 0].sum())
        after = Portfolio(weights, self.lots.turnover(effects), cash=cash)
        misses = [row.miss(row.rule.value(after) or 0.0) for row in self.rows]
        misses += [cap.miss(measure(weights)[0]) for cap, measure in self.risks.items()]
        for bound in self.bounds:
            excess = bound.excess(weights)
            for at in np.flatnonzero(excess).tolist():
                figures = weights[at], excess[at], bound.inherited[at]
                misses.append(Miss(bound.rules[at], self.lots.assets[at], *figures))
        return list(filter(None, misses))

    def cuts(self, effects: Array, known: list[Row], caution: float) -> Iterator[Row]:
        """Yield a tangent to each risk that is over its cap though the ``known`` rows allow it.

        Tangents to a convex risk lie below it, and would close in on the cap from above without
        ever passing under. So each is moved in by ``caution`` times the excess.
        """
        foreseen = {row.rule.key for row in known if row.miss(row.rule.sign * row.value(effects))}
        for cap, measure in self.risks.items():
            value, row = cap.tangent(measure, effects[Effect.POSITION])
            if row.miss(value) and row.rule.key not in foreseen:
                yield replace(row, offset=row.offset - caution * (value - row.allowed))


def _net_of_costs(rules: list[Rule], target: Array, cost: float) -> Iterator[Row | Bound]:
    """Yield caps on issuers so that they hold of what is left after about ``cost`` is paid.

    An issuer that the costs lifted a hair over 5% would count whole against the law's limit.
    """
    for rule in rules:
        net = replace(rule, limit=rule.limit * (1 - _COST_ROOM * cost))
        if isinstance(net, WeightedSum):
            value = net.row.dot(target)
            allowed = value if value > rule.limit + TOLERANCE else net.limit
            yield Row(net, Effect.POSITION, net.row, allowed)
        elif isinstance(net, WeightBound):
            limit = np.full(len(target), _NO_CAP)
            limit[net.at] = net.limit
            allowed = np.where(target > rule.limit + TOLERANCE, np.maximum(target, limit), limit)
            yield Bound(dict.fromkeys(net.at.tolist(), net), limit, allowed, 1)


def _bounds(rulebook: Rulebook, target: Array) -> Iterator[Bound]:
    count, each = len(target), [x for x in rulebook.rules if isinstance(x, WeightBound)]
    for sign, loosest in ((-1, 0.0), (1, _NO_CAP)):
        if rules := {at: rule for rule in each if rule.sign == sign for at in rule.at.tolist()}:
            limit = np.array([rules[at].limit if at in rules else loosest for at in range(count)])
            yield Bound(rules, limit, sign * np.maximum(sign * limit, sign * target), sign)
    for rule in rulebook.rules:
        if isinstance(rule, MinPosition):
            allowed = np.where(target > TOLERANCE, np.minimum(target, rule.limit), rule.limit)
            limit = np.full(count, rule.limit)
            yield Bound(dict.fromkeys(range(count), rule), limit, allowed, -1, True)
