"""The table of orders."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from estimators import Array
from portopt.account import AfterTrades
from portopt.orders._lots import Lots

CASH_ROW = "(cash)"


def order_table(
    names: Sequence[str], lots: Lots, target: Array, trades: Array, after: AfterTrades
) -> pd.DataFrame:
    """Return a row for each asset and a last one for cash.

    The current, target and trade in weight and value are before rounding and costs. Those in units
    are the orders, and so are the columns that follow them.
    """
    account, weights = lots.account, lots.with_cash(after.weights, 0.0)
    assert account.prices is not None
    invested, counted = account.invested or np.nan, lots.counted
    risky = np.arange(len(names)) != account.cash_asset
    idle = round(lots.available, 12) + 0.0
    cash = np.nan if account.cash is None else round(account.cash + account.flow, 6) + 0.0
    left = np.nan if after.cash is None else after.cash

    def with_cash(assets: Array, in_cash: float = np.nan) -> Array:
        return np.append(assets[risky], in_cash) + 0.0

    def before_and_after(measure: str, current: Array, wanted: Array) -> dict[str, Array]:
        columns = {"current": current, "target": wanted, "trade": wanted - current}
        return {f"{name}_{measure}": column for name, column in columns.items()}

    return pd.DataFrame(
        {
            "asset": [*compress(names, risky), CASH_ROW],
            "price": with_cash(account.prices),
            **before_and_after(
                "weight", with_cash(lots.held, idle), with_cash(target, round(1 - target.sum(), 8))
            ),
            **before_and_after(
                "value", with_cash(lots.held * invested, cash), with_cash(target * invested, left)
            ),
            "current_units": _units(with_cash(lots.units * counted)),
            "target_units": _units(with_cash(after.units)),
            "trade_units": _units(with_cash(trades * counted)),
            "order_value": with_cash(after.bought),
            "order_cost": with_cash(after.costs),
            "weight_after": with_cash(weights, round(1 - weights.sum(), 12)),
            "days_to_sell": with_cash(
                np.where(lots.capacity < np.inf, weights / lots.capacity, np.nan)
            ),
        }
    )


def _units(units: Array) -> Array | pd.api.extensions.ExtensionArray:
    """Write whole units as integers, and three lots of 0.1 as 0.3."""
    units = np.array([float(f"{x:.15g}") for x in units])
    known = units[~np.isnan(units)]
    whole = ((known % 1 == 0) & (np.abs(known) < 2**53)).all()
    return pd.array(units, dtype="Int64") if whole else units
