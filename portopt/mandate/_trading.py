"""The rules on trading: how much may be traded in a day, and what may not be traded at all."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from estimators import Array, Mask
from portopt._wording import listed, percent
from portopt.account import Liquidity, Position
from portopt.mandate._constraints import Constraints
from portopt.mandate._rule import TOLERANCE, DayMarket, LinearRule, OrderLimits, Portfolio

#: A turnover this small is an error of floating point.
_NOISE = 1e-14


@dataclass(frozen=True, eq=False)
class MaxTurnover(LinearRule):
    """A cap on the sum of absolute changes in weight, beyond what a flow needs."""

    key: str = "max_turnover"
    name: str = "turnover"
    static = False

    def value(self, portfolio: Portfolio) -> float | None:
        return portfolio.turnover

    def applied(self, least_turnover: float) -> Self:
        return replace(self, limit=least_turnover) if least_turnover > self.limit + _NOISE else self

    def constrain(self, limits: Constraints, position: Position | None, _: object) -> Constraints:
        if position is None:
            return limits
        if limits.held is None:
            limits = limits.with_trading(position.weights)
        cap, traded = self.limit, self.coefficients(limits)
        most = cap + position.uncounted() - position.sold
        limits = limits.with_rows(traded, -np.inf, max(most, 0.0))
        if not (side := position.flow_side):
            return limits
        # The trades against the flow are half of all trades, less the net of those with it.
        signed = side * traded[limits.assets :]
        most = 2 * cap - signed.dot(position.weights) - (1 + side) * position.sold
        return limits.with_rows(traded - limits.pad(signed), -np.inf, most)

    def limit_orders(self, orders: OrderLimits) -> None:
        orders.on_turnover(self)

    def coefficients(self, limits: Constraints, mean: Array | None = None) -> Array:
        return np.append(np.zeros(limits.assets), np.arange(limits.assets) != limits.cash)

    def reach(self, value: float) -> str:
        return f"The least turnover that would do is {percent(value)}."


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxVolumeShare(LinearRule):
    """A cap on each trade, as a share of its asset's usual daily volume.

    It applies once `for_day` has given it the ``liquidity``. The assets that are ``unsold`` cannot
    help to pay for a redemption.
    """

    assets: tuple[str, ...]
    unsold: Mask
    liquidity: Liquidity | None = None
    key: str = "max_volume_share"
    name: str = "each trade's share of daily volume"
    static, near, step = False, 1e-6, 1e-4

    def for_day(self, market: DayMarket) -> Self:
        return replace(self, liquidity=market.liquidity)

    def _participation(self, portfolio: Portfolio) -> Array | None:
        if self.liquidity is None or portfolio.held is None:
            return None
        return self.liquidity.participation(portfolio.weights - portfolio.held)

    def value(self, portfolio: Portfolio) -> float | None:
        shares = self._participation(portfolio)
        return None if shares is None else shares.max()

    def subject(self, portfolio: Portfolio) -> str:
        shares = self._participation(portfolio)
        return "" if shares is None or not shares.any() else self.assets[shares.argmax()]

    @property
    def capacity(self) -> Array:
        """The weight of each asset that can be traded in a day."""
        if self.liquidity is None:
            return np.full(len(self.assets), np.inf)
        return self.limit * self.liquidity.volumes

    def days(self, trades: Array) -> int:
        """Return the days that the slowest of ``trades`` takes."""
        return math.ceil(((np.abs(trades) - TOLERANCE) / self.capacity).max())

    def days_to_raise(self, position: Position) -> float:
        """Return the days, or the part of one, in which sales can pay for a redemption."""
        free = ~self.unsold & (True if position.frozen is None else np.isnan(position.frozen))
        held, capacity = position.weights[free], self.capacity[free]
        owed = position.weights.sum() - 1
        if position.frozen is not None:
            owed += np.nansum(position.frozen - position.weights)
        if owed <= TOLERANCE or not len(held):
            return 0.0
        # What can be raised is linear in the days, between those on which an asset runs out.
        marks = np.unique(np.append(held / capacity, 0.0))[:, None]
        raised = np.where(marks < held / capacity, marks * np.minimum(capacity, 1e100), held)
        return float(np.interp(owed, raised.sum(axis=1), marks[:, 0]))

    def bounds(self, position: Position, limits: Constraints) -> tuple[Array, Array]:
        """Return the least and the most weight that a day's trades can lead to.

        A portfolio must total 100%, so the bounds give way to a flow that takes more than a day.
        """
        held, capacity, n = position.weights, self.capacity, limits.assets
        days = max(self.days_to_raise(position) * (1 + 1e-9), 1.0)
        lower, upper = np.maximum(held - days * capacity, 0.0), np.minimum(held + capacity, 1.0)
        most = np.minimum(upper, np.maximum(limits.upper[:n], held))
        if most.sum() < 1 - 1e-12:
            upper = np.ones(n)
        if position.frozen is None:
            return lower, upper
        free = np.isnan(position.frozen)
        return np.where(free, lower, position.frozen), np.where(free, upper, position.frozen)

    def constrain(self, limits: Constraints, position: Position | None, _: object) -> Constraints:
        if position is None:
            return limits
        (lower, upper), n = self.bounds(position, limits), limits.assets
        return limits.with_bounds(
            np.maximum(lower, limits.lower[:n]), np.minimum(upper, limits.upper[:n])
        )

    def limit_orders(self, orders: OrderLimits) -> None:
        """No larger order is among those that the search chooses from."""

    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        return np.zeros(limits.size)

    def reach(self, value: float) -> str:
        return "The fund is too large to trade that much in a day."


@dataclass(frozen=True, eq=False, kw_only=True)
class Restriction(LinearRule):
    """No more than ``limit``, which a mandate sets to 0, is traded one way in each of ``members``.

    It overrides their other bounds, so that a holding which may not be sold does not stop the
    rest of the portfolio from being chosen. Such a bound is then reported as breached.
    """

    members: Mask
    assets: tuple[str, ...]
    #: 1 for purchases, and -1 for sales.
    side: int
    static = False

    def _traded(self, portfolio: Portfolio) -> Array:
        assert portfolio.held is not None
        return np.maximum(self.side * (portfolio.weights - portfolio.held), 0.0) * self.members

    def value(self, portfolio: Portfolio) -> float | None:
        return None if portfolio.held is None else self._traded(portfolio).max()

    def subject(self, portfolio: Portfolio) -> str:
        traded = self._traded(portfolio)
        verb = "bought" if self.side > 0 else "sold"
        return f"{self.assets[traded.argmax()]} {verb}" if traded.max() > self.near else ""

    def constrain(self, limits: Constraints, position: Position | None, _: object) -> Constraints:
        n = limits.assets
        end = np.zeros(n) if position is None else position.weights
        end = np.where(self.members, end + self.side * self.limit, self.side * np.inf)
        within = np.minimum if self.side > 0 else np.maximum
        return limits.with_bounds(within(limits.lower[:n], end), within(limits.upper[:n], end))

    def limit_orders(self, orders: OrderLimits) -> None:
        """No such order is among those that the search chooses from."""

    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        return limits.pad(self.side * self.members.astype(float))

    def reach(self, value: float) -> str:
        return f"It would take a {self.name} of {percent(value)}."

    def __str__(self) -> str:
        names = listed(name for name, x in zip(self.assets, self.members, strict=True) if x)
        return f"no {self.name} of {names} ({self.key})"


class NoBuy(Restriction):
    pass


class NoSell(Restriction):
    pass


def restrictions(
    no_buy: tuple[str, ...], no_sell: tuple[str, ...], assets: tuple[str, ...]
) -> list[Restriction]:
    lists = (NoBuy, "no_buy", "purchase", 1, no_buy), (NoSell, "no_sell", "sale", -1, no_sell)
    return [
        kind(0.0, key, name, members=np.isin(assets, names), assets=assets, side=side)
        for kind, key, name, side, names in lists
        if not set(names).isdisjoint(assets)
    ]
