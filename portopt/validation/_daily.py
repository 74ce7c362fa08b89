"""The columns that judge each day of a record: exception, zone and capital."""

from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt.validation._base import carried_forward, exceptions_of
from portopt.validation._capital import capital, capital_obstacle, exceptions_before, zones


def judge_days(
    returns: Array,
    var: Array,
    confidence: float,
    lookback: int,
    daily: bool,
    *,
    gaps_count: bool = False,
) -> dict[str, Any]:
    """Return the three columns. The last return may be NaN, for a day to come.

    Days without a VaR are passed over, as where a book turned calibration off. With
    ``gaps_count``, those after the first VaR are exceptions.
    """
    p, judged = 1 - confidence, ~np.isnan(carried_forward(var) if gaps_count else var)
    hits = exceptions_of(returns, var) & judged
    zone, charge = np.full(len(var), None), np.full(len(var), np.nan)
    if judged.any():
        zone[judged] = zones(exceptions_before(hits[judged], lookback), lookback, p)
        if capital_obstacle(p, daily, lookback) is None:
            charge[judged] = capital(returns[judged], var[judged], lookback=lookback).capital
    exception = pd.arrays.IntegerArray(hits.astype(np.int64), ~judged | np.isnan(returns))
    return {"exception": exception, "zone": zone, "capital": charge}


def flagged(values: Array, bounds: Array) -> pd.arrays.IntegerArray:
    """Return 1 where a value is above its bound, 0 where not, and NA where either is unknown."""
    return pd.arrays.IntegerArray((values > bounds).astype(np.int64), np.isnan(values + bounds))
