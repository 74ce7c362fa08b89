"""The sizes in which each asset may trade, and what a set of trades leads to."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import compress

import numpy as np

from estimators import Array, Index, Mask
from portopt.account import CostModel, Position
from portopt.mandate import TOLERANCE, Kind, MaxVolumeShare, Rulebook

#: A share of the fund this small is an error of floating point.
NOISE = 1e-13


class Effect(IntEnum):
    """What a trade does to one asset. Every rule is linear in one of these."""

    POSITION = 0
    TRADED = 1
    SPENT = 2
    HELD = 3


@dataclass(frozen=True, eq=False)
class Lots:
    """Trades are in units, and all money is in shares of the invested value.

    Attributes
    ----------
    unit : ndarray, shape (N,)
        The worth of one unit. An asset without a price or a fund without a value has no real
        units, so it trades any fraction of a unit that is worth 1.
    units : ndarray, shape (N,)
        The most that can be sold.
    remainder : ndarray, shape (N,)
        Where units are inferred from a position's worth, the worth that they leave unexplained.
        It becomes cash when the position is closed, but no purchase counts on it.
    lot : ndarray, shape (N,)
        The units in a lot; 0 for any fraction.
    smallest : float
        The worth of the smallest order.
    wanted, may_buy, may_sell, closes_small : ndarray of bool, shape (N,)
        Which the target has, which may be bought, which sold, and which closed with an order
        below the smallest.
    capacity : ndarray, shape (N,)
        The worth of the largest order that the limit on volume allows.
    """

    assets: tuple[str, ...]
    position: Position
    costs: CostModel
    stale: Mask
    unit: Array
    units: Array
    remainder: Array
    lot: Array
    smallest: float
    wanted: Mask
    may_buy: Mask
    may_sell: Mask
    closes_small: Mask
    capacity: Array

    @classmethod
    def of(cls, target: Array, position: Position, rulebook: Rulebook) -> "Lots":
        held, known, prices = position.weights, position.units, position.prices
        assert known is not None and prices is not None and position.stale is not None
        unit = prices / (position.invested or np.nan)
        lot = np.where(np.isnan(unit), 0.0, rulebook.lots)
        unit = np.where(np.isnan(unit), 1.0, unit)
        grain = np.where(lot > 0, np.minimum(lot, 1.0), 1.0)
        inferred = np.where(lot > 0, np.floor(held / unit / grain + 1e-6) * grain, held / unit)
        units, wanted = np.where(np.isnan(known), inferred, known), target > TOLERANCE
        volume, costs = rulebook.rule(MaxVolumeShare), rulebook.costs.given(position.liquidity)
        smallest = rulebook.min_trade / position.invested if position.invested else 0.0
        marked = rulebook.marking(position)
        lots = cls(
            rulebook.names,
            position,
            costs,
            position.stale,
            unit,
            units,
            np.where(np.isnan(known) & (lot > 0), np.maximum(held - units * unit, 0.0), 0.0),
            lot,
            max(smallest, costs.fees.max()),  # no order is worth less than its fee
            wanted,
            wanted if marked.no_buy is None else wanted & ~marked.no_buy,
            np.ones_like(wanted) if marked.no_sell is None else ~marked.no_sell,
            # Otherwise a position too small to sell would break these rules for good.
            ~wanted & (Kind.CARDINALITY in rulebook.kinds),
            np.full(len(held), np.inf) if volume is None else volume.capacity(position),
        )
        if lots.most_spare < -NOISE:
            return replace(lots, closes_small=np.ones(len(held), dtype=bool))
        return lots

    @property
    def held(self) -> Array:
        return self.position.weights

    @cached_property
    def may_close(self) -> Mask:
        large = self.units * self.unit >= self.smallest - NOISE
        return ~self.stale & self.may_sell & (self.units > 0) & (large | self.closes_small)

    @cached_property
    def most(self) -> Array:
        """The ``capacity`` in units, and in whole lots."""
        most = self.capacity / self.unit
        lots = np.floor(most / np.where(self.lot > 0, self.lot, 1.0))
        return np.multiply(lots, self.lot, out=most, where=self.lot > 0)

    @cached_property
    def sell_all(self) -> Array:
        """The trades that raise the most cash."""
        part = np.where(self.most * self.unit >= self.smallest, self.most, 0.0)
        sold = np.where(self.units * self.unit <= self.capacity, self.units, part)
        return np.where(self.may_close, -sold, 0.0)

    @cached_property
    def most_spare(self) -> float:
        return self.spare(self.effects(self.sell_all))

    def closed(self, trades: Array, at: Index | slice = slice(None)) -> Mask:
        return (trades < 0) & (trades <= -self.units[at])

    def effects(self, trades: Array, at: Index | slice = slice(None)) -> Array:
        """Return a row for each `Effect` of ``trades``, which are in the assets ``at``."""
        bought = trades * self.unit[at]
        position = np.where(self.closed(trades, at), 0.0, self.held[at] + bought)
        spent = bought + self.costs.each(bought, at)
        return np.array([position, np.abs(bought), spent, position > TOLERANCE])

    def turnover(self, effects: Array) -> float:
        """What closing a position leaves unexplained is not traded."""
        moves = np.sign(effects[Effect.POSITION] - self.held) * effects[Effect.TRADED]
        return self.position.turnover(self.held + moves)

    def spare(self, effects: Array) -> float:
        """Return the cash beyond the buffer that the trades are sure to leave."""
        return self.position.idle - float(effects[Effect.SPENT].sum())

    def spans(self, at: int, marks: Iterable[float]) -> list[tuple[float, float]]:
        """Return the trades that asset ``at`` allows, as spans from a lowest to a highest.

        Within a span trades are a lot apart, and the position passes none of ``marks``.
        """
        spans = [(0.0, 0.0)]
        if self.stale[at]:
            return spans
        held, unit, units, lot = self.held[at], self.unit[at], self.units[at], self.lot[at]
        if self.may_close[at] and units * unit <= self.capacity[at]:
            spans.append((-units, -units))
        least, most_bought, most_sold = self.smallest / unit, (1 - held) / unit, units
        cuts = sorted((mark - held) / unit for mark in marks)
        ends = [(cut, cut) for cut in cuts]
        if lot:
            # The slack keeps a count that is whole but for floating point from losing a lot.
            least = max(np.ceil(least / lot - 1e-9), 1) * lot
            most_bought = np.floor(most_bought / lot + 1e-9) * lot
            most_sold = (np.ceil(units / lot - 1e-9) - 1) * lot
            ends = [(np.floor(c / lot + 1e-9) * lot, np.ceil(c / lot - 1e-9) * lot) for c in cuts]
        most_bought, most_sold = min(most_bought, self.most[at]), min(most_sold, self.most[at])
        sides = (-most_sold, -least), (least, most_bought)
        for low, high in compress(sides, (self.may_sell[at], self.may_buy[at])):
            for below, above in ends:
                if low <= below < high:
                    spans.append((low, below))
                    low = above
            if low <= high:
                spans.append((low, high))
        return list(dict.fromkeys(spans))


def with_unsellable(position: Position, rulebook: Rulebook) -> Position:
    """Mark the holdings that no order could close, however many days it took."""
    rulebook = replace(rulebook, costs=replace(rulebook.costs, min_fees=None, impact=0.0))
    return position._replace(
        unsellable=~Lots.of(0 * position.weights, position, rulebook).may_close
    )
