"""The daily record that a book holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portopt.results._base import Context, Result, worst_days


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class History(Result):
    """Every forecast in a book, oldest first, with its outcome once its day has come.

    Attributes
    ----------
    daily : DataFrame
        The columns of a backtest's ``daily``, and ``as_of`` (the last day of data used),
        ``expected_return``, ``revised_return`` (where the data changed after the day was scored),
        ``reconstructed`` (made later, in catching up), ``version`` and
        ``fingerprint``. The ``date`` and outcome of the last row are empty until its day arrives.
    weights : DataFrame
        ``as_of``, ``date``, then a column for each asset that was ever in the book.
    changes : DataFrame
        The ``setting`` and its ``value`` from each ``as_of`` on which one changed.
    standing : mapping
        Where the book stands on its last row: ``days``, ``recent_exceptions``, ``zone``,
        ``capital``, the same three with the prefix ``calibrated_``, and ``last_outcome``, which
        is None or holds ``date``, ``return``, ``var``, ``calibrated_var``, ``exception`` and
        ``calibrated_exception``.
    notes : tuple of str
    """

    daily: pd.DataFrame
    weights: pd.DataFrame
    changes: pd.DataFrame
    standing: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    context: Context = field(default_factory=Context)

    def _fields(self) -> dict[str, Any]:
        weights = self.weights.iloc[:, 2:].to_dict("records")
        rows = self.daily.to_dict("records")
        days = [row | {"weights": held} for row, held in zip(rows, weights, strict=True)]
        return {**self.standing, "daily": days, "changes": self.changes, "notes": self.notes}

    def _tables(self) -> dict[str, pd.DataFrame]:
        standing = dict(self.standing)
        outcome = {f"last_{name}": x for name, x in (standing.pop("last_outcome") or {}).items()}
        return {
            "daily": self.daily,
            "weights": self.weights,
            "changes": self.changes,
            "standing": pd.DataFrame([standing | outcome]),
            "worst_days": worst_days(self.daily),
        }
