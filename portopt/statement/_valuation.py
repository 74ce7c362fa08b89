"""Values a statement of holdings, and the money that flows in or out, as an account."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimators import Array, Mask
from portopt._errors import InputError
from portopt._wording import listed
from portopt.account import Account
from portopt.data import Holdings, MarketData, RowKind
from portopt.statement._checks import Check, Outcome, Valuation, require_no_break
from portopt.statement._money import Converter
from portopt.statement._reconciliation import Pricing, against_itself, against_market
from portopt.statement._rows import held_rows, statement_of

#: A stated value outside these multiples of the holdings' worth is more often a slip than meant.
_LIKELY_VALUES = (0.75, 5.0)


def value_holdings(
    holdings: Holdings,
    market: MarketData,
    value: float | None = None,
    flow: float | None = None,
    cash_buffer: float = 0.0,
) -> Valuation:
    """Value the holdings at the last traded prices, in the base currency, and reconcile them.

    What the data does not cover is cash. ``value`` is the whole fund before ``flow``. What it has
    beyond the holdings' worth is cash, and what it lacks of it is a redemption.
    """
    assets, unit_values = market.returns.columns, market.unit_values()
    money = Converter(holdings, held_rows(holdings, assets), market)
    checks = money.checks()
    if holdings.kind == "weights":
        if value is None:  # orders in weights are right in any currency
            checks = [check._replace(outcome=Outcome.DOUBT) for check in checks]
        shares = holdings.amounts.reindex(assets, fill_value=0.0).to_numpy(dtype=np.float64)
        found = value_weights(shares / (1 - cash_buffer), market, value, flow, cash_buffer)
        return found._replace(checks=tuple(checks))

    prices, local, stale = _last_prices(market, unit_values)

    held = assets.get_indexer([row.name for row in money.rows])
    pricing = against_market(money, unit_values, stale[held])
    for each in (prices, local):
        each[held] *= np.where(pricing.rescales, pricing.ratios, 1.0)
    worth, units = np.zeros((2, len(assets)))
    worth[held], units[held], stated = _valued(money, pricing, prices[held])
    if np.isnan(worth).any():
        require_no_break(checks)
        raise InputError(
            f"The holdings are quantities, but the data has no price for "
            f"{assets[int(np.isnan(worth).argmax())]!r}. Give prices, or holdings as values."
        )
    balances, statement = money.cash(), statement_of(holdings)
    cash = sum(balances.values()) + float(holdings.amounts.drop(assets, errors="ignore").sum())
    if not money.unconverted:
        checks += [*pricing.checks, *against_itself(statement, money.rows, stated, cash)]
    if holdings.kind == "values" and holdings.units is None and statement.other_counts:
        detail = (
            f"No column of {statement.origin} was read as quantities, so units are inferred from "
            f"the values, unchecked. If they are in {listed(map(repr, statement.other_counts))}, "
            "name that column, as in --columns quantity=HEADER."
        )
        checks.append(Check("units", Outcome.DOUBT, detail))
    shown = float(worth.sum()) + cash
    checks += _against_options(money, shown, value, flow)
    # A value that was copied from a statement is rounded to the cent, and that is no flow.
    agrees = value is None or math.isclose(value, shown, rel_tol=1e-9, abs_tol=0.005)
    unshown = 0.0 if value is None or agrees else value - shown
    cash, flow = cash + max(unshown, 0.0), (flow or 0.0) + min(unshown, 0.0)
    return Valuation(
        _opened(worth, cash, flow, cash_buffer)._replace(units=units, prices=prices, stale=stale),
        tuple(checks),
        dict(zip(assets, local.tolist(), strict=True)),
        {code: amount for code, amount in balances.items() if code},
        in_money=True,
        priced=frozenset(assets[held[np.isfinite(pricing.ratios)]]),
    )


def _valued(money: Converter, pricing: Pricing, prices: Array) -> tuple[Array, Array, Array]:
    """Return each row's worth, its units and the value that it states, each NaN if not known."""
    units = np.array([row.units for row in money.rows], dtype=float) * pricing.splits
    # Units at today's price outrank a stated value, unless that price is not a unit's.
    worth = units * prices * np.where(pricing.broken, pricing.ratios, 1.0)
    if money.unconverted:
        worth[:] = np.nan
    values = (row.value and money.value(row, x) for row, x in zip(money.rows, worth, strict=True))
    stated, priced = np.array(list(values), dtype=float), worth > 0
    units[~priced | pricing.broken] = np.nan
    return np.where(priced, worth, stated), units, stated


