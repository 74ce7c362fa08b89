"""A mandate as it applies to one list of assets: its rules, its costs and its lots."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, TypeVar, cast

import numpy as np

from estimators import Array
from portopt.account import CostModel, Position
from portopt.mandate._budgets import budgets_of
from portopt.mandate._constraints import Constraints
from portopt.mandate._groups import Group
from portopt.mandate._risk_limits import MaxVar, RiskLimit
from portopt.mandate._rule import TOLERANCE, DayMarket, Kind, Limit, Portfolio, Rule
from portopt.mandate._rules import FactorExposure, Waived, WeightedSum, with_sums
from portopt.mandate._trading import MaxVolumeShare, NoBuy, NoSell, Restriction

_R = TypeVar("_R", bound=Rule)


@dataclass(frozen=True, eq=False)
class Rulebook:
    """The `Rule` objects that `compile_mandate` makes of a mandate, with its costs and lots.

    It answers two questions for all of its rules at once: which `constraints` a solver must keep,
    and how a portfolio stands against its `limits`. It never changes; each method that adds or
    drops a rule returns another rulebook.

    Attributes
    ----------
    lots : ndarray, shape (N,)
        The units that trade together.
    min_trade : float
        The least order, in money.
    cash : int, optional
        The place among the assets of the cash that the mandate allows.
    """

    names: tuple[str, ...]
    rules: tuple[Rule, ...]
    costs: CostModel
    lots: Array
    min_trade: float = 0.0
    groups: tuple[Group, ...] = ()
    cash: int | None = None
    risk_budget: Mapping[str, float] = field(default_factory=dict)

    @property
    def assets(self) -> int:
        return len(self.names)

    @cached_property
    def budgets(self) -> Array:
        """Each asset's share of risk under risk parity."""
        risky = np.arange(self.assets) != self.cash
        return budgets_of(self.risk_budget, self.names, self.groups, risky)

    @cached_property
    def kinds(self) -> frozenset[Kind]:
        return frozenset(rule.kind for rule in self.rules)

    @cached_property
    def _by_type(self) -> dict[type[Rule], Any]:
        return {type(rule): rule for rule in self.rules}

    def rule(self, kind: type[_R]) -> _R | None:
        """Return a rule that a mandate states once at most, such as `MaxTurnover`."""
        return self._by_type.get(kind)

    def limit(self, kind: type[Rule]) -> float | None:
        return self._by_type[kind].limit if kind in self._by_type else None

    @cached_property
    def risk_limits(self) -> tuple[RiskLimit, ...]:
        return tuple(rule for rule in self.rules if isinstance(rule, RiskLimit))

    @cached_property
    def var_cap(self) -> float | None:
        """The tightest cap on the model's one-day VaR, which is all that the fast paths take."""
        return min((x.limit for x in self.risk_limits if x.kind == Kind.VAR), default=None)

    @cached_property
    def searched_caps(self) -> tuple[MaxVar, ...]:
        caps = (rule for rule in self.risk_limits if isinstance(rule, MaxVar))
        return tuple(rule for rule in caps if rule.kind == Kind.SEARCHED)

    @cached_property
    def conic_limits(self) -> tuple[RiskLimit, ...]:
        return tuple(rule for rule in self.risk_limits if rule.kind == Kind.CONIC)

    @cached_property
    def restrictions(self) -> tuple[Restriction, ...]:
        return tuple(rule for rule in self.rules if isinstance(rule, Restriction))

    @cached_property
    def enforced(self) -> "Rulebook":
        return self.without(Waived)

    @cached_property
    def waived(self) -> tuple[str, ...]:
        """Describes the minimum weights of assets that are not on the list."""
        found = (rule for rule in self.rules if isinstance(rule, Waived))
        return tuple(f"{rule}, as it is not eligible" for rule in found)

    @cached_property
    def needs_factors(self) -> bool:
        return FactorExposure in self._by_type

    @cached_property
    def needs_liquidity(self) -> bool:
        """Whether a cost or a rule depends on the fund's size."""
        return not self.costs.proportional or MaxVolumeShare in self._by_type

    @cached_property
    def has_smallest_order(self) -> bool:
        return bool(self.min_trade) or self.costs.min_fees is not None

    def smallest_order(self, invested: float | None) -> float:
        """Return the least order as a share of the money ``invested``. None is under its fee."""
        fees = 0.0 if self.costs.min_fees is None else float(self.costs.min_fees.max())
        return max(self.min_trade, fees) / invested if invested else 0.0

    def only(self, kept: Iterable[Rule], costs: CostModel | None = None) -> "Rulebook":
        """Return the rulebook with just these rules and, if given, other ``costs``."""
        other = replace(self, rules=tuple(kept), costs=costs or self.costs)
        if other._static_rules == self._static_rules:  # which are slow to turn into constraints
            vars(other)["static"] = self.static
        return other

    def without(self, kind: type[Rule]) -> "Rulebook":
        return self.only(rule for rule in self.rules if not isinstance(rule, kind))

    def with_rule(self, *rules: Rule) -> "Rulebook":
        """Add each of ``rules``, in place of any with its key."""
        return self.only({own.key: own for own in (*self.rules, *rules)}.values())

    def for_day(self, market: DayMarket) -> "Rulebook":
        """Give the rules and the costs what they need of the day's market."""
        costs = self.costs.with_liquidity(market.liquidity)
        return self.only((rule.for_day(market) for rule in self.rules), costs)

    @cached_property
    def _static_rules(self) -> tuple[Rule, ...]:
        return tuple(rule for rule in self.rules if rule.static)

    @cached_property
    def static(self) -> Constraints:
        """The constraints that depend on neither the position nor the forecast."""
        limits = replace(Constraints.long_only(self.assets), cash=self.cash)
        for are_sums, rules in groupby(self._static_rules, lambda x: isinstance(x, WeightedSum)):
            if are_sums:
                limits = with_sums(limits, cast(list[WeightedSum], list(rules)))
            else:
                for rule in rules:
                    limits = rule.constrain(limits, None, None)
        return limits

    def restricted(self, limits: Constraints, position: Position | None) -> Constraints:
        for rule in self.restrictions:
            limits = rule.constrain(limits, position, None)
        return limits

    def position_constraints(self, position: Position | None) -> Constraints:
        """Return `static`, where a restriction or a frozen weight overrides its asset's bounds."""
        limits = self.restricted(self.static, position)
        if position is None or (frozen := position.frozen) is None:
            return limits
        free = np.isnan(frozen)
        return limits.with_bounds(
            np.where(free, limits.lower, frozen), np.where(free, limits.upper, frozen)
        )

    def constraints(self, position: Position | None, mean: Array | None = None) -> Constraints:
        """Return one day's constraints. Without expected returns, they have no floor on return."""
        limits = self.position_constraints(position)
        if position is not None and not self.costs.free:
            limits = limits.with_costs(position.weights, self.costs, position.sale_cost)
        if self._daily:
            least = self.least_turnover(position)
            for rule in self._daily:
                limits = rule.applied(least).constrain(limits, position, mean)
        return limits

    def no_trade(self, position: Position) -> Array:
        """Return the full portfolio that keeps the assets that may be traded in proportion."""
        held, frozen = position.weights, position.frozen
        if self.restrictions:
            frozen = np.full(len(held), np.nan) if frozen is None else frozen
            kept = np.where(np.isnan(frozen), held, frozen)
            barring = self.rule(NoBuy) if kept.sum() < 1 else self.rule(NoSell)
            if barring is not None:
                frozen = np.where(barring.members, kept, frozen)
        if frozen is None:
            return held / total if (total := held.sum()) else np.full(len(held), 1 / len(held))
        pinned, free = np.nan_to_num(frozen), np.isnan(frozen) * 1.0
        shares = held * free if held.dot(free) > 0 else free
        return pinned + shares * ((1 - pinned.sum()) / (shares.sum() or 1.0))

    def least_turnover(self, position: Position | None) -> float:
        """Return the turnover that forced sales take, which no cap forbids."""
        if position is None or (not position.sold and position.frozen is None):
            return 0.0
        return position.turnover(self.no_trade(position))

    def limits(self, portfolio: Portfolio) -> list[Limit]:
        """Judge ``portfolio`` by every rule that applies to it."""
        return [limit for rule in self.rules if (limit := rule.judge(portfolio)) is not None]

    def breached(self, portfolio: Portfolio) -> tuple[str, ...]:
        """Return the keys of those `limits` that are breached."""
        # One product with the constraints clears hundreds of rules on most days.
        scale, others = self._shortcut
        cleared = self.static.violation(portfolio.weights) * scale <= TOLERANCE
        judged = (rule.judge(portfolio) for rule in (others if cleared else self.rules))
        return tuple(limit.rule for limit in judged if limit is not None and limit.breached)

    @cached_property
    def _daily(self) -> list[Rule]:
        """The rules whose constraints `position_constraints` leaves out."""
        return [x for x in self.rules if not (x.static or isinstance(x, Restriction | RiskLimit))]

    @cached_property
    def _shortcut(self) -> tuple[float, list[Rule]]:
        """The most by which a row was scaled down, and the rules that `static` leaves out."""
        scales = (rule.scale for rule in self.rules if isinstance(rule, WeightedSum))
        others = [rule for rule in self.rules if not (rule.static and rule.kind == Kind.LINEAR)]
        return max([1.0, *scales]), others
