"""A portfolio manager asks what the fund risks today, and what a better one would hold."""

import portopt

prices, risk_free = portopt.demo_data()
market = portopt.read_market(prices.loc["2015":"2018-12-28"])
held = {"S&P 500": 0.3, "NASDAQ": 0.3, "WTI oil": 0.4}
setting = {"model": "historical", "window": 500, "risk_free": risk_free, "value": 5e6}

now = portopt.measure_risk(market, held, **setting)
print(now)
print(portopt.stress_test(market, held, shock={"WTI oil": -0.3}))

# The highest expected return for nine tenths of today's VaR, with a proof if one is quick.
better = portopt.allocate(
    market, objective="max-return", max_var=0.9 * now.var, holdings=held, exact=10, **setting
)
print(better)

portopt.efficient_frontier(market, holdings=held, **setting).to_html("example-frontier.html")
