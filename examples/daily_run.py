"""Four days of the scheduled run: a limit that holds, a book, a redemption, and each day's orders.

In production, cron runs `portopt allocate` once a day; here `as_of` sets each day.
"""

import pandas as pd

import portopt

prices, risk_free = portopt.demo_data()
prices = prices.loc["2015":]
strategy = portopt.Strategy(
    model="robust-t",
    objective="max-return",
    risk_free=risk_free,
    lag=1,
    mandate={"max_calibrated_var": "1.5%", "cash": {"min": "2%"}, "cost_bps": 5, "min_trade": 5000},
)
holdings = pd.Series({"cash": 1e7}, name="quantity")
flows = {"2018-12-13": -500_000}

for day in prices.loc["2018-12-11":"2018-12-14"].index.strftime("%Y-%m-%d"):
    allocation = portopt.allocate(
        prices,
        as_of=day,
        strategy=strategy,
        book="example-fund.db",
        holdings=holdings,
        flow=flows.get(day),
    )
    # The orders are taken as filled in full.
    units = allocation.orders.set_index("asset")["target_units"].dropna().astype(float)
    holdings = pd.Series({**units, "cash": allocation.cash_left}, name="quantity")

allocation.save("example-today")
print(allocation.blotter)
print(allocation.history.daily[["as_of", "calibrated_var", "return", "fund_return", "drift"]])
