"""Reads ``--factors``, and hands them to a factor model."""

from typing import Any

import pandas as pd

from portopt._errors import InputError
from portopt.data import MarketData, ReadOptions, parse_day, read_market
from portopt.risk import RiskModel


def read_factors(source: Any, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    """Return the factors' returns by date, and notes. They are read as market data are."""
    spelling = {x: getattr(options, x) for x in ("decimal", "dayfirst", "encoding", "sheet")}
    try:
        market = read_market(source, **spelling)
    except InputError as error:
        raise InputError(
            f"--factors: {error} Reading options describe the market data only: give the factors "
            "as simple returns in fractions."
        ) from None
    returns = market.returns
    notes = [
        x.replace("; if they are log returns, give --input log-returns", "") for x in market.notes
    ]
    if not isinstance(returns.index, pd.DatetimeIndex):
        raise InputError("--factors are matched by date, and these have none. Add a date column.")
    if rates := [name for name in returns if name.casefold() == "rf"]:
        notes.append(f"The factors' column {rates[0]} is the risk-free rate, and is left out.")
    return returns.drop(columns=rates), notes


def give_factors(model: RiskModel, factors: pd.DataFrame, market: MarketData, end: Any) -> bool:
    """Say whether ``model`` takes factors. They must reach to ``end``, or the market's own."""
    keys = [key for key in model.get_params() if key.endswith("__factors")]
    last, index = factors.index[-1], market.returns.index
    if end is not None and isinstance(index, pd.DatetimeIndex):
        index = index[: max(index.searchsorted(parse_day(end), side="right"), 1)]
    if keys and isinstance(index, pd.DatetimeIndex) and index[-1].normalize() > last:
        raise InputError(
            f"The factors end on {last:%Y-%m-%d}, and the prices on {index[-1]:%Y-%m-%d}. Stale "
            f"factors would hide the latest risk. Extend them, add --as-of {last:%Y-%m-%d}, or "
            "drop --factors to find factors in the prices."
        )
    model.set_params(**dict.fromkeys(keys, factors))
    return bool(keys)
