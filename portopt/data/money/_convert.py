"""Bring a market's returns and prices into the fund's currency."""

from dataclasses import replace

import numpy as np
import pandas as pd

from portopt._wording import listed
from portopt.data.market._checks import check_returns
from portopt.data.market._closing_times import with_closing_times
from portopt.data.market._market import DataWarning, MarketData, label
from portopt.data.money._currencies import (
    CurrencyError,
    agree,
    base_code,
    major_unit,
    possible_codes,
)
from portopt.data.money._exchange import OLD_RATE, ExchangeRates
from portopt.data.money._securities import Securities, Security

#: The kind of the warnings that conversion gives.
EXCHANGE_RATE = "exchange-rate"


def in_base_currency(
    market: MarketData,
    securities: Securities | None = None,
    base: str | None = None,
    fx: ExchangeRates | None = None,
    *,
    benchmark: bool = False,
) -> MarketData:
    """Convert ``market``, unhedged. Without a ``base``, its assets must share a currency.

    A ``benchmark`` is never traded, so it need not be among the ``securities``.
    """
    base = None if base is None else base_code(base)
    if market.base_currency is not None or market.securities is not None:
        if securities is None and fx is None and base in (None, market.base_currency):
            return market
        raise CurrencyError(
            "The MarketData was read with its securities and currency already. Give securities, "
            "base_currency and fx once, to read_market or to this call."
        )
    names = market.returns.columns.tolist()
    marks = {x: mark for x in names if (mark := market.quotation(x).currency)}
    if securities is None and base is None and fx is None and agree(*marks.values()):
        return market

    warnings = [warning for warning in market.warnings if warning.kind != "currency"]
    rows = {name: (securities or {}).get(name, Security()) for name in names}
    stated = {name: row.currency for name, row in rows.items() if row.currency}
    for name in marks:
        if name in stated and stated[name] not in possible_codes(marks[name]):
            message = f"the data mark its prices {marks[name]}, but they are taken to be in "
            warnings.append(DataWarning(EXCHANGE_RATE, name, None, message + stated[name]))
    stated |= {x: _resolve(x, mark, base) for x, mark in marks.items() if x not in stated}
    base = base or _only_currency(stated, fx)
    notes = [*market.notes, *(securities.notes if securities else ()), *(fx.notes if fx else ())]
    if base is not None and (unstated := [name for name in names if name not in stated]):
        assumed = f"the prices of {listed(unstated)} name no currency and are taken to be in {base}"
        elsewhere = {*stated.values(), *(x.currency or base for x in (securities or {}).values())}
        if elsewhere <= {base}:
            notes.append(f"{assumed[0].upper()}{assumed[1:]}.")
        elif securities and not benchmark and (absent := set(unstated) - set(securities)):
            raise CurrencyError(
                f"{securities.origin} has several currencies, and no row for "
                f"{listed(sorted(absent))}. Add a row with the currency of each."
            )
        else:
            warnings.append(DataWarning(EXCHANGE_RATE, None, None, f"{assumed}; see --securities"))
    quotations = {
        x: replace(market.quotation(x), currency=stated.get(x, base), multiplier=row.multiplier)
        for x, row in rows.items()
    }
    market = replace(
        market,
        notes=tuple(notes),
        warnings=tuple(warnings),
        quotations=quotations,
        securities=securities,
        base_currency=base,
        fx=fx or ExchangeRates(),
    )
    return _converted(with_closing_times(market))


def _resolve(asset: str, mark: str, base: str | None) -> str:
    """Take "$" for the US dollar and "¥" for the yen, unless the fund's own currency shares it."""
    usual, *others = possible_codes(mark)
    if others and (base in others or usual not in ("USD", "JPY")):
        raise CurrencyError(
            f"The prices of {asset} are marked {mark!r}, as several currencies are. Give its "
            "currency in --securities."
        )
    return usual


def _only_currency(stated: dict[str, str], fx: ExchangeRates | None) -> str | None:
    examples = {major_unit(code)[0]: f"{name} in {code}" for name, code in stated.items()}
    if len(examples) > 1:
        raise CurrencyError(
            f"The prices are in different currencies ({listed(examples.values())}). Give the "
            "fund's currency with --base-currency, and exchange rates with --fx."
        )
    if fx is not None and not examples:
        raise CurrencyError("--fx needs the currency to convert into. Give --base-currency.")
    return next(iter(examples), None)


