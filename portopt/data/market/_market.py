"""Market data after reading: aligned returns, with what was decided and what looks wrong."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date as Date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portopt._errors import InputError, suggest
from portopt._wording import counted, listed
from portopt.data.market._quotes import Quotation, Quote
from portopt.data.money._currencies import CurrencyError
from portopt.data.money._exchange import ExchangeRates, Rate
from portopt.data.money._securities import Securities
from portopt.data.tables._dates import parse_day


@dataclass(frozen=True)
class DataWarning:
    """Something in the data that deserves a look. The value itself is left as it was.

    Attributes
    ----------
    kind
        A short tag, such as ``"split"``, ``"spike"`` or ``"stale"``.
    asset, date
        Where it is, if it has a place. The date is ``YYYY-MM-DD``, or ``row N`` without dates.
    message
        What was found, without the place. ``str()`` gives the whole sentence.
    """

    kind: str
    asset: str | None
    date: str | None
    message: str

    def __str__(self) -> str:
        place = " on ".join(part for part in (self.asset, self.date) if part)
        if place:
            return f"{'' if self.asset else 'On '}{place}: {self.message}."
        return f"{self.message[:1].upper()}{self.message[1:]}."


class Units(NamedTuple):
    """How a source writes its values: the options under which more rows read the same way."""

    input: str
    percent: bool


@dataclass(frozen=True, eq=False)
class MarketData:
    """Returns of N assets over T periods on one calendar.

    Attributes
    ----------
    returns
        Shape (T, N), simple returns as fractions. NaN wherever the asset has no price; the whole
        move across a gap lands on the first row with a price again.
    prices
        Shape (T + 1, N), the series behind the returns, or None if the input held returns.
        With a base currency or multipliers, it is in base money for one unit.
    realized
        Shape (T, N, N), each day's realised covariance, or None unless the input held bars.
    periods_per_year
        The rows in a year: as stated, or 252 for daily data, 52 for weekly, and so on.
    notes
        What was read and decided.
    warnings
        Likely faults in the data.
    closes
        The traded prices as quoted, or None where they are ``prices``. See `local_prices`.
    volumes
        The units traded in each period, NaN where unknown, or None if no source has them. Like
        ``closes``, they have the rows of ``prices``, or else those of ``returns``.
    quotations
        How each asset's price is quoted, where anything is known of it. See `quotation`.
    securities, base_currency, fx
        The securities table, the fund's currency and the exchange rates, as far as given.
    """

    returns: pd.DataFrame
    prices: pd.DataFrame | None = None
    realized: np.ndarray | None = None
    periods_per_year: int = 252
    notes: tuple[str, ...] = ()
    warnings: tuple[DataWarning, ...] = ()
    _units: Units | None = None  # None where sources differ
    _: KW_ONLY
    closes: pd.DataFrame | None = None
    volumes: pd.DataFrame | None = None
    quotations: Mapping[str, Quotation] = field(default_factory=dict)
    securities: Securities | None = None
    base_currency: str | None = None
    fx: ExchangeRates = field(default_factory=ExchangeRates)

    @property
    def daily(self) -> bool:
        """Whether a row is a day."""
        return is_daily(self.periods_per_year)

    @property
    def local_prices(self) -> pd.DataFrame | None:
        """Prices as quoted: the close where the source has one, else the series of ``prices``."""
        return self.prices if self.closes is None else self.closes

    def quotation(self, asset: str) -> Quotation:
        """Return the kind of an asset's local price, its currency and its multiplier."""
        return self.quotations.get(asset) or Quotation()

    def rate(self, currency: str | None, day: Hashable = None) -> Rate:
        """Return the base money for a unit of ``currency`` on ``day``, by default the last.

        None stands for the base currency.
        """
        if currency is None:
            return Rate(1.0)
        if self.base_currency is None:
            raise CurrencyError(
                f"An amount in {currency} cannot be valued without the fund's currency. Give "
                "--base-currency, and exchange rates with --fx."
            )
        return self.fx.rate(currency, self.base_currency, self._day(day))

    def quote(self, asset: str, day: Hashable = None) -> Quote | None:
        """Return an asset's last price up to ``day``, at that day's rate; None if it has none."""
        prices = self.local_prices
        if prices is None or asset not in prices:
            return None
        if (last := prices[asset].loc[: self._day(day)].last_valid_index()) is None:
            return None
        quotation = self.quotation(asset)
        rate = self.rate(self.base_currency and quotation.currency, day)
        return Quote(float(prices.at[last, asset]), last, quotation, rate)

    def unit_values(self) -> pd.DataFrame | None:
        """Return a unit's worth in base money on each row: local price x multiplier x rate."""
        prices = self.local_prices
        return None if prices is None else prices * self._unit_factors(prices.notna())

    def _unit_factors(self, needed: pd.DataFrame) -> np.ndarray:
        """Return multiplier x rate, for each currency from the first row that needs it."""
        quotations = [self.quotation(name) for name in needed.columns]
        currencies = np.array([x.currency for x in quotations], dtype=object)
        factors = np.full(needed.shape, [x.multiplier for x in quotations], float, order="F")
        for currency in dict.fromkeys(currencies):
            at = np.flatnonzero(currencies == currency)
            rows = np.flatnonzero(needed.to_numpy()[:, at].any(axis=1))
            if self.base_currency and currency and len(rows):
                rates = self.fx.history(currency, self.base_currency, needed.index[rows[0] :])[0]
                factors[rows[0] :, at] *= rates[:, None]
        return factors

    def _day(self, day: Hashable) -> Any:
        index = self.returns.index
        if day is None:
            return index[-1]
        return parse_day(day) if isinstance(index, pd.DatetimeIndex) else _row_number(day)

    def __repr__(self) -> str:
        index = self.returns.index
        return (
            f"MarketData({counted(self.returns.shape[1], 'asset')}, "
            f"{counted(len(index), 'return')} from {label(index[0])} to {label(index[-1])}, "
            f"{counted(len(self.warnings), 'warning')})"
        )

    def until(self, date: str | Date | np.datetime64 | int) -> "MarketData":
        """Return the rows up to and including ``date``, a row number if there are no dates."""
        index, last = self.returns.index, self._day(date)
        stop = int(index.searchsorted(last, side="right"))
        if stop == 0:
            raise InputError(
                f"{label(last)} is before the first return, on {label(index[0])}. "
                "Give a later date."
            )
        warnings = tuple(w for w in self.warnings if w.date is None or position(w.date) <= last)
        return replace(self._rows(0, stop), warnings=warnings)

    def select(self, assets: Sequence[str]) -> "MarketData":
        """Return these assets in this order, from their first return to their last."""
        names = asset_list(assets)
        require_assets(names, self.returns.columns)
        at = self.returns.columns.get_indexer(names)
        chosen = replace(
            self._with_levels(lambda frame: frame.iloc[:, at]),
            returns=self.returns.iloc[:, at],
            realized=None if self.realized is None else self.realized[:, at[:, None], at],
            warnings=tuple(w for w in self.warnings if w.asset is None or w.asset in names),
        )
        rows = np.flatnonzero(chosen.returns.notna().any(axis=1))
        if not rows.size:
            raise InputError(f"There are no returns for {listed(names)} in this period.")
        return chosen._rows(int(rows[0]), int(rows[-1]) + 1)

    def _rows(self, start: int, stop: int) -> "MarketData":
        end = stop + (self.prices is not None)
        return replace(
            self._with_levels(lambda frame: frame.iloc[start:end]),
            returns=self.returns.iloc[start:stop],
            realized=None if self.realized is None else self.realized[start:stop],
        )

    def _with_levels(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "MarketData":
        """Apply ``change`` to the prices, the closes and the volumes, which share their rows."""
        prices, closes, volumes = (
            None if frame is None else change(frame)
            for frame in (self.prices, self.closes, self.volumes)
        )
        return replace(self, prices=prices, closes=closes, volumes=volumes)


def is_daily(periods_per_year: float) -> bool:
    """Whether so many rows a year are days: markets trade on 240 to 366 of them."""
    return periods_per_year >= 200


def _row_number(value: object) -> int:
    try:
        return int(str(value))
    except ValueError:
        raise InputError(f"The data have no dates, so give a row number, not {value!r}.") from None


def asset_list(assets: Iterable[str]) -> tuple[str, ...]:
    """Return a choice of assets as distinct names."""
    names = (assets,) if isinstance(assets, str) else tuple(str(name) for name in assets)
    if not names:
        raise InputError("--assets names no asset. Name at least one, or leave it out.")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"--assets names {twice!r} twice. Name each asset once.")
    return names


def require_assets(names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of ``names`` that is not among ``known``."""
    present = dict.fromkeys(known)
    for name in names:
        if name not in present:
            raise InputError(f"The data hold no asset {name!r}. {suggest(name, present)}")


def label(row: Hashable) -> str:
    """Write an entry of the index as messages show it."""
    if isinstance(row, pd.Timestamp):
        return str(row.date()) if row == row.normalize() else str(row)
    return f"row {row}"


def position(text: str) -> pd.Timestamp | int:
    """Invert `label`."""
    return int(text[4:]) if text.startswith("row ") else pd.Timestamp(text)
