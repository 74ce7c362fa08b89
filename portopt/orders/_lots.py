"""The sizes in which each asset may trade."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from estimators import Array, Mask
from portopt.account import NOISE, Account, Inventory
from portopt.mandate import TOLERANCE, Kind, MaxVolumeShare, NoBuy, NoSell, Rulebook


@dataclass(frozen=True, eq=False)
class Lots(Inventory):
    """An inventory with the orders that the mandate and the market allow in each asset.

    Attributes
    ----------
    smallest : float
        The worth of the smallest order.
    stale : ndarray of bool, shape (N,)
        The assets that get no order, for want of a price.
    wanted, may_buy, may_sell, closes_small : ndarray of bool, shape (N,)
        Which the target has, which may be bought, which sold, and which closed with an order
        below the smallest.
    capacity : ndarray, shape (N,)
        The worth of the largest order that the limit on volume allows.
    """

    smallest: float
    stale: Mask
    wanted: Mask
    may_buy: Mask
    may_sell: Mask
    closes_small: Mask
    capacity: Array

    @classmethod
    def of(cls, target: Array, account: Account, rulebook: Rulebook) -> "Lots":
        """``target`` has no weight in the cash asset."""
        wanted, none = target > TOLERANCE, np.zeros(len(target), dtype=bool)
        no_buy, no_sell = rulebook.rule(NoBuy), rulebook.rule(NoSell)
        volume = rulebook.rule(MaxVolumeShare)
        lots = cls(
            **vars(Inventory.count(account, rulebook.costs, rulebook.lots)),
            smallest=rulebook.smallest_order(account.invested),
            stale=none if account.stale is None else account.stale,
            wanted=wanted,
            may_buy=wanted if no_buy is None else wanted & ~no_buy.members,
            may_sell=~(none if no_sell is None else no_sell.members),
            # Otherwise a position too small to sell would break these rules for good.
            closes_small=~wanted & (Kind.CARDINALITY in rulebook.kinds),
            capacity=np.full(len(target), np.inf) if volume is None else volume.capacity,
        )
        return replace(lots, closes_small=~none) if lots.most_spare < -NOISE else lots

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


def sellable(account: Account, rulebook: Rulebook) -> Mask:
    """Mark the holdings that orders could close, however many days that took."""
    return Lots.of(0 * account.weights, account, rulebook.without(MaxVolumeShare)).may_close
