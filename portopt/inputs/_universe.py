"""Some of a panel's assets: those that a solver sees, and those that a model covers."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from estimators import Array, Mask, Window
from portopt._errors import InputError
from portopt._notes import Note, remarks
from portopt.inputs._panel import GRACE, MIN_ROWS, Panel, read_only

if TYPE_CHECKING:
    from portopt.inputs._inputs import DayInputs

_Values = TypeVar("_Values", bound=np.ndarray)


class Subset:
    """Moves arrays between all of a panel's assets and those in ``mask``."""

    def __init__(self, panel: Panel, mask: Mask) -> None:
        self.mask = mask
        self.key = mask.tobytes()
        self.whole = bool(mask.all())
        self.names = tuple(compress(panel.assets, mask.tolist()))

    def narrow(self, values: _Values) -> _Values:
        return values if self.whole else cast(_Values, values[self.mask])

    def widen(self, values: Array) -> Array:
        if self.whole:
            return values
        wide = np.zeros((len(self.mask), *values.shape[1:]))
        wide[self.mask] = values
        return wide


class Universe(Subset):
    """The series that a model covers from ``row`` on, and their common history.

    `DayInputs.universe` makes one. Its methods take a day's inputs, and serve nothing later.
    """

    def __init__(self, panel: Panel, mask: Mask, row: int) -> None:
        if not mask.any() or row - panel.first[mask].max() < MIN_ROWS:
            short = panel.assets[np.argmax(panel.first * mask)] if mask.any() else "every asset"
            raise InputError(
                f"Too little history up to {panel.label(max(row - 1, 0))}: {short} has fewer than "
                f"{MIN_ROWS} returns, or no recent price. Give more rows, or a later date."
            )
        super().__init__(panel, mask)
        self.first = int(panel.first[mask].max())
        self._panel = panel
        self._returns = panel.returns if self.whole else read_only(panel.returns[:, mask])
        self._realized = panel.realized
        if panel.realized is not None and not self.whole:
            self._realized = read_only(panel.realized[:, mask][:, :, mask])

    def window(self, day: "DayInputs") -> Window:
        panel, row = self._panel, day.row
        rows = slice(max(self.first, row - panel.window), row)
        return Window(
            self._returns[rows],
            self.names,
            None if panel.dates is None else panel.dates[rows],
            None if self._realized is None else self._realized[rows],
            panel.rates.item(row - 1),
            panel.periods_per_year,
        )

    def unpriced(self, day: "DayInputs") -> str:
        """Name the assets in the universe that had no price on the day before."""
        panel, row = self._panel, day.row
        if panel.all_trading[row]:
            return ""
        return panel.named(self.mask & (panel.days_without_price[row] > 0))

    def notes(self, day: "DayInputs") -> tuple[Note, ...]:
        """Say what the changing universe does to the day's forecast."""
        panel, row = self._panel, day.row
        if panel.complete:
            return ()
        notes = () if self.whole and panel.all_trading[row] else remarks(*self._exclusions(row))
        return notes + self._late_start if self.first > row - panel.window else notes

    def _exclusions(self, row: int) -> Iterator[str]:
        panel = self._panel
        out = ~self.mask & ~panel.barred
        ended = (panel.days_without_price[row] > GRACE) & (panel.first < row)
        if (halted := out & ~ended & panel.halted[row]).any():
            yield f"Left out because a trading halt hides its risk: {panel.named(halted)}."
        if (halted_here := self.mask & panel.halted[row]).any():
            yield f"A trading halt hides some of the risk of {panel.named(halted_here)}."
        if (young := out & ~ended & ~halted).any():
            yield f"Left out for too little history (--min-history): {panel.named(young)}."
        if (out & ended).any():
            yield f"Left out for having no recent price: {panel.named(out & ended)}."

    @cached_property
    def _late_start(self) -> tuple[Note, ...]:
        """The note that the youngest asset shortens the window of the others, if it does."""
        panel = self._panel
        if self.first == panel.first[self.mask].min():
            return ()
        youngest = panel.named(self.mask & (panel.first == self.first))
        return remarks(f"The window starts on {panel.label(self.first)}, with {youngest}.")
