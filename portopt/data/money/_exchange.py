"""Exchange rates between any two currencies, from the pairs that were given."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from portopt._wording import listed
from portopt.data.money._currencies import CurrencyError, major_unit

#: Calendar days after which a rate is old. Easter leaves the ECB's four days old.
OLD_RATE = 5
_MOST_LEGS = 3
_DISAGREEMENT = 0.05  # fixings at different hours typically differ by a tenth of this


class Rate(NamedTuple):
    """An exchange rate and the day on which it was set, which is None within one currency."""

    value: float
    date: pd.Timestamp | None = None


@dataclass(frozen=True, eq=False)
class Pair:
    """The price of one unit of ``currency`` in ``quote``, on each of ``days``, oldest first."""

    currency: str
    quote: str
    days: np.ndarray
    values: np.ndarray
    origin: str

    def inverse(self) -> "Pair":
        """Return the pair the other way round."""
        return Pair(self.quote, self.currency, self.days, 1 / self.values, self.origin)


@dataclass(frozen=True, eq=False)
class ExchangeRates:
    """Dated rates. A day uses the last one known on it, directly or through other currencies."""

    pairs: tuple[Pair, ...] = ()
    notes: tuple[str, ...] = ()

    def rate(self, currency: str, base: str, day: pd.Timestamp) -> Rate:
        """Return the price in ``base`` of one unit of ``currency``, as known on ``day``."""
        if major_unit(currency)[0] == major_unit(base)[0]:
            return Rate(major_unit(currency)[1] / major_unit(base)[1])
        values, dates = self.history(currency, base, pd.DatetimeIndex([day]))
        return Rate(float(values[0]), pd.Timestamp(dates[0]))

    def history(self, currency: str, base: str, index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """Return the rate known on each day of ``index``, and the day on which it was set."""
        (source, size), (target, base_size) = major_unit(currency), major_unit(base)
        if source == target:
            return np.full(len(index), size / base_size), index.to_numpy()
        missing = f"There is no exchange rate for {source}{target}"
        if not isinstance(index, pd.DatetimeIndex):
            raise CurrencyError(f"{missing} on rows without dates. Add dates to the data.")
        routes = sorted(self._routes(source, target, ()), key=len)
        if not routes:
            known = sorted({code for pair in self.pairs for code in (pair.currency, pair.quote)})
            given = f"; the rates given cover {listed(known, 8)}" if known else ""
            raise CurrencyError(
                f"{missing}{given}. Give --fx a file with a column {source}{target} or "
                f"{target}{source}, or with both currencies against a third."
            )
        days = index.to_numpy().astype("M8[D]")
        values, dates = _along(routes[0], days)
        for route in routes[1:]:
            other, other_dates = _along(route, days)
            same_day = other_dates == dates
            if same_day.any() and (
                np.median(np.abs(np.log(other / values))[same_day]) > _DISAGREEMENT
            ):
                origins = dict.fromkeys(pair.origin for pair in (*routes[0], *route))
                raise CurrencyError(
                    f"The rates in {listed(origins)} disagree on {source}{target}, at "
                    f"{values[same_day][-1]:.6g} and {other[same_day][-1]:.6g}. Check which way "
                    "round each is named, or leave one out."
                )
            newer = (other_dates > dates) | np.isnat(dates)
            values, dates = np.where(newer, other, values), np.where(newer, other_dates, dates)
        if np.isnat(dates).any():
            first = min(max(pair.days[0] for pair in route) for route in routes)
            raise CurrencyError(
                f"{missing} on {days[np.isnat(dates)][0]}: the rates begin on {first}. Give older "
                "ones with --fx, or remove the earlier rows of the data."
            )
        return values * (size / base_size), dates

    def _routes(self, start: str, end: str, legs: tuple[Pair, ...]) -> Iterator[tuple[Pair, ...]]:
        """Yield each chain of pairs that leads from ``start`` to ``end``."""
        visited = {leg.currency for leg in legs}
        for pair in self.pairs:
            if start in (pair.currency, pair.quote) and not visited & {pair.currency, pair.quote}:
                leg = pair if pair.currency == start else pair.inverse()
                if leg.quote == end:
                    yield (*legs, leg)
                elif len(legs) + 1 < _MOST_LEGS:
                    yield from self._routes(leg.quote, end, (*legs, leg))


def _along(route: tuple[Pair, ...], days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Multiply the legs' last rates. The product is as old as its oldest leg, and NaT before it."""
    values, dates = np.ones(len(days)), days
    for leg in route:
        last = np.searchsorted(leg.days, days, side="right") - 1
        values = values * leg.values[last]
        dates = np.minimum(dates, np.where(last < 0, np.datetime64("NaT", "D"), leg.days[last]))
    return values, dates
