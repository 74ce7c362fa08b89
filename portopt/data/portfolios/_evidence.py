"""Gather the figures that a statement gives, in its table and around it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.market._companions import read_leniently
from portopt.data.money._currencies import currency_code, currency_mark, possible_codes
from portopt.data.portfolios._cash import (
    currency_named,
    is_accrual,
    is_cash,
    is_currency,
    is_payable,
)
from portopt.data.portfolios._layout import Sheet
from portopt.data.portfolios._listing import price_column
from portopt.data.portfolios._statement import Money, Row, RowKind
from portopt.data.tables._cells import is_date, is_number
from portopt.data.tables._dates import parse_day, read_dates
from portopt.data.tables._numbers import holds_numbers, read_numbers
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._rows import Line
from portopt.data.tables._words import clean_name, meaning, says_percent, squash

# Headers that only statements have, as `squash` leaves them.
_RATE = r"fx(rate)?(tobase)?|exchangerate|wechselkurs|devisenkurs"
_WEIGHT = r"(percent|pct)?of(nav|account|total)"
_BALANCE = re.compile(r"(?i)((current|closing|ending) )?total")
_WITH_SECURITIES = re.compile(r"(?i)(&|\+|and) (securities|investments|stocks?|shares|holdings)")
_DAY = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|\w{3,9} \d\d?, \d{4}|\d\d? \w{3,9} \d{4}")
_LONGEST_TITLE = 100  # longer text is small print, whose dates are not the statement's


def table_rows(
    sheet: Sheet,
    names: list[str],
    kinds: dict[int, RowKind],
    columns: dict[str, int | None],
    decimal: str | None,
) -> list[Row]:
    """Return the rows in ``kinds``. ``columns`` has those of "units", "value" and "weight"."""
    columns = columns | {
        "price": price_column(sheet),
        "weight": _column(sheet, _WEIGHT) if columns["weight"] is None else columns["weight"],
        "rate": sheet.find("rate")[0] if "rate" in sheet.named else _column(sheet, _RATE),
        "multiplier": _column(sheet, "mult(iplier)?"),
    }
    found = {role: column for role, column in columns.items() if column is not None}
    rows = np.array(list(kinds), dtype=int)
    figures = {role: read_leniently(sheet, [c], decimal, rows)[:, 0] for role, c in found.items()}
    if "weight" in found:
        held = [kind is not RowKind.TOTAL for kind in kinds.values()]
        texts = [sheet.name(found["weight"]), *map(str, sheet.sample(found["weight"]))]
        total = np.nansum(figures["weight"][held])
        if total > 2 or (any(map(says_percent, texts)) and abs(total - 1) > 0.02):
            figures["weight"] = figures["weight"] / 100
    currencies = next(iter(sheet.find("currency")), _column(sheet, "currencyprimary"))
    marked = {role: found[role] for role in ("price", "value") if role in found}
    headed = {role: currency_mark(sheet.name(column)) for role, column in marked.items()}
    made = []
    for at, (row, kind) in enumerate(kinds.items()):
        cell = "" if currencies is None else clean_name(sheet.columns[currencies][row])
        cells: dict = {role: float(x[at]) for role, x in figures.items() if np.isfinite(x[at])}
        for role, column in marked.items():
            cells[f"{role}_currency"] = currency_mark(sheet.columns[column][row]) or headed[role]
        cells["currency"] = currency_code(cell) or currency_mark(cell)
        made.append(_row(sheet, sheet.lines[row], names[row], kind, **cells))
    return made


def other_figures(sheet: Sheet, read: list[int | None]) -> tuple[str, ...]:
    """Return the headers of the columns of numbers that are neither ``read`` nor known."""
    read = [*read, _column(sheet, _RATE), _column(sheet, _WEIGHT)]
    others = (at for at in range(len(sheet.columns)) if at not in read and holds_numbers(sheet, at))
    return tuple(name for name in map(sheet.name, others) if not meaning(name))


def _column(sheet: Sheet, pattern: str) -> int | None:
    names = map(sheet.name, range(len(sheet.columns)))
    return next((at for at, name in enumerate(names) if re.fullmatch(pattern, squash(name))), None)


def _row(sheet: Sheet, line: object, name: str, kind: RowKind, **cells: object) -> Row:
    line = line.item() if isinstance(line, np.generic) else line
    return Row(line, f"{sheet.subject}, {sheet.row_word} {line}", name, kind, **cells)  # type: ignore[arg-type]


def with_balance(row: Row, *, fund: bool = False) -> Row:
    """Say how much money a row of cash or an accrual is. A money ``fund`` has units of its own."""
    named = currency_named(row.name) or currency_mark(row.name)
    if row.value is not None:
        amount, mark, own = row.value, row.value_currency, row.currency or named
    else:
        price = row.price if row.price and row.price > 0 else 1.0
        amount, own = (row.units or 0.0) * price, named or row.currency
        mark = None if price == 1 else row.price_currency
    # Cash whose worth differs from its units has been converted by the statement itself.
    if not fund and row.units and abs(amount / row.units - 1) > 1e-4:
        own = None
    currency = own if mark is None or own in possible_codes(mark) else mark
    amount = -abs(amount) if row.kind is RowKind.ACCRUAL and is_payable(row.name) else amount
    return replace(row, currency=named or row.currency, balance=Money(amount, currency))


def rows_above(sheet: Sheet, table: list[Row], decimal: str | None) -> list[Row]:
    """Return the cash, accruals and totals above the table. What the table repeats is a total."""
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
    header = Line(0, [])
    for line in sheet.above:
        numbers = [at for at, cell in enumerate(line.cells) if is_number(cell)]
        if not numbers:
            header = line
            label, _, amount = clean_name(line.cells[0]).rpartition(":")
            if not is_number(amount.strip()):
                continue
            line, numbers = Line(line.number, [label, amount.strip()]), [1]
        labels = [clean_name(cell) for cell in line.cells[: numbers[0]] if cell != ""]
        if len(numbers) > 1 or "Header" in header.cells:
            heads = dict(enumerate(map(clean_name, header.cells)))
            numbers = [at for at in numbers if _BALANCE.fullmatch(heads.get(at, ""))][-1:]
        if not labels or not numbers or "%" in str(line.cells[numbers[0]]):
            continue
        name = labels[-1].rstrip(": ")
        if _WITH_SECURITIES.search(name):
            kind = RowKind.TOTAL
        elif is_accrual(name):
            kind = RowKind.ACCRUAL
        elif is_cash(name) and not is_currency(name):  # which would head an exchange rate
            kind = RowKind.CASH
        elif _is_total(name) or name.casefold().endswith(" value"):
            kind = RowKind.TOTAL
        else:
            continue
        cells = [*line.cells[numbers[0] :], ""]
        # With the table's cells beside it, which show the decimal mark.
        column, lines = np.array(cells[:1], dtype=object), np.array([line.number])
        alone = replace(sheet, columns=[column, *sheet.columns], lines=lines, header=[])
        value = float(read_numbers(alone, [0], decimal)[0][0, 0])
        mark = currency_mark(cells[0]) or currency_code(clean_name(cells[1]))
        yield _row(sheet, line.number, name, kind, value=value, value_currency=mark)


def date_of(sheet: Sheet, options: ReadOptions) -> pd.Timestamp | None:
    """Return the one day in a column of dates, else above the table, else below it."""
    for column in sheet.find("date"):
        cells = np.array([cell for cell in sheet.sample(column) if is_date(cell)], dtype=object)
        with suppress(InputError):
            alone = replace(sheet, columns=[cells], header=[], decisions=[])
            if len(cells):
                return pd.Timestamp(read_dates(alone, 0, options.dayfirst).local[0]).normalize()
    for lines in (sheet.above, [x for x in sheet.below if not any(map(is_number, x.cells))]):
        texts = [clean_name(cell) for line in lines for cell in line.cells]
        days = {day for text in texts if len(text) <= _LONGEST_TITLE for day in _DAY.findall(text)}
        if days := set(filter(is_date, days)):
            with suppress(InputError):
                found = set(map(parse_day, days))
                return found.pop() if len(found) == 1 else None
            break
    return None
