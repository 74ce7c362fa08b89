"""The verdict on one VaR series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portopt.results._base import Context, Result, worst_days


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(Result):
    """Tests and capital for a series of VaR forecasts.

    Attributes
    ----------
    confidence : float
    observations, exceptions : int
    zone : str or None
        ``green``, ``yellow`` or ``red``, from the last year's exceptions; None with a look-back
        of under 250 days.
    capital : float or None
        The last day's Basel charge, as a fraction of value.
    tests : mapping
        For each test: ``statistic``, ``p_value``, the ``reason`` if those are None, and its
        ``meaning``.
    figures : mapping
        Every other figure, such as ``exception_rate``, ``pinball_loss`` and ``missing_days``,
        the days without a VaR that are among the exceptions.
    daily : DataFrame
        ``date``, ``return``, ``var`` (positive for a loss), ``exception``, ``zone``, ``capital``;
        if two-sided, also ``upper_bound`` and ``upper_exception``.
    notes : tuple of str
    """

    confidence: float
    observations: int
    exceptions: int
    zone: str | None
    capital: float | None
    tests: Mapping[str, Mapping[str, Any]]
    figures: Mapping[str, Any]
    daily: pd.DataFrame
    notes: tuple[str, ...] = ()
    context: Context = field(default_factory=Context)
    #: What the two-sided tests say, and the notes that ask nothing of the reader.
    _tails: str | None = None

    def _fields(self) -> dict[str, Any]:
        figures = {"confidence": self.confidence, **self.figures}
        return {**figures, "tests": self.tests, "notes": self.notes}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "daily": self.daily,
            "summary": pd.DataFrame([{"confidence": self.confidence, **self.figures}]),
            "tests": pd.DataFrame([{"test": name, **row} for name, row in self.tests.items()]),
            "worst_days": worst_days(self.daily),
        }
