"""Read what a portfolio holds, as weights, money values or quantities."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.data.portfolios._layout import HOW_TO_NAME, Sheet
from portopt.data.portfolios._listing import (
    DETECT,
    Listing,
    amount_column,
    open_listing,
    sized_columns,
)
from portopt.data.portfolios._positions import read_positions
from portopt.data.portfolios._statement import Holdings
from portopt.data.tables._cells import is_date
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._words import meaning, says_percent

EXACT = 1e-9
_LEFT_OUT = 0.005  # funds publish weights without their accruals, which come to less than this


def read_holdings(
    source: Listing,
    options: ReadOptions = DETECT,
    assets: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
) -> Holdings:
    """Read current holdings as weights, money values or quantities, as the header says.

    Of several such columns, values are taken first, with any quantities beside them, and weights
    last. Without a header, amounts that sum to at most 1 are weights, and others are refused.
    ``assets`` are those of the market data: none of them is taken for cash or for a total.
    ``columns`` gives the header for any role, and the sheet, as `named_columns` returns them.
    """
    try:
        table = open_listing(source, options, columns)
        if has_several_dates(table):
            raise InputError(f"{table.origin} has holdings of several dates. Keep the latest only.")
        return holdings_in(table, sized_columns(table), options, assets)
    except InputError as error:
        path = os.path.expanduser(source) if isinstance(source, str | os.PathLike) else ""
        if os.path.isfile(path) or isinstance(source, pd.DataFrame):
            raise InputError(f"{error} {HOW_TO_NAME}") from None
        raise


def has_several_dates(table: Sheet) -> bool:
    """Whether the column that is called a date holds more than one."""
    return any(len(set(filter(_may_be_date, table.sample(c)))) > 1 for c in table.find("date"))


def _may_be_date(cell: object) -> bool:
    return is_date(cell) or not isinstance(cell, str) or cell[:1].isdigit()


def holdings_in(
    table: Sheet, sized: dict[str, list[int]], options: ReadOptions, assets: Collection[str]
) -> Holdings:
    """Read the first kind of column in ``sized``, or else the table's only numbers as weights."""
    kind = next(iter(sized), "weights")
    column = amount_column(table, sized.get(kind, []), "'value', 'quantity' or 'weight'")
    name, counts = table.name(column), sized.get("quantities", [None])[0]
    found, signs = read_positions(table, column, kind, options, assets, counts)
    if kind == "weights" or signs:
        return _as_weights(table, found, signs, name)
    if not (found.amounts.any() or found.cash):
        raise InputError(f"The holdings in {table.origin} are all zero. Leave them out.")
    if re.search(r"(?i)000|thousand|million", name):
        raise InputError(f"{table.origin} gives {name!r} in multiples. Give whole amounts.")
    table.note(f"read {name!r} as {kind}.")
    if found.units is not None:
        table.note("the quantities are valued at the data's last prices, where it has them.")
    return replace(found, notes=tuple(table.notes))


def _as_weights(table: Sheet, found: Holdings, signs: bool, header: str) -> Holdings:
    """Turn weights into fractions, of which any shortfall from 1 is cash."""
    parts, total = np.append(found.amounts, found.cash), found.amounts.sum() + found.cash
    labelled, slack = says_percent(header), tolerance(parts)
    if not signs and meaning(header) != "weight" and total > 1 + slack:
        raise InputError(
            f"The holdings in {table.origin} sum to {total:g}, and nothing says what they are. "
            "Give a column, or a Series, named 'weight', 'value' or 'quantity'."
        )
    if labelled and not signs and total < 1 - slack:
        raise InputError(
            f"The weights in {table.origin} are headed {header!r} but sum to {total:g}, which "
            f"could mean {total:g}% or {100 * total:g}%. Write them with percent signs."
        )
    if signs or (labelled and total > 1 + slack) or abs(total / 100 - 1) <= tolerance(parts / 100):
        parts, total, slack = parts / 100, total / 100, tolerance(parts / 100)
        table.note("read the weights as percent.")
    if total > 1 + slack:
        raise InputError(
            f"The weights in {table.origin} sum to {total:g}, which is more than 1. "
            "Write them as fractions, or with percent signs."
        )
    owing = found.cash < 0
    if owing and total < 1 - slack:
        # Taking the shortfall as cash would cancel the debt.
        raise InputError(
            f"The weights in {table.origin} sum to {total:g} with their negative cash. Give them "
            "as shares of what is left after it, so that they sum to 1, or give values."
        )
    if total > 1 + EXACT or (owing and total < 1 - EXACT):
        parts = parts / total
        table.note(f"the weights sum to {total:.6g} through rounding, and were scaled to 1.")
    elif total < 1 - EXACT:
        parts[-1] += 1 - total
        table.note(f"the weights sum to {total:.6g}; the rest is taken as cash.")
    return weights_with_cash(table, found, parts)


def weights_with_cash(table: Sheet, found: Holdings, fractions: np.ndarray) -> Holdings:
    """Label ``fractions``, which are those of the assets ``found`` and then of the cash."""
    amounts = pd.Series(fractions[:-1], found.amounts.index, name="weight")
    cash = float(fractions[-1])
    return Holdings("weights", amounts, tuple(table.notes), None, cash, found.statement)


def tolerance(fractions: np.ndarray) -> float:
    """How far from 1 weights may sum: half a last digit for each, but between 0.5% and 2%."""
    digits = next(
        (d for d in range(2, 7) if np.allclose(fractions, fractions.round(d), 0, 1e-12)), 6
    )
    rounding = 0.5 * 10.0**-digits * np.count_nonzero(fractions)
    return float(np.clip(rounding, _LEFT_OUT, 0.02)) + 1e-6
