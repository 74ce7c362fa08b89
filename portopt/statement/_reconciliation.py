"""Compares a statement with the market data, and with its own weights and total."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators import Array, Mask
from portopt._wording import counted, listed
from portopt.data import PriceKind, Row, RowKind, Statement, possible_codes
from portopt.statement._checks import Check, Outcome
from portopt.statement._money import Converter
from portopt.statement._rows import (
    LARGEST_MOVE,
    LOG_100,
    ROUNDING,
    Dating,
    dating,
    nearest,
    per_unit,
    recent,
    stated_price,
    statement_of,
)

_REMEDY = (
    "After a split, correct the units and the price. For pence, percent of nominal or another "
    "currency, give --securities, with --base-currency and --fx. For an index or an adjusted "
    "series, give the traded closes."
)
_SPLITS = np.array([2.0, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
#: A stated weight that is this far from the holding's is doubtful.
_WEIGHT_DOUBT = 0.02


class Pricing(NamedTuple):
    """By row: the worth of a unit by the statement over that by the data, NaN if it has none.

    That ratio ``rescales`` a series at which nothing trades, and is a ``broken`` row's error.
    ``splits`` are the factors by which the units have been split since the statement.
    """

    ratios: Array
    rescales: Mask
    broken: Mask
    splits: Array
    checks: list[Check]


def against_market(money: Converter, unit_values: pd.DataFrame | None, stale: Mask) -> Pricing:
    """Compare what each row makes a unit worth with the data, on the day that fits best.

    A ``stale`` row gets no order, and may well have been marked down since its last price.
    """
    rows, market, date = money.rows, money.market, statement_of(money.holdings).date
    nothing = np.zeros(len(rows), dtype=bool)
    if unit_values is None or not any(per_unit(x) > 0 or stated_price(x) > 0 for x in rows):
        return Pricing(np.full(len(rows), np.nan), nothing, nothing, np.ones(len(rows)), [])
    prices = recent(unit_values, rows)
    of_value, of_price = _gaps(money, prices)
    kinds = np.array([market.quotation(row.name).kind for row in rows])
    index, adjusted = kinds == PriceKind.INDEX, kinds == PriceKind.ADJUSTED
    found = dating(np.where(index, np.nan, nearest(of_value, of_price)), prices, market, date)
    gaps = np.where(np.isnan(of_value), of_price, of_value)
    own, current = _on_stated_day(gaps, prices.index, found, date)
    # Since an earlier statement a dividend may have gone, and the last adjusted price is the close.
    rescales = index | (adjusted & current & (own > 0) & (own < LARGEST_MOVE))
    rescales &= np.isfinite(own) & (np.abs(own) > 1e-4)
    gap = np.where(rescales, own, gaps[found.day])
    # A price may be of the day before or after, where markets close at different times.
    near = nearest(*gaps[max(found.day - 1, 0) : found.day + 2])
    near = np.where(np.abs(near) <= 2 * ROUNDING, near, gap) if found.pinned else near
    sizes = np.where(rescales, np.nan, np.abs(near))
    off = sizes > _limits(np.where(rescales, 0.0, sizes), np.isnan(of_value[-1]), found)
    # A split leaves the row's price off as well. If that fits, its units or its value are wrong.
    price_fits = np.abs(of_price[found.day]) < np.abs(gap) / 2
    may_be_split = off & ~stale & np.isfinite(of_value[-1]) & ~price_fits
    splits = np.where(may_be_split, _split_ratios(gap, found), 1.0)
    pricing = Pricing(np.exp(gap), rescales, off & (splits == 1), splits, [])

    day = prices.index[found.day]
    when = f"{day:%Y-%m-%d}" if isinstance(day, pd.Timestamp) else f"row {day}"
    checks = _breaks(money, pricing, stale, price_fits, when)
    if not (checks or found.pinned or rescales.any()):
        checks = _common_factor(gaps[-25:], money)
    checks = checks or _doubts(rows, pricing, (sizes > found.doubt) & ~off, when)
    checks = [*checks, *_splits(rows, splits)] or _agreement(sizes[np.isfinite(sizes)], when)
    if rescales.any():
        names = listed(compress((row.name for row in rows), rescales))
        detail = f"The data has no close for {names}, so the holdings' own prices are used."
        far = (rescales & adjusted & (gap > found.limit)).any()
        checks.append(Check("prices", Outcome.DOUBT if far else Outcome.AGREES, detail))
    return pricing._replace(checks=checks)


def _on_stated_day(
    gaps: Array, days: pd.Index, found: Dating, date: pd.Timestamp | None
) -> tuple[Array, bool]:
    """Return the gaps of the day that the statement is of, and whether that is the last."""
    last = len(days) - 1
    if date is not None and isinstance(days, pd.DatetimeIndex):
        day = max(int(days.searchsorted(date, side="right")) - 1, 0)
    else:
        day = found.day if found.pinned else last
    return gaps[day], day == last and (date is None or date <= days[-1])


def _split_ratios(gap: Array, found: Dating) -> Array:
    """Return 1, or the usual split by which a value is off. It is then that of the new units."""
    misses = np.abs(np.abs(gap)[:, None] - np.log(_SPLITS))
    exact = misses.min(axis=1) < (0.002 if found.pinned else 0.02)
    return np.where(exact, _SPLITS[misses.argmin(axis=1)] ** np.sign(gap), 1.0)


def _breaks(
    money: Converter, pricing: Pricing, stale: Mask, price_fits: Mask, when: str
) -> list[Check]:
    found = []
    for at in np.flatnonzero(pricing.broken).tolist():
        row, remedy = money.rows[at], _REMEDY
        stated, quoted = (
            row.price_currency or row.currency,
            money.market.quotation(row.name).currency,
        )
        if stated and quoted and quoted not in possible_codes(stated):
            remedy = (
                f"The row is in {stated}, and the data's prices are taken to be in {quoted}. "
                "Correct the row, or its currency in --securities."
            )
        elif price_fits[at]:
            remedy = "The row's own price fits, so check its units, and the currency of its value."
        detail = (
            f"{row.place}: a unit of {row.name} is worth {pricing.ratios[at]:.3g} times what the "
            f"data's price of {when} makes it. {remedy}"
        )
        found.append(Check("prices", Outcome.DOUBT if stale[at] else Outcome.BREAK, detail))
    return found


def _doubts(rows: Sequence[Row], pricing: Pricing, doubtful: Mask, when: str) -> list[Check]:
    if not doubtful.any():
        return []
    ratios = (f"{row.name} {x:.3g}" for row, x in zip(rows, pricing.ratios, strict=True))
    detail = (
        f"The holdings' prices are not the data's of {when}, the day that fits best; their "
        f"ratios are {listed(compress(ratios, doubtful))}. The data's are used. Look for a split "
        "or another currency."
    )
    return [Check("prices", Outcome.DOUBT, detail)]


def _splits(rows: Sequence[Row], splits: Array) -> Iterator[Check]:
    for at in np.flatnonzero(splits != 1).tolist():
        detail = (
            f"{rows[at].place}: a unit of {rows[at].name} is worth {splits[at]:.3g} times the "
            "data's price, as before a split. The orders count new units; check them, and "
            "correct the row."
        )
        yield Check("prices", Outcome.DOUBT, detail)


def _agreement(sizes: Array, when: str) -> list[Check]:
    if not len(sizes):
        return []
    fit = "are" if sizes.max() <= ROUNDING else "are near"
    detail = f"The prices of {counted(len(sizes), 'holding')} {fit} the data's of {when}."
    return [Check("prices", Outcome.AGREES, detail)]


def _gaps(money: Converter, prices: pd.DataFrame) -> tuple[Array, Array]:
    """Return the logs of each row's value per unit, and of its price, over the data's unit value.

    A figure without a mark is read in whichever of the row's currencies fits best.
    """
    rates: dict[str | None, Array] = {}

    def gap(figure: float, marks: set[str | None], data: Array) -> Array:
        for mark in marks - set(rates):
            rates[mark] = money.rates(mark, prices.index)
        return nearest(*(np.log(figure * rates[mark] / data) for mark in marks))

    values, quotes = [], []
    for row, data in zip(money.rows, prices.to_numpy().T, strict=True):
        quotation = money.market.quotation(row.name)
        marks = set(money.readings(row))
        values.append(gap(per_unit(row), {row.value_currency} - {None} or marks, data))
        marks = {row.price_currency} - {None} or {*marks, quotation.currency}
        quote = gap(stated_price(row) * quotation.multiplier, marks, data)
        # Statements write pence without saying so.
        quotes.append(np.where(np.abs(quote - LOG_100) < 0.2, quote - LOG_100, quote))
    return np.array(values).T, np.array(quotes).T


def _limits(sizes: Array, price_only: Mask, found: Dating) -> Array:
    """Return the gaps that are breaks. Where most rows are off, no day can be told.

    The statement may then be of a day that the data lacks, or its prices may be what was paid.
    """
    off = (sizes > found.limit).sum()
    if found.pinned or off < 2 or 2 * off <= np.isfinite(sizes).sum():
        return found.limit
    return np.where(price_only, np.log(50), LARGEST_MOVE)


def _common_factor(gaps: Array, money: Converter) -> list[Check]:
    """Find all rows off by one factor, which no market's move does. Only cash is then misread."""
    gaps = gaps[:, np.isfinite(gaps).all(axis=0)]
    if gaps.shape[1] < 3:
        return []
    steadiest = gaps[np.ptp(gaps, axis=1).argmin()]
    if np.ptp(steadiest) > 5e-4 or abs(steadiest[0]) < 0.02:
        return []
    detail = (
        f"Every row of {statement_of(money.holdings).origin} is worth {np.exp(steadiest[0]):.4g} "
        "times what the data's price makes it, as if in another currency. Give the data's with "
        "--securities, the fund's with --base-currency, and exchange rates with --fx."
    )
    return [Check("prices", Outcome.BREAK if any(money.cash().values()) else Outcome.DOUBT, detail)]


