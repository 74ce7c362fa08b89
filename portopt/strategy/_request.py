"""The options of a call that are no part of a strategy, each declared once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from portopt._errors import InputError, suggest
from portopt.strategy import check
from portopt.strategy._option import check_options, option, options_of

_MARKET = "allocate frontier backtest risk stress inspect"
_ANY_TABLE = f"{_MARKET} validate"
_SHOWN = f"{_ANY_TABLE} history demo"
_DATE = "date or str"


@dataclass(frozen=True)
class Reading:
    """How the files are read. Python takes these together, as ``reading``."""

    field: str | None = option(
        None, "The price column to read. By default, the adjusted close.", _MARKET, "str", "NAME"
    )
    sheet: str | None = option(None, "The workbook sheet to read.", _ANY_TABLE, "str", "NAME")
    dayfirst: bool | None = option(
        None, "How to read 01/02/2024.", _ANY_TABLE, "bool", flag="--dayfirst/--monthfirst"
    )
    decimal: str | None = option(
        None, "The decimal mark, if it cannot be detected.", _ANY_TABLE, "str", ".|,"
    )
    encoding: str | None = option(
        None, "The file's text encoding, if it cannot be detected.", _ANY_TABLE, "str", "NAME"
    )
    timezone: str | None = option(
        None, "The time zone in which intraday data is split into days.", _MARKET, "str", "NAME"
    )
    bar_minutes: int | None = option(
        None, "Minutes in a bar for realised covariance; 15 by default.", _MARKET, "int", "N"
    )


@dataclass(frozen=True)
class Output:
    """What the command line does with a result."""

    json: bool = option(False, "Print the result as JSON.", _SHOWN, "bool")
    verbose: bool = option(False, "Print every table and note.", _SHOWN, "bool")
    out: str | None = option(
        None, "Write the HTML report, JSON and CSV files to this folder.", _SHOWN, "path", "DIR"
    )
    excel: str | None = option(
        None, "Write the tables to this .xlsx workbook.", _SHOWN, "path", "FILE"
    )


READING, OUTPUT = options_of(Reading), options_of(Output)


def _reading(name: str, value: Mapping[str, Any]) -> dict[str, Any]:
    for key in value:
        if key not in READING:
            raise InputError(f"Unknown reading option {key!r}. {suggest(key, READING)}")
    return dict(value)


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a call is asked to do with its strategies."""

    strategy: Any = option(
        None,
        "The strategy's options as one value. Any that are also given by name replace its own.",
        "allocate risk",
        "Strategy",
        flag="",
    )
    strategies: Any = option(
        None,
        "Several strategies to compare, by label; in a file, a TOML table for each. What one "
        "leaves out comes from the other options.",
        "frontier backtest",
        "mapping from label to Strategy, or path",
        "FILE",
        is_file=True,
    )
    as_of: Any = option(
        None, "The last day of data to use. By default, the last row.", _MARKET, _DATE, "DATE"
    )
    start: Any = option(
        None,
        "The first day to forecast. By default a walk-forward starts after 500 rows, or half of "
        "them if there are under 1,000, and a new book starts with the next day.",
        "allocate frontier backtest",
        _DATE,
        "DATE",
    )
    end: Any = option(None, "The last day to forecast.", "backtest", _DATE, "DATE")
    holdings: Any = option(
        None,
        "What is held now, such as a broker's statement: quantities, values or weights, with cash.",
        "allocate frontier risk stress",
        "mapping, Series, DataFrame or path",
        "FILE",
        is_file=True,
    )
    columns: Any = option(
        None,
        "Name the columns of the holdings if they are not recognised: asset=Navn,quantity=Antall. "
        "The roles are asset, quantity, price, value, weight, currency and rate; sheet=NAME picks "
        "a workbook's sheet.",
        "allocate frontier risk stress",
        "str, list of them, or mapping from role to header",
        "ROLE=HEADER",
        repeatable=True,
    )
    securities: Any = option(
        None,
        "A table with a row for each asset: its currency, lot, issuer, sector and so on.",
        _MARKET,
        "mapping, DataFrame or path",
        "FILE",
        is_file=True,
    )
    base_currency: str | None = option(
        None,
        "The fund's currency, such as EUR. Returns, risk and values are converted into it.",
        _MARKET,
        "str",
        "CODE",
    )
    fx: Any = option(
        None,
        "Exchange rates, as the ECB, FRED or Yahoo publish them; a column EURUSD is dollars for a "
        "euro. Repeatable.",
        _MARKET,
        "path, DataFrame, a list of them, or mapping from pair to Series",
        "FILE",
        repeatable=True,
        is_file=True,
    )
    value: float | None = option(
        None,
        "The portfolio's value in money, as in 1e7, for orders and for figures in money.",
        "allocate frontier backtest risk stress",
        "float",
        "AMOUNT",
        check.positive,
    )
    flow: float | None = option(
        None,
        "A subscription (positive) or redemption (negative) that the holdings do not show yet.",
        "allocate",
        "float",
        "AMOUNT",
        check.money,
    )
    horizon: int = option(
        1,
        "Days over which return and risk are reported. Weights and caps do not depend on it.",
        "allocate frontier risk",
        "int",
        "DAYS",
        partial(check.whole, least=1),
    )
    book: Any = option(
        None,
        "Record each day's forecast, orders and outcome in this SQLite file, created if need be.",
        "allocate",
        "path",
        "PATH",
        check.path,
        is_file=True,
    )
    restate: bool = option(
        False,
        "Redo the book's latest day, as after a corrected price. The old forecast is kept.",
        "allocate",
        "bool",
        None,
        check.switch,
    )
    max_age: int | None = option(
        None,
        "Refuse data whose last row is more than this many calendar days old.",
        "allocate",
        "int",
        "DAYS",
        partial(check.whole, least=0),
    )
    lookback: int = option(
        250,
        "Days over which VaR exceptions are counted for the Basel traffic light and capital.",
        "allocate backtest validate history",
        "int",
        "N",
        partial(check.whole, least=1),
    )
    two_sided: bool = option(
        False,
        "Also test the upper tail: gains as unlikely as a loss beyond VaR.",
        "backtest validate",
        "bool",
        None,
        check.switch,
    )
    sign: str | None = option(
        None,
        "The sign of a VaR in the file, if it cannot be detected.",
        "validate",
        "str",
        "positive|negative",
    )
    points: int = option(
        50,
        "Portfolios on each frontier, from minimum VaR to maximum return.",
        "frontier backtest",
        "int",
        "N",
        partial(check.whole, least=1, most=10_000),
    )
    delivered: bool = option(
        False,
        "Also backtest five points of each frontier and the chosen one, under --start, "
        "--rebalance and --lag, and compare what they delivered with what they promised.",
        "frontier",
        "bool",
        None,
        check.switch,
    )
    period: Any = option(
        None,
        "A past period to hold the portfolio through, both dates included. Repeatable.",
        "stress",
        "str, pair of dates, or a list of them",
        "START:END",
        repeatable=True,
    )
    shock: Any = option(
        None,
        "A move of one asset or factor, as in SPY=-20%. Repeatable; together they make one "
        "scenario, in which the other assets move as the model expects.",
        "stress",
        "str, list of them, or mapping from asset to return",
        "ASSET=MOVE",
        repeatable=True,
    )
    jobs: int | None = option(
        None,
        "Processes to use. By default, all cores for a large run and one for a small one.",
        "frontier backtest demo",
        "int",
        "N",
    )
    scheduler: str | None = option(
        None, "Send the work to this Dask scheduler.", "frontier backtest", "str", "ADDRESS"
    )
    input: str | None = option(
        None,
        "What the data holds, if it cannot be detected.",
        _MARKET,
        "str",
        "prices|returns|log-returns",
    )
    percent: bool | None = option(
        None, "Whether returns are in percent.", _ANY_TABLE, "bool", flag="--percent/--no-percent"
    )
    periods_per_year: int | None = option(
        None,
        "Rows in a year, such as 365 for a market that never closes. By default, from the dates.",
        _ANY_TABLE,
        "int",
        "N",
    )
    reading: dict[str, Any] | None = option(
        None,
        "Any other options of `read_returns`, such as ``{'sheet': 'Prices'}``.",
        _ANY_TABLE,
        "dict",
        check=_reading,
        flag="",
    )
    progress: bool | None = option(
        None,
        "Show a progress bar on standard error. By default, only on a terminal.",
        "allocate frontier backtest",
        "bool",
        flag="",
    )

    def __post_init__(self) -> None:
        check_options(self, REQUEST)


REQUEST = options_of(Request)
