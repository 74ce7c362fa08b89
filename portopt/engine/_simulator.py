"""Moves an account on paper from day to day: by prices, by its orders, and by their costs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import add

import numpy as np

from estimators import Array
from portopt._vocabulary import Schedule
from portopt.account import NO_COSTS, Account, Costs, Order
from portopt.engine._day import NO_COST_RECORD, CostRecord
from portopt.engine._plan import Plan
from portopt.inputs import GRACE, DayInputs, Panel

#: The weights that were held on a row, if any were.
WeightsOn = Callable[[int], Array | None]


@dataclass(frozen=True)
class SimulatorState:
    """All that a simulator needs in order to go on, which is what a book stores.

    Attributes
    ----------
    account : Account
        After the last day's fills, and before that day's returns.
    period : int or None
        The period of the last rebalance. None makes the next day one.
    days : int
        The days so far.
    stated_value : float or None
        The last value that a call stated for the fund.
    """

    account: Account
    period: int | None
    days: int
    stated_value: float | None = None


@dataclass(slots=True)
class Fills:
    """The ``orders`` that were filled for a day, what they took, and the ``account`` after them."""

    account: Account
    orders: tuple[Order, ...]
    turnover: float
    cost: float
    costs: CostRecord


class Simulator:
    """Plays the market and the broker for one strategy or yardstick, over consecutive days.

    Each day is three calls: `open` lets prices move the account, `fill` works out what an order
    leads to, and `close` books that. ``earlier`` has the weights held before the first day.
    """

    def __init__(
        self, plan: Plan, state: SimulatorState | None = None, earlier: WeightsOn | None = None
    ) -> None:
        self._plan, self._panel, self._earlier = plan, plan.panel, earlier
        self._periods, self._lag = plan.panel.periods(plan.strategy.rebalance), plan.strategy.lag
        self._has_costs = plan.size_matters or not plan.inputs.rules.costs.free
        self._held: dict[int, Array] = {}
        self._account = state.account if state else None
        self._period = state.period if state else None
        self._stated = state.stated_value if state else plan.value
        self.days = state.days if state else 0

    @property
    def state(self) -> SimulatorState:
        assert self._account is not None
        # A daily period is a row's number, which another day's data would not keep.
        daily = self._plan.strategy.rebalance == Schedule.DAILY
        return SimulatorState(
            self._account, None if daily else self._period, self.days, self._stated
        )

    def is_due(self, day: DayInputs) -> bool:
        """Say whether the schedule calls for a rebalance."""
        return self._periods[day.row] != self._period

    def open(self, day: DayInputs) -> Account | None:
        """Return the account at the close before ``day``; None until something is held."""
        if (account := self._account) is None:
            return None
        across_gaps = account.value is not None and not self._panel.all_trading[day.row - 1]
        gain = earned(self._panel, day.row - 1, self._weights_on) if across_gaps else None
        account = account.after_returns(day.last_returns, gain)
        if day.is_next or account.value is None:
            account = self._revalued(account, day)
        self._account = account
        return account

    def _revalued(self, account: Account, day: DayInputs) -> Account:
        """Take up the value that the call states, if it is news.

        A scheduled run often states the same value every day. That is the value with which the
        account opened, and the account goes on growing from it, as in a backtest.
        """
        plan = self._plan
        if day.is_next and plan.value and (plan.fund is not None or plan.value != self._stated):
            self._stated = plan.value
            return account._replace(value=self._value_on(day))
        if account.value is None and plan.inputs.rules.needs_liquidity:  # a book that kept none
            return account._replace(value=plan.value)
        return account

    def _value_on(self, day: DayInputs) -> float | None:
        fund = self._plan.fund if day.is_next else None
        return (fund and fund.invested) or self._plan.value

    def fill(self, day: DayInputs, order: Order) -> Fills:
        """Add the day's ``order``, and fill those that are due. Nothing is booked yet."""
        account, fund = self._account, self._plan.fund if day.is_next else None
        if account is None or (fund is not None and not account.open_orders):
            # With nothing held, the first portfolio is in place from the start.
            weights = order.after if fund is None else fund.weights_before_flow
            value = (account and account.value) or self._value_on(day)
            account = Account(weights, value, (), self._panel.cash)
        account, due = account.with_order(order, self._lag)
        record, cost, turnover = NO_COST_RECORD, 0.0, 0.0
        if self._has_costs:
            record = self._cost_record(day, due, account.value)
            cost = sum(record[:4])
        for each in due:
            turnover += each.turnover
        return Fills(
            account.after_order(due[-1], cost) if due else account, due, turnover, cost, record
        )

    def _cost_record(self, day: DayInputs, due: Sequence[Order], value: float | None) -> CostRecord:
        total, share = NO_COSTS, 0.0
        for order in due:
            if order.before is None:
                continue
            # An order is priced by the volumes that were known when it was made.
            liquidity = day.earlier(self._lag).liquidity(value, order.before.weights)
            costs = order.costs(day.rules().costs.with_liquidity(liquidity))
            total = costs if total is NO_COSTS else Costs(*map(add, total, costs))
            if liquidity is not None:
                share = max(
                    share, liquidity.participation(order.after - order.before.weights).max()
                )
        plan = self._plan
        return CostRecord(
            *total,
            np.nan if plan.inputs.volumes is None else share,
            value if plan.size_matters and value else np.nan,
        )

    def close(self, day: DayInputs, fills: Fills, *, settled: bool) -> float:
        """Book the day's ``fills``, and return what the portfolio then earns, before costs.

        A day that is not ``settled`` leaves a rebalance owing, which the next day takes up.
        """
        self._account, self._held[day.row] = fills.account, fills.account.weights
        self._period = self._periods[day.row] if settled else None
        self.days += 1
        return earned(self._panel, day.row, self._weights_on)

    def _weights_on(self, row: int) -> Array | None:
        if row in self._held or self._earlier is None:
            return self._held.get(row)
        return self._earlier(row)


def earned(panel: Panel, row: int, weights_on: WeightsOn) -> float:
    """Return the return on ``row`` before costs; NaN for a day to come."""
    if row == panel.rows:
        return np.nan
    weights, returns = weights_on(row), panel.returns[row]
    assert weights is not None
    total = float(weights.dot(returns))
    if not panel.all_trading[row]:
        for _, move in moves_across_gaps(panel, row, weights_on):
            total += move
    return total


def moves_across_gaps(panel: Panel, row: int, weights_on: WeightsOn) -> Iterator[tuple[int, float]]:
    """Yield each asset that is priced again on ``row`` after it was sold, and what it earns.

    An asset that left the universe for want of a price could not really be sold until it had one
    again, so its move across the gap then counts, on the weight that was last held.
    """
    unpriced_days, returns = panel.days_without_price[row], panel.returns[row]
    for asset in np.flatnonzero((unpriced_days > GRACE) & (returns != 0) & (weights_on(row) == 0)):
        if (before := weights_on(row - int(unpriced_days[asset]) + GRACE)) is not None:
            yield int(asset), float(before[asset] * returns[asset])
