"""A portfolio through time: its drift, its schedule and what it earns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import add

import numpy as np

from estimators import Array
from portopt._vocabulary import Schedule
from portopt.account import NO_COSTS, Costs, Position, drift
from portopt.engine._day import Charges
from portopt.engine._fills import Fills, OpenOrder
from portopt.engine._plan import Plan
from portopt.inputs import GRACE, Panel

#: The weights that were held on a row, if any were.
WeightsOn = Callable[[int], Array | None]


@dataclass(frozen=True)
class LedgerState:
    """A strategy's last target, the period that it was chosen for, and its days so far.

    A ``period`` of None makes the next day a rebalance. With a lag, ``fills`` has what is held.
    """

    weights: Array
    period: int | None
    days: int
    fills: Fills | None = None


def earned(panel: Panel, row: int, weights_on: WeightsOn) -> float:
    """Return the return on ``row`` before costs; NaN for a day to come."""
    if row == panel.rows:
        return np.nan
    weights, returns = weights_on(row), panel.returns[row]
    assert weights is not None
    total = float(weights.dot(returns))
    if not panel.complete:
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


def within_band(held: Array, target: Array, band: float | None) -> bool:
    """Whether no weight, nor the cash beside them, is further than ``band`` from its target."""
    if band is None:
        return False
    gaps = held - target
    return bool(max(np.abs(gaps).max(), abs(gaps.sum())) <= band)


class Ledger:
    """Keeps one portfolio over consecutive rows. ``earlier`` has its weights before the first."""

    def __init__(
        self, plan: Plan, state: LedgerState | None = None, earlier: WeightsOn | None = None
    ) -> None:
        self._plan, self._earlier = plan, earlier
        self._periods = plan.panel.periods(plan.strategy.rebalance)
        self._entered: dict[int, Array] = {}
        self._period = state.period if state else None
        self.weights = state.weights if state else None
        self.days = state.days if state else 0
        self._fills = state.fills if state else None
        #: The fund's size as a multiple of the plan's, after its net returns so far.
        self._growth = 1.0

    @property
    def state(self) -> LedgerState:
        assert self.weights is not None
        # A daily period is a row's number, which another day's data would not keep.
        daily = self._plan.strategy.rebalance == Schedule.DAILY
        return LedgerState(self.weights, None if daily else self._period, self.days, self._fills)

    def position(self, row: int) -> Position | None:
        """Return the last target, drifted to the start of ``row``: all orders count as filled."""
        if self.weights is None:
            return None
        drifted = Position(drift(self.weights, self._plan.panel.returns[row - 1]))
        if not self._plan.needs_size:
            return drifted
        return self._plan.sized(drifted, row, self._growth_on(row))

    def _growth_on(self, row: int) -> float:
        return self._growth if row < self._plan.panel.rows else 1.0

    def is_due(self, row: int) -> bool:
        return self._periods[row] != self._period

    def fills(self, row: int, position: Position | None, order: OpenOrder) -> Fills:
        """Return what is held on ``row`` under a lag, once ``order`` is made from ``position``.

        With nothing held, the first portfolio is in place from the start.
        """
        if self._fills is not None:
            fills = self._fills.drifted(self._plan.panel.returns[row - 1])
        elif position is not None:
            fills = Fills(position.before_flow() / (1 - position.cash_buffer))
        else:
            fills = Fills(order.after)
        plan, lag = self._plan, self._plan.strategy.lag
        fills = fills.with_order(order, lag)
        # An order is priced by the volumes that were known when it was made.
        filled = (
            x._replace(before=x.before and plan.sized(x.before, row - lag, self._growth_on(row)))
            for x in fills.filled
        )
        return fills._replace(filled=tuple(filled))

    def charge(self, filled: Sequence[OpenOrder], earned: float) -> Charges:
        """Pay for a day's orders, and let the fund grow by what it ``earned``."""
        plan, costs, share = self._plan, NO_COSTS, 0.0
        for before, after, _ in filled:
            costs = Costs(*map(add, costs, plan.costs(before, after)))
            if before is not None and before.liquidity is not None:
                share = max(share, before.liquidity.participation(after - before.weights).max())
        value = plan.size * self._growth if plan.needs_size and plan.size else np.nan
        # A fund that has lost everything still needs a size to divide by.
        self._growth = max(self._growth * (1 - sum(costs)) * (1 + earned), 1e-12)
        return Charges._make((*costs, np.nan if plan.volumes is None else share, value))

    def enter(
        self, row: int, weights: Array, fills: Fills | None = None, *, settled: bool
    ) -> float:
        """Choose ``weights`` for ``row``, and return what is earned: by them, or by the ``fills``.

        A day that is not ``settled`` leaves a rebalance owing, which the next day takes up.
        """
        self.weights, self._fills = weights, fills
        self._entered[row] = weights if fills is None else fills.held
        self._period = self._periods[row] if settled else None
        self.days += 1
        return earned(self._plan.panel, row, self._weights_on)

    def _weights_on(self, row: int) -> Array | None:
        if row in self._entered or self._earlier is None:
            return self._entered.get(row)
        return self._earlier(row)
