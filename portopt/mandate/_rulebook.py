"""A mandate as it applies to one list of assets: its rules, its costs and its lots."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from estimators import Array
from estimators.covariance import FactorMatrix
from portopt._vocabulary import CASH
from portopt.account import CostModel, Position
from portopt.mandate import _rules as rules
from portopt.mandate._budgets import budgets_of
from portopt.mandate._constraints import Constraints
from portopt.mandate._diversification import diversification
from portopt.mandate._groups import Group, groups_of
from portopt.mandate._restrictions import NoBuy, NoSell, Restriction, restrictions
from portopt.mandate._rule import TOLERANCE, Kind, Limit, Portfolio, Rule
from portopt.mandate._rules import FactorExposure, SearchedCap
from portopt.mandate._volume import MaxVolumeShare

if TYPE_CHECKING:
    from portopt.data import Securities
    from portopt.mandate.schema import Mandate

#: The rules that an option may state as well as a mandate.
_OF_THE_FORECAST = rules.MaxVar, rules.MaxCalibratedVar, rules.MinReturn
_R = TypeVar("_R", bound=Rule)


@dataclass(frozen=True, eq=False)
class Rulebook:
    """``lots`` (N,) are the units that trade together, and ``min_trade`` is money.

    ``cash`` is the place among the assets of the cash that the mandate allows.
    """

    names: tuple[str, ...]
    rules: tuple[Rule, ...]
    costs: CostModel
    lots: Array
    min_trade: float = 0.0
    groups: tuple[Group, ...] = ()
    cash: int | None = None
    risk_budget: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def compile(
        cls,
        mandate: "Mandate | None",
        assets: Sequence[str],
        stated: Mapping[str, float | None] | None = None,
        securities: "Securities | None" = None,
    ) -> "Rulebook":
        """``stated`` replaces the mandate's caps on VaR and floor on return.

        Names that are not among ``assets`` are passed over; ``check_names`` vets them.
        """
        names, stated = tuple(assets), stated or {}
        limits = ((x, stated.get(x.key, getattr(mandate, x.key, None))) for x in _OF_THE_FORECAST)
        days = 1 if mandate is None else mandate.cap_days
        of_forecast = tuple(_over_days(days, kind(x)) for kind, x in limits if x is not None)
        if mandate is None and securities is None:
            return cls(names, of_forecast, CostModel(np.zeros(len(names))), np.ones(len(names)))
        if mandate is None:
            from portopt.mandate.schema import Mandate

            mandate = Mandate()

        cash = names.index(CASH) if mandate.cash is not None and CASH in names else None

        def each(key: str) -> Array:
            """An asset's own entry wins, then the securities table, then the general key."""
            sources: tuple[Mapping[str, Any], ...] = mandate.assets, securities or {}
            found = ([getattr(x.get(name), key, None) for x in sources] for name in names)
            general = getattr(mandate, key)
            values = [next((x for x in own if x is not None), general) for own in found]
            return np.where(np.arange(len(names)) == cash, 0.0, values)  # cash trades freely

        taxes, fees = (x if x.any() else None for x in (each("buy_tax_bps") / 1e4, each("min_fee")))
        costs = CostModel(each("cost_bps") / 1e4, mandate.holding_days, taxes, fees, mandate.impact)
        groups = groups_of(mandate, names, securities)
        law = mandate.diversification
        of_issuers = () if law is None else diversification(law, names, securities, cash)
        found = (*_rules(mandate, names, groups, cash), *of_issuers, *of_forecast)
        return cls(
            names, found, costs, each("lot"), mandate.min_trade, groups, cash, mandate.risk_budget
        )

    @property
    def assets(self) -> int:
        return len(self.names)

    @cached_property
    def budgets(self) -> Array:
        """Each asset's share of risk under risk parity."""
        risky = np.arange(self.assets) != self.cash
        return budgets_of(self.risk_budget, self.names, self.groups, risky)

    @cached_property
    def needs_betas(self) -> bool:
        return any(isinstance(rule, FactorExposure) for rule in self.rules)

    def with_betas(self, model: FactorMatrix | None) -> "Rulebook":
        """Give the limits on factors their loadings. Until then, they can judge no portfolio."""
        return self.only(x.under(model) if isinstance(x, FactorExposure) else x for x in self.rules)

    @cached_property
    def kinds(self) -> frozenset[Kind]:
        return frozenset(rule.kind for rule in self.rules)

    @cached_property
    def _by_type(self) -> dict[type[Rule], Any]:
        return {type(rule): rule for rule in self.rules}

    @cached_property
    def searched_caps(self) -> list[SearchedCap]:
        """The caps that the engine meets by a search over the solver's own."""
        return [rule for rule in self.rules if isinstance(rule, SearchedCap)]

    def rule(self, kind: type[_R]) -> _R | None:
        """Return a rule that a mandate states once at most, such as `MaxVar`."""
        return self._by_type.get(kind)

    def limit(self, kind: type[Rule]) -> float | None:
        return self._by_type[kind].limit if kind in self._by_type else None

    def without(self, kind: type[Rule]) -> "Rulebook":
        return self.only(rule for rule in self.rules if not isinstance(rule, kind))

    def only(self, kept: Iterable[Rule]) -> "Rulebook":
        return replace(self, rules=tuple(kept))

    def with_rule(self, rule: Rule) -> "Rulebook":
        """Add ``rule``, in place of any with its key."""
        return self.only({own.key: own for own in (*self.rules, rule)}.values())

    @cached_property
    def enforced(self) -> "Rulebook":
        return self.only(rule for rule in self.rules if not isinstance(rule, rules.Waived))

    @cached_property
    def waived(self) -> tuple[str, ...]:
        """Describes the minimum weights of assets that are not on the list."""
        found = (rule for rule in self.rules if isinstance(rule, rules.Waived))
        return tuple(f"{rule}, as it is not eligible" for rule in found)

    @cached_property
    def static(self) -> Constraints:
        """The constraints that depend on neither the position nor the forecast."""
        limits = replace(Constraints.long_only(self.assets), cash=self.cash)
        for rule in self.rules:
            limits = rule.constrain(limits, None, None) if rule.static else limits
        return limits

    @cached_property
    def restrictions(self) -> tuple[Restriction, ...]:
        return tuple(rule for rule in self.rules if isinstance(rule, Restriction))

    def restricted(self, limits: Constraints, position: Position | None) -> Constraints:
        for rule in self.restrictions:
            limits = rule.constrain(limits, position, None)
        return limits

    def marking(self, position: Position) -> Position:
        """Mark the assets that may not be bought, and those that may not be sold."""
        members = {type(rule): rule.members for rule in self.restrictions}
        return position._replace(no_buy=members.get(NoBuy), no_sell=members.get(NoSell))

    def around(self, position: Position | None) -> Constraints:
        """Return the static constraints, in which a restriction or a frozen weight overrides
        its asset's own bounds."""
        limits = self.restricted(self.static, position)
        if position is None or (frozen := position.frozen) is None:
            return limits
        free = np.isnan(frozen)
        return limits.with_bounds(
            np.where(free, limits.lower, frozen), np.where(free, limits.upper, frozen)
        )

    def constraints(self, position: Position | None, mean: Array | None = None) -> Constraints:
        """Return one day's constraints. Without expected returns, they have no floor on return."""
        limits, costs = self.around(position), self.costs
        if position is not None and not costs.free:
            costs = costs.given(position.liquidity)
            limits = limits.with_costs(position.weights, costs, position.sale_cost)
            if mean is not None and costs.min_fees is not None:
                # Solvers do not see fees, so a floor on return leaves room for all of them.
                mean = mean - costs.daily(float(costs.fees.sum()))
        for rule in self._daily:
            limits = rule.constrain(limits, position, mean)
        return limits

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
        return [x for x in self.rules if not (x.static or isinstance(x, Restriction))]

    @cached_property
    def _shortcut(self) -> tuple[float, list[Rule]]:
        """The most by which a row was scaled down, and the rules that `static` leaves out."""
        scales = (rule.scale for rule in self.rules if isinstance(rule, rules.WeightedSum))
        others = [rule for rule in self.rules if not (rule.static and rule.kind == Kind.LINEAR)]
        return max([1.0, *scales]), others


