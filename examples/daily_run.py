"""A week of the scheduled run: a limit that holds, a book, a redemption, and each day's orders.

In production, cron runs `portopt allocate` once a day; here `as_of` stands in for the calendar.
"""

import pandas as pd

import portopt

prices, risk_free = portopt.demo_data()
prices["T-bills"] = 100 * (1 + risk_free.reindex(prices.index, method="ffill") / 252).cumprod()
strategy = portopt.Strategy(
    model="robust-t",
    objective="max-return",
    risk_free=risk_free,
    mandate={"max_calibrated_var": 0.015, "max_turnover": 0.2, "cost_bps": 5, "min_trade": 5000},
)
holdings = pd.Series({"cash": 1e7}, name="quantity")
flows = {"2018-12-13": -500_000}

for day in prices.loc["2018-12-10":"2018-12-14"].index.strftime("%Y-%m-%d"):
    allocation = portopt.allocate(
        prices,
        as_of=day,
        strategy=strategy,
        book="example-fund.db",
        holdings=holdings,
        flow=flows.get(day),
    )
    # The orders are filled as they stand.
    units = allocation.orders.set_index("asset")["target_units"].dropna().astype(float)
    holdings = pd.Series({**units, "cash": allocation.cash_left}, name="quantity")

allocation.save("example-today")
print(allocation)
print(allocation.history.daily[["as_of", "calibrated_var", "return", "fund_return", "drift"]])
