"""Reading, aligning and checking market data, rates, weights, holdings and VaR series."""

from portopt.data.market._calendar import (
    LONGEST_GAP,
    calendar_warnings,
    on_calendar,
    periods_per_year,
)
from portopt.data.market._closing_times import with_closing_times
from portopt.data.market._demo import demo_data
from portopt.data.market._halts import halted
from portopt.data.market._market import DataWarning, MarketData, is_daily
from portopt.data.market._quotes import PriceKind, Quotation
from portopt.data.market._rates import RiskFree, read_risk_free
from portopt.data.market._read import assets_in, read_market, read_returns
from portopt.data.market._simulate import simulate_market
from portopt.data.money._convert import EXCHANGE_RATE, in_base_currency
from portopt.data.money._currencies import (
    CurrencyError,
    agree,
    base_code,
    hundredth_of,
    major_unit,
    possible_codes,
)
from portopt.data.money._exchange import OLD_RATE, ExchangeRates, Rate
from portopt.data.money._fx_files import read_fx
from portopt.data.money._securities import Securities, Security, SecurityType, read_securities
from portopt.data.portfolios._holdings import read_holdings
from portopt.data.portfolios._layout import named_columns
from portopt.data.portfolios._statement import Holdings, Money, Row, RowKind, Statement
from portopt.data.portfolios._var_series import read_var_series
from portopt.data.portfolios._weights import read_benchmark, read_expected_returns, read_portfolio
from portopt.data.tables._dates import parse_day
from portopt.data.tables._files import encoding_of
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._sources import as_pandas, is_workbook

__all__ = [
    "EXCHANGE_RATE",
    "LONGEST_GAP",
    "OLD_RATE",
    "CurrencyError",
    "DataWarning",
    "ExchangeRates",
    "Holdings",
    "MarketData",
    "Money",
    "PriceKind",
    "Quotation",
    "Rate",
    "ReadOptions",
    "RiskFree",
    "Row",
    "RowKind",
    "Securities",
    "Security",
    "SecurityType",
    "Statement",
    "agree",
    "as_pandas",
    "assets_in",
    "base_code",
    "calendar_warnings",
    "demo_data",
    "encoding_of",
    "halted",
    "hundredth_of",
    "in_base_currency",
    "is_daily",
    "is_workbook",
    "major_unit",
    "named_columns",
    "on_calendar",
    "parse_day",
    "periods_per_year",
    "possible_codes",
    "read_benchmark",
    "read_expected_returns",
    "read_fx",
    "read_holdings",
    "read_market",
    "read_portfolio",
    "read_returns",
    "read_risk_free",
    "read_securities",
    "read_var_series",
    "simulate_market",
    "with_closing_times",
]
