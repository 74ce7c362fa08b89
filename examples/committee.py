"""A committee asks which strategy to adopt, and how each would have come through 2008."""

import portopt
from portopt import Strategy

prices, risk_free = portopt.demo_data()
backtest = portopt.run_backtest(
    prices,
    strategies={
        "current": Strategy(),
        "robust": Strategy(model="robust-t"),
        "least risk": Strategy(model="ewma-t", objective="min-var", rebalance="weekly"),
    },
    benchmark="S&P 500",
    mandate={"cost_bps": 5},
    risk_free=risk_free,
    window=1000,
    lag=1,
    start="2007-09-01",
    end="2009-03-31",
)
print(*backtest.verdict[0.99], sep="\n")
backtest.save("example-committee")
backtest.to_excel("example-committee/tables.xlsx")

# What the frontier promised in 2008, and what it delivered.
frontier = portopt.efficient_frontier(
    prices,
    model="robust-t",
    delivered=True,
    risk_free=risk_free,
    window=1000,
    rebalance="monthly",
    start="2008-01-01",
    as_of="2008-12-31",
)
print(frontier.delivered)
frontier.to_html("example-committee/frontier.html")
print("The reports are report.html and frontier.html, in example-committee")
