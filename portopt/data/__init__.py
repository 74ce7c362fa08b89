"""Reading, aligning and checking market data, rates, weights, holdings and VaR series."""

from portopt.data.market._calendar import LONGEST_GAP, periods_per_year
from portopt.data.market._demo import demo_data
from portopt.data.market._market import DataWarning, MarketData
from portopt.data.market._rates import RiskFree, read_risk_free
from portopt.data.market._read import read_market, read_returns
from portopt.data.market._simulate import simulate_market
from portopt.data.portfolios._var_series import read_var_series
from portopt.data.portfolios._weights import (
    Holdings,
    read_expected_returns,
    read_holdings,
    read_weights,
)
from portopt.data.tables._dates import parse_day
from portopt.data.tables._options import ReadOptions, Source

__all__ = [
    "LONGEST_GAP",
    "DataWarning",
    "Holdings",
    "MarketData",
    "ReadOptions",
    "RiskFree",
    "Source",
    "demo_data",
    "parse_day",
    "periods_per_year",
    "read_expected_returns",
    "read_holdings",
    "read_market",
    "read_returns",
    "read_risk_free",
    "read_var_series",
    "read_weights",
    "simulate_market",
]
