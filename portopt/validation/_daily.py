"""The columns that judge each day of a record: exception, zone and capital."""

from typing import Any

import numpy as np
import pandas as pd

from estimators._base import Array
from portopt.validation._assess import capital_obstacle
from portopt.validation._capital import capital, exceptions_before, zones


def judge_days(
    returns: Array, var: Array, confidence: float, lookback: int, daily: bool
) -> dict[str, Any]:
    """Days without a VaR are passed over, and the last return may be NaN, for a day to come."""
    p, known = 1 - confidence, ~np.isnan(var)
    hits = -returns > var
    zone, charge = np.full(len(var), None), np.full(len(var), np.nan)
    if known.any():
        zone[known] = zones(exceptions_before(hits[known], lookback), lookback, p)
        if capital_obstacle(p, daily, lookback) is None:
            charge[known] = capital(returns[known], var[known], lookback=lookback).capital
    return {"exception": flagged(-returns, var), "zone": zone, "capital": charge}


def flagged(values: Array, bounds: Array) -> pd.arrays.IntegerArray:
    """Return 1 where a value is above its bound, 0 where not, and NA where either is unknown."""
    return pd.arrays.IntegerArray((values > bounds).astype(np.int64), np.isnan(values + bounds))


def daily_table(
    figures: dict[str, Any], confidence: float, lookback: int, daily: bool
) -> dict[str, Any]:
    """Lay out one run's ``figures`` as the daily record, with both VaRs judged side by side."""
    returns, cost = figures["return"], figures["cost"]
    model = judge_days(returns, figures["var"], confidence, lookback, daily)
    calibrated = judge_days(returns, figures["calibrated_var"], confidence, lookback, daily)
    return {
        "date": figures["date"],
        "model": figures["model"],
        "confidence": confidence,
        "return": returns,
        "var": figures["var"],
        "calibrated_var": figures["calibrated_var"],
        "expected_shortfall": figures["expected_shortfall"],
        "exception": model["exception"],
        "capital": model["capital"],
        "turnover": figures["turnover"],
        "status": figures["status"],
        "calibrated_exception": calibrated["exception"],
        "calibrated_capital": calibrated["capital"],
        "zone": model["zone"],
        "calibrated_zone": calibrated["zone"],
        "cost": cost,
        "net_return": returns - cost * (1 + returns),
        "note": figures["note"],
    }
