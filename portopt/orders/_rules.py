"""The rules that the portfolio must keep after trading, and how far a set of trades misses them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators._base import Array, Index, Mask
from portopt.mandate._limits import TOLERANCE, allowance
from portopt.mandate._rulebook import Rulebook, percent
from portopt.orders._positions import Effect, Positions

Measure = Callable[[Array], tuple[float, Array]]
#: A cap on VaR: the rule's key, its limit, and a function from weights to value and gradient.
Risk = tuple[str, float, Measure]


@dataclass(frozen=True)
class Miss:
    """A rule that trades break or, if ``inherited`` from the target, make worse.

    ``size`` is about the weight that would have to move to mend it.
    """

    key: str
    subject: str
    value: float
    limit: float
    size: float
    inherited: bool
    show: Callable[[float], str] = percent

    def __str__(self) -> str:
        side = "above" if self.value > self.limit else "below"
        value, limit = self.show(self.value), self.show(self.limit)
        if value == limit:
            return f"{self.subject} is just {side} its limit of {limit}"
        further = " and further out than at the target" if self.inherited else ""
        return f"{self.subject} is {value}, {side} its limit of {limit}{further}"


@dataclass(frozen=True, eq=False)
class Row:
    """``coefficients @ effect - offset <= allowed``. A floor (``sign`` -1) has its signs turned.

    ``limit`` is the mandate's, and ``allowed`` the larger of it and the target's own value.
    """

    key: str
    subject: str
    effect: Effect
    coefficients: Array
    limit: float
    allowed: float
    show: Callable[[float], str] = percent
    sign: int = 1
    offset: float = 0.0

    @cached_property
    def scale(self) -> float:
        return float(np.abs(self.coefficients).max()) or 1.0

    @property
    def inherited(self) -> bool:
        return self.allowed - self.limit > allowance(self.limit)

    def value(self, effects: Array) -> float:
        return float(self.coefficients @ effects[self.effect]) - self.offset

    def miss(self, value: float) -> Miss | None:
        most = self.allowed if self.inherited else self.limit
        if value - most <= allowance(self.limit):
            return None
        stated = self.sign * value, self.sign * self.limit
        size = (value - most) / self.scale
        return Miss(self.key, self.subject, *stated, size, self.inherited, self.show)


@dataclass(frozen=True, eq=False)
class Bound:
    """A floor (``sign`` -1) or a cap on each weight, or if ``waived_at_zero`` on each holding."""

    keys: list[str]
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
class RiskCap:
    """A cap on VaR. Its measure knows only the first ``modelled`` assets, the target's."""

    measure: Measure
    modelled: int
    at_target: Row

    @classmethod
    def of(cls, risk: Risk, target: Array, modelled: int) -> "RiskCap":
        key, limit, measure = risk
        flat = Row(key, "VaR", Effect.POSITION, np.zeros_like(target), limit, limit)
        value, tangent = cls(measure, modelled, flat).tangent(target)
        return cls(measure, modelled, replace(tangent, allowed=max(limit, value)))

    def tangent(self, weights: Array) -> tuple[float, Row]:
        """Return the risk of ``weights``, and the row that agrees with it near them."""
        value, gradient = self.measure(weights[: self.modelled])
        slope = np.pad(gradient, (0, len(weights) - self.modelled))
        return value, replace(
            self.at_target, coefficients=slope, offset=float(slope @ weights) - value
        )


@dataclass(frozen=True, eq=False)
class Rules:
    """A mandate, loosened to the target's own value wherever the target breaks it.

    Weights are shares of the invested value before costs. Over any smaller base, the costs or the
    cash that rounding leaves would lift an untraded position through a cap at which it stands.
    """

    positions: Positions
    bounds: tuple[Bound, ...]
    rows: tuple[Row, ...]
    risks: tuple[RiskCap, ...]

    @classmethod
    def of(
        cls,
        positions: Positions,
        rulebook: Rulebook,
        target: Array,
        risks: Sequence[Risk],
        modelled: int,
    ) -> "Rules":
        caps = tuple(RiskCap.of(risk, target, modelled) for risk in risks)
        return cls(
            positions, (*_bounds(rulebook, target),), (*_rows(rulebook, target, positions),), caps
        )

    def misses(self, effects: Array) -> list[Miss]:
        weights = effects[Effect.POSITION]
        misses = [row.miss(row.value(effects)) for row in self.rows]
        misses += [cap.at_target.miss(cap.tangent(weights)[0]) for cap in self.risks]
        for bound in self.bounds:
            excess = bound.excess(weights)
            for at in np.flatnonzero(excess):
                figures = weights[at], bound.limit[at], excess[at], bound.inherited[at]
                misses.append(Miss(bound.keys[at], self.positions.assets[at], *figures))
        return list(filter(None, misses))

    def cuts(self, effects: Array, known: list[Row], caution: float) -> Iterator[Row]:
        """Yield a tangent to each risk that is over its cap though the ``known`` rows allow it.

        Tangents to a convex risk lie below it, and would close in on the cap from above without
        ever passing under. So each is moved in by ``caution`` times the excess.
        """
        foreseen = {row.key for row in known if row.miss(row.value(effects))}
        for cap in self.risks:
            value, row = cap.tangent(effects[Effect.POSITION])
            if row.miss(value) and row.key not in foreseen:
                yield replace(row, offset=row.offset - caution * (value - row.allowed))


def _bounds(rulebook: Rulebook, target: Array) -> Iterator[Bound]:
    count = len(target)
    for sign, loosest in ((-1, 0.0), (1, np.inf)):
        keys, limit = [""] * count, np.full(count, loosest)
        for rule in rulebook.rules:
            if rule.each and rule.at_least == (sign < 0):
                for at in np.flatnonzero(rule.row):
                    keys[at], limit[at] = rule.key, rule.limit
        if any(keys):
            limit = np.minimum(limit, 1e3)  # far above any weight, but finite for the arithmetic
            yield Bound(keys, limit, sign * np.maximum(sign * limit, sign * target), sign)
    if least := rulebook.min_position:
        allowed = np.where(target > TOLERANCE, np.minimum(target, least), least)
        yield Bound(["min_position"] * count, np.full(count, least), allowed, -1, True)


def _rows(rulebook: Rulebook, target: Array, positions: Positions) -> Iterator[Row]:
    for rule in rulebook.rules:
        if not rule.each:
            sign = -1 if rule.at_least else 1
            row, limit = sign * rule.row, sign * rule.limit
            limits = limit, max(limit, float(row @ target))
            yield Row(rule.key, rule.subject, Effect.POSITION, row, *limits, rule.show, sign)
    ones = np.ones(len(target))
    if (cap := rulebook.max_turnover) is not None:
        flow = abs(positions.idle)
        limits = cap, max(cap, float(np.abs(target - positions.held).sum()) - flow)
        yield Row("max_turnover", "turnover", Effect.TRADED, ones, *limits, offset=flow)
    if (most := rulebook.max_assets) is not None:
        limits = most, max(most, int((target > TOLERANCE).sum()))
        subject = "the number of holdings"
        yield Row("max_assets", subject, Effect.HELD, ones, *limits, "{:.0f}".format)
