"""Market data after reading: aligned returns, with what was decided and what looks wrong."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date as Date
from typing import NamedTuple

import numpy as np
import pandas as pd

from portopt._errors import InputError, suggest
from portopt._wording import counted, listed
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
        Shape (T + 1, N), or None if the input held returns.
    realized
        Shape (T, N, N), each day's realised covariance, or None unless the input held bars.
    periods_per_year
        The rows in a year: as stated, or 252 for daily data, 52 for weekly, and so on.
    notes
        What was read and decided.
    warnings
        Likely faults in the data.
    """

    returns: pd.DataFrame
    prices: pd.DataFrame | None = None
    realized: np.ndarray | None = None
    periods_per_year: int = 252
    notes: tuple[str, ...] = ()
    warnings: tuple[DataWarning, ...] = ()
    _units: Units | None = None  # None where sources differ

    @property
    def daily(self) -> bool:
        """Whether a row is a day."""
        return is_daily(self.periods_per_year)

    def __repr__(self) -> str:
        index = self.returns.index
        return (
            f"MarketData({counted(self.returns.shape[1], 'asset')}, "
            f"{counted(len(index), 'return')} from {label(index[0])} to {label(index[-1])}, "
            f"{counted(len(self.warnings), 'warning')})"
        )

    def until(self, date: str | Date | np.datetime64 | int) -> "MarketData":
        """Return the rows up to and including ``date``, a row number if there are no dates."""
        index = self.returns.index
        last = parse_day(date) if isinstance(index, pd.DatetimeIndex) else _row_number(date)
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
            self,
            returns=self.returns.iloc[:, at],
            prices=None if self.prices is None else self.prices.iloc[:, at],
            realized=None if self.realized is None else self.realized[:, at[:, None], at],
            warnings=tuple(w for w in self.warnings if w.asset is None or w.asset in names),
        )
        rows = np.flatnonzero(chosen.returns.notna().any(axis=1))
        if not rows.size:
            raise InputError(f"There are no returns for {listed(names)} in this period.")
        return chosen._rows(int(rows[0]), int(rows[-1]) + 1)

    def _rows(self, start: int, stop: int) -> "MarketData":
        return replace(
            self,
            returns=self.returns.iloc[start:stop],
            prices=None if self.prices is None else self.prices.iloc[start : stop + 1],
            realized=None if self.realized is None else self.realized[start:stop],
        )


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
