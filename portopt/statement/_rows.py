"""A statement's figures by asset, and the day of the market data whose prices they are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators import Array
from portopt.data import CurrencyError, Holdings, MarketData, Row, RowKind, Statement

#: A statement this many calendar days old is searched for day by day. An older one, up to a year
#: of rows, is recognised only where its prices are the data's own.
_RECENT_DAYS, _OLDEST_ROWS = 35, 260
#: Prices this close are the same close, but for rounding.
_SAME_PRICE = 2e-4
#: The least gap that is doubtful and that is a break, each with its multiple of daily volatility.
#: Where other rows pin the statement to one close, only accrued income explains a gap.
_DOUBT, _BREAK_IF_PINNED, _BREAK = (0.03, 3), (0.08, 4), (0.2, 6)
#: Just short of a 3-for-2 split, which no volatility excuses.
LARGEST_MOVE = float(np.log(1.45))
#: The gap between pence and pounds, or a price in percent of nominal and its worth.
LOG_100 = float(np.log(100))
#: Totals and weights agree with the rows within this share.
ROUNDING = 0.005


def statement_of(holdings: Holdings) -> Statement:
    return holdings.statement or Statement("the holdings", ())


def held_rows(holdings: Holdings, assets: Sequence[str] | pd.Index) -> list[Row]:
    """Return a row for each of ``assets`` that is held, with its lots added up."""
    lots: dict[str, list[Row]] = {}
    for row in statement_of(holdings).of(RowKind.POSITION):
        lots.setdefault(row.name, []).append(row)
    counts = holdings.amounts if holdings.kind == "quantities" else holdings.units
    units, known, rows = {} if counts is None else counts.dropna().to_dict(), set(assets), []
    for name, amount in holdings.amounts.items():
        if name not in known or not (amount or units.get(name)):
            continue
        first, *others = own = lots.get(name) or [Row("The holdings", name, RowKind.POSITION)]
        marks = {(x.currency, x.value_currency) for x in own}
        if len(marks) > 1 and name not in units and holdings.kind == "values":
            raise CurrencyError(
                f"{others[-1].place}: the lots of {name} are in different currencies. Give one "
                "row with their sum."
            )
        weights = [x.weight for x in own if x.weight is not None]
        row = replace(
            first,
            units=units.get(name),
            value=amount if holdings.kind == "values" else None,
            # Lots at different prices state what each cost.
            price=first.price if all(x.price == first.price for x in others) else None,
            weight=sum(weights) if len(weights) == len(own) else None,
        )
        rows.append(row)
    return rows


def per_unit(row: Row) -> float:
    """Return the stated value of one unit, or NaN."""
    return row.value / row.units if row.value and row.units else np.nan


def stated_price(row: Row) -> float:
    return row.price if row.price and row.price > 0 else np.nan


def adds_up(statement: Statement, rows: Sequence[Row], values: Array) -> bool:
    """Whether the statement's weights or a total show that ``values`` are in one currency."""
    weights = np.array([row.weight for row in rows], dtype=float)
    if len(rows) > 1 and weights.sum() > 0:
        return bool(np.abs(values / values.sum() - weights / weights.sum()).max() <= ROUNDING)
    sums = values.sum() + np.array([0.0, sum(statement.balances().values())])
    totals = (row.value for row in statement.of(RowKind.TOTAL) if row.value)
    return any(np.isclose(sums, total, rtol=_SAME_PRICE).any() for total in totals)


def recent(prices: pd.DataFrame, rows: Sequence[Row]) -> pd.DataFrame:
    """Return the prices of ``rows`` on each day that a statement could be of."""
    return prices[[row.name for row in rows]].ffill().iloc[-_OLDEST_ROWS:]


def nearest(*gaps: Array) -> Array:
    """Return the gap that is nearest to zero in each place, passing over NaN."""
    stacked = np.array(np.broadcast_arrays(*gaps))
    at = np.nan_to_num(np.abs(stacked), nan=np.inf).argmin(axis=0)
    return np.take_along_axis(stacked, at[None], axis=0)[0]


class Dating(NamedTuple):
    """The row ``day`` of `recent` prices that fits a statement best.

    It is ``pinned`` if half of the statement's prices are that day's own. ``doubt`` and ``limit``
    are the log gaps of each asset from which a price is doubtful, and is a break.
    """

    day: int
    pinned: bool
    doubt: Array
    limit: Array


def dating(
    gaps: Array, prices: pd.DataFrame, market: MarketData, date: pd.Timestamp | None
) -> Dating:
    """``gaps`` are the logs of the statement's prices over the `recent` ones, or NaN.

    A statement from an earlier day fits that day in every row at once. Another currency, pence or
    a split leaves some rows off on every day.
    """
    sizes, index = np.abs(gaps), prices.index
    stated, same = np.isfinite(sizes[-1]).sum(), (sizes <= _SAME_PRICE).sum(axis=1)
    # Among so many days, one price alone often recurs by chance.
    pinned = 2 * same >= max(stated, 4)
    pinned[-1] = 2 * same[-1] >= max(stated, 1)
    likely = np.arange(len(index)) >= len(index) - _RECENT_DAYS
    if isinstance(index, pd.DatetimeIndex):
        oldest = index[-1] - pd.Timedelta(days=_RECENT_DAYS)
        likely = index >= min(oldest, date or oldest)
        likely[max(likely.argmax() - 1, 0)] = True
    candidates = pinned & (likely | (same == stated))
    misfit = np.fmin(sizes, LARGEST_MOVE)[:, np.isfinite(sizes[-1])].sum(axis=1)
    misfit[~(candidates if candidates.any() else likely)] = np.inf
    day = len(index) - 1 - int(misfit[::-1].argmin())
    # The median, so that an unadjusted split does not excuse itself.
    moves = np.median(np.abs(np.nan_to_num(market.returns.iloc[-60:][prices.columns])), axis=0)
    doubt, limit = (
        np.clip(multiple * 1.5 * moves, least, LARGEST_MOVE)
        for least, multiple in (_DOUBT, _BREAK_IF_PINNED if pinned[day] else _BREAK)
    )
    doubt = np.full(len(doubt), _DOUBT[0]) if pinned[day] else doubt
    return Dating(day, bool(pinned[day]), doubt, limit)
