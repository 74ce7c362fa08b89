"""A committee asks which VaR model held up through 2008, and what it cost in capital."""

import portopt

prices, risk_free = portopt.demo_data()
backtest = portopt.run_backtest(
    prices,
    model=["equal-normal", "ewma-t", "filtered"],
    confidence=[0.975, 0.99],
    objective="min-var",
    risk_free=risk_free,
    window=1000,
    start="2006-01-01",
    end="2010-12-31",
    mandate={"cost_bps": 2},
    rebalance="weekly",
)
print(*backtest.verdict[0.99], sep="\n")
backtest.save("example-committee")
print("The report is example-committee/report.html")
