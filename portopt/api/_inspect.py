"""What was read, and how far the returns are from normal and independent."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from estimators._diagnostics import describe, tail_curves
from portopt.api._options import Options
from portopt.api._reading import chosen_assets, read_data
from portopt.results._base import Context, plain
from portopt.results._inspection import Inspection


def inspect_data(
    data: Any,
    *,
    as_of: Any = None,
    input: str | None = None,
    percent: bool | None = None,
    assets: Any = None,
    reading: dict[str, Any] | None = None,
) -> Inspection:
    """Describe each asset's returns and tail, and list likely faults in the data.

    The parameters are those of `allocate`. Statistics are of simple returns, as fractions.
    """
    options = Options.among(locals())
    market = read_data(data, options, chosen_assets(options))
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
            tuple(map(str, market.warnings)),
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
