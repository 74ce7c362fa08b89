"""Open a table that has a row for each asset, and find its columns."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.money._currencies import currency_mark
from portopt.data.portfolios._layout import Sheet, open_sheet
from portopt.data.tables._cells import currency_of
from portopt.data.tables._dates import date_columns
from portopt.data.tables._numbers import glance, holds_numbers
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import as_pandas
from portopt.data.tables._table import Table
from portopt.data.tables._words import clean_name, squash

Listing: TypeAlias = Source | Mapping[str, float]

AnyTable = TypeVar("AnyTable", bound=Table)

DETECT = ReadOptions()


def open_listing(
    source: Listing, options: ReadOptions, columns: Mapping[str, str] | None = None
) -> Sheet:
    """Read a file, a frame or a mapping as a table in which a row may be an asset."""
    source = as_pandas(source)
    if isinstance(source, Mapping):
        source = pd.Series(dict(source), dtype=object)
    if isinstance(source, pd.Series) and source.index.dtype.kind in "iu":
        source = source.set_axis(source.index.astype(str))
    if isinstance(source, pd.Series) and not isinstance(source.index, pd.DatetimeIndex):
        source = source.rename_axis("asset") if source.index.nlevels == 1 else source
    return _upright(single_run(open_sheet(source, options, columns or {})))


def single_run(table: AnyTable) -> AnyTable:
    """Take the ``model`` and ``confidence`` columns off a backtest's file, if it holds one run."""
    at = [c for c in range(len(table.columns)) if table.name(c) in ("model", "confidence")]
    if not at:
        return table
    runs = dict.fromkeys(zip(*(map(clean_name, table.columns[c]) for c in at), strict=True))
    if len(runs) > 1:
        raise InputError(
            f"{table.origin} holds {len(runs)} runs ({listed(map(' at '.join, runs), 3)}). "
            "Keep the rows of one model and one confidence."
        )
    table.note(f"holds the run {' at '.join(next(iter(runs)))}.")
    kept = [column for column in range(len(table.columns)) if column not in at]
    return replace(
        table,
        header=[[row[column] for column in kept] for row in table.header],
        columns=[table.columns[column] for column in kept],
    )


def _upright(table: Sheet) -> Sheet:
    """Turn one row of numbers under their assets' names into a row for each asset."""
    if len(table.lines) > 1 or table.find("weight", "ticker") or not table.header:
        return table
    if date_columns(table) or not all(holds_numbers(table, c) for c in range(len(table.columns))):
        return table
    names = np.array(table.header[-1], dtype=object)
    cells = np.array([column[0] for column in table.columns], dtype=object)
    lines = np.repeat(table.lines, len(names))
    return replace(table, header=[["asset", ""]], columns=[names, cells], lines=lines)


def label_columns(table: Table, amounts: Collection[int] = ()) -> list[int]:
    """Return the columns that could name or describe the assets, tickers first."""
    taken = {*amounts, *date_columns(table)}
    text = [c for c in range(len(table.columns)) if c not in taken and not holds_numbers(table, c)]
    return list(dict.fromkeys(table.find("ticker", "name") + text))


def amount_column(table: Table, found: list[int], wanted: str) -> int:
    """Return the one column in ``found``, or else the table's only column of numbers."""
    if len(found) > 1:
        raise InputError(
            f"{table.origin} has both {table.name(found[0])!r} and {table.name(found[1])!r}. "
            "Keep only the column to use."
        )
    labels = label_columns(table)[:1]
    numeric = [c for c in range(len(table.columns)) if c not in labels and holds_numbers(table, c)]
    if not found and len(table.columns) == 2 and labels:
        return 1 - labels[0]
    if not found and len(numeric) != 1:
        names = map(table.name, range(len(table.columns)))
        raise InputError(
            f"{table.origin} needs a column 'asset' and a column {wanted}, with one row for "
            f"each asset. It has {listed(map(repr, filter(None, names)), 15) or 'no header'}."
        )
    column = (found or numeric)[0]
    if len(numeric) > 1:
        table.note(f"took the column {table.name(column)!r}.")
    return column


def price_columns(table: Table) -> list[int]:
    """Return the columns with the price of one unit, the likeliest first."""
    found = table.find("price", "close", "level", "unit price")
    return [c for c in found if table.sample(c, 1) and holds_numbers(table, c)]


def sized_columns(table: Table) -> dict[str, list[int]]:
    """Return the columns of ``values``, ``quantities`` and ``weights``, if they have any cell."""
    values, quantities, weights = (
        [column for column in table.find(*words) if table.sample(column, 1)]
        for words in (("value", "holding value"), ("quantity",), ("weight",))
    )
    # Some brokers say "amount" for money, and others for the number of units.
    amount = next((c for c in values if squash(table.name(c)) == "amount"), None)
    if amount is not None:
        others = [column for column in values if column != amount]
        if not quantities and (worth := _worth_of(table, amount)) is not None:
            table.note(f"{table.name(amount)!r} counts units: times the price, it gives the value.")
            values, quantities = others or [worth], [amount]
        elif others:
            values = others
        elif not quantities and _could_be_units(table, amount):
            doubt = f"{table.name(amount)!r} stands beside a price, so it could be units or money"
            if not weights:
                raise InputError(f"In {table.origin}, {doubt}. Rename it 'quantity' or 'value'.")
            table.note(f"{doubt}, and was left out.")
            values = []
    # Of "Value (local)" and "Value (EUR)", only the second says what it is in.
    marked = [column for column in values if currency_mark(table.name(column))]
    values = marked if len(marked) == 1 else values
    found = {"values": values, "quantities": quantities, "weights": weights}
    return {kind: columns for kind, columns in found.items() if columns}


def _worth_of(table: Table, counts: int) -> int | None:
    """Find the column that is, on most rows, ``counts`` times some other column."""
    rows = np.arange(min(len(table.lines), 50))
    units = glance(table, counts, rows)
    others = {c: glance(table, c, rows) for c in range(len(table.columns)) if c != counts}
    for price_at, price in others.items():
        # An exchange rate also turns one sum of money into another.
        if "rate" in table.name(price_at).casefold():
            continue
        priced = (units * price > 0) & (price != 1)
        for column, worth in others.items():
            fits = np.isclose(units * price, worth, rtol=0.005, atol=0)[priced]
            if column != price_at and 2 * fits.sum() > len(fits):
                return column
    return None


def _could_be_units(table: Table, column: int) -> bool:
    return bool(price_columns(table)) and not any(map(currency_of, table.sample(column)))
