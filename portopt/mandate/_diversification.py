"""The limits on issuers that the laws on funds set, as rules."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimators import Mask
from portopt._wording import counted, percent
from portopt.data import Securities, Security, SecurityType
from portopt.mandate._constraints import Constraints
from portopt.mandate._issuers import LARGE, Concentration, Issuers
from portopt.mandate._rule import Kind, OrderLimits, Portfolio, Rule
from portopt.mandate._rules import WeightBound, WeightedSum


class _Limits(NamedTuple):
    """For one type of security: the most in one issuer, and in the large ones together."""

    each: float | None
    large: float | None = None


#: A type that a law leaves out has no limit.
_LAWS = {
    # Directive 2009/65/EC, articles 52(2) to 52(4) and 55(1).
    "ucits": {
        SecurityType.ORDINARY: _Limits(0.10, 0.40),
        SecurityType.GOVERNMENT: _Limits(0.35),
        SecurityType.COVERED_BOND: _Limits(0.25, 0.80),
        SecurityType.FUND: _Limits(0.20),
    },
    # 26 USC 851(b)(3).
    "ric": {SecurityType.ORDINARY: _Limits(0.25, 0.50)},
    # 15 USC 80a-5(b)(1).
    "1940-act": {SecurityType.ORDINARY: _Limits(None, 0.25)},
}
#: Article 52(5): the most in one body's securities, whatever their types.
_ONE_BODY = 0.35
_WORDS = {
    SecurityType.ORDINARY: "issuer",
    SecurityType.GOVERNMENT: "government",
    SecurityType.COVERED_BOND: "covered_bond_issuer",
    SecurityType.FUND: "fund",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class IssuerCap(WeightBound):
    """A cap on each of the ``issuers``, which also bounds each of their assets."""

    issuers: Issuers

    def value(self, portfolio: Portfolio) -> float:
        return self.issuers.totals(portfolio.weights).max()

    def subject(self, portfolio: Portfolio) -> str:
        return self.issuers.names[self.issuers.totals(portfolio.weights).argmax()]

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return limits.with_issuer_cap(self.issuers, np.ones(len(self.issuers), bool), self.limit)

    def total(self) -> str:
        count = len(self.issuers)
        most = percent(count * self.limit)
        return f"{counted(count, 'issuer')} at {percent(self.limit)} can hold only {most}."

    def limit_orders(self, orders: OrderLimits) -> None:
        every = np.ones(len(self.issuers), dtype=bool)
        for cap in _caps(self.key, self.issuers, every, self.limit, self.assets):
            cap.limit_orders(orders.net_of_costs())


@dataclass(frozen=True, eq=False, kw_only=True)
class LargeIssuers(Rule):
    issuers: Issuers
    assets: tuple[str, ...]
    kind = Kind.CONCENTRATION

    @property
    def _concentration(self) -> Concentration:
        return Concentration(self.issuers, self.limit)

    def value(self, portfolio: Portfolio) -> float:
        return self._concentration.value(portfolio.weights)

    def subject(self, portfolio: Portfolio) -> str:
        return self.name

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return replace(limits, concentrations=(*limits.concentrations, self._concentration))

    def limit_orders(self, orders: OrderLimits) -> None:
        """The target's large issuers may stay so, and no other may become large."""
        large, net = self._concentration.nearest(orders.target), orders.net_of_costs()
        for cap in _caps(self.key, self.issuers, ~large, LARGE, self.assets):
            replace(cap, limit_name="the large-issuer threshold").limit_orders(net)
        row = self.issuers.by_asset(large)
        WeightedSum(self.limit, self.key, self.name, row=row).limit_orders(net)


def _caps(
    key: str, issuers: Issuers, which: Mask, limit: float, assets: tuple[str, ...]
) -> Iterator[Rule]:
    if len(at := issuers.by_asset(which & ~issuers.several).nonzero()[0]):
        yield WeightBound(limit, key, "each issuer", at=at, assets=assets)
    several = (which & issuers.several).nonzero()[0]
    for issuer, row in zip(several.tolist(), issuers.rows(several), strict=True):
        yield WeightedSum(limit, key, issuers.names[issuer], row=row)


def diversification(
    law: str, assets: tuple[str, ...], securities: Securities | None, cash: int | None
) -> Iterator[Rule]:
    """Yield the rules of ``law``. An asset with no issuer in the table is its own."""
    rows = [securities.get(x, Security()) if securities else Security() for x in assets]
    names = [None if at == cash else row.issuer or assets[at] for at, row in enumerate(rows)]
    types = [row.type for row in rows]
    if law != "ucits":  # the US laws know no covered bonds
        types = [SecurityType.ORDINARY if x == SecurityType.COVERED_BOND else x for x in types]

    def cap(word: str, issuers: Issuers, limit: float) -> Rule:
        at, name = (issuers.of < len(issuers)).nonzero()[0], f"each {word.replace('_', ' ')}"
        key = f"diversification.{word}"
        return IssuerCap(limit, key, name, at=at, assets=assets, issuers=issuers)

    bodies: list[str | None] = []
    for kind, (each, large) in _LAWS[law].items():
        own = [x if its == kind else None for x, its in zip(names, types, strict=True)]
        if not len(issuers := Issuers.named(own)):
            continue
        bodies += issuers.names if kind != SecurityType.FUND else ()
        word = _WORDS[kind]
        if each is not None:
            yield cap(word, issuers, each)
        if large is not None:
            key = f"diversification.large_{word}s"
            name = f"the sum of {word.replace('_', ' ')}s above {LARGE:.0%}"
            yield LargeIssuers(large, key, name, issuers=issuers, assets=assets)
    if mixed := {name for name, count in Counter(bodies).items() if count > 1}:
        pairs = zip(names, types, strict=True)
        own = [x if x in mixed and its != SecurityType.FUND else None for x, its in pairs]
        yield cap("body", Issuers.named(own), _ONE_BODY)
