"""Reading, aligning and checking market data, rates, weights, holdings and VaR series."""

from portopt.data.market._calendar import (
    LONGEST_GAP,
    calendar_warnings,
    on_calendar,
    periods_per_year,
)
from portopt.data.market._demo import demo_data
from portopt.data.market._halts import halted
from portopt.data.market._market import DataWarning, MarketData, is_daily
from portopt.data.market._rates import RiskFree, read_risk_free
from portopt.data.market._read import assets_in, read_market, read_returns
from portopt.data.market._simulate import simulate_market
from portopt.data.portfolios._holdings import Holdings, read_holdings
from portopt.data.portfolios._var_series import read_var_series
from portopt.data.portfolios._weights import (
    read_benchmark,
    read_expected_returns,
    read_portfolio,
)
from portopt.data.tables._dates import parse_day
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import as_pandas

__all__ = [
    "LONGEST_GAP",
    "DataWarning",
    "Holdings",
    "MarketData",
    "ReadOptions",
    "RiskFree",
    "Source",
    "as_pandas",
    "assets_in",
    "calendar_warnings",
    "demo_data",
    "halted",
    "is_daily",
    "on_calendar",
    "parse_day",
    "periods_per_year",
    "read_benchmark",
    "read_expected_returns",
    "read_holdings",
    "read_market",
    "read_portfolio",
    "read_returns",
    "read_risk_free",
    "read_var_series",
    "simulate_market",
]