def _over_days(days: int, rule: Rule) -> Rule:
    """Return a cap on VaR as one over ``days``, and any other rule as it is."""
    if days == 1 or not isinstance(rule, rules.MaxVar):
        return rule
    kind = type(rule) if isinstance(rule, SearchedCap) else rules.SearchedCap
    return kind(rule.limit, days=days)


def _rules(
    mandate: "Mandate", assets: tuple[str, ...], groups: Sequence[Group], cash: int | None
) -> Iterator[Rule]:
    places, waived = {name: at for at, name in enumerate(assets) if at != cash}, []
    # Orders have no cash among their assets, so their rules measure what the weights leave.
    apart = mandate.cash is not None and cash is None

    def row(loadings: Mapping[str, float]) -> Array:
        return np.array([loadings.get(name, 0.0) for name in assets])

    def stated(tables: Mapping[str, Any], side: str) -> dict[str, float]:
        return {name: x for name, own in tables.items() if (x := getattr(own, side)) is not None}

    if mandate.max_volume_share is not None:
        yield MaxVolumeShare(mandate.max_volume_share, assets=assets)
    for side, floor in (("min", True), ("max", False)):
        own = stated(mandate.assets, side)
        rest = np.array([at for name, at in places.items() if name not in own], dtype=np.intp)
        if (limit := getattr(mandate, f"{side}_weight")) is not None and len(rest):
            name = f"each of {len(rest)} assets"
            yield rules.WeightBound(limit, f"{side}_weight", name, floor, at=rest, assets=assets)
        for name, limit in own.items():
            bound = limit, f"assets.{name}.{side}", name, floor
            if name in places:
                yield rules.WeightBound(*bound, at=np.array([places[name]]), assets=assets)
            elif floor and limit:
                waived.append(rules.Waived(*bound, row=row({})))
        if (limit := getattr(mandate.cash, side, None)) is not None:
            marks = row({CASH: 1.0})
            if apart:
                yield rules.WeightedSum(limit, f"cash.{side}", CASH, floor, row=marks, on_cash=1.0)
            else:
                at = np.flatnonzero(marks)
                yield rules.WeightBound(limit, f"cash.{side}", CASH, floor, at=at, assets=assets)
        for group in groups:
            if (limit := getattr(group, side)) is not None:
                key, name = f"groups.{group.name}.{side}", f"group {group.name}"
                named = getattr(mandate.groups.get(group.name), "assets", None) or ()
                marks, on_cash = group.members.astype(float), float(apart and CASH in named)
                yield rules.WeightedSum(limit, key, name, floor, row=marks, on_cash=on_cash)
        for name, limit in stated(mandate.exposures, side).items():
            key, loadings = f"exposures.{name}.{side}", mandate.exposures[name].loadings
            on_cash = apart * loadings.get(CASH, 0.0)
            if (factor := mandate.exposures[name].factor) is None:
                yield rules.Exposure(limit, key, name, floor, row=row(loadings), on_cash=on_cash)
            else:
                yield FactorExposure(limit, key, name, floor, row=np.empty(0), factor=factor)
    if mandate.max_assets is not None:
        yield rules.MaxAssets(mandate.max_assets, cash=cash)
    if mandate.min_position:
        yield rules.MinPosition(mandate.min_position, assets=assets, cash=cash)
    yield from waived
    yield from restrictions(mandate.no_buy, mandate.no_sell, assets)
    if mandate.max_turnover is not None:
        yield rules.MaxTurnover(mandate.max_turnover)
