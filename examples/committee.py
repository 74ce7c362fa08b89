"""A committee asks which strategy to adopt, and how each would have come through 2008."""

import portopt
from portopt import Strategy

prices, risk_free = portopt.demo_data()
backtest = portopt.run_backtest(
    prices,
    strategies={
        "current": Strategy(),
        "robust": Strategy(model="robust-t"),
        "least risk": Strategy(model="filtered", objective="min-var", rebalance="weekly"),
    },
    benchmark="S&P 500",
    mandate={"cost_bps": 5},
    risk_free=risk_free,
    window=1000,
    start="2006-01-01",
    end="2010-12-31",
)
print(*backtest.verdict[0.99], sep="\n")
backtest.save("example-committee")
backtest.to_excel("example-committee/tables.xlsx")
print("The report is example-committee/report.html")
