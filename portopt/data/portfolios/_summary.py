"""Read what a statement says around its table: cash, accruals, totals and its date."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.money._currencies import CODES, currency_code, currency_mark
from portopt.data.portfolios._cash import (
    currency_named,
    is_accrual,
    is_cash,
    is_currency,
    with_balance,
)
from portopt.data.portfolios._layout import SECTION_HEADER, Sheet
from portopt.data.portfolios._statement import Row, RowKind
from portopt.data.tables._cells import is_date, is_number
from portopt.data.tables._dates import read_dates
from portopt.data.tables._numbers import read_numbers
from portopt.data.tables._table import Table
from portopt.data.tables._words import clean_name, meaning

_BALANCE = re.compile(r"(?i)((current|closing|ending) )?total")
_ACCOUNT_NUMBER = re.compile(r"(?i)(account|konto) \d( ?\d){5,}$")
_WITH_SECURITIES = re.compile(r"(?i)(&|\+|and) (securities|investments|stocks?|shares|holdings)")
_DAY = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\w{3,9} \d\d?, \d{4}|\d\d?\.? \w{3,9} \d{4}")
_SERIAL = re.compile(r"[45]\d{4}")  # a spreadsheet's number for a day from 2009 to 2064
_LONGEST_TITLE = 100  # longer text is small print, whose dates are not the statement's


def rows_around(sheet: Sheet, table: list[Row], decimal: str | None) -> list[Row]:
    """Return the cash, accruals and totals around the table. What the table repeats is a total."""
    found = list(_labelled_amounts(sheet, decimal))
    repeated = {row.kind for row in table}
    cash: dict[str | None, Row] = {}
    if RowKind.CASH not in repeated:
        for row in sorted(found, key=lambda row: not _is_total(row.name)):
            if row.kind is RowKind.CASH:
                first = cash.setdefault(currency_named(row.name) or row.value_currency, row)
                if first.value != row.value and _is_total(first.name) == _is_total(row.name):
                    raise InputError(
                        f"{row.place}: {listed(map(repr, (first.name, row.name)))} both state the "
                        "cash. Add a row 'cash' to the table, with the amount to use."
                    )
    accruals = [x for x in found if x.kind is RowKind.ACCRUAL and x.kind not in repeated]
    counted = [*cash.values(), *accruals]
    return [with_balance(x) if x in counted else replace(x, kind=RowKind.TOTAL) for x in found]


def _is_total(name: str) -> bool:
    return "total" in map(meaning, [name, *name.split()])


def _labelled_amounts(sheet: Sheet, decimal: str | None) -> Iterator[Row]:
    """Yield each line that has a label and one amount, or several under a header with a total."""
    header: list[str] = []
    # Lines of several cells below the table are another section, such as the day's transactions.
    footer = takewhile(lambda line: all(cell == "" for cell in line.cells[1:]), sheet.below)
    for number, cells in (*sheet.above, *footer):
        if not any(map(is_number, cells)):
            header = list(map(clean_name, cells))
            cells = [part.strip() for part in header[0].rsplit(":", 1)]  # "Cash: 500"
        numbers = [at for at, cell in enumerate(cells) if is_number(cell)]
        labels = [clean_name(cell) for cell in cells[: min(numbers, default=0)] if cell != ""]
        if len(numbers) > 1 or SECTION_HEADER in header:
            numbers = [at for at, x in enumerate(header) if at in numbers and _BALANCE.fullmatch(x)]
        # A currency may have a cell of its own, as in "Cash,EUR,500".
        name = " ".join(labels[-2:] if labels and labels[-1] in CODES else labels[-1:]).rstrip(": ")
        if not numbers or not (kind := _kind(name)):
            continue
        amount, beside, *_ = [*cells[numbers[-1] :], ""]
        if "%" in str(amount):
            continue
        if kind is RowKind.CASH and _ACCOUNT_NUMBER.search(f"{name} {clean_name(amount)}"):
            sheet.note(
                f"took {clean_name(amount)} in {sheet.row_word} {number} for the number of an "
                "account; if it is cash, add a row 'cash' to the table."
            )
            continue
        # With the table's cells beside it, which show the decimal mark.
        columns = [np.array([amount], dtype=object), *sheet.columns]
        alone = replace(sheet, columns=columns, lines=np.array([number]), header=[])
        value = float(read_numbers(alone, [0], decimal)[0][0, 0])
        mark = currency_mark(amount) or currency_code(clean_name(beside))
        yield Row(sheet.row_place(number), name, kind, value=value, value_currency=mark)


def _kind(label: str) -> RowKind | None:
    if _WITH_SECURITIES.search(label):
        return RowKind.TOTAL
    if is_accrual(label):
        return RowKind.ACCRUAL
    if is_cash(label) and not is_currency(label):  # which would head an exchange rate
        return RowKind.CASH
    return RowKind.TOTAL if _is_total(label) or label.casefold().endswith(" value") else None


def date_of(sheet: Sheet, dayfirst: bool | None) -> pd.Timestamp | None:
    """Return the one day in a column of dates, else above the table, else below it."""
    for column in sheet.find("date"):
        cells = [x for x in sheet.sample(column) if is_date(x) or _SERIAL.fullmatch(clean_name(x))]
        if day := _one_day(cells, dayfirst):
            return day
    for lines in (sheet.above, [x for x in sheet.below if not any(map(is_number, x.cells))]):
        texts = [clean_name(cell) for line in lines for cell in line.cells]
        days = [day for text in texts if len(text) <= _LONGEST_TITLE for day in _DAY.findall(text)]
        if days := list(filter(is_date, days)):
            return _one_day(days, None)
    return None


def _one_day(cells: Iterable[object], dayfirst: bool | None) -> pd.Timestamp | None:
    """Return the day that all these cells name, each in its own form, if that is clear."""
    tables = (Table("", [], [np.array([cell], dtype=object)], np.arange(1)) for cell in set(cells))
    try:
        days = {pd.Timestamp(read_dates(x, 0, dayfirst).local[0]).normalize() for x in tables}
    except InputError:
        return None
    return days.pop() if len(days) == 1 else None
