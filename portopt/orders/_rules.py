"""The rules that the portfolio must keep after trading, and how far a set of trades misses them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators._base import Array
from portopt.mandate._mandate import Mandate
from portopt.mandate._rulebook import Rulebook, percent
from portopt.orders._positions import DUST, NOISE, Effect, Positions

#: A cap on risk: the rule's key, its limit, and a function from weights to value and gradient.
Risk = tuple[str, float, Callable[[Array], tuple[float, Array]]]

#: A rule that is missed by no more than this weight is kept.
TOLERANCE = 1e-8


@dataclass(frozen=True)
class Miss:
    """A rule that trades break, or make worse than it is at the target."""

    key: str
    subject: str
    value: str
    limit: str
    #: How much weight would have to move to mend it.
    size: float
    inherited: bool


@dataclass(frozen=True, eq=False)
class Row:
    """``coefficients @ effect - offset <= limit``, where a floor has all its signs turned.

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
        return self.allowed - self.limit > TOLERANCE * self.scale

    def miss(self, value: float) -> Iterator[Miss]:
        if (size := (value - self.allowed) / self.scale) > TOLERANCE:
            shown, limit = _apart(self.sign * value, self.sign * self.limit, self.show)
            side = "at most" if self.sign > 0 else "at least"
            yield Miss(self.key, self.subject, shown, f"{side} {limit}", size, self.inherited)


@dataclass(frozen=True, eq=False)
class Bound:
    """A floor (``sign`` -1) or a cap on each weight, or if ``waived_at_zero`` on each holding."""

    keys: list[str]
    limit: Array
    allowed: Array
    sign: int
    waived_at_zero: bool = False

    @cached_property
    def inherited(self) -> Array:
        return np.abs(self.allowed - self.limit) > TOLERANCE

    def excess(self, weights: Array, at: Array | slice = slice(None)) -> Array:
        excess = np.maximum(self.sign * (weights - self.allowed[at]), 0.0)
        return np.where(weights > NOISE, excess, 0.0) if self.waived_at_zero else excess


@dataclass(frozen=True, eq=False)
class Rules:
    """A mandate, loosened to the target's own value wherever the target breaks it."""

    positions: Positions
    bounds: tuple[Bound, ...]
    rows: tuple[Row, ...]
    #: Each risk's function and its row at the target.
    risks: tuple[tuple[Callable[[Array], tuple[float, Array]], Row], ...]
    #: The risks know only the first so many assets, which are the target's.
    modelled: int

    @classmethod
    def of(
        cls,
        positions: Positions,
        target: Array,
        modelled: int,
        mandate: Mandate,
        risks: Sequence[Risk],
        max_turnover: float | None,
    ) -> "Rules":
        book = Rulebook.compile(mandate, positions.assets)
        count = len(target)
        bounds = list(_bounds(book, target))
        if least := mandate.min_position:
            allowed = np.where(target > DUST, np.minimum(target, least), least)
            bounds.append(Bound(["min_position"] * count, np.full(count, least), allowed, -1, True))
        rows = []
        for rule in book.rules:
            if not rule.each:
                sign = -1 if rule.at_least else 1
                row, limit = sign * rule.row, sign * rule.limit
                allowed = max(limit, row @ target)
                rows.append(
                    Row(
                        rule.key,
                        rule.subject,
                        Effect.POSITION,
                        row,
                        limit,
                        allowed,
                        rule.show,
                        sign,
                    )
                )
        ones = np.ones(count)
        if max_turnover is not None:
            flow = abs(positions.idle)
            limits = max_turnover, max(max_turnover, np.abs(target - positions.held).sum() - flow)
            rows.append(Row("max_turnover", "turnover", Effect.TRADED, ones, *limits, offset=flow))
        if (most := mandate.max_assets) is not None:
            limits = most, max(most, int((target > DUST).sum()))
            subject = "the number of holdings"
            rows.append(Row("max_assets", subject, Effect.HELD, ones, *limits, "{:.0f}".format))
        tangents = []
        for key, limit, measure in risks:
            value, gradient = measure(target[:modelled])
            slope = np.pad(gradient, (0, count - modelled))
            offset = slope @ target - value
            row_at_target = Row(
                key, "VaR", Effect.POSITION, slope, limit, max(limit, value), offset=offset
            )
            tangents.append((measure, row_at_target))
        return cls(positions, tuple(bounds), tuple(rows), tuple(tangents), modelled)

    def weights(self, effects: Array) -> Array:
        """Return the positions as shares of the invested value, less what trading costs."""
        return effects[Effect.POSITION] / (1 - self.positions.paid(effects))

    def misses(self, effects: Array) -> list[Miss]:
        weights, misses = self.weights(effects), []
        for bound in self.bounds:
            excess = bound.excess(weights)
            for at in np.flatnonzero(excess > TOLERANCE):
                value, limit = _apart(weights[at], bound.limit[at], percent)
                limit = f"{'at most' if bound.sign > 0 else 'at least'} {limit}"
                asset = self.positions.assets[at]
                misses.append(
                    Miss(bound.keys[at], asset, value, limit, excess[at], bound.inherited[at])
                )
        for row in self.rows:
            values = weights if row.effect == Effect.POSITION else effects[row.effect]
            misses += row.miss(row.coefficients @ values - row.offset)
        for measure, row in self.risks:
            misses += row.miss(measure(weights[: self.modelled])[0])
        return misses

    def cuts(self, effects: Array, caution: float) -> list[Row]:
        """Return a tangent to each risk that is over its cap, moved in by a multiple of the excess.

        A tangent to a convex risk lies below it, so tangents alone would close in on the cap from
        above without ever passing under it.
        """
        weights, cuts = self.weights(effects), []
        for measure, row in self.risks:
            value, gradient = measure(weights[: self.modelled])
            if any(row.miss(value)):
                slope = np.pad(gradient, (0, len(weights) - self.modelled))
                offset = slope @ weights - value - caution * (value - row.allowed)
                cuts.append(
                    Row(row.key, "", row.effect, slope, row.limit, row.allowed, offset=offset)
                )
        return cuts


def _bounds(book: Rulebook, target: Array) -> Iterator[Bound]:
    for sign, loosest in ((-1, 0.0), (1, 1.0)):
        keys, limit = [""] * len(target), np.full(len(target), loosest)
        for rule in book.rules:
            if rule.each and rule.at_least == (sign < 0):
                for at in np.flatnonzero(rule.row):
                    keys[at], limit[at] = rule.key, rule.limit
        if any(keys):
            yield Bound(keys, limit, sign * np.maximum(sign * limit, sign * target), sign)


def _apart(value: float, limit: float, show: Callable[[float], str]) -> tuple[str, str]:
    """Write a value and its limit, with the difference where it is too small to show."""
    shown, stated = show(value), show(limit)
    if shown == stated:
        gap = show(float(f"{abs(value - limit):.2g}"))
        shown = f"{gap} {'above' if value > limit else 'below'} {stated}"
    return shown, stated
