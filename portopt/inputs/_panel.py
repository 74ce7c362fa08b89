"""Returns by row and asset, with what follows from them of a universe that changes.

Row t is a day to forecast; it may be one beyond the data. Each table with T + 1 rows has in row t
only what the rows before t show. In particular a missing price could be a holiday or the end of a
listing, and nothing here looks ahead to tell which.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators import Array, Mask
from portopt._vocabulary import Schedule
from portopt._wording import listed
from portopt.data import LONGEST_GAP, MarketData, halted, is_daily

MIN_ROWS = 10
MIN_HISTORY = 500
#: An asset leaves the universe after more rows than this without a price.
GRACE = LONGEST_GAP
#: The rows that show on which days of the week a market trades.
_LATELY = 15
_MONTHS_IN: dict[str, int] = {Schedule.MONTHLY: 1, Schedule.QUARTERLY: 3, Schedule.YEARLY: 12}


class Panel:
    """``returns`` (T, N) counts a day without a price as no move; ``rates`` (T,) are per period.

    Assets that are ``barred`` may be held and sold, but not bought. The column ``cash`` earns the
    rate that was known at the close before; it is never `eligible`, as no model covers it.
    """

    def __init__(
        self,
        market: MarketData,
        rates: Array,
        window: int | None = None,
        min_history: int = MIN_HISTORY,
        barred: Collection[str] = (),
        cash: int | None = None,
    ) -> None:
        values = np.array(market.returns.to_numpy(), dtype=np.float64, order="C")
        self.cash = cash
        self.is_cash = np.arange(values.shape[1]) == cash
        if cash is not None:
            values[:, cash] = np.append(rates[0], rates[:-1])
        self.priced = ~np.isnan(values)
        priced = bool(self.priced.all())
        self.returns = read_only(values if priced else np.where(self.priced, values, 0.0))
        self.index = market.returns.index
        self.assets: tuple[str, ...] = tuple(market.returns.columns.tolist())
        self.barred = (
            np.isin(self.assets, list(barred)) if barred else np.zeros(len(self.assets), bool)
        )
        #: Whether a trading halt hides an asset's risk, as of each row; shape (T + 1, N).
        self.halted = halted(values, window) & ~self.is_cash
        #: Whether every asset trades on every row.
        self.complete = priced and not self.halted.any()
        self.dates = self.index.to_numpy() if isinstance(self.index, pd.DatetimeIndex) else None
        self.realized = None if market.realized is None else read_only(market.realized)
        self.rates = rates
        self.periods_per_year = market.periods_per_year
        self.rows = len(values)
        self.window = window or 2**62
        self.first = np.zeros(len(self.assets), dtype=np.intp)
        if not priced:
            self.first = np.where(self.priced.any(axis=0), self.priced.argmax(axis=0), self.rows)
        self._min_history = min(min_history, self.window)

    @cached_property
    def days_without_price(self) -> NDArray[np.int32]:
        """For how many rows before each row an asset has had no price, shape (T + 1, N)."""
        last = np.zeros((self.rows + 1, len(self.assets)), dtype=np.int32)
        if self.complete:
            return last
        rows = np.arange(self.rows + 1, dtype=np.int32)[:, None]
        last[1:] = rows[1:] * self.priced
        return rows - np.maximum.accumulate(last, axis=0)

    @cached_property
    def eligible(self) -> Mask:
        """Whether an asset may be bought for each row, shape (T + 1, N)."""
        if self.complete:
            eligible = np.tile(~self.barred, (self.rows + 1, 1))
            eligible[:MIN_ROWS] = False
            return eligible
        history = np.zeros(self.days_without_price.shape, dtype=np.int32)
        np.cumsum(self.priced, axis=0, out=history[1:])
        live = (self.days_without_price <= GRACE) & ~self.barred
        longest = (history * live).max(axis=1, keepdims=True)
        needed = np.maximum(np.minimum(self._min_history, (longest + 1) // 2), MIN_ROWS)
        ready = live & (history >= needed)
        trading = ready & ~self.halted
        return np.where(trading.any(axis=1, keepdims=True), trading, ready)

    @cached_property
    def all_trading(self) -> list[bool]:
        """For each row, whether every asset has a price and is eligible, unless it is barred."""
        if self.complete:
            return [True] * (self.rows + 1)
        ready = (self.eligible | self.barred | self.is_cash) & ~self.halted
        return (ready & (self.days_without_price == 0)).all(axis=1).tolist()

    def named(self, mask: Mask) -> str:
        return listed((self.assets[at] for at in np.flatnonzero(mask)), 8)

    def by_name(self, weights: Array) -> dict[str, float]:
        return {name: x for name, x in zip(self.assets, weights.tolist(), strict=True) if x > 0}

    def aligned(self, weights: Mapping[str, float]) -> Array | None:
        """Return ``weights`` in the order of the assets; None if they hold any other."""
        covered = weights.keys() <= set(self.assets)
        return np.array([weights.get(name, 0.0) for name in self.assets]) if covered else None

    def days(self) -> NDArray[np.datetime64]:
        """Return each row's date; the row beyond the data is taken to be one period later."""
        assert self.dates is not None
        days = self.dates.astype("M8[D]")
        if not is_daily(self.periods_per_year):
            return np.append(days, days[-1] + round(365.25 / self.periods_per_year))
        week = "1111111" if self.periods_per_year >= 360 else _trading_week(days)
        return np.append(days, np.busday_offset(days[-1], 1, roll="backward", weekmask=week))

    def label(self, row: int) -> str:
        """Return the date of a row as YYYY-MM-DD, or its number where there are no dates."""
        return str(self.index[row] if self.dates is None else self.dates[row].astype("M8[D]"))

    def default_start(self, rows: int) -> int:
        """Return the first row to forecast in a walk-forward over so many rows."""
        return max(min(500, rows // 2), MIN_ROWS)

    def periods(self, rebalance: str) -> Sequence[int]:
        """Number the period of each row, and of the one beyond the data."""
        if rebalance == Schedule.DAILY:
            return range(self.rows + 1)
        if rebalance == Schedule.NEVER:
            return [0] * (self.rows + 1)
        months = _MONTHS_IN.get(rebalance)
        if self.dates is None:
            return (np.arange(self.rows + 1) // (21 * months if months else 5)).tolist()
        if months:
            return (self.days().astype("M8[M]").astype(int) // months).tolist()
        days = self.days().astype(int) + 3  # from a Monday
        # A Sunday begins the week in a market that has lately been closed on Saturdays.
        saturdays = np.convolve(days % 7 == 5, np.ones(_LATELY))[: len(days)]
        return ((days + (saturdays == 0)) // 7).tolist()


def _trading_week(days: NDArray[np.datetime64]) -> str:
    """Return NumPy's mask, from Monday, of the weekdays on which the market has lately traded."""
    weekdays = (days[-_LATELY:].astype(int) + 3) % 7
    if (weekdays == 6).sum() < 2:  # one Sunday is a special session
        return "1111100"
    return "".join("1" if day < 4 or day in weekdays else "0" for day in range(7))


def read_only(values: Array) -> Array:
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view
