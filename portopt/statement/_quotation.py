"""What a statement shows of how the data quotes its assets, where ``--securities`` is silent."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from portopt._wording import listed
from portopt.data import (
    CurrencyError,
    Holdings,
    MarketData,
    Row,
    Securities,
    Security,
    hundredth_of,
    major_unit,
    possible_codes,
)
from portopt.statement._rows import (
    LOG_100,
    ROUNDING,
    adds_up,
    dating,
    held_rows,
    nearest,
    per_unit,
    recent,
    stated_price,
    statement_of,
)

#: Exchange rates fixed at different hours differ by less than this.
_FIXING = 0.01


class Quoted(NamedTuple):
    """The data's ``currency`` for a row, or None for the statement's own.

    With ``hundredths``, only the figures show that a price is 100 times a unit's worth.
    """

    row: Row
    currency: str | None
    hundredths: bool = False


def quotations_in(holdings: Holdings, market: MarketData) -> list[Quoted]:
    """Find which of each row's figures the data's price is, and so which currency it is in.

    A row's currency alone does not settle that, since the data may have been converted already.
    """
    statement, rows = statement_of(holdings), held_rows(holdings, market.returns.columns)
    of_value = of_price = np.full(len(rows), np.nan)
    slack = np.zeros(len(rows))
    if rows and market.local_prices is not None:
        prices = recent(market.local_prices, rows)
        values, quotes = (
            np.log(np.array(list(map(x, rows))) / prices.to_numpy())
            for x in (per_unit, stated_price)
        )
        gaps = nearest(values, quotes, values + LOG_100, quotes + LOG_100, quotes - LOG_100)
        found = dating(gaps, prices, market, statement.date)
        of_value, of_price = values[found.day], quotes[found.day]
        slack = np.minimum(found.doubt, _FIXING) if found.pinned else found.doubt
    summed = adds_up(statement, rows, np.array([row.value for row in rows], dtype=float))
    return [_quoted(*each, summed) for each in zip(rows, of_value, of_price, slack, strict=True)]


def _quoted(row: Row, of_value: float, of_price: float, slack: float, summed: bool) -> Quoted:
    """``of_value`` and ``of_price`` are the logs of a unit's value and price over the data's."""
    own = row.price_currency or row.currency
    major, size = major_unit(own or "")
    differ = abs(of_value - of_price) > ROUNDING
    value_fits = abs(of_value) <= slack and not (differ and abs(of_price) < abs(of_value))
    if value_fits:
        # The data is then in the currency of the values, which may not be the row's.
        if row.value_currency or differ or (summed and row.rate in (None, 1)):
            return Quoted(row, row.value_currency)
        if size != 1 and np.isnan(of_price):
            raise CurrencyError(
                f"{row.place}: {row.name} is in {own}, but its value is its units times the data's "
                f"price, so both may be in {major}. Give its currency in the data with "
                "--securities."
            )
        return Quoted(row, own)
    if size != 1:  # the row is in pence, and the data may be in pounds
        return Quoted(row, major if abs(of_price - LOG_100) <= slack else own)
    of_own_price = abs(of_value - of_price + LOG_100) <= 1e-3 and abs(of_price) <= 1
    of_the_data = abs((of_price if np.isnan(of_value) else of_value) + LOG_100) <= slack
    if of_own_price or of_the_data:  # a unit is worth a hundredth of that price
        return Quoted(row, own or row.value_currency, hundredths=True)
    return Quoted(row, own)


def securities_in(
    holdings: Holdings, market: MarketData, given: Securities | None, base: str | None, rates: bool
) -> tuple[Securities | None, list[str]]:
    """Return the rows that the statement adds to the ``given`` securities, and warnings.

    There are none if all is in the base currency, or if without ``rates`` it could not be.
    """
    known: Mapping[str, Security] = given or {}
    found = quotations_in(holdings, market)

    def code(x: Quoted) -> str | None:
        stated = known.get(x.row.name, Security()).currency or market.quotation(x.row.name).currency
        codes = possible_codes(mark) if (mark := stated or x.currency) else (base,)
        return base if base in codes else codes[0]

    majors = {major_unit(currency)[0] for x in found if (currency := code(x))}
    if len(majors) > 1 and not (base or rates or given):
        return None, []
    added, guessed = {}, []
    for x in found:
        row = known.get(
            x.row.name, Security(cells=dict.fromkeys(given.columns if given else (), ""))
        )
        if row.currency or row.multiplier != 1:
            continue
        row = replace(row, currency=code(x))
        minor = hundredth_of(row.currency or "")
        # Beside other currencies the 100 may be a rate, as that of the yen has been.
        if x.hundredths and major_unit(row.currency or "")[1] == 1 and (minor or len(majors) < 2):
            row = replace(row, currency=minor) if minor else replace(row, multiplier=0.01)
            guessed.append(x.row.name)
        added[x.row.name] = row
    plain = base or (next(iter(majors)) if len(majors) == 1 else None)
    if all(x.currency in (None, plain) and x.multiplier == 1 for x in added.values()):
        return None, []
    warning = (
        f"the holdings value a unit of {listed(guessed)} at a hundredth of the data's price, which "
        "is taken to be in pence or in percent of nominal; state that in --securities"
    )
    return Securities(added, origin=statement_of(holdings).origin), [warning] if guessed else []


def with_stated(
    given: Securities | None, added: Securities, market: MarketData | None
) -> Securities:
    """Join the two, and refuse an asset of ``market`` that could be quoted either way."""
    rows = {**(given or {}), **added}
    if market is not None and (
        silent := [x for x in market.returns if x not in rows and not market.quotation(x).currency]
    ):
        raise CurrencyError(
            f"By {added.origin}, not all prices are in whole units of the fund's currency, and "
            f"nothing says how {listed(silent)} is quoted. Give each asset's currency with "
            "--securities."
        )
    said = f"The currencies of {listed(added)} are taken from {added.origin}."
    return replace(given or added, rows=rows, notes=(*(given or added).notes, said))
