"""The one model of a fund's money, for backtests, yardsticks, orders and books."""

from typing import NamedTuple

import numpy as np

from estimators import Array, Mask
from portopt.account._costs import NO_COSTS, NO_ORDER, CostModel, Costs
from portopt.account._position import Position

#: Less cash than this, which is left by dividends and rounding, can wait for the next rebalance.
_SPARE_CASH = 0.01
#: Weights on paper that miss 1 by less than this do so by a solver's rounding.
_ROUNDING = 1e-9


class Order(NamedTuple):
    """A day's orders on paper, which lead from the position ``before`` to the weights ``after``.

    An order is for a number of units. So while it waits, both portfolios drift with prices, and
    once it is filled the fund has the drifted ``after``. Without ``before`` nothing is traded: the
    portfolio is kept, or it is the first one, which is in place from the start.

    Attributes
    ----------
    cash_kept : float
        As in `Position.turnover`.
    volatility : float
        What was forecast for ``after`` when it was ordered, for calibration to learn from.
    assets : ndarray of bool, optional
        Those in which orders were made. Drift moves the other weights apart too, but no fee is due.
    """

    before: Position | None
    after: Array
    cash_kept: float = 0.0
    volatility: float = 0.0
    assets: Mask | None = None

    def after_returns(self, returns: Array) -> "Order":
        before, assets = self.before, self.assets
        if before is not None:
            assets = np.abs(self.after - before.weights) > NO_ORDER if assets is None else assets
            before = before._replace(weights=drift(before.weights, returns))
        return Order(before, drift(self.after, returns), self.cash_kept, self.volatility, assets)

    @property
    def turnover(self) -> float:
        return 0.0 if self.before is None else self.before.turnover(self.after, self.cash_kept)

    def costs(self, model: CostModel) -> Costs:
        if self.before is None:
            return NO_COSTS
        return model.by_kind(self.before.weights, self.after, self.assets)


