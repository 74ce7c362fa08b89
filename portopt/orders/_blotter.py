"""The orders alone, as a broker's upload takes them."""

import numpy as np
import pandas as pd

from portopt.data import Securities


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
