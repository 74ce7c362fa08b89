"""The fund's own holdings beside the strategy: their risk, their return, and their check."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators._base import Array, FitError
from portopt._wording import listed
from portopt.book._records import Entry, FundRecord
from portopt.data import MarketData
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._panel import Panel
from portopt.orders._rebalance import Trading
from portopt.position._position import Position, drift
from portopt.results._base import plain

#: Weights that are further than this from those expected are not explained by rounding.
_WEIGHT_SLACK = 0.01
#: Past prices that are rescaled by more than this were split; a dividend moves them less.
_LARGEST_DIVIDEND = 0.15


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


def as_given(trading: Trading, adjusted: AdjustedForecast, paid: float) -> FundRecord | None:
    """Return the holdings that a run was given, which the flow and the orders have yet to move.

    ``paid`` is what it cost to reach them, as a share of the fund.
    """
    position, orders, assets = trading.position, trading.orders, adjusted.plan.panel.assets
    if (fund := _measured(position.before_flow(), adjusted)) is None:
        return None
    table = orders.table.iloc[:-1].set_index("asset")
    statement = {
        "value": position.value,
        "cash": position.cash,
        "flow": position.flow,
        "units": _units(position, assets),
        "prices": table["price"],
        "expected_units": table["target_units"].astype(float),
        "expected_weights": pd.Series(orders.weights, table.index),
        "cost": orders.cost * (1 - position.cash_buffer),
        "paid": paid,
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


def discrepancies(
    earlier: Sequence[Entry], position: Position, market: MarketData, panel: Panel
) -> list[str]:
    """Compare today's holdings with those of the last live run, after its orders."""
    last = next((entry for entry in reversed(earlier) if not entry.reconstructed), None)
    if last is None or last.fund is None or (statement := last.fund.statement) is None:
        return []
    found = _other_sizes(statement, position, panel, last.as_of)
    warnings = []
    if found:
        warnings.append(
            f"The holdings differ from those of {last.as_of} plus that day's orders: "
            f"{listed(found, 6)}. Look for a trade that was not done, or a split. Today's orders "
            "start from the holdings as given."
        )
    if unbooked := _unbooked_splits(statement, position, market, last.as_of):
        warnings.append(
            f"The price of {last.as_of} has been rescaled, but not the units held: "
            f"{listed(unbooked)}. If that is a split, book it in the holdings and run again with "
            "--restate before trading."
        )
    return warnings


def _other_sizes(
    statement: Mapping[str, Any], position: Position, panel: Panel, as_of: str
) -> list[str]:
    since = panel.returns[panel.index.searchsorted(as_of, side="right") :]
    grown = pd.Series(statement["expected_weights"], dtype=float)
    grown *= pd.Series(np.prod(1 + since, axis=0), panel.assets).reindex(grown.index).fillna(1.0)
    now = pd.Series(position.weights, panel.assets)
    units, found = _units(position, panel.assets), []
    for name in dict.fromkeys((*panel.assets, *grown.index)):
        have, expected = units.get(name, 0.0), statement["expected_units"].get(name, 0.0)
        if expected is not None and not np.isnan(have):
            if abs(have - expected) > 1e-6 * max(expected, 1.0):
                found.append(f"{name} is {have:,.10g} units against {expected:,.10g}")
        elif now.any() and grown.any():
            have, expected = now.get(name, 0.0) / now.sum(), grown.get(name, 0.0) / grown.sum()
            if abs(have - expected) > _WEIGHT_SLACK:
                found.append(f"{name} is {have:.1%} against {expected:.1%}")
    return found


def _unbooked_splits(
    statement: Mapping[str, Any], position: Position, market: MarketData, as_of: str
) -> list[str]:
    if market.prices is None:
        return []
    prices, found = market.prices.loc[:as_of].ffill().iloc[-1], []
    for name, units in _units(position, market.returns.columns).items():
        then, expected = statement["prices"].get(name), statement["expected_units"].get(name)
        if then and expected and units > 0:
            factor = then / prices[name]
            rescaled = abs(np.log(factor)) > _LARGEST_DIVIDEND
            if rescaled and abs(np.log(units / expected)) < abs(np.log(factor)) / 2:
                found.append(f"{name} by {factor:.3g} to 1")
    return found
