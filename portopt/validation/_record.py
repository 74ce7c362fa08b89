"""What a run hands over to be judged, and the daily table that shows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array, Index, Mask
from portopt.account import after_costs
from portopt.data import is_daily
from portopt.validation._daily import flagged, judge_days


@dataclass(frozen=True, kw_only=True, eq=False)
class Days:
    """One strategy's forecasts at one confidence, and what followed. Arrays have shape (days,).

    Attributes
    ----------
    label : str, or one for each day
    returns : ndarray
        The total return before costs. The last is NaN in a book, for the day to come.
    outcomes, calibrated_outcomes : ndarray
        What each VaR is judged against: the return, less the origin that the VaR is measured
        from (zero, the forecast's mean or the benchmark's return).
    calibrated_var, calibrated_expected_shortfall : ndarray
        NaN where there is none.
    breaches : ndarray of int
        How many of the mandate's rules the day's portfolio broke.
    cap : ndarray
        The daily limit on VaR; NaN where there is none.
    cap_is_calibrated : bool, or one for each day
        Whether that limit is on the calibrated VaR.
    centre : ndarray, optional
        The outcome that the forecast expected, about which VaR is mirrored for two-sided tests.
    benchmark_returns, expected_return : ndarray, optional
    """

    label: str | Sequence[str]
    confidence: float
    dates: Any
    returns: Array
    outcomes: Array
    calibrated_outcomes: Array
    var: Array
    expected_shortfall: Array
    calibrated_var: Array
    calibrated_expected_shortfall: Array
    turnover: Array
    cost: Array
    status: Sequence[str]
    note: Sequence[str]
    breaches: Any
    cap: Array
    cap_is_calibrated: bool | Mask = False
    centre: Array | None = None
    benchmark_returns: Array | None = None
    expected_return: Array | None = None

    @property
    def capped_outcomes(self) -> Array:
        """The outcomes of whichever VaR the cap limits."""
        return np.where(self.cap_is_calibrated, self.calibrated_outcomes, self.outcomes)

    @property
    def is_relative(self) -> bool:
        """Whether VaR is that of the return in excess of a benchmark's."""
        if self.benchmark_returns is None or not np.any(self.benchmark_returns):
            return False
        active = self.returns - self.benchmark_returns
        return np.allclose(self.outcomes, active, rtol=0.0, atol=1e-12, equal_nan=True)

    @property
    def upper_bound(self) -> Array:
        """The model VaR's mirror image: the gain that is as unlikely as that loss."""
        return self.var if self.centre is None else self.var + 2 * self.centre


@dataclass(frozen=True, kw_only=True, eq=False)
class Record(Days):
    """A backtest's `Days`, with what else its statistics need. All records share their dates.

    Attributes
    ----------
    held, fell_back : ndarray of bool
        Days on which no portfolio was found, and other days on which a fallback was used.
    weights : ndarray, shape (days, N)
    assets : sequence of N labels
    rates : ndarray
        The risk-free return of each day.
    history : ndarray, shape (T, N)
        All the assets' returns, of which ``rows`` are the days forecast.
    window : int
        The number of rows that the first forecast rested on.
    mean_lag : float, optional
        That of the model's weights on those rows, if they are unequal; NaN if they are fitted.
    first_rows : ndarray of int, shape (N,), optional
        The row of each asset's first return, before which its history is zero.
    reference_var : ndarray, optional
        The reference portfolio's VaR, for the relative limit.
    benchmark_weights : ndarray, shape (days, N), optional
    """

    label: str
    held: Mask
    fell_back: Mask
    weights: Array
    assets: Sequence[Any]
    rates: Array
    history: Array
    rows: range
    window: int
    mean_lag: float | None = None
    first_rows: Index | None = None
    reference_var: Array | None = None
    benchmark_weights: Array | None = None

    @property
    def keys(self) -> dict[str, Any]:
        return {"model": self.label, "confidence": self.confidence}


def daily_table(
    days: Days,
    lookback: int,
    periods_per_year: float,
    *,
    two_sided: bool = False,
    book_columns: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Lay out ``days`` with both VaRs judged side by side.

    People read these columns by position, so ``book_columns`` keep their place after ``note``.
    """
    rules = days.confidence, lookback, is_daily(periods_per_year)
    model = judge_days(days.outcomes, days.var, *rules)
    calibrated = judge_days(days.calibrated_outcomes, days.calibrated_var, *rules)
    columns = {
        "date": days.dates,
        "model": days.label,
        "confidence": days.confidence,
        "return": days.returns,
        "var": days.var,
        "calibrated_var": days.calibrated_var,
        "expected_shortfall": days.expected_shortfall,
        "exception": model["exception"],
        "capital": model["capital"],
        "turnover": days.turnover,
        "status": [str(status) for status in days.status],
        "calibrated_exception": calibrated["exception"],
        "calibrated_capital": calibrated["capital"],
        "zone": model["zone"],
        "calibrated_zone": calibrated["zone"],
        "cost": days.cost,
        "net_return": after_costs(days.returns, days.cost),
        "note": days.note,
        **(book_columns or {}),
        "calibrated_expected_shortfall": days.calibrated_expected_shortfall,
        "breaches": days.breaches,
        "cap": days.cap,
        "cap_exceeded": flagged(-days.capped_outcomes, days.cap),
        "outcome": days.outcomes,
        "calibrated_outcome": days.calibrated_outcomes,
        "benchmark_return": np.nan if days.benchmark_returns is None else days.benchmark_returns,
    }
    if two_sided:
        columns["upper_bound"] = days.upper_bound
        columns["upper_exception"] = flagged(days.outcomes, days.upper_bound)
    columns.setdefault("expected_return", days.expected_return)
    return pd.DataFrame(columns)
