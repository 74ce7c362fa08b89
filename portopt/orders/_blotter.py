"""Orders as their markets quote them, and as a broker's upload takes them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from portopt._notes import remarks
from portopt._wording import listed
from portopt.data import MarketData, PriceKind, Securities
from portopt.orders._orders import Orders
from portopt.statement import Valuation


def blotter_of(
    orders: pd.DataFrame, date: str, securities: Securities | None
) -> pd.DataFrame | None:
    """Return a row for each order, sales first since they pay for the purchases.

    Orders in weights alone cannot be sent, and have none.
    """
    rows = orders.iloc[:-1]
    if rows["order_value"].isna().all():
        return None
    units = rows["trade_units"].to_numpy(dtype=float, na_value=np.nan)
    rows = rows[(rows["order_value"].abs() >= 0.005) | (np.abs(units) > 0)]
    rows = rows.sort_values("order_value", key=np.sign, kind="stable").reset_index(drop=True)
    table = pd.DataFrame(
        {
            "date": date,
            "side": np.where(rows["order_value"] < 0, "sell", "buy"),
            "asset": rows["asset"],
            "units": rows["trade_units"].abs(),
            "local_price": rows["local_price"],
            "currency": rows["currency"],
            "value": rows["order_value"].abs().round(6),  # or 499,560 could read 499559.99999999994
        }
    )
    if securities is not None:
        for name in securities.other_columns:
            header = f"security_{name}" if name in table else name
            table[header] = rows["asset"].map(securities.column(name))
    return table


def with_quotes(orders: Orders, valuation: Valuation, market: MarketData) -> Orders:
    """Add each asset's currency and local price, and say where a price may not be tradable."""
    names = orders.table["asset"].tolist()[:-1]
    table = orders.table.assign(
        currency=pd.Series([*(market.quotation(x).currency for x in names), market.base_currency]),
        local_price=[*(valuation.local_prices[x] for x in names), np.nan],
    )
    traded = table["asset"][table["trade_units"].fillna(0) != 0]

    def untraded(kind: PriceKind, what: str) -> Iterator[str]:
        if found := [
            x for x in traded if market.quotation(x).kind == kind and x not in valuation.priced
        ]:
            yield (
                f"The units of {listed(found)} rest on {what}. Add the close to the data, or "
                "prices to the holdings."
            )

    notes = remarks(*untraded(PriceKind.ADJUSTED, "an adjusted price, which may not be tradable"))
    if foreign := [f"{code} ({worth:,.2f})" for code, worth in valuation.foreign_cash.items()]:
        notes += remarks(
            f"The orders count the cash in {listed(foreign)} as converted. "
            "They include no currency trades."
        )
    warnings = untraded(PriceKind.INDEX, "an index, at which nothing trades")
    return replace(
        orders, table=table, notes=(*orders.notes, *notes), warnings=(*orders.warnings, *warnings)
    )
