"""The Basel traffic light and capital charge."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from estimators import Array, Mask
from portopt._errors import InputError
from portopt.validation._base import (
    carried_forward,
    check_lookback,
    exceptions_of,
    is_level,
    series,
)

YEAR = 250
LONGEST_YEAR = 260
AVERAGED_DAYS = 60
ZONES = ("green", "yellow", "red")

# By the number of exceptions in a year; the last entry also serves for more.
_BASEL_ZONES = np.repeat(ZONES, (5, 5, 1))
_PLUS = np.array([0.0] * 5 + [0.40, 0.50, 0.65, 0.75, 0.85, 1.00])
_FRTB_MULTIPLIER = np.array([1.50] * 5 + [1.70, 1.76, 1.83, 1.88, 1.92, 2.00])


@dataclass(frozen=True, slots=True)
class Capital:
    """The market-risk charge of each day, from what was known before that day's return.

    Attributes
    ----------
    exceptions : ndarray of int, shape (T,)
        Exceptions in the look-back before the day, or in as many days as exist.
    zone : ndarray of str, shape (T,)
        ``"green"``, ``"yellow"`` or ``"red"``.
    plus : ndarray, shape (T,)
        What those exceptions add to the multiplier of 3.
    frtb_multiplier : ndarray, shape (T,)
        The multiplier they would give under FRTB, whose capital is not computed.
    capital : ndarray, shape (T,)
        In the unit of VaR; never negative, and NaN until there are 60 VaRs.
    stressed_capital : ndarray, shape (T,), or None
        The Basel 2.5 total: ``capital`` plus the same charge on stressed VaR.
    """

    exceptions: NDArray[np.int64]
    zone: NDArray[np.str_]
    plus: Array
    frtb_multiplier: Array
    capital: Array
    stressed_capital: Array | None


def capital(
    returns: Any, var: Any, *, lookback: int = YEAR, stressed_var: Any | None = None
) -> Capital:
    """Return sqrt(10) max(VaR, (3 + plus) times the mean of the last 60 VaRs) for each day.

    Parameters
    ----------
    returns : array_like, shape (T,)
        Daily returns. The last is not needed and may be NaN.
    var : array_like, shape (T,)
        One-day 99% VaR for the same days, positive for a loss. It may start with NaN. A later
        day without one is an exception, and is charged on the last VaR known.
    lookback : int
        The days over which exceptions are counted: a year, so 250 to 260.
    stressed_var : array_like, shape (T,), optional
        Like ``var``, for the same positions in a year of stress.
    """
    check_lookback(lookback)
    if not YEAR <= lookback <= LONGEST_YEAR:
        raise InputError(
            f"The Basel table counts one year's exceptions, so lookback cannot be {lookback}. "
            f"Use {YEAR} or {LONGEST_YEAR}."
        )
    returns = series(returns, "returns", pending=True)
    var = series(var, "var", returns.size, gaps=True)
    exceptions = exceptions_before(exceptions_of(returns, var), lookback)
    plus = _PLUS.take(exceptions, mode="clip")
    charge, total = _charge(carried_forward(var), plus), None
    if stressed_var is not None:
        total = charge + _charge(series(stressed_var, "stressed_var", var.size, late=True), plus)
    return Capital(
        exceptions, zones(exceptions, YEAR, 0.01), plus, frtb_multiplier(exceptions), charge, total
    )


def traffic_light(exceptions: int, days: int, p: float) -> str | None:
    """Return the zone of so many exceptions in so many days, at tail probability ``p``.

    At 99% over a year, 0 to 4 are green, 5 to 9 yellow and more red. That table and those of
    other levels follow one rule: yellow starts where a right VaR gives at most so many
    exceptions with probability 95%, and red at 99.99%. A span of up to 260 days counts as 250,
    and a shorter one than that has no zone. No exceptions are always green.
    """
    if not 0 <= exceptions <= days:
        raise InputError(f"There cannot be {exceptions} exceptions in {days} days.")
    if not 0.0 < p <= 0.5:
        raise InputError(f"p is the tail probability, such as 0.01 for 99% VaR; got {p}.")
    return None if days < YEAR else str(zones(np.array([exceptions]), days, p)[0])


def capital_obstacle(p: float, daily: bool, lookback: int) -> str | None:
    """Say why the Basel charge does not apply, if it does not."""
    if lookback < YEAR:
        return (
            f"A look-back of {lookback} has no zone or capital: the Basel table counts the "
            f"exceptions of {YEAR} days. Use --lookback {YEAR}."
        )
    if not daily:
        return "Capital applies to daily data only."
    if not is_level(p, 0.01):
        return "Capital applies at 99% only."
    if lookback > LONGEST_YEAR:
        return f"Capital applies with a look-back of at most {LONGEST_YEAR} days only."
    return None


def zones(exceptions: NDArray[np.int64], days: int, p: float) -> NDArray[np.str_]:
    """Return the zone of each count of exceptions in ``days`` days; None under a year."""
    if days < YEAR:
        return np.full(exceptions.shape, None)
    if days <= LONGEST_YEAR:
        if is_level(p, 0.01):
            return _BASEL_ZONES.take(exceptions, mode="clip")
        days = YEAR
    from scipy.special import bdtr

    cumulative = bdtr(np.arange(min(exceptions.max(), days) + 1), days, p)
    cumulative[0] = 0.0
    table = np.take(ZONES, np.searchsorted([0.95, 0.9999], cumulative, side="right"))
    return table.take(exceptions, mode="clip")


def frtb_multiplier(exceptions: Any) -> Array:
    return _FRTB_MULTIPLIER.take(exceptions, mode="clip")


def exceptions_before(hits: Mask, lookback: int) -> NDArray[np.int64]:
    """Count the exceptions in the ``lookback`` days before each day."""
    before = np.cumsum(hits, dtype=np.int64) - hits
    return before - before[np.maximum(np.arange(hits.size) - lookback, 0)]


def _charge(var: Array, plus: Array) -> Array:
    average = np.full(var.size, np.nan)
    if var.size >= AVERAGED_DAYS:
        average[AVERAGED_DAYS - 1 :] = sliding_window_view(var, AVERAGED_DAYS).mean(axis=1)
    return math.sqrt(10.0) * np.maximum(np.maximum(var, (3.0 + plus) * average), 0.0)
