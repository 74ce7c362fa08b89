"""The equal-weight portfolio that every strategy is shown beside."""

import numpy as np
import pandas as pd

from portopt.engine._ledger import Ledger
from portopt.engine._plan import Plan


def equal_weight(plan: Plan, rows: range) -> pd.DataFrame:
    """Hold the eligible assets equally, at the plan's costs and frequency but under no limits."""
    panel, ledger, days = plan.panel, Ledger(plan), []
    eligible = panel.eligible
    equal = eligible / np.maximum(eligible.sum(axis=1, keepdims=True), 1)
    departures = np.append(False, (eligible[1:] < eligible[:-1]).any(axis=1)).tolist()
    for row in rows:
        held = ledger.position(row)
        due = ledger.is_due(row) or departures[row]
        weights = equal[row] if held is None or due else held.weights
        days.append((ledger.enter(row, weights, settled=True), *plan.trading(held, weights)))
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
