"""The command line's options, each declared once.

Every option defaults to None, so that one left out can come from the mandate's ``[run]`` table,
and failing that from the Python call's own default.
"""

from typing import Annotated, Any

from typer import Argument, Option


def _option(text: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, show_default=False)


def _switch(text: str, name: str) -> Any:
    return Option(name, help=text, show_default=False)


Files = Annotated[
    list[str],
    Argument(metavar="FILE...", help="Prices or returns: CSV, text, Parquet or a workbook."),
]
VarFile = Annotated[str, Argument(metavar="FILE", help="Columns date, return and var.")]
BookFile = Annotated[str, Argument(metavar="BOOK", help="The file that `allocate --book` keeps.")]

_MODELS = (
    "equal, ewma, bekk, dcc, shrunk, single-index or realized, each with -normal or -t; "
    "historical, smoothed, filtered, monte-carlo, copula; evt-hill, evt-gpd, evt-gev. Settings "
    "follow a colon: ewma-t:decay=0.97,dof=5."
)
Model = Annotated[list[str] | None, _option(f"{_MODELS} [default: equal-t]", "NAME")]
Models = Annotated[
    list[str] | None,
    _option(f"Repeatable. {_MODELS} [default: equal, ewma and bekk; historical]", "NAME"),
]
Confidence = Annotated[list[str] | None, _option("0.99, 99 or 99%. [default: 0.99]", "LEVEL")]
Confidences = Annotated[
    list[str] | None, _option("Repeatable. 0.99, 99 or 99%. [default: 0.99]", "LEVEL")
]
Objective = Annotated[
    str | None,
    _option("max-ratio, min-var, max-return, min-cvar or max-omega. [default: max-ratio]", "NAME"),
]
MinReturn = Annotated[str | None, _option("Floor on daily expected return: 0.0002 or 0.02%.", "R")]
MaxVar = Annotated[str | None, _option("Cap on daily VaR: 0.01 or 1%.", "VAR")]
VarFrom = Annotated[str | None, _option("Where VaR is measured from. [default: zero]", "zero|mean")]
RiskFree = Annotated[
    str | None, _option("Annual rate, 4% or 0.04, or a dated file. [default: 0]", "RATE|FILE")
]
ExpectedReturns = Annotated[
    str | None, _option("Your own daily forecasts: columns asset,expected_return.", "FILE")
]
Window = Annotated[int | None, _option("Rolling window in rows. [default: expanding]", "N")]
MinHistory = Annotated[int | None, _option("Rows before an asset is eligible. [default: 500]", "N")]
AsOf = Annotated[str | None, _option("Last day of data to use. [default: the last row]", "DATE")]
Start = Annotated[str | None, _option("First day to forecast.", "DATE")]
End = Annotated[str | None, _option("Last day to forecast. [default: the last row]", "DATE")]
Mandate = Annotated[str | None, _option("TOML file of limits, costs and defaults.", "FILE")]
Holdings = Annotated[
    str | None, _option("What is held: column asset, and weight, value or quantity.", "FILE")
]
Weights = Annotated[str | None, _option("Weights to hold: columns asset,weight.", "FILE")]
Reference = Annotated[
    str | None, _option("Weights of a portfolio whose VaR, doubled, is the fund's limit.", "FILE")
]
Value = Annotated[float | None, _option("The portfolio's value in money, as in 1e7.", "AMOUNT")]
Horizon = Annotated[int | None, _option("Days over which risk is reported. [default: 1]", "DAYS")]
Exact = Annotated[float | None, _option("Time to spend proving a scenario optimum.", "SECONDS")]
NoCalibrate = Annotated[bool, _switch("Skip the calibrated VaR.", "--no-calibrate")]
Rebalance = Annotated[str | None, _option("[default: daily]", "daily|weekly|monthly")]
Lookback = Annotated[int | None, _option("Days of exceptions in the zone. [default: 250]", "N")]
Points = Annotated[int | None, _option("Portfolios on each frontier. [default: 50]", "N")]
Seed = Annotated[int | None, _option("Seed of searches and simulations. [default: 0]", "N")]
Jobs = Annotated[int | None, _option("Processes to use. [default: all cores]", "N")]
# These two are accepted so that one line of options serves every command.
OneJob = Annotated[int | None, _option("Has no effect: one model runs in one process.", "N")]
NeverCalibrated = Annotated[
    bool, _switch("Has no effect: frontiers are in sample.", "--no-calibrate")
]
Scheduler = Annotated[str | None, _option("Send the work to a Dask scheduler.", "ADDRESS")]
Book = Annotated[str | None, _option("SQLite file that keeps the daily record.", "PATH")]
MaxAge = Annotated[int | None, _option("Refuse data older than this.", "DAYS")]
Sign = Annotated[
    str | None, _option("How the file writes a loss. [default: detected]", "positive|negative")
]

Input = Annotated[
    str | None, _option("What the files hold. [default: detected]", "prices|returns|log-returns")
]
Percent = Annotated[bool | None, _switch("Returns are in percent.", "--percent/--no-percent")]
Assets = Annotated[str | None, _option("Use only these assets.", "A,B")]
Field = Annotated[str | None, _option("Column to read. [default: the adjusted close]", "NAME")]
Sheet = Annotated[str | None, _option("Sheet of a workbook.", "NAME")]
Dayfirst = Annotated[bool | None, _switch("How to read 01/02/2024.", "--dayfirst/--monthfirst")]
Decimal = Annotated[str | None, _option("The decimal mark. [default: detected]", ".|,")]
Encoding = Annotated[str | None, _option("Text encoding. [default: detected]", "NAME")]
Timezone = Annotated[str | None, _option("Zone in which intraday bars form days.", "NAME")]
BarMinutes = Annotated[int | None, _option("Grid of realised covariance. [default: 15]", "N")]

Json = Annotated[bool, _switch("Print one JSON document.", "--json")]
Out = Annotated[str | None, _option("Write the report, JSON and CSV files here.", "DIR")]
