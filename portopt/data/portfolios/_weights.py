"""Read a portfolio that is given whole: positions, dated weights or a benchmark."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.market._days import by_day
from portopt.data.market._market import MarketData, label
from portopt.data.market._panel import read_panels
from portopt.data.market._read import market_from
from portopt.data.portfolios._cash import is_cash
from portopt.data.portfolios._holdings import (
    EXACT,
    has_several_dates,
    holdings_in,
    tolerance,
    weights_with_cash,
)
from portopt.data.portfolios._layout import Sheet
from portopt.data.portfolios._listing import (
    DETECT,
    Listing,
    amount_column,
    label_columns,
    open_listing,
    sized_columns,
)
from portopt.data.portfolios._positions import read_positions
from portopt.data.portfolios._row_reader import refuse_short
from portopt.data.portfolios._statement import Holdings
from portopt.data.tables._dates import date_columns
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import as_pandas
from portopt.data.tables._table import Table
from portopt.data.tables._words import meaning, says_percent


def read_portfolio(
    source: Listing, options: ReadOptions = DETECT, assets: Collection[str] = ()
) -> Holdings | pd.DataFrame:
    """Read one portfolio in any form that `read_holdings` takes, or a dated table of weights.

    Unlike holdings, weights come before values and quantities, and must sum to 1 with their cash.

    Returns
    -------
    Holdings or pandas.DataFrame
        A frame, of shape (dates, assets), if the source has weights by date. Its rows sum to 1,
        and ``attrs["notes"]`` lists what was decided.
    """
    table = open_listing(source, options)
    if _is_dated(table):
        weights = _dated_weights(table, options)
        return weights.drop(columns=[x for x in weights if x not in assets and is_cash(str(x))])
    return _one_portfolio(table, options, assets)


def read_benchmark(
    source: Listing | np.ndarray | MarketData,
    options: ReadOptions = DETECT,
    assets: Collection[str] = (),
) -> Holdings | MarketData:
    """Read a benchmark: one portfolio as `read_portfolio` does, or one series as `read_market`."""
    source = as_pandas(source)
    if not _is_bare_series(source, assets):
        table = open_listing(source, options)
        if label_columns(table):
            one_date = sized_columns(table) and not has_several_dates(table)
            if one_date or not date_columns(table):
                return _one_portfolio(table, options, assets)
            if table.find("weight"):
                raise InputError(
                    f"{table.origin} has weights of several dates. For a benchmark, keep those "
                    "of one date, or give its prices or returns."
                )
    market = market_from(source, options)
    if (count := market.returns.shape[1]) > 1:
        raise InputError(
            f"A benchmark is one series, but this one holds {count}: {listed(market.returns)}. "
            "Keep one column of prices or returns, or give the columns asset and weight."
        )
    return market


def read_expected_returns(source: Source, options: ReadOptions = DETECT) -> pd.Series:
    """Read a forecast for each asset, as fractions or with percent signs."""
    table = open_listing(source, options)
    column = amount_column(table, table.find("return"), "'return'")
    found, signs = read_positions(table, column, "forecasts", options, ())
    percent = signs or says_percent(table.name(column))
    return found.amounts / 100 if percent else found.amounts


def _is_bare_series(source: object, assets: Collection[str]) -> bool:
    """Whether a source is data in time that nothing marks as such. Tickers can be numbers too."""
    if isinstance(source, pd.Series) and source.index.dtype.kind in "iu":
        return not any(str(name) in assets for name in source.index[:1])
    return isinstance(source, np.ndarray | MarketData)


def _is_dated(table: Sheet) -> bool:
    """Whether dates say when weights apply, and not when a bond matures or a file was made."""
    sized = sized_columns(table) if label_columns(table) else {}
    if not sized:
        return bool(date_columns(table))
    called_date = any(meaning(table.name(column)) == "date" for column in date_columns(table))
    return called_date and (has_several_dates(table) or list(sized) == ["weights"])


def _one_portfolio(table: Sheet, options: ReadOptions, assets: Collection[str]) -> Holdings:
    sized = sized_columns(table)
    others = {kind: columns for kind, columns in sized.items() if kind != "weights"}
    if "weights" not in sized and "quantities" in sized:
        return holdings_in(table, others, options, assets)
    # The notes on a reading that is given up must not stay.
    trial = replace(table, decisions=list(table.decisions))
    column = amount_column(trial, sized.get("weights") or sized.get("values", []), "'weight'")
    if meaning(table.name(column)) in ("price", "close"):
        raise InputError(
            f"{table.origin} holds {table.name(column)!r}, not weights. "
            "Give the columns asset and weight."
        )
    counts = sized.get("quantities", [None])[0]
    try:
        found, signs = read_positions(trial, column, "weights", options, assets, counts)
        parts = np.append(found.amounts, found.cash)[None]
        fractions = _normalise(trial, parts, signs, [""])[0]
    except InputError:
        if not others:
            raise
        if "weights" in sized:
            table.note(f"the column {table.name(column)!r} does not make one whole portfolio.")
        return holdings_in(table, others, options, assets)
    return weights_with_cash(trial, found, fractions)


def _dated_weights(table: Table, options: ReadOptions) -> pd.DataFrame:
    long = table.find("weight") if label_columns(table) else []
    panel = read_panels(table, replace(options, field=table.name(long[0]) if long else None))[0]
    index, panel = by_day(panel)
    names, values = panel.names, panel.values
    if (values < 0).any():
        row, at = np.argwhere(values < 0)[0]
        raise refuse_short(panel.place(row, at), names[at], values[row, at])
    if np.isnan(values).any():
        table.note("an asset without a weight on a date holds nothing on it.")
    values = np.nan_to_num(values)
    adds_up = np.allclose(values[:, -1], values[:, :-1].sum(axis=1), rtol=0.005)
    # Of two equal weights, each is the sum of the others without being a total.
    if meaning(names[-1]) == "total" and adds_up and values[0, -1] not in (0.5, 50):
        table.note(f"skipped the column {names[-1]!r}.")
        names, values = names[:-1], values[:, :-1]
    places = [f" on {label(date)}" for date in index]
    weights = pd.DataFrame(_normalise(table, values, panel.percent_signs, places), index, names)
    weights.attrs["notes"] = table.notes
    return weights


def _normalise(table: Table, values: np.ndarray, signs: bool, places: list[str]) -> np.ndarray:
    """Turn rows of weights into fractions that sum to exactly 1."""
    scale = 100 if signs or abs(np.median(values.sum(axis=1)) - 100) <= 2 else 1
    if scale == 100:
        table.note("read the weights as percent.")
    fractions = values / scale
    totals = fractions.sum(axis=1)
    off = np.flatnonzero(np.abs(totals - 1) > EXACT)
    for row in off:
        # Two weights that sum to 1 still do so when rounded, so 0.5 and 0.49 are a slip.
        share = 1 if np.count_nonzero(fractions[row]) > 2 else 0.5
        if abs(totals[row] - 1) > share * tolerance(fractions[row]):
            raise InputError(
                f"The weights in {table.origin}{places[row]} sum to {totals[row] * scale:.6g}, "
                f"not {scale}. Correct them, or give the rest to 'cash'."
            )
    if not len(off):
        return fractions
    worst = totals[np.abs(totals - 1).argmax()]
    table.note(f"the weights sum to {worst:.8g} through rounding, and were scaled to 1.")
    return fractions / totals[:, None]
