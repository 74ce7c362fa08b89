"""A user's table of factor returns, matched by date to the assets' returns."""

from typing import Any

import numpy as np

from estimators._base import Refusal, Window


class FactorReturns:
    """Checks a DataFrame of simple returns, and serves the rows of a window's dates."""

    def __init__(self, table: Any) -> None:
        self.names = tuple(map(str, table.columns))
        if not self.names or len(set(self.names)) < len(self.names):
            raise Refusal("The factors need a column each, and no two with the same name.")
        for name in self.names:
            if name.lower() in ("rf", "specific"):
                raise Refusal(
                    f"{name!r} cannot be a factor: RF is the risk-free rate, and 'specific' the "
                    "risk that factors leave. Drop the column, or rename it."
                )
        if getattr(table.index, "tz", None) is not None:
            table = table.tz_localize(None)
        if np.asarray(table.index).dtype.kind != "M" or not len(table):
            raise Refusal("Factors are matched by date: give them rows with a DatetimeIndex.")
        table = table.sort_index()
        self._dates = np.asarray(table.index).astype("M8[D]")
        if (repeated := self._dates[1:] == self._dates[:-1]).any():
            day = self._dates[repeated.argmax()]
            raise Refusal(f"The factors have two rows for {day}. Keep one of them.")
        try:
            self._returns = table.to_numpy(dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise Refusal(f"The factors must hold only numbers: {error}.") from error

    def on(self, window: Window, rows: int) -> Window:
        """The factors' returns over each of the last ``rows`` rows of ``window``.

        A row that spans several of the factors' dates, such as a week or the day after a holiday
        of the assets, compounds them. The first row is taken to span as many as the second.
        """
        if window.dates is None:
            raise Refusal("Factors are matched by date: give returns with a DatetimeIndex.")
        days = window.dates[-rows:].astype("M8[D]")
        ends = np.searchsorted(self._dates, days, side="right")
        if (missing := self._dates[ends - 1] != days).any():
            raise Refusal(
                f"The factors have no return on {days[missing.argmax()]}; they run from "
                f"{self._dates[0]} to {self._dates[-1]}. They must cover every day used: extend "
                "them, or leave out the assets' days that they lack."
            )
        first = max(2 * ends[0] - ends[1], 0)
        spanned = self._returns[first : ends[-1]]
        if not (sound := np.isfinite(spanned) & (spanned > -1)).all():
            row, column = np.argwhere(~sound)[0]
            raise Refusal(
                f"The factor {self.names[column]!r} is {spanned[row, column]:g} on "
                f"{self._dates[first + row]}. Give a return for every day, as a fraction."
            )
        returns = np.multiply.reduceat(1 + spanned, np.append(first, ends[:-1]) - first) - 1
        return Window(returns, self.names)
