"""Holdings, and the statement that they come from, before anything is valued or judged."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import pandas as pd


class RowKind(StrEnum):
    """What a row of a statement stands for."""

    POSITION = "position"
    #: Cash or a money fund.
    CASH = "cash"
    #: Money that is owed by the fund or to it: a payable, a receivable, accrued fees or income.
    ACCRUAL = "accrual"
    #: A total or a subtotal, which holds nothing of its own.
    TOTAL = "total"


class Money(NamedTuple):
    """An amount. A ``currency`` of None is the one in which the statement is drawn up."""

    amount: float
    currency: str | None = None


@dataclass(frozen=True)
class Row:
    """A row's figures as written, with None for any that it does not give.

    Attributes
    ----------
    place
        Words such as "held.csv, line 3".
    weight
        A fraction, also where the statement has percent.
    rate
        The row's exchange rate, whichever way round the statement writes it.
    currency
        That of the holding, from a column of currencies or the name of a row of cash.
    price_currency, value_currency
        The mark on the figure itself or on its header: a code, or a shared sign such as "$".
    balance
        What a row of cash or an accrual adds to the fund, which is negative if it is owed.
    """

    place: str
    name: str
    kind: RowKind
    units: float | None = None
    price: float | None = None
    value: float | None = None
    weight: float | None = None
    rate: float | None = None
    currency: str | None = None
    price_currency: str | None = None
    value_currency: str | None = None
    balance: Money | None = None


@dataclass(frozen=True)
class Statement:
    """The rows of a statement, in its order, and its ``date`` if it gives one clearly.

    ``other_figures`` are the headers of the columns of numbers whose meaning is not known, and
    ``other_counts`` those among them with whole numbers, as a column of units has.
    """

    origin: str
    rows: tuple[Row, ...]
    date: pd.Timestamp | None = None
    other_figures: tuple[str, ...] = ()
    other_counts: tuple[str, ...] = ()

    def of(self, kind: RowKind) -> tuple[Row, ...]:
        """Return the rows of one kind."""
        return tuple(row for row in self.rows if row.kind is kind)

    def balances(self) -> dict[str | None, float]:
        """Add up cash and accruals by currency."""
        sums: dict[str | None, float] = {}
        for amount, currency in (row.balance for row in self.rows if row.balance):
            sums[currency] = sums.get(currency, 0.0) + amount
        return sums


@dataclass(frozen=True, eq=False)
class Holdings:
    """What a portfolio holds now.

    Attributes
    ----------
    kind
        ``"weights"`` (fractions), ``"values"`` (money) or ``"quantities"`` (shares or units).
    amounts
        The amount of each asset, with its lots added up. Cash is not among them.
    notes
        What was read and decided.
    units
        The quantities, where they are given beside values; NaN for an asset without one.
    cash
        Cash and accruals, negative if owed, and NaN if they are in several currencies. Beside
        weights it is the fraction that makes their sum 1.
    statement
        The rows that these figures add up, with all else that the source says.
    """

    kind: str
    amounts: pd.Series
    notes: tuple[str, ...] = ()
    units: pd.Series | None = None
    cash: float = 0.0
    statement: Statement | None = None
