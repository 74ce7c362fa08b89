"""The equal-weight portfolio that every strategy is shown beside."""

import numpy as np
import pandas as pd

from portopt.account import Account, Order, after_costs
from portopt.engine._day import CostRecord
from portopt.engine._decision import within_band
from portopt.engine._plan import Plan
from portopt.engine._simulator import Simulator
from portopt.inputs import DayInputs
from portopt.mandate import DayMarket, MaxVolumeShare
from portopt.orders import without_small_orders


def equal_weight(plan: Plan, rows: range) -> pd.DataFrame:
    """Hold the eligible assets equally, under the plan's costs, timing and sizes of orders."""
    simulator, days = Simulator(plan), []
    for day in map(plan.inputs.on, rows):
        account = simulator.open(day)
        order, settled = _order(day, account, simulator.is_due(day), plan.strategy.drift_band)
        fills = simulator.fill(day, order)
        gain = simulator.close(day, fills, settled=settled)
        days.append((gain, fills.turnover, fills.cost, *fills.costs))
    gains, turnover, cost, *costs = np.array(days).T
    return pd.DataFrame(
        {
            "date": plan.panel.index[rows.start : rows.stop],
            "return": gains,
            "turnover": turnover,
            "cost": cost,
            "net_return": after_costs(gains, cost),
            **dict(zip(CostRecord._fields, costs, strict=True)),
        }
    )


def _order(
    day: DayInputs, account: Account | None, due: bool, band: float | None
) -> tuple[Order, bool]:
    """Return the day's order, and whether it completes the rebalance."""
    equal = day.eligible / max(int(day.eligible.sum()), 1)
    if account is None:
        return Order(None, equal), True
    position, rules, days = account.position(), day.rules(), 1.0
    held, departed = position.weights, (day.eligible < day.earlier(1).eligible).any()
    if not departed and (not due or within_band(held, equal, band)):
        return Order(None, held), True
    if not departed and (volume := rules.rule(MaxVolumeShare)) is not None:
        # What the volume holds back is traded on later days.
        capacity = volume.for_day(DayMarket(day.liquidity(account.value, held))).capacity
        days = max(float((np.abs(equal - held) / capacity).max()), 1.0)
        equal = held + (equal - held) / days
    if rules.has_smallest_order:
        equal = without_small_orders(equal, account.as_filled(), rules.only(()), {})
    return Order(position, equal), days == 1