def _converted(market: MarketData) -> MarketData:
    """Apply the quotations: a return becomes (1 + r)(1 + f) - 1, where f is its currency's."""
    returns, prices, base = market.returns, market.prices, market.base_currency
    quotations = [market.quotation(name) for name in returns.columns]
    if all(x.currency == base and x.multiplier == 1 for x in quotations):
        return market
    currencies = np.array([major_unit(x.currency or "")[0] for x in quotations])
    foreign = currencies != (base or "")
    priced = prices.notna() if prices is not None else _priced_rows(market)
    factors = market._unit_factors(priced)
    if prices is not None:
        worth = pd.DataFrame(prices.to_numpy() * factors, prices.index, prices.columns, copy=False)
        market = replace(market, prices=worth, closes=market.local_prices)
    if not foreign.any():
        return market
    # The move across a gap lands on the next row with a price, and so must the currency's.
    before = pd.DataFrame(np.where(priced, factors, np.nan)).ffill().to_numpy()[:-1]
    growth = factors[1:] / np.where(np.isnan(before), factors[1:], before)
    local = returns.to_numpy()
    values = np.where(foreign, (1 + local) * growth - 1, local)
    converted = pd.DataFrame(values, returns.index, returns.columns, copy=False)
    converted.attrs = dict(returns.attrs)
    codes = list(dict.fromkeys(currencies[foreign].tolist()))
    notes = [f"Returns in {listed(codes, 10)} are converted into {base}, unhedged."]
    if market.realized is not None:
        notes.append("Realised covariances are left out, since the exchange rates have no bars.")
    warnings = list(market.warnings)
    for code in codes:
        needed = priced.to_numpy()[:, currencies == code].any(axis=1)
        warnings += _rate_warnings(market, code, priced.index[needed])
    return replace(
        market,
        returns=converted,
        realized=None,
        notes=(*market.notes, *notes),
        warnings=tuple(warnings),
    )


def _priced_rows(market: MarketData) -> pd.DataFrame:
    """Mark the T + 1 rows on which returns show a price, the one before the first included."""
    index, known = market.returns.index, market.returns.notna().to_numpy()
    priced = np.vstack([np.zeros_like(known[:1]), known])
    priced[known.argmax(axis=0), np.arange(known.shape[1])] = known.any(axis=0)
    if not isinstance(index, pd.DatetimeIndex):
        return pd.DataFrame(priced, columns=market.returns.columns)
    periods = market.periods_per_year
    if 12 % periods == 0:
        step = pd.DateOffset(months=12 // periods, day=31 if index[0].day > 25 else index[0].day)
    elif 200 <= periods <= 300:
        step = pd.offsets.BDay()
    else:
        step = pd.Timedelta(days=round(365 / periods))
    return pd.DataFrame(priced, index.insert(0, index[0] - step), market.returns.columns)


def _rate_warnings(market: MarketData, currency: str, days: pd.Index) -> list[DataWarning]:
    """Point at the rates in use that are old, or look like bad ticks."""
    assert market.base_currency is not None
    if len(days) < 2:
        return []
    pair = f"{currency}{market.base_currency}"
    rates, dates = market.fx.history(currency, market.base_currency, days)
    moves = pd.DataFrame({pair: rates[1:] / rates[:-1] - 1}, days[1:])
    found = [
        DataWarning(EXCHANGE_RATE, None, x.date, f"in {pair}, {x.message}")
        for x in check_returns(moves, market.periods_per_year)
        if x.kind in ("spike", "jump", "split")
    ]
    ages = (days.to_numpy().astype("M8[D]") - dates).astype(int)
    if len(old := np.flatnonzero(ages > OLD_RATE)):
        last = old[-1]
        message = (
            f"the last rate for {pair} is {ages[last]:,} days old, from {dates[last]}, and "
            f"{len(old):,} of the rows have one over {OLD_RATE} days old, which hides its risk; "
            "give newer rates with --fx"
        )
        found.append(DataWarning(EXCHANGE_RATE, None, label(days[last]), message))
    return found
