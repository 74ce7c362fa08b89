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
        Once holdings have been given: ``fund_return``, ``fund_var``, ``fund_exception``, the same
        for the calibrated VaR, and ``drift``, the sum of the absolute gaps between the fund's
        weights and the strategy's. The fund is the holdings last given, held without trading.
        Then ``fund_cap_exceeded``, ``fund_net_return`` (after the estimated cost of the orders that
        the holdings show) and ``fund_same_close_return`` (with that day's orders filled at once).
        ``fund_unexplained`` is the money that came or went without a flow, by ``as_of``.
    weights : DataFrame
        ``as_of``, ``date``, then a column for each asset that was ever in the book.
    changes : DataFrame
        The ``setting`` and its ``value`` from each ``as_of`` on which one changed.
    standing : mapping
        Where the book stands on its last row: ``days``, ``recent_exceptions``, ``zone``,
        ``capital``, the same three with the prefix ``calibrated_``, and ``last_outcome``, which
        is None or holds ``date``, ``return``, ``var``, ``calibrated_var``, ``exception`` and
        ``calibrated_exception``. Also ``fund_cap_days``, ``fund_cap_exceptions``, and the
        compounded ``total_return``, ``total_net_return``, ``total_fund_return`` and
        ``total_fund_net_return``.
    superseded : DataFrame
        Each forecast that was restated: ``as_of``, ``superseded_at``, ``reason``, ``var``,
        ``calibrated_var`` and ``weights``.
    holdings : DataFrame
        Those last given for each ``as_of``: ``asset``, ``weight``, ``units`` and ``price``, with a
        row for cash.
    notes : tuple of str
    """

    daily: pd.DataFrame
    weights: pd.DataFrame
    changes: pd.DataFrame
    standing: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    superseded: pd.DataFrame = field(default_factory=pd.DataFrame)
    holdings: pd.DataFrame = field(default_factory=pd.DataFrame)
    context: Context = field(default_factory=Context)

    def _fields(self) -> dict[str, Any]:
        weights = self.weights.iloc[:, 2:].to_dict("records")
        rows = self.daily.to_dict("records")
        days = [row | {"weights": held} for row, held in zip(rows, weights, strict=True)]
        names = ("changes", "superseded", "holdings", "notes")
        return {**self.standing, "daily": days, **{name: getattr(self, name) for name in names}}

    def _tables(self) -> dict[str, pd.DataFrame]:
        standing: dict[str, Any] = {}
        for name, value in self.standing.items():
            if name == "last_outcome":
                standing |= {f"last_{part}": x for part, x in (value or {}).items()}
            else:
                standing[name] = value
        tables = {
            "daily": self.daily,
            "weights": self.weights,
            "changes": self.changes,
            "standing": pd.DataFrame([standing]),
            "worst_days": worst_days(self.daily),
        }
        own = {"superseded": self.superseded, "fund_holdings": self.holdings}
        return tables | {name: table for name, table in own.items() if len(table)}
