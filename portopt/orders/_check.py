"""The last check of finished orders. It reads their table alone, as a broker would, and shares no
arithmetic with the search that chose them."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from estimators import Array, Mask
from portopt._errors import NumericalError
from portopt._wording import counted, listed
from portopt.account import Account
from portopt.mandate import Limit, show
from portopt.orders._orders import OVERDRAFT
from portopt.statement import Check, Outcome

#: Sums of money that differ by this share of the fund are the same.
_ROUNDING = 1e-9


def check_orders(table: pd.DataFrame, account: Account) -> list[Check]:
    """Raise unless the orders can be filled from ``account``, and lead where ``table`` says."""
    rows, invested = table.iloc[:-1], account.invested
    risky = np.arange(len(account.weights)) != account.cash_asset

    def column(name: str) -> Array:
        return rows[name].to_numpy(dtype=float, na_value=np.nan)

    def require(sound: Mask | bool, fault: str) -> None:
        if not np.all(sound):
            names = f": {listed(rows['asset'][~np.asarray(sound)])}" if np.ndim(sound) else ""
            raise NumericalError(
                f"No orders were made: those chosen failed their last check, as they {fault}"
                f"{names}. This is a fault of portopt's; please report it."
            )

    assert account.stale is not None and account.prices is not None and account.units is not None
    weights, stale = account.weights[risky], account.stale[risky]
    prices, known, after = account.prices[risky], account.units[risky], column("weight_after")
    require(after >= -_ROUNDING, "sell more than is held")
    require(~(stale & (np.abs(after - weights) > _ROUNDING)), "have no price")
    if invested is None or account.cash is None:
        return []
    units, worth, slack = column("trade_units"), weights * invested, _ROUNDING * invested
    amounts = np.where(np.isnan(units), column("order_value"), units * prices)
    # Units that are inferred from a value may exceed it by the rounding of that value.
    held = np.where(np.isnan(known), worth / prices + 1e-6, known)
    require(~(-units > held * (1 + _ROUNDING)), "sell more units than are held")
    require(np.abs(amounts - column("order_value")) <= slack, "are not worth their units")
    closed = (amounts < 0) & (column("target_units") == 0)
    reached = np.where(closed, 0.0, worth + amounts)
    require(np.abs(reached - after * invested) <= slack, "do not lead to the weights stated")
    cash = account.cash + account.flow - amounts.sum() - column("order_cost").sum()
    require(cash >= -max(slack, 0.01) or not (amounts > 0).any(), "spend cash that is not there")
    # A position that is closed is sold whole, with the fraction of a unit that its value implies.
    cash += np.maximum(worth + amounts, 0.0)[closed & np.isnan(known)].sum()
    stated = float(table["target_value"].iloc[-1])
    require(abs(cash - stated) <= max(slack, 0.01), "do not leave the cash stated")
    overdrawn = stated < -max(slack, 0.01)
    left = f"an overdraft of {-stated:,.2f}" if overdrawn else f"{abs(stated):,.2f} in cash"
    return [
        Check("orders' units", Outcome.AGREES, "No order sells more than is held."),
        Check(
            "orders' cash",
            Outcome.DOUBT if overdrawn else Outcome.AGREES,
            f"At traded prices and after costs, the orders leave {left}.",
        ),
    ]


def check_rules(limits: Sequence[Limit], announced: Collection[str]) -> list[Check]:
    """Report ``limits``, those of the checked weights, unless every breach is ``announced``."""
    breaches = [limit for limit in limits if limit.breached]
    if new := [x for x in breaches if x.rule not in announced]:
        found = listed(map(_breach, new))
        return [
            Check("orders' rules", Outcome.DOUBT, f"After these orders the fund breaks {found}.")
        ]
    kept = f"At traded prices the orders keep {counted(len(limits), 'rule')}."
    # An overdraft is announced as well, and breaks the rule that every fund has.
    sound = limits and not breaches and OVERDRAFT not in announced
    return [Check("orders' rules", Outcome.AGREES, kept)] if sound else []


def _breach(limit: Limit) -> str:
    value, bound = show(limit.value, limit.unit), show(limit.limit, limit.unit)
    return f"{limit.rule} ({'just beyond' if value == bound else f'{value} against'} {bound})"
