"""Brings a statement's values and cash into the fund's currency."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimators import Array
from portopt._wording import counted, listed
from portopt.data import (
    OLD_RATE,
    CurrencyError,
    Holdings,
    MarketData,
    Row,
    RowKind,
    agree,
    major_unit,
    possible_codes,
)
from portopt.statement._checks import Check, Outcome
from portopt.statement._quotation import quotations_in
from portopt.statement._rows import adds_up, per_unit, stated_price, statement_of

_GIVE_RATES = "Give the fund's currency with --base-currency, and exchange rates with --fx."


def _major(mark: str) -> str:
    return major_unit(mark)[0]


@dataclass(frozen=True, eq=False)
class Converter:
    """``rows`` are the ``holdings`` by asset. Without a base currency nothing can be converted,
    so all that names a currency must name the same one."""

    holdings: Holdings
    rows: Sequence[Row]
    market: MarketData

    @cached_property
    def _quoted(self) -> dict[str, Row]:
        """The currencies that the statement shows the data to be in, the commonest first."""
        found = quotations_in(self.holdings, self.market)
        rows = {_major(x.currency): x.row for x in reversed(found) if x.currency}
        counts = Counter(_major(x.currency) for x in found if x.currency)
        return {mark: rows[mark] for mark, _ in counts.most_common()}

    @cached_property
    def _balances(self) -> list[Row]:
        return [x for x in statement_of(self.holdings).rows if x.balance and x.balance.amount]

    @cached_property
    def currency(self) -> str | None:
        """The fund's currency, as far as anything shows it."""
        if self.market.base_currency:
            return self.market.base_currency
        marks = [
            *(self._quoted if agree(*self._quoted) else ()),
            *(row.value_currency for row in self.rows),
            *(row.currency for row in self.rows if row.rate == 1),
            *(row.balance.currency for row in self._balances if row.balance),
            *self._quoted,
        ]
        return next((_major(mark) for mark in marks if mark), None)

    def rates(self, mark: str | None, days: pd.Index) -> Array:
        """Return the fund's money for one unit of ``mark`` on each day, or NaN if not known."""
        own, base = self.currency, self.market.base_currency
        if mark is None or own is None or agree(_major(mark), own):
            return np.full(len(days), major_unit(mark or "")[1])
        rates = np.full(len(days), np.nan)
        # Rates that begin late still serve the last day.
        for start in (0, len(days) - 1) if base else ():
            try:
                history, _ = self.market.fx.history(possible_codes(mark)[0], own, days[start:])
                rates[start:] = history
                break
            except CurrencyError:
                continue
        return rates

    def _converted(self, amount: float, mark: str | None, row: Row) -> float:
        rate = float(self.rates(mark, self.market.returns.index[-1:])[0])
        if mark is not None and np.isnan(rate):
            remedy = _GIVE_RATES
            if base := self.market.base_currency:
                remedy = f"Give a rate for {possible_codes(_major(mark))[0]}{base} with --fx."
            raise CurrencyError(
                f"{row.place}: {row.name!r} is in {mark}, which cannot be added to "
                f"{self.currency}. {remedy}"
            )
        return amount * rate

    def cash(self) -> dict[str | None, float]:
        """Return the worth of the cash and accruals in each currency; None is the fund's."""
        found: dict[str | None, float] = {None: 0.0 if self._balances else self.holdings.cash}
        for row in self._balances:
            assert row.balance is not None
            amount, mark = row.balance
            held = mark or row.currency
            own = held is None or self.currency is None or agree(_major(held), self.currency)
            key = None if own or held is None else possible_codes(_major(held))[0]
            # Cash that the statement has converted is revalued at today's rate, as units are.
            known = self.rates(key, self.market.returns.index[-1:])[0] > 0
            if key and mark is None and known and row.units and row.kind is RowKind.CASH:
                amount, mark = row.units, held
            found[key] = found.get(key, 0.0) + self._converted(amount, mark, row)
        return found

    def readings(self, row: Row) -> list[str | None]:
        """Return the currencies that an unmarked figure of ``row`` may be in."""
        local = row.currency or self.market.quotation(row.name).currency
        return list(dict.fromkeys([None, row.currency, local and _major(local)]))

    @cached_property
    def _summed(self) -> bool:
        values = np.array([row.value for row in self.rows], dtype=float)
        return adds_up(statement_of(self.holdings), self.rows, values)

    def value(self, row: Row, worth: float = np.nan) -> float:
        """Return the value that ``row`` states, in the fund's currency.

        The ``worth`` of its units, if known, shows which currency an unmarked value is in.
        """
        assert row.value is not None
        if self.market.base_currency is None and self._by_own_rates is not None:
            return self._by_own_rates[row.name]
        mark = row.value_currency
        if mark is None and worth > 0 and row.value > 0:
            days = self.market.returns.index[-1:]
            readings = np.array([row.value * self.rates(x, days)[0] for x in self.readings(row)])
            return float(readings[np.nanargmin(np.abs(np.log(readings / worth)))])
        converted = abs(np.log(per_unit(row) / stated_price(row))) > 0.01
        if mark is None and row.currency and not (self._summed or converted):
            mark = _major(row.currency)
            others = statement_of(self.holdings).other_figures
            if others and row.units is None and not agree(mark, self.currency or mark):
                raise CurrencyError(
                    f"{row.place}: nothing says whether the value of {row.name} is in {mark} or in "
                    f"{self.currency}. If one of {listed(map(repr, others))} holds the units, name "
                    "it, as in --columns quantity=HEADER. Or put the currency beside each value. "
                    f"{'' if self.market.base_currency else _GIVE_RATES}".strip()
                )
        return self._converted(row.value, mark, row)

    @cached_property
    def _by_own_rates(self) -> dict[str, float] | None:
        """The values at the statement's own rates, whichever way round its weights bear out."""
        values, rates = np.array([(x.value, x.rate or 1.0) for x in self.rows], dtype=float).T
        for found in (values * rates, values / rates) if (rates != 1).any() else ():
            if adds_up(statement_of(self.holdings), self.rows, found):
                return {row.name: x for row, x in zip(self.rows, found.tolist(), strict=True)}
        return None

    @cached_property
    def unconverted(self) -> list[Row]:
        """A row for each currency, other than the fund's, in which the data is still quoted."""
        if self.market.base_currency or agree(*self._quoted):
            return []
        return [row for mark, row in self._quoted.items() if not agree(mark, self.currency or "")]

    def checks(self) -> list[Check]:
        found = [
            Check(
                "currencies",
                Outcome.BREAK,
                f"{row.place}: {row.name} is in {row.price_currency or row.currency}, other "
                f"holdings are not, and its prices and returns are not converted. {_GIVE_RATES} "
                "If the data is converted already, give its currency for each asset in "
                "--securities.",
            )
            for row in self.unconverted
        ]
        doubts = [*self._other_currencies(), *self._doubtful_values(), *self._doubtful_cash()]
        found += [Check("currencies", Outcome.DOUBT, doubt) for doubt in doubts]
        named = sum(row.currency is not None for row in self.rows)
        if named and self.market.base_currency and not found:
            detail = f"The currencies stated for {counted(named, 'holding')} fit the data."
            found.append(Check("currencies", Outcome.AGREES, detail))
        return found

    def _doubtful_values(self) -> Iterator[str]:
        """Question the foreign rows' own rates, and values whose currency is only assumed."""
        base, last = self.market.base_currency, self.market.returns.index[-1:]
        foreign = [
            x for x in self.rows if base and x.currency and not agree(_major(x.currency), base)
        ]
        bare = [x.name for x in foreign if x.value and not (x.units or x.value_currency)]
        if bare and not self._summed:
            yield (
                f"The values of {listed(bare)} are taken to be in their rows' currencies. If they "
                f"are in {base}, head their column 'value ({base})'."
            )
        for row in foreign:
            rate = self.rates(_major(row.currency or ""), last)[0]
            # Statements write a rate either way round.
            if row.rate and row.rate > 0 and abs(abs(np.log(row.rate)) - abs(np.log(rate))) > 0.1:
                yield (
                    f"{row.place} has an exchange rate of {row.rate:.6g}, and --fx gives "
                    f"{rate:.6g} {base} for one {row.currency}. That is used; check the rates."
                )

    def _other_currencies(self) -> list[str]:
        """Compare the currencies of rows that have no figure to compare."""
        blank = [row.name for row in self.rows if row.currency is None]
        if self.market.base_currency is None and 0 < len(blank) < len(self.rows):
            return [f"The holdings give no currency for {listed(blank)}, so none is converted."]
        quoted = {row.name: self.market.quotation(row.name).currency for row in self.rows}
        return [
            f"{row.place}: {row.name} is in {row.currency}, but its prices are taken to be in "
            f"{own}. If they are not, correct --securities."
            for row in self.rows
            if row.currency and (own := quoted[row.name]) and self.market.base_currency
            if np.isnan(per_unit(row)) and not agree(_major(row.currency), _major(own))
        ]

    def _doubtful_cash(self) -> list[str]:
        market, marks = self.market, {x.balance.currency for x in self._balances if x.balance}
        if market.base_currency is None:
            unplaced = None in marks and len(marks) > 1 and not self._quoted
            doubt = f"The cash in {self.currency} is added to cash that names no currency."
            return [f"{doubt} {_GIVE_RATES}"] if unplaced else []
        found = []
        for code in filter(None, self.cash()):
            if self.rates(code, market.returns.index[-1:])[0] > 0:
                date = market.rate(code).date
                if date is not None and (market.returns.index[-1] - date).days > OLD_RATE:
                    found.append(
                        f"The cash in {code} is valued at the rate of {date:%Y-%m-%d}. Give newer "
                        "rates with --fx."
                    )
        return found
