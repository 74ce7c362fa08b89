"""Values a statement of holdings, and the money that flows in or out, as a position."""

import math
from typing import Any

import numpy as np
import pandas as pd

from estimators._base import Array, Mask
from portopt._errors import InputError
from portopt._wording import listed
from portopt.data import Holdings, MarketData
from portopt.position._position import Position

#: A stated value outside these multiples of the holdings' worth is more often a slip than meant.
_LIKELY_VALUES = (0.75, 5.0)
#: Units times price may differ from a stated value by the market's move since the statement. From
#: the first of these factors that is doubtful; from the second it is a split or another currency.
_DOUBTFUL_GAP, _OTHER_UNIT = 1.2, 1.8


def last_prices(market: MarketData) -> tuple[Array, Mask]:
    """Return each asset's latest price, NaN if it has none, and whether that is out of date."""
    if market.prices is None:
        return np.full(market.returns.shape[1], np.nan), market.returns.iloc[-1].isna().to_numpy()
    prices = market.prices.iloc[-1].reindex(market.returns.columns)
    stale = prices.isna().to_numpy()
    if stale.any():
        prices = prices.fillna(market.prices.reindex(columns=prices.index[stale]).ffill().iloc[-1])
    return prices.to_numpy(dtype=np.float64), stale


def position_of(
    holdings: Holdings,
    market: MarketData,
    value: float | None = None,
    flow: float | None = None,
    cash_buffer: float = 0.0,
) -> Position:
    """Value the holdings at the last prices. What the data does not cover is cash.

    ``value`` is the whole fund before ``flow``. What it has beyond the holdings' worth is cash,
    and what it lacks of it is a redemption.
    """
    assets, (prices, stale) = tuple(market.returns.columns), last_prices(market)
    amounts = holdings.amounts.reindex(assets, fill_value=0.0).to_numpy(dtype=np.float64)
    known: dict[str, Any] = {"prices": prices, "stale": stale, "cash_buffer": cash_buffer}
    if holdings.kind == "weights":
        shares = amounts / (1 - cash_buffer)
        return _in_shares(shares, value, flow or 0.0, cash_buffer)._replace(**known)

    worth, units, warnings = _valued(holdings, assets, amounts, prices)
    cash = holdings.cash + float(holdings.amounts.drop(list(assets), errors="ignore").sum())
    shown = float(worth.sum()) + cash
    warnings += () if value is None else _doubts(value, shown, flow)
    # A value that was copied from a statement is rounded to the cent, and that is no flow.
    agrees = value is None or math.isclose(value, shown, rel_tol=1e-9, abs_tol=0.005)
    unshown = 0.0 if value is None or agrees else value - shown
    cash, flow = cash + max(unshown, 0.0), (flow or 0.0) + min(unshown, 0.0)
    value = _after_flow(float(worth.sum()), cash, flow)
    position = Position.of(worth / (value * (1 - cash_buffer)))._replace(**known, units=units)
    return position._replace(value=value, cash=cash, flow=flow, warnings=warnings)


def _in_shares(weights: Array, value: float | None, flow: float, buffer: float) -> Position:
    """``weights`` are shares of the invested value before ``flow``."""
    # Otherwise the last digit of a sum would be money to raise.
    shares = weights / weights.sum() if abs(weights.sum() - 1) <= 1e-8 else weights
    units = np.where(shares == 0, 0.0, np.nan)
    if value is None:
        if flow:
            raise InputError(
                "--flow is an amount of money, and nothing says what the fund is worth. "
                "Give --value, or --holdings as values or quantities."
            )
        return Position.of(shares)._replace(units=units)
    worth = float(shares.sum()) * value * (1 - buffer)
    _after_flow(worth, value - worth, flow)
    position = Position.of(shares * (value / (value + flow)))
    return position._replace(units=units, value=value + flow, cash=value - worth, flow=flow)


def _valued(
    holdings: Holdings, assets: tuple[str, ...], amounts: Array, prices: Array
) -> tuple[Array, Array, tuple[str, ...]]:
    """Return each position's worth and units, and warnings where the two disagree.

    Units at today's price outrank a stated value, unless that price cannot be a unit's.
    """
    if holdings.kind == "quantities":
        units, stated = amounts, np.where(amounts == 0, 0.0, np.nan)
    else:
        counts = pd.Series(dtype=np.float64) if holdings.units is None else holdings.units
        units, stated = counts.reindex(assets).to_numpy(dtype=np.float64), amounts
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(stated > 0, units * prices / stated, np.nan)
        gap = np.maximum(ratio, 1 / ratio)
    priced = (units * prices >= 0) & ~(gap >= _OTHER_UNIT)
    worth = np.where(priced, units * prices, stated)
    if np.isnan(worth).any():
        raise InputError(
            f"The holdings are quantities, but the data has no price for "
            f"{assets[int(np.isnan(worth).argmax())]!r}. Give prices, or holdings as values."
        )
    warnings = []
    for which, used in ((priced, "units were"), (~priced, "stated value was")):
        if len(off := np.flatnonzero(which & (gap >= _DOUBTFUL_GAP))):
            figures = listed(f"{assets[at]} at {ratio[at]:.3g} times" for at in off)
            warnings.append(
                f"Units times the data's last price do not give the value in the holdings: "
                f"{figures} that value. The {used} used. Look for a split, another currency or "
                "an index in place of a price before sending orders in units."
            )
    return worth, np.where(priced, units, np.where(worth == 0, 0.0, np.nan)), tuple(warnings)


def _after_flow(worth: float, cash: float, flow: float) -> float:
    """Return the fund's value, and refuse a flow that leaves none."""
    if not math.isfinite(flow):
        raise InputError(f"--flow is {flow}. Give an amount of money, with a minus if it goes out.")
    value = worth + cash + flow
    if value > 1e-12 * worth:
        return value
    owed, owned = -min(cash, 0.0) - min(flow, 0.0), worth + max(cash, 0.0) + max(flow, 0.0)
    size = "is larger than" if value < -1e-12 * worth else "takes all of"
    raise InputError(
        f"The redemption of {owed:,.2f} {size} the fund, which is worth {owned:,.2f}, so nothing "
        "is left to allocate. Check --flow and the holdings' cash."
    )


def _doubts(value: float, shown: float, flow: float | None) -> tuple[str, ...]:
    low, high = (multiple * shown for multiple in _LIKELY_VALUES)
    gap = f"--value is {value:,.2f} and the holdings are worth {shown:,.2f}"
    if value < low:
        return (
            f"{gap}, so the orders raise a redemption of {1 - value / shown:.0%} of the fund. "
            "If that is a slip, correct --value or leave it out.",
        )
    if value > high:
        return (
            f"{gap}, so the orders spend {value - shown:,.2f} of cash that the holdings do not "
            "show. If that is a slip, correct --value or leave it out.",
        )
    if flow and abs(value - shown - flow) <= 0.25 * abs(flow):
        return (
            f"{gap}, which differ by about --flow, so the flow may be counted twice. "
            "--value is the fund before --flow.",
        )
    return ()
