"""The fund's own holdings beside the strategy: their risk and their return."""

from dataclasses import replace
from typing import Any

import pandas as pd

from estimators import Array, FitError
from portopt.account import Account
from portopt.book._records import Entry, FundRecord, StatementRecord
from portopt.engine import Rebalance
from portopt.inputs import Panel
from portopt.results import plain
from portopt.study import Trading


def fund_return(fund: FundRecord | None, panel: Panel, row: int) -> float | None:
    """Cash earns nothing."""
    weights = None if fund is None else panel.aligned(fund.weights)
    return None if weights is None else float(weights @ panel.returns[row])


def carried(fund: FundRecord | None, rebalance: Rebalance) -> FundRecord | None:
    """Return yesterday's holdings as they have drifted, under today's forecast."""
    weights = None if fund is None else rebalance.plan.panel.aligned(fund.weights)
    returns = rebalance.adjusted.day.last_returns
    if weights is None or weights.dot(returns) <= -1:
        return None
    return _measured(Account(weights).after_returns(returns).weights, rebalance)


def _measured(weights: Array, rebalance: Rebalance) -> FundRecord | None:
    scope = rebalance.adjusted.covering(weights)
    try:
        risk = rebalance.adjusted.risk(weights, scope)
    except FitError:
        return None
    centre = float(scope.forecast.centre @ scope.assets.narrow(weights))
    return FundRecord(rebalance.plan.panel.by_name(weights), risk.var, risk.calibrated_var, centre)


def as_given(trading: Trading, rebalance: Rebalance, **found: Any) -> FundRecord | None:
    """Return the holdings that a run was given, which the flow and the orders have yet to move.

    ``found`` are the fields of their `StatementRecord` that come from comparing with earlier runs.
    """
    orders, panel = trading.orders, rebalance.plan.panel
    # Orders that are still open are not among the holdings, but their cost is as good as spent.
    given = trading.valuation.account.with_cash_asset(panel.cash)
    given = given._replace(value=trading.start.account.value)
    if (fund := _measured(given.shares_before_flow, rebalance)) is None:
        return None
    table = orders.table.iloc[:-1].set_index("asset")
    moved = (table["weight_after"] - table["current_weight"]).abs() > 1e-12
    fields = {
        "value": given.value,
        "cash": given.cash,
        "flow": given.flow,
        "units": pd.Series(given.units, panel.assets),
        "prices": table["price"],
        "expected_units": table["target_units"].astype(float),
        "expected_weights": table["weight_after"],
        "cost": orders.cost * (1 - given.cash_buffer),
        "orders": table["trade_units"][moved].astype(float),
        "cash_left": orders.cash_left,
    }
    return replace(fund, statement=StatementRecord(**plain(fields | found)))


def with_same_close_return(entry: Entry, panel: Panel, row: int) -> Entry:
    """Add what the fund earns on ``row`` if its orders were filled at the close before it."""
    if entry.fund is None or (statement := entry.statement) is None:
        return entry
    after = panel.aligned({name: x for name, x in statement.expected_weights.items() if x})
    if after is None:
        return entry
    earned = float(after @ panel.returns[row]) * (1 - entry.snapshot.cash_buffer)
    statement = replace(statement, same_close_return=earned)
    return replace(entry, fund=replace(entry.fund, statement=statement))
