"""A week of the scheduled run: a mandate, a book that keeps the record, and each day's orders.

In production, cron runs `portopt allocate` once a day; here `as_of` stands in for the calendar.
"""

from pathlib import Path

import portopt

prices, risk_free = portopt.demo_data()
mandate = portopt.Mandate(
    max_weight=0.6,
    max_turnover=0.1,
    groups={"stocks": {"assets": ["S&P 500", "NASDAQ"], "max": 0.9}},
)
book = Path("example-fund.db")

for day in prices.loc["2018-12-10":"2018-12-14"].index:
    allocation = portopt.allocate(
        prices,
        as_of=day,
        model="ewma-t",
        risk_free=risk_free,
        mandate=mandate,
        book=book,
        value=1e7,
    )
    allocation.save("example-today")

print(allocation)
print(portopt.read_history(book).daily[["as_of", "var", "calibrated_var", "return", "exception"]])
