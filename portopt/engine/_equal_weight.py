"""The equal-weight portfolio that every strategy is shown beside."""

import numpy as np
import pandas as pd

from portopt.engine._fills import OpenOrder
from portopt.engine._ledger import Ledger, within_band
from portopt.engine._plan import Plan


def equal_weight(plan: Plan, rows: range) -> pd.DataFrame:
    """Hold the eligible assets equally, at the plan's costs and timing but under no limits."""
    panel, ledger, days = plan.panel, Ledger(plan), []
    eligible = panel.eligible
    equal = eligible / np.maximum(eligible.sum(axis=1, keepdims=True), 1)
    departures = np.append(False, (eligible[1:] < eligible[:-1]).any(axis=1)).tolist()
    band, lag = plan.strategy.drift_band, plan.strategy.lag
    for row in rows:
        held, weights = ledger.position(row), equal[row]
        if held is not None and not departures[row]:
            due = ledger.is_due(row) and not within_band(held.weights, weights, band)
            weights = weights if due else held.weights
        fills = ledger.fills(row, held, OpenOrder(held, weights, 0.0)) if lag else None
        trading = plan.trading(held, weights) if fills is None else fills.trading(plan)
        days.append((ledger.enter(row, weights, fills, settled=True), *trading))
    earned, turnover, cost = np.array(days).T
    return pd.DataFrame(
        {
            "date": panel.index[rows.start : rows.stop],
            "return": earned,
            "turnover": turnover,
            "cost": cost,
            "net_return": earned - cost * (1 + earned),
        }
    )