def against_itself(
    statement: Statement, rows: Sequence[Row], values: Array, cash: float
) -> Iterator[Check]:
    """Compare the rows' ``values``, in one currency, with their weights and with the total."""
    weights = np.array([row.weight for row in rows], dtype=float)
    if len(rows) > 1 and weights.sum() > 0 and values.sum() > 0:
        yield _weights(rows, values / values.sum(), weights / weights.sum())
    totals = [row for row in statement.of(RowKind.TOTAL) if row.value]
    if totals and len(rows) == len({x.name for x in statement.of(RowKind.POSITION) if x.value}):
        # The largest, since the others are subtotals. Any cost or gain is smaller, or says so.
        total = max(totals, key=lambda row: (row.value or 0) * ("cost" not in row.name.casefold()))
        stated, whole = total.value or 0.0, values.sum() + cash
        if np.isclose([whole, values.sum(), whole - min(cash, 0)], stated, rtol=2 * ROUNDING).any():
            yield Check("total", Outcome.AGREES, f"The rows add up to the stated {stated:,.2f}.")
        elif stated > whole:
            detail = (
                f"{total.place} states {stated:,.2f}, but the rows and the cash add up to "
                f"{whole:,.2f}. Look for a missing row, or values in another currency."
            )
            yield Check("total", Outcome.DOUBT, detail)


def _weights(rows: Sequence[Row], held: Array, stated: Array) -> Check:
    worst = int(np.abs(held - stated).argmax())
    if abs(held[worst] - stated[worst]) <= _WEIGHT_DOUBT:
        return Check("weights", Outcome.AGREES, "The rows' values give their stated weights.")
    # The weights may be targets. But then no two rows would be in exact proportion to them.
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.log(held / stated)
        alike = np.abs(gaps[:, None] - gaps) <= 1e-3
        agreed = alike.sum(axis=1).argmax()
        off = np.nan_to_num(np.abs(gaps - gaps[agreed]), posinf=0.0)
    broken = 2 * alike[agreed].sum() >= max(len(rows), 4) and off.max() > LARGEST_MOVE
    at = int(off.argmax()) if broken else worst
    detail = (
        f"{rows[at].place}: {rows[at].name} has a stated weight of {stated[at]:.1%}, but its value "
        f"makes it {held[at]:.1%}. If that is in another currency, add a column 'currency', and "
        "give --base-currency and --fx. If the weights are targets, give --columns weight=."
    )
    return Check("weights", Outcome.BREAK if broken else Outcome.DOUBT, detail)
