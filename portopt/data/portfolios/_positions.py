"""Turn a table of positions into a statement, and add up its lots and its cash."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.money._currencies import agree, currency_code, currency_mark
from portopt.data.portfolios._cash import is_cash, is_dollar_fund, is_money_fund, with_balance
from portopt.data.portfolios._layout import Sheet
from portopt.data.portfolios._row_reader import RowReader
from portopt.data.portfolios._statement import Holdings, Row, RowKind, Statement
from portopt.data.portfolios._summary import date_of, rows_around
from portopt.data.tables._numbers import glance, holds_numbers
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._words import clean_name, meaning, says_percent

_MONEY = (RowKind.CASH, RowKind.ACCRUAL)


def read_positions(
    table: Sheet,
    column: int,
    kind: str,
    options: ReadOptions,
    assets: Collection[str],
    counts: int | None = None,
) -> tuple[Holdings, bool]:
    """Return the amounts in ``column`` as written, and whether they have percent signs.

    ``kind`` is "values", "quantities", "weights" or "forecasts", which may be negative and have
    no cash or lots. ``counts`` is a column of quantities.
    """
    reader = RowReader(table, column, kind, options.decimal, assets, counts)
    kinds = reader.kinds()
    rows = list(_rows(reader, kinds))
    if not reader.relative:
        rows = rows_around(table, rows, options.decimal) + rows
    taken = [row for row in rows if row.kind in _MONEY]
    # The name that the manual asks for takes no decision.
    if {row.name for row in taken} - {"cash"}:
        table.note(f"took {listed(map(_described, taken), 8)} as cash.")
    held = [at for at in kinds if kinds[at] is RowKind.POSITION]
    others = (c for c in range(len(table.columns)) if c != column and holds_numbers(table, c))
    unknown = {table.name(c): c for c in others if not meaning(table.name(c))}
    figures = {name: glance(table, c, np.array(held, dtype=int)) for name, c in unknown.items()}
    whole = tuple(name for name, x in figures.items() if ((x >= 0) & (x % 1 == 0)).all())
    date = date_of(table, options.dayfirst)
    statement = Statement(table.origin, tuple(rows), date, tuple(unknown), whole)
    if reader.relative:
        cash = float(reader.amounts[[at for at in kinds if kinds[at] in _MONEY]].sum())
    else:
        cash = _cash(table, statement)

    names = pd.Index([reader.names[at] for at in held], name="asset", dtype=object)

    def by_asset(cells: np.ndarray) -> pd.Series:
        lots = pd.Series(cells[held], names)
        complete = lots.notna().groupby(level=0, sort=False).all()
        return lots.groupby(level=0, sort=False).sum().where(complete)

    units = by_asset(reader.units) if kind == "values" and counts is not None else None
    found = Holdings(kind, by_asset(reader.amounts), (), units, cash, statement)
    return found, reader.percent_signs


def _rows(reader: RowReader, kinds: dict[int, RowKind]) -> Iterator[Row]:
    """Yield the table's rows with their figures and currencies."""
    table, columns = reader.table, reader.columns
    figures = reader.figures | {"weight": _fractions(reader, kinds)}
    headed = {x: currency_mark(table.name(columns[x])) for x in ("price", "value") if x in columns}
    currencies = table.find("currency")[:1]
    for at, kind in kinds.items():
        stated: dict[str, Any] = {x: float(y[at]) for x, y in figures.items() if np.isfinite(y[at])}
        for field, mark in headed.items():
            stated[f"{field}_currency"] = currency_mark(table.columns[columns[field]][at]) or mark
        for cell in (clean_name(table.columns[column][at]) for column in currencies):
            stated["currency"] = currency_code(cell) or currency_mark(cell)
        row = Row(table.row_place(table.lines[at]), reader.title(at), kind, **stated)
        if kind in _MONEY and not reader.relative:
            fund = any(map(is_money_fund, reader.texts(at))) and not is_cash(row.name)
            if fund and row.value is None and row.price is None and not is_dollar_fund(row.name):
                raise InputError(
                    f"{row.place}: {row.name!r} is a money fund without a price. Add a column "
                    "'value', or give its worth as a row 'cash'."
                )
            row = with_balance(row, fund=fund)
        yield row


def _fractions(reader: RowReader, kinds: dict[int, RowKind]) -> np.ndarray:
    """Return the stated weights as fractions."""
    table, weights = reader.table, reader.figures["weight"]
    if (column := reader.columns.get("weight")) is None:
        return weights
    total = np.nansum(weights[[at for at in kinds if kinds[at] is not RowKind.TOTAL]])
    marked = any(says_percent(str(text)) for text in (table.name(column), *table.sample(column)))
    return weights / 100 if total > 2 or (marked and abs(total - 1) > 0.02) else weights


def _cash(table: Sheet, statement: Statement) -> float:
    """Add up cash and accruals. In several currencies they have no sum, and give NaN."""
    balances = {currency: x for currency, x in statement.balances().items() if x}
    named = [currency for currency in balances if currency]
    if named and None in balances:
        table.note(f"has cash in {listed(named)} beside cash that names no currency.")
    return sum(balances.values(), 0.0) if agree(*named) else np.nan


def _described(row: Row) -> str:
    if row.balance is None:
        return repr(row.name)
    return f"{row.name!r} ({row.balance.amount:,.2f} {row.balance.currency or ''}".rstrip() + ")"
