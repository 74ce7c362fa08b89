"""A UCITS fund of S&P 500 stocks: its time a day, and a check of its rules that uses no code of
portopt, on each day's weights and on a book's positions after orders.

    python benchmarks/ucits.py [DAYS]
"""

import sys
import tempfile
import time
import tomllib
from pathlib import Path

import pandas as pd
from _common import header, reference_data, row

import portopt

MANDATE = tomllib.loads("""
diversification = "ucits"
no_buy = ["XOM", "MO", "PM", "AMD"]
cost_bps = 5
max_calibrated_var = "10%"
cap_days = 20
[cash]
min = 0.01
[groups.sectors]
each = "GICS Sector"
max = 0.25
[run]
model = "shrunk-t"
objective = "max-return"
window = 1000
risk-free = "1%"
""")
ROUNDING = 1e-8


def broken(weights: pd.Series, table: pd.DataFrame) -> bool:
    """``weights`` are the stocks' shares of net assets."""
    issuers = weights.groupby(table["issuer"]).sum()
    excesses = (
        issuers.max() - 0.10,
        issuers[issuers > 0.05 + ROUNDING].sum() - 0.40,
        weights.groupby(table["GICS Sector"]).sum().max() - 0.25,
        weights[MANDATE["no_buy"]].max(),
        weights.sum() - 0.99,
    )
    return max(excesses) > ROUNDING


def walk(returns: pd.DataFrame, table: pd.DataFrame, days: int) -> None:
    market, began = portopt.read_market(returns, securities=table), time.process_time()
    span = {"start": returns.index[1000], "end": returns.index[999 + days]}
    result = portopt.run_backtest(market, mandate=MANDATE, jobs=1, **span)
    took = (time.process_time() - began) / days
    found = result.weights[returns.columns].apply(broken, axis=1, table=table)
    reported = result.daily["breaches"] > 0
    row(["backtest", days, f"{took * 1e3:.1f}", reported.sum(), (found & ~reported).sum()])


def book(returns: pd.DataFrame, table: pd.DataFrame, days: int) -> None:
    """Fill each day's orders at their prices, and hand the positions back the next day."""
    prices, units, cash = 50 * (1 + returns).cumprod(), pd.Series(0.0, returns.columns), 5e7
    reported = missed = 0
    with tempfile.TemporaryDirectory() as folder:
        for end in range(1010, 1010 + days):
            held = pd.concat([units[units > 0], pd.Series({"cash": cash})]).rename("units")
            result = portopt.allocate(
                prices.iloc[:end],
                securities=table,
                mandate=MANDATE,
                holdings=held,
                book=Path(folder) / "fund.db",
                start=prices.index[1005] if end == 1010 else None,
            )
            trades = result.orders["trade_units"].reindex(units.index).fillna(0.0)
            money, units = trades * prices.iloc[end - 1], units + trades
            cash -= money.sum() + 5e-4 * money.abs().sum()
            values = units * prices.iloc[end - 1]
            said = any(limit["breached"] for limit in result.after_trading["limits"])
            reported += said
            missed += broken(values / (values.sum() + cash), table) and not said
    row(["book", days, "", reported, missed])


if __name__ == "__main__":
    folder = reference_data()
    securities = pd.read_csv(folder / "reference" / "sp500_constituents.csv", index_col="Symbol")
    securities["issuer"] = securities["CIK"].astype(str)  # share classes have one filer's number
    stocks = portopt.read_returns(folder / "markets" / "sp500_471.csv.gz")
    stocks = stocks.loc[:, stocks.columns.isin(securities.index)]
    header(f"{stocks.shape[1]} stocks", "days", "ms of CPU a day", "in breach", "unreported")
    walk(stocks, securities, int(sys.argv[1]) if sys.argv[1:] else len(stocks) - 1000)
    book(stocks, securities, 10)
