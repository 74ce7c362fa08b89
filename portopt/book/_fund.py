"""The fund's own holdings beside the strategy: their risk and their return."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from estimators import Array, FitError
from portopt.account import Position, drift
from portopt.book._records import Entry, FundRecord
from portopt.engine import AdjustedForecast
from portopt.inputs import Panel
from portopt.results import plain
from portopt.study import Trading


def _units(position: Position, assets: Sequence[str]) -> dict[str, float]:
    assert position.units is not None
    return dict(zip(assets, position.units.tolist(), strict=True))


def fund_return(fund: FundRecord | None, panel: Panel, row: int) -> float | None:
    """Cash earns nothing."""
    weights = None if fund is None else panel.aligned(fund.weights)
    return None if weights is None else float(weights @ panel.returns[row])


def carried(fund: FundRecord | None, adjusted: AdjustedForecast) -> FundRecord | None:
    """Return yesterday's holdings as they have drifted, under today's forecast."""
    panel = adjusted.plan.panel
    weights = None if fund is None else panel.aligned(fund.weights)
    if weights is None:
        return None
    returns = panel.returns[adjusted.row - 1]
    return _measured(drift(weights, returns), adjusted) if weights.dot(returns) > -1 else None


def _measured(weights: Array, adjusted: AdjustedForecast) -> FundRecord | None:
    scope = adjusted.covering(weights)
    try:
        risk = adjusted.risk(weights, scope)
    except FitError:
        return None
    centre = float(scope.forecast.centre @ scope.assets.narrow(weights))
    return FundRecord(adjusted.plan.panel.by_name(weights), risk.var, risk.calibrated_var, centre)


def as_given(
    trading: Trading, adjusted: AdjustedForecast, found: Mapping[str, Any]
) -> FundRecord | None:
    """Return the holdings that a run was given, which the flow and the orders have yet to move.

    ``found`` is what the book has learnt from them, which is stored with them.
    """
    position, orders, assets = trading.position, trading.orders, adjusted.plan.panel.assets
    if (fund := _measured(position.before_flow(), adjusted)) is None:
        return None
    table = orders.table.iloc[:-1].set_index("asset")
    moved = (table["weight_after"] - table["current_weight"]).abs() > 1e-12
    statement = {
        "value": position.value,
        "cash": position.cash,
        "flow": position.flow,
        "units": _units(position, assets),
        "prices": table["price"],
        "expected_units": table["target_units"].astype(float),
        "expected_weights": pd.Series(orders.weights, table.index),
        "cost": orders.cost * (1 - position.cash_buffer),
        "orders": table["trade_units"][moved].astype(float),
        "cash_left": orders.cash_left,
        **found,
    }
    return replace(fund, statement=plain(statement))


def with_same_close_return(entry: Entry, panel: Panel, row: int) -> Entry:
    """Add what the fund earns on ``row`` if its orders were filled at the close before it."""
    if entry.fund is None or (statement := entry.fund.statement) is None:
        return entry
    after = panel.aligned({name: x for name, x in statement["expected_weights"].items() if x})
    if after is None:
        return entry
    earned = float(after @ panel.returns[row]) * (1 - entry.snapshot.cash_buffer)
    fund = replace(entry.fund, statement={**statement, "same_close_return": earned})
    return replace(entry, fund=fund)
