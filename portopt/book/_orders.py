"""Holdings as weights, and the orders that lead from them to a target."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators._base import Array
from portopt._errors import InputError
from portopt.data import Holdings, MarketData

CASH = "(cash)"


@dataclass(frozen=True)
class Account:
    """What is held. The weights' shortfall from 1 is cash; ``units`` are there if given."""

    assets: tuple[str, ...]
    weights: Array
    value: float | None
    units: Array | None


def _last_prices(market: MarketData) -> pd.Series:
    if market.prices is None:
        return pd.Series(np.nan, market.returns.columns)
    return market.prices.ffill().iloc[-1]


def open_account(holdings: Holdings, value: float | None, market: MarketData) -> Account:
    """Value the holdings at the last prices. What the data does not cover is cash."""
    assets = tuple(market.returns.columns)
    amounts = holdings.amounts.reindex(assets, fill_value=0.0).to_numpy()
    if holdings.kind == "weights":
        return Account(assets, amounts, value, None)
    worth, units = amounts, None
    if holdings.units is not None:
        units = holdings.units.reindex(assets, fill_value=0.0).to_numpy()
        valued = units * _last_prices(market).to_numpy()
        worth = np.where(valued >= 0, valued, amounts)
        units = units if (valued >= 0)[amounts > 0].all() else None
    if holdings.kind == "quantities":
        units = amounts
        worth = np.where(amounts > 0, amounts * _last_prices(market).to_numpy(), 0.0)
        if np.isnan(worth).any():
            raise InputError(
                f"The holdings are quantities, but the data has no price for "
                f"{assets[int(np.isnan(worth).argmax())]!r}. Give prices, or holdings as values."
            )
    total = float(worth.sum() + holdings.amounts.drop(list(assets), errors="ignore").sum())
    if value is not None and value < total * (1 - 1e-9):
        raise InputError(
            f"The holdings are worth {total:,.2f}, which is more than --value {value:,.2f}. "
            "Raise --value, or leave it out to use the holdings' worth."
        )
    value = value or total
    return Account(assets, worth / value, value, units)


def make_orders(
    target: pd.Series, account: Account, market: MarketData, cost: float
) -> tuple[pd.DataFrame, float | None, tuple[str, ...]]:
    """Return the orders, the cash left after them, and notes. ``cost`` is per unit traded."""
    assets = list(dict.fromkeys((*target.index, *account.assets)))

    def aligned(values: Array) -> Array:
        return pd.Series(values, account.assets).reindex(assets, fill_value=0.0).to_numpy()

    value = np.nan if account.value is None else account.value
    current, wanted = aligned(account.weights), target.reindex(assets, fill_value=0.0).to_numpy()
    prices = _last_prices(market).reindex(assets).to_numpy()
    have = _whole(current * value / prices) if account.units is None else aligned(account.units)
    # Trades are whole, so a fraction of a unit stays until the whole position is sold.
    units = np.maximum(have + _whole(wanted * value / prices - have), have % 1) * (wanted > 0)
    units = _affordable(have, units, prices, value, cost)
    table = pd.DataFrame(
        {
            "asset": assets,
            "price": prices,
            **_three("weight", current, wanted),
            **_three("value", current * value, wanted * value),
            **_three("units", have, units),
        }
    )
    notes: tuple[str, ...] = ()
    idle, left = max(1 - current.sum(), 0.0), None
    if account.value is None:
        notes = ("Orders are in weights only. Give --value for money and units.",)
    elif market.prices is None:
        notes = ("Orders have no units, because the data holds returns and not prices.",)
    else:
        left = float(_cash(have, units, prices, value, cost))
        notes = ("Units are counted at the data's last prices; check them against live ones.",)
    table.loc[len(table)] = {
        "asset": CASH,
        **_three("weight", round(idle, 12), 0.0),
        **_three("value", round(idle, 12) * value, 0.0 * value if left is None else left),
    }
    for name in ("current_units", "target_units", "trade_units"):
        if (table[name].dropna() % 1 == 0).all():
            table[name] = table[name].astype("Int64")
    return table, left, notes


def _three(unit: str, current: Array | float, target: Array | float) -> dict[str, Array | float]:
    return {f"current_{unit}": current, f"target_{unit}": target, f"trade_{unit}": target - current}


def _whole(units: Array) -> Array:
    return np.floor(units + 1e-6)


def _cash(have: Array, units: Array, prices: Array, value: float, cost: float) -> float:
    return value - np.nansum(units * prices) - cost * np.nansum(np.abs(units - have) * prices)


def _affordable(have: Array, units: Array, prices: Array, value: float, cost: float) -> Array:
    """Trim the purchases, in proportion, until the trading costs are covered."""
    short = -_cash(have, units, prices, value, cost)
    bought = np.maximum(units - have, 0)
    if not short > 0 or not np.nansum(bought) > 0:
        return units
    share = min(short / np.nansum(bought * prices), 1.0)
    return np.maximum(units - np.ceil(share * bought), 0)
