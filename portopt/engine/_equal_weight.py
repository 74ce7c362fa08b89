"""The equal-weight portfolio that every strategy is shown beside."""

import numpy as np
import pandas as pd

from portopt.account import after_costs
from portopt.engine._day import NO_CHARGES, Charges
from portopt.engine._fills import OpenOrder
from portopt.engine._ledger import Ledger, within_band
from portopt.engine._plan import Plan
from portopt.mandate import MaxVolumeShare


def equal_weight(plan: Plan, rows: range) -> pd.DataFrame:
    """Hold the eligible assets equally, at the plan's costs and timing and limit on volume."""
    panel, ledger, days = plan.panel, Ledger(plan), []
    eligible = panel.eligible
    equal = eligible / np.maximum(eligible.sum(axis=1, keepdims=True), 1)
    departures = np.append(False, (eligible[1:] < eligible[:-1]).any(axis=1)).tolist()
    band, lag = plan.strategy.drift_band, plan.strategy.lag
    volume, charges = plan.rules.rule(MaxVolumeShare), []
    for row in rows:
        held, weights, pace = ledger.position(row), equal[row], 1.0
        if held is not None and not departures[row]:
            due = ledger.is_due(row) and not within_band(held.weights, weights, band)
            weights = weights if due else held.weights
            if due and volume is not None:  # what the volume holds back is traded on later days
                pace = max((np.abs(weights - held.weights) / volume.capacity(held)).max(), 1.0)
                weights = held.weights + (weights - held.weights) / pace
        order = OpenOrder(held, weights, 0.0)
        fills = ledger.fills(row, held, order) if lag else None
        trading = plan.trading(held, weights) if fills is None else fills.trading(plan)
        days.append((ledger.enter(row, weights, fills, settled=pace == 1), *trading))
        filled = (order,) if fills is None else fills.filled
        charges.append(ledger.charge(filled, days[-1][0]) if plan.charges else NO_CHARGES)
    earned, turnover, cost = np.array(days).T
    return pd.DataFrame(
        {
            "date": panel.index[rows.start : rows.stop],
            "return": earned,
            "turnover": turnover,
            "cost": cost,
            "net_return": after_costs(earned, cost),
            **dict(zip(Charges._fields, np.array(charges).T, strict=True)),
        }
    )