class Account(NamedTuple):
    """What a fund owns, what it is worth, and the orders that are still open.

    Three things move it: prices (`after_returns`), flows (`after_flow`) and fills (`after_order` on
    paper, `after_fills` in units). Each returns a new account. One that is valued from a statement
    has units and prices; one that is kept on paper, as in a backtest, has none. Arrays are (N,).

    Attributes
    ----------
    weights : ndarray
        Shares of the `invested` value. What they leave of 1 is cash that earns nothing.
    value : float, optional
        The whole fund in money, after the day's flow.
    open_orders : tuple of Order
        Oldest first. Each starts from where the one before leads, so that none is sent twice.
    cash_asset : int, optional
        For a fund that may hold cash at the risk-free rate, its place among the assets.
    cash, flow : float
        In money: the cash before the day's flow, which may be negative or unknown, and that flow.
    cash_buffer : float
        The share of ``value`` that is not to be invested.
    units, prices : ndarray, optional
        The quantities held and the worth of one, each NaN where it is not known.
    stale : ndarray of bool, optional
        The assets without a price on the data's last row.
    """

    weights: Array
    value: float | None = None
    open_orders: tuple[Order, ...] = ()
    cash_asset: int | None = None
    cash: float | None = None
    flow: float = 0.0
    cash_buffer: float = 0.0
    units: Array | None = None
    prices: Array | None = None
    stale: Mask | None = None

    @classmethod
    def holding(cls, worth: Array, cash: float, cash_buffer: float = 0.0) -> "Account":
        """Return the account that has so much money in each asset, and in cash."""
        value = float(worth.sum()) + cash
        weights = worth / (value * (1 - cash_buffer))
        return cls(weights, value, cash=cash, cash_buffer=cash_buffer)

    @property
    def on_paper(self) -> bool:
        return self.prices is None

    @property
    def invested(self) -> float | None:
        """The money that weights are shares of."""
        return None if self.value is None else self.value * (1 - self.cash_buffer)

    @property
    def buffer_weight(self) -> float:
        """The cash buffer as a share of the `invested` money."""
        return self.cash_buffer / (1 - self.cash_buffer)

    @property
    def worth(self) -> Array:
        """The money in each asset; NaN if the fund's value is not known."""
        return self.weights * (self.invested or np.nan)

    @property
    def shares_before_flow(self) -> Array:
        """The weights as shares of the whole fund before the day's flow."""
        shares = self.weights * (1 - self.cash_buffer)
        if self.value is None or not shares.any():
            return shares
        return shares * self.value / (self.value - self.flow)

    @property
    def weights_before_flow(self) -> Array:
        return self.shares_before_flow / (1 - self.cash_buffer)

    def as_filled(self) -> "Account":
        """Return the account as it will be once its open orders are filled."""
        if not self.open_orders:
            return self
        return Account(self.open_orders[-1].after, self.value, (), self.cash_asset)

    def position(self, cash_kept: float | None = None) -> Position:
        """Return what the day's decision starts from. All open orders count as filled.

        ``cash_kept`` is given for fixed weights, as the share that they leave in cash by choice.
        """
        weights = self.open_orders[-1].after if self.open_orders else self.weights
        uninvested = 1 - sum(weights.tolist())
        if self.prices is None and (cash_kept is not None or abs(uninvested) < _ROUNDING):
            return Position(weights, 0.0, False, self.cash_asset)
        overdrawn = (1 - uninvested) * (1 - self.cash_buffer) > 1 + _ROUNDING
        spare = uninvested > _SPARE_CASH and (cash_kept or 0.0) < _ROUNDING
        urgent = bool(self.flow) or overdrawn or spare
        return Position(weights, uninvested, urgent, self.cash_asset, self.stale)

    def with_cash_asset(self, place: int | None) -> "Account":
        """Make the cash a holding of the asset at ``place``. A flow or a debt stays uninvested."""
        if place is None:
            return self
        weights, stale = self.weights.copy(), self.stale
        weights[place] = 0.0
        flow = self.flow / self.value if self.value else 0.0
        weights[place] = max(1 - float(weights.sum()) - flow, 0.0)
        if stale is not None:
            stale = stale & (np.arange(len(stale)) != place)
        return self._replace(weights=weights, stale=stale, cash_asset=place)

    def after_returns(self, returns: Array, earned: float | None = None) -> "Account":
        """Let a day's prices move an account on paper.

        ``earned`` is the fund's return, if that is not just what its weights make of ``returns``.
        """
        value, orders = self.value, self.open_orders
        if value is not None:
            earned = float(self.weights.dot(returns)) if earned is None else earned
            value = _grown(value, earned)
        if orders:
            orders = tuple(order.after_returns(returns) for order in orders)
        return Account(drift(self.weights, returns), value, orders, self.cash_asset)

    def after_flow(self, amount: float) -> "Account":
        """Take a subscription or, with a minus, a redemption. It waits in cash for the orders."""
        if not amount:
            return self
        assert self.value is not None
        value = self.value + amount
        weights = self.weights * (self.value / value)
        return self._replace(weights=weights, value=value, flow=self.flow + amount)

    def with_order(self, order: Order, lag: int) -> tuple["Account", tuple[Order, ...]]:
        """Add a day's order. Also return those that have waited ``lag`` days, and are now due."""
        if not lag and not self.open_orders:
            return self, (order,)
        orders = (*self.open_orders, order)
        due = max(len(orders) - lag, 0)
        return self._replace(open_orders=orders[due:]), orders[:due]

    def after_order(self, order: Order, cost: float) -> "Account":
        """Fill an order on paper. All holdings share its ``cost``, so the weights are its own."""
        value = None if self.value is None else _grown(self.value, -cost)
        return Account(order.after, value, self.open_orders, self.cash_asset)

    def after_fills(self, units: Array, cost: float) -> "Account":
        """Buy ``units``, or with a minus sell them, at the account's prices. ``cost`` is money."""
        assert self.units is not None and self.prices is not None and self.cash is not None
        bought = np.where(units == 0, 0.0, units * self.prices)
        worth = np.where(self.units + units == 0, 0.0, self.worth + bought)
        cash = self.cash - float(bought.sum()) - cost
        assert self.value is not None
        value = self.value - cost
        after = self._replace(
            weights=worth / (value * (1 - self.cash_buffer)),
            value=value,
            cash=cash,
            units=self.units + units,
        )
        return after.with_cash_asset(self.cash_asset)


def drift(weights: Array, returns: Array) -> Array:
    """Return what ``weights`` become after ``returns``. Any cash beside them earns nothing."""
    total = 1 + float(weights.dot(returns))
    if not total > 0:
        return weights
    moved = weights * returns
    moved += weights
    moved /= total
    return moved


def _grown(value: float, change: float) -> float:
    """A fund that has lost everything still needs a size to divide by."""
    return max(value * (1 + change), 1e-6)
