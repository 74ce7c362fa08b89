"""The equal-weight portfolio that every strategy is shown beside."""

import numpy as np
import pandas as pd

from portopt.engine._panel import Panel
from portopt.engine._strategy import Plan, drift


def equal_weight(panel: Panel, plan: Plan, rows: range) -> pd.DataFrame:
    """Hold the eligible assets equally, at the plan's costs and frequency but under no limits."""
    span = slice(rows.start, rows.stop)
    eligible, returns = panel.eligible[span], panel.returns[span]
    weights = eligible / np.maximum(eligible.sum(axis=1, keepdims=True), 1)
    periods = np.array(panel.periods(plan.rebalance)[span])
    between = (periods[1:] == periods[:-1]) & (eligible[1:] >= eligible[:-1]).all(axis=1)
    for day in np.flatnonzero(between):
        weights[day + 1] = drift(weights[day], returns[day])
    earned = (weights * returns).sum(axis=1)
    drifted = weights * (1 + returns) / np.maximum(1 + earned, 1e-300)[:, None]
    turnover = np.append(0.0, np.abs(weights[1:] - drifted[:-1]).sum(axis=1) * ~between)
    cost = plan.cost * turnover
    return pd.DataFrame(
        {
            "date": panel.index[span],
            "return": earned,
            "turnover": turnover,
            "cost": cost,
            "net_return": earned - cost * (1 + earned),
        }
    )
