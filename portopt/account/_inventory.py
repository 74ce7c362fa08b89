"""What trades in units do to an account."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators import Array, Index, Mask
from portopt.account._account import Account
from portopt.account._costs import NO_ORDER, CostModel
from portopt.account._position import Position

#: A share of the fund this small is an error of floating point.
NOISE = 1e-13


class Effect(IntEnum):
    """What a trade does to one asset. Every rule on orders is linear in one of these."""

    POSITION = 0
    TRADED = 1
    SPENT = 2
    HELD = 3


class AfterTrades(NamedTuple):
    """Where some trades lead. Shares are of the invested value before the trades' costs.

    Attributes
    ----------
    weights : ndarray, shape (N,)
        They sum to less than 1 by the costs, and by any cash that is no asset. The cash asset has
        a minus if the fund is overdrawn.
    units, bought, costs : ndarray, shape (N,)
        The units then held, and each trade's worth and cost in money. NaN where not known.
    turnover, cost : float
        The share that is traded beyond the flow, and the share that all trading costs.
    spare : float
        The share that is left in cash beyond the buffer, or with a minus is missing from it.
    cash : float or None
        In money, after the flow, the trades and their costs.
    """

    weights: Array
    units: Array
    bought: Array
    costs: Array
    turnover: float
    cost: float
    spare: float
    cash: float | None


@dataclass(frozen=True, eq=False)
class Inventory:
    """An account's holdings counted in units, so that trades in units can be tried on it.

    The search for orders weighs thousands of trades by their `effects`, and `after` gives the
    result of those that it chooses. All money is in shares of the invested value.

    Attributes
    ----------
    held : ndarray, shape (N,)
        The weights, with none in the cash asset: orders pay from cash, and never trade it.
    unit : ndarray, shape (N,)
        The worth of one unit. An asset without a price or a fund without a value has no real
        units, so it trades any fraction of a unit that is worth 1.
    lot : ndarray, shape (N,)
        The units that trade together; 0 for any fraction.
    units : ndarray, shape (N,)
        The most that can be sold.
    remainder : ndarray, shape (N,)
        Where units are inferred from a position's worth, the worth that they leave unexplained.
        It becomes cash when the position is closed, but no purchase counts on it.
    """

    account: Account
    costs: CostModel
    held: Array
    unit: Array
    lot: Array
    units: Array
    remainder: Array

    @classmethod
    def count(cls, account: Account, costs: CostModel, lots: Array) -> "Inventory":
        """Count the holdings. Where a statement gives no units, they are rounded down."""
        unknown = np.full(len(lots), np.nan)
        known = unknown if account.units is None else account.units
        unit = unknown if account.prices is None else account.prices / (account.invested or np.nan)
        held = np.where(np.arange(len(lots)) == account.cash_asset, 0.0, account.weights)
        lot, unit = np.where(np.isnan(unit), 0.0, lots), np.where(np.isnan(unit), 1.0, unit)
        grain = np.where(lot > 0, np.minimum(lot, 1.0), 1.0)
        inferred = np.where(lot > 0, np.floor(held / unit / grain + 1e-6) * grain, held / unit)
        units = np.where(np.isnan(known), inferred, known)
        remainder = np.where(np.isnan(known) & (lot > 0), np.maximum(held - units * unit, 0.0), 0.0)
        return cls(account, costs, held, unit, lot, units, remainder)

    @cached_property
    def position(self) -> Position:
        return self.account.position()

    @cached_property
    def available(self) -> float:
        """The cash beyond the buffer, after the flow and before any trade."""
        return 1 - float(self.held.sum())

    def closed(self, trades: Array, at: Index | slice = slice(None)) -> Mask:
        return (trades < 0) & (trades <= -self.units[at])

    def effects(self, trades: Array, at: Index | slice = slice(None)) -> Array:
        """Return a row for each `Effect` of ``trades``, which are in the assets ``at``."""
        bought = trades * self.unit[at]
        position = np.where(self.closed(trades, at), 0.0, self.held[at] + bought)
        spent = bought + self.costs.each(bought, at)
        return np.array([position, np.abs(bought), spent, position > NO_ORDER])

    def turnover(self, effects: Array) -> float:
        """What closing a position leaves unexplained is not traded."""
        moves = np.sign(effects[Effect.POSITION] - self.held) * effects[Effect.TRADED]
        return self.position.turnover(self.held + moves)

    def spare(self, effects: Array) -> float:
        """Return the cash beyond the buffer that the trades are sure to leave."""
        return self.available - float(effects[Effect.SPENT].sum())

    def left(self, effects: Array) -> float:
        """Return `spare`, with the ``remainder`` of the positions that are closed."""
        return self.spare(effects) + float(self.remainder[effects[Effect.POSITION] == 0].sum())

    def with_cash(self, weights: Array, cash: float | None = None) -> Array:
        """Give the cash asset, if there is one, that share; by default what the others leave."""
        if (place := self.account.cash_asset) is None:
            return weights
        weights = np.where(np.arange(len(weights)) == place, 0.0, weights)
        weights[place] = 1 - weights.sum() if cash is None else cash
        return weights

    def after(self, trades: Array) -> AfterTrades:
        account, effects, bought = self.account, self.effects(trades), trades * self.unit
        spare, costs = self.left(effects), self.costs.each(bought)
        spare = 0.0 if abs(spare) <= 2 * NOISE else spare
        invested, cash = account.invested or np.nan, None
        if account.value is not None:
            cash = account.cash_buffer * account.value + spare * invested
        return AfterTrades(
            self.with_cash(effects[Effect.POSITION], spare),
            (self.units + trades) * self.counted,
            bought * invested,
            costs * invested,
            self.turnover(effects),
            float(costs.sum()),
            spare,
            cash,
        )

    @cached_property
    def counted(self) -> Array:
        """1 for the assets that have real units, and NaN for the others."""
        prices = self.account.prices
        worth = np.nan * self.held if prices is None else prices * (self.account.invested or np.nan)
        return np.where(np.isnan(worth), np.nan, 1.0)
