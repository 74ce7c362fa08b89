"""Orders as their markets quote them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from portopt._notes import remarks
from portopt._wording import listed
from portopt.data import MarketData, PriceKind
from portopt.orders._orders import Orders
from portopt.position._checks import Valuation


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
