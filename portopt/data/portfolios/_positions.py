"""Sort the rows of a positions file into assets, cash, totals and headings, and add up lots."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.money._currencies import agree
from portopt.data.portfolios._cash import (
    is_accrual,
    is_cash,
    is_dollar_fund,
    is_money_fund,
)
from portopt.data.portfolios._evidence import (
    date_of,
    other_figures,
    rows_above,
    table_rows,
    with_balance,
)
from portopt.data.portfolios._layout import Sheet
from portopt.data.portfolios._row_reader import RowReader
from portopt.data.portfolios._statement import Row, RowKind, Statement
from portopt.data.tables._options import ReadOptions


@dataclass(frozen=True)
class Positions:
    """Amounts by asset and the cash beside them, in the unit in which they were written."""

    amounts: pd.Series
    units: pd.Series | None
    cash: float
    percent_signs: bool
    statement: Statement

    @property
    def total(self) -> float:
        """The sum of the assets and the cash."""
        return float(self.amounts.sum()) + self.cash


def read_positions(
    table: Sheet,
    column: int,
    kind: str,
    options: ReadOptions,
    assets: Collection[str],
    counts: int | None = None,
) -> Positions:
    """Read ``column``, which holds "values", "quantities", "weights" or "forecasts".

    ``counts`` is a column of quantities. Forecasts may be negative, and have no cash or lots.
    Cash in several currencies has no sum, and is NaN.
    """
    rows = RowReader(table, column, options.decimal, assets, counts)
    cash = np.zeros(len(rows.names), dtype=bool) if kind == "forecasts" else rows.cash()
    if kind == "values":
        rows.count_cash_at_par(cash)
    kept = ~rows.headings(cash)
    kept &= ~rows.dated_lots(kept)
    totals = rows.totals(kept, cash)
    kept &= ~totals
    cash &= kept
    held = np.flatnonzero(kept & ~cash)
    rows.check(np.flatnonzero(kept), cash, signed=kind == "forecasts")
    rows.check_lots(held, kind)
    statement = _statement(rows, kind, kept, cash, totals, options)
    names = pd.Index([rows.names[row] for row in held], name="asset", dtype=object)

    def by_asset(cells: np.ndarray) -> pd.Series:
        lots = pd.Series(cells[held], names)
        complete = lots.notna().groupby(level=0, sort=False).all()
        return lots.groupby(level=0, sort=False).sum().where(complete)

    return Positions(
        by_asset(rows.amounts),
        by_asset(rows.units) if kind == "values" and counts is not None else None,
        float(rows.amounts[cash].sum()) if rows.are_shares(kind) else _cash_of(table, statement),
        rows.percent_signs,
        statement,
    )


def _cash_of(table: Sheet, statement: Statement) -> float:
    balances = {currency: x for currency, x in statement.balances().items() if x}
    named = [currency for currency in balances if currency]
    if named and None in balances:
        table.note(f"has cash in {listed(named)} beside cash that names no currency.")
    return sum(balances.values(), 0.0) if agree(*named) else np.nan


def _statement(
    source: RowReader,
    kind: str,
    kept: np.ndarray,
    cash: np.ndarray,
    totals: np.ndarray,
    options: ReadOptions,
) -> Statement:
    """Gather the evidence of the rows that were kept, of the totals, and of the lines above."""
    table, names = source.table, list(map(source.title, range(len(kept))))
    kinds = {
        row: RowKind.TOTAL if totals[row] else RowKind.POSITION
        for row in np.flatnonzero(kept | totals).tolist()
    }
    for row in np.flatnonzero(cash).tolist():
        kinds[row] = RowKind.ACCRUAL if is_accrual(names[row]) else RowKind.CASH
    others = [c for c in table.find("holding value", "value") if c != source.counts]
    columns = {
        "units": source.counts,
        "value": source.column if kind == "values" else next(iter(others), None),
        "weight": source.column
        if source.are_shares(kind)
        else next(iter(table.find("weight")), None),
    }
    rows = table_rows(table, names, kinds, columns, options.decimal)
    if not source.are_shares(kind):
        for at, row in enumerate(kinds):
            rows[at] = _with_balance(source, row, rows[at]) if cash[row] else rows[at]
        rows = rows_above(table, rows, options.decimal) + rows
    taken = [x for x in rows if x.kind in (RowKind.CASH, RowKind.ACCRUAL)]
    # The name that the manual asks for takes no decision.
    if {x.name for x in taken} - {"cash"}:
        table.note(f"took {listed(map(_described, taken), 8)} as cash.")
    unknown = other_figures(table, [source.column, *columns.values()])
    return Statement(table.origin, tuple(rows), date_of(table, options), unknown)


def _with_balance(source: RowReader, at: int, row: Row) -> Row:
    fund = any(map(is_money_fund, source.texts(at))) and not is_cash(row.name)
    if fund and row.value is None and row.price is None and not is_dollar_fund(row.name):
        raise InputError(
            f"{row.place}: {row.name!r} is a money fund without a price. Add a column "
            "'value', or give its worth as a row 'cash'."
        )
    return with_balance(row, fund=fund)


def _described(row: Row) -> str:
    if row.balance is None:
        return repr(row.name)
    return f"{row.name!r} ({row.balance.amount:,.2f} {row.balance.currency or ''}".rstrip() + ")"