def _last_prices(market: MarketData, unit_values: pd.DataFrame | None) -> tuple[Array, Array, Mask]:
    """Return each asset's latest unit value and local price, or NaN, and which are out of date."""
    assets, stale = market.returns.columns, market.returns.iloc[-1].isna().to_numpy()
    if unit_values is None or market.local_prices is None:
        return np.full(len(assets), np.nan), np.full(len(assets), np.nan), stale
    prices, local = (
        np.array(x.iloc[-1].reindex(assets), dtype=float)
        for x in (unit_values, market.local_prices)
    )
    stale = np.isnan(local) if market.prices is not None else stale.copy()
    for at in np.flatnonzero(np.isnan(local)):
        if (quote := market.quote(assets[at])) is not None:
            prices[at], local[at], stale[at] = quote.unit_value, quote.price, True
    return prices, local, stale


def value_weights(
    weights: Array, market: MarketData, value: float | None, flow: float | None, cash_buffer: float
) -> Valuation:
    """Value a portfolio of ``weights``, which are shares of the invested value before ``flow``."""
    # Otherwise the last digit of a sum would be money to raise.
    shares = weights / weights.sum() if abs(weights.sum() - 1) <= 1e-8 else weights
    account = Account(shares, cash_buffer=cash_buffer)
    if value is not None:
        worth = float(shares.sum()) * value * (1 - cash_buffer)
        _check_flow(worth, value - worth, flow or 0.0)
        account = account._replace(value=value, cash=value - worth).after_flow(flow or 0.0)
    elif flow:
        raise InputError(
            "--flow is an amount of money, and nothing says what the fund is worth. "
            "Give --value, or --holdings as values or quantities."
        )
    prices, local, stale = _last_prices(market, market.unit_values())
    account = account._replace(units=np.where(shares == 0, 0.0, np.nan), prices=prices, stale=stale)
    return Valuation(
        account, (), dict(zip(market.returns.columns, local.tolist(), strict=True)), {}
    )


def _opened(worth: Array, cash: float, flow: float, cash_buffer: float) -> Account:
    _check_flow(float(worth.sum()), cash, flow)
    # The fund may be worth nothing before the flow, as a new one is before its first subscription.
    return Account.holding(worth, cash + flow, cash_buffer)._replace(cash=cash, flow=flow)


def _check_flow(worth: float, cash: float, flow: float) -> None:
    """Refuse a flow that leaves the fund no value."""
    if not math.isfinite(flow):
        raise InputError(f"--flow is {flow}. Give an amount of money, with a minus if it goes out.")
    value = worth + cash + flow
    if value > 1e-12 * worth:
        return
    owed, owned = -min(cash, 0.0) - min(flow, 0.0), worth + max(cash, 0.0) + max(flow, 0.0)
    size = "is larger than" if value < -1e-12 * worth else "takes all of"
    raise InputError(
        f"The redemption of {owed:,.2f} {size} the fund, which is worth {owned:,.2f}, so nothing "
        "is left to allocate. Check --flow and the holdings' cash."
    )


def _against_options(
    money: Converter, shown: float, value: float | None, flow: float | None
) -> Iterator[Check]:
    """Compare ``--value`` and ``--flow`` with the holdings, which are worth ``shown``."""
    for row in statement_of(money.holdings).rows:
        if flow and row.balance and abs(row.balance.amount - flow) < 0.01:
            detail = (
                f"{row.place}: {row.name!r} is {flow:,.2f}, as --flow is, which would take that "
                "flow twice. Leave out --flow or, if it is another, add it to that row."
            )
            yield Check(
                "flow", Outcome.BREAK if row.kind is RowKind.ACCRUAL else Outcome.DOUBT, detail
            )
    if value is None:
        return
    low, high = (multiple * shown for multiple in _LIKELY_VALUES)
    slip = "If that is a slip, correct --value or leave it out."
    if value < low:
        doubt = f"so the orders raise a redemption of {1 - value / shown:.0%} of the fund. {slip}"
    elif value > high:
        doubt = f"so the orders spend {value - shown:,.2f} of cash that they do not show. {slip}"
    elif flow and abs(value - shown - flow) <= 0.25 * abs(flow):
        doubt = (
            "which differ by about --flow, so the flow may be counted twice. --value is the fund "
            "before --flow."
        )
    else:
        return
    yield Check(
        "value",
        Outcome.DOUBT,
        f"--value is {value:,.2f} and the holdings are worth {shown:,.2f}, {doubt}",
    )
