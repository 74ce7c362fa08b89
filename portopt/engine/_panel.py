"""Serves the past, and only the past, of a universe that changes.

Row t is a day to forecast; it may be one beyond the data. All that is served for it depends on
rows before t alone. In particular a missing price could be a holiday or the end of a listing, and
nothing here looks ahead to tell which.
"""

from collections.abc import Collection
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators._base import Array, Window
from portopt._errors import InputError
from portopt._wording import listed
from portopt.data import LONGEST_GAP, MarketData

Mask = NDArray[np.bool_]

MIN_ROWS = 10
MIN_HISTORY = 500
#: An asset leaves the universe after more rows than this without a price.
GRACE = LONGEST_GAP
#: How the note on an asset without a price begins.
UNPRICED = "No price on the last day"


class Universe:
    """The assets that a model covers, and their common history."""

    def __init__(self, panel: "Panel", mask: Mask) -> None:
        self.mask = mask
        self.key = mask.tobytes()
        self.whole = bool(mask.all())
        self.names = tuple(name for name, used in zip(panel.assets, mask, strict=True) if used)
        self.first = int(panel.first[mask].max())
        self._panel = panel
        self._returns = panel.returns if self.whole else _frozen(panel.returns[:, mask])
        self._realized = panel.realized
        if panel.realized is not None and not self.whole:
            self._realized = _frozen(panel.realized[:, mask][:, :, mask])

    def window(self, row: int) -> Window:
        panel = self._panel
        rows = slice(max(self.first, row - panel.window), row)
        return Window(
            self._returns[rows],
            self.names,
            None if panel.dates is None else panel.dates[rows],
            None if self._realized is None else self._realized[rows],
            panel.rates.item(row - 1),
            panel.periods_per_year,
        )

    def narrow(self, values: Array) -> Array:
        return values if self.whole else values[self.mask]

    def widen(self, values: Array) -> Array:
        if self.whole:
            return values
        wide = np.zeros((len(self.mask), *values.shape[1:]))
        wide[self.mask] = values
        return wide

    def split(self, held: Array | None) -> tuple[Array | None, float]:
        """Return what of ``held`` is in the universe, and the total of the rest."""
        if held is None or self.whole:
            return held, 0.0
        return held[self.mask], float(held[~self.mask].sum())

    def stale(self, row: int) -> tuple[str, ...]:
        """Name the assets in the universe that had no price on the day before ``row``."""
        stale = self.mask & (self._panel.silence[row] > 0)
        return (f"{UNPRICED}, so taken as unchanged: {self._panel.named(stale)}.",) * int(
            stale.any()
        )

    def notes(self, row: int) -> tuple[str, ...]:
        """Say what the changing universe does to the forecast for ``row``."""
        panel = self._panel
        if panel.complete:
            return ()
        notes, out = list(self.stale(row)), ~self.mask & ~panel.barred
        ended = (panel.silence[row] > GRACE) & (panel.first < row)
        if (young := out & ~ended).any():
            notes.append(f"Left out for too little history (--min-history): {panel.named(young)}.")
        if (out & ended).any():
            notes.append(f"Left out for having no recent price: {panel.named(out & ended)}.")
        if self.first > max(panel.first[self.mask].min(), row - panel.window):
            youngest = panel.named(self.mask & (panel.first == self.first))
            notes.append(f"The window starts on {panel.label(self.first)}, with {youngest}.")
        return tuple(notes)


class Panel:
    """``returns`` (T, N) counts a day without a price as no move; ``rates`` (T,) are per period.

    Assets that are ``barred`` may be held and sold, but not bought.
    """

    def __init__(
        self,
        market: MarketData,
        rates: Array,
        window: int | None = None,
        min_history: int = MIN_HISTORY,
        barred: Collection[str] = (),
    ) -> None:
        values = market.returns.to_numpy(dtype=np.float64)
        self.priced = ~np.isnan(values)
        self.returns = _frozen(np.where(self.priced, values, 0.0))
        self.index = market.returns.index
        self.assets: tuple[str, ...] = tuple(market.returns.columns)
        self.barred = np.array([name in barred for name in self.assets])
        #: Whether every asset is on offer, with a price, on every row.
        self.complete = bool(self.priced.all() and not self.barred.any())
        self.dates = self.index.to_numpy() if isinstance(self.index, pd.DatetimeIndex) else None
        self.realized = None if market.realized is None else _frozen(market.realized)
        self.rates = rates
        self.periods_per_year = market.periods_per_year
        self.rows = len(values)
        self.window = window or 2**62
        self.first = np.where(self.priced.any(axis=0), self.priced.argmax(axis=0), self.rows)
        self._min_history = min(min_history, self.window)

    @cached_property
    def silence(self) -> NDArray[np.int32]:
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
            return np.broadcast_to(
                np.arange(self.rows + 1)[:, None] >= MIN_ROWS, self.silence.shape
            )
        history = np.zeros(self.silence.shape, dtype=np.int32)
        np.cumsum(self.priced, axis=0, out=history[1:])
        live = (self.silence <= GRACE) & ~self.barred
        longest = (history * live).max(axis=1, keepdims=True)
        needed = np.maximum(np.minimum(self._min_history, (longest + 1) // 2), MIN_ROWS)
        return live & (history >= needed)

    def universe(self, row: int, mask: Mask, current: Universe | None) -> Universe:
        """Return the universe of the assets in ``mask``, which is ``current`` if they are its."""
        if current is not None and mask.tobytes() == current.key:
            return current
        if not mask.any() or row - self.first[mask].max() < MIN_ROWS:
            short = self.assets[int(np.argmax(self.first * mask))] if mask.any() else "every asset"
            raise InputError(
                f"Too little history up to {self.label(max(row - 1, 0))}: {short} has fewer than "
                f"{MIN_ROWS} returns, or no recent price. Give more rows, or a later date."
            )
        return Universe(self, mask)

    def named(self, mask: Mask) -> str:
        return listed((self.assets[at] for at in np.flatnonzero(mask)), 8)

    def days(self) -> NDArray[np.datetime64]:
        """Return each row's date; the row beyond the data is taken to be the next weekday."""
        assert self.dates is not None
        days = self.dates.astype("M8[D]")
        return np.append(days, np.busday_offset(days[-1], 1, roll="backward"))

    def label(self, row: int) -> str:
        """Return the date of a row as YYYY-MM-DD, or its number where there are no dates."""
        return str(self.index[row] if self.dates is None else self.dates[row].astype("M8[D]"))

    def default_start(self, rows: int) -> int:
        """Return the first row to forecast in a walk-forward over so many rows."""
        return max(min(500, rows // 2), MIN_ROWS)

    def periods(self, rebalance: str) -> list[int]:
        """Number the day, week or month of each row, and of the one beyond the data."""
        if rebalance == "daily" or self.dates is None:
            length = {"daily": 1, "weekly": 5, "monthly": 21}[rebalance]
            return (np.arange(self.rows + 1) // length).tolist()
        days = self.days()
        if rebalance == "monthly":
            return days.astype("M8[M]").astype(int).tolist()
        return ((days.astype(int) + 3) // 7).tolist()  # day 0 was a Thursday


def _frozen(values: Array) -> Array:
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view
