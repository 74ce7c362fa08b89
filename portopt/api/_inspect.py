"""What was read, and how far the returns are from normal and independent."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from estimators.diagnostics import describe, tail_curves
from portopt._notes import data_warnings
from portopt.api._calls import Call, public_call
from portopt.data import with_closing_times
from portopt.results import Context, Inspection, plain
from portopt.study import Reader


@public_call("inspect")
def inspect_data(data: Any, call: Call) -> Inspection:
    """Describe each asset's returns and tail, and list likely faults in the data.

    Statistics are of simple returns, as fractions.
    """
    request, reader = call.request, Reader(data, call.request)
    market = reader.as_quoted(call.only[1].assets)
    # Prices in several currencies can be looked at as they are, with a warning.
    if any(x is not None for x in (request.securities, request.base_currency, request.fx)):
        market = reader.converted(market)
    market = with_closing_times(market)
    described = {
        name: _describe(returns, None if market.prices is None else market.prices[name].dropna())
        for name, returns in market.returns.items()
    }
    columns = ["kind", "asset", "date", "message"]
    return Inspection(
        assets=plain(described),
        warnings=pd.DataFrame([asdict(warning) for warning in market.warnings], columns=columns),
        returns=market.returns,
        context=Context(
            {"assets": list(described)},
            market.notes,
            data_warnings(market.warnings),
            market.periods_per_year,
        ),
        _curves=tail_curves,
    )


def _describe(column: pd.Series, prices: pd.Series | None) -> dict[str, Any]:
    returns = column.dropna()
    figures = describe(returns.to_numpy())
    for day in figures["worst_days"] or ():
        day["date"] = returns.index[day.pop("row")]
    first, last = column.first_valid_index(), column.last_valid_index()
    quoted = None
    if prices is not None and len(prices):
        quoted = {
            "count": len(prices),
            "first_date": prices.index[0],
            "first": prices.iloc[0],
            "last_date": prices.index[-1],
            "last": prices.iloc[-1],
        }
    return {
        "observations": len(returns),
        "first": first,
        "last": last,
        "missing": int(column.loc[first:last].isna().sum()) if len(returns) else 0,
        "prices": quoted,
        **figures,
    }
