"""What the backtest statistics share: checked inputs, the outcome of a test, and simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import Array, Mask, tail_count
from portopt._errors import InputError

# With the observed sample these make 500, so a test at 5% or 1% has exactly that size.
REPLICATIONS = 499
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, slots=True)
class Outcome:
    """The result of one statistical test.

    Attributes
    ----------
    statistic : float or None
    p_value : float or None
        The probability of evidence at least so strong if the hypothesis holds.
    reason : str or None
        Why there is no result; None if there is one.
    """

    statistic: float | None
    p_value: float | None
    reason: str | None = None


def unavailable(reason: str) -> Outcome:
    return Outcome(None, None, reason)


def tail_probability(confidence: float) -> float:
    if not 0.5 <= confidence < 1.0:
        raise InputError(
            f"Confidence must be at least 0.5 and below 1, such as 0.99; got {confidence}."
        )
    return 1.0 - confidence


def is_level(p: float, level: float) -> bool:
    """Compare tail probabilities, of which 1 - 0.99 is not exactly 0.01."""
    return math.isclose(p, level, rel_tol=1e-9)


def check_lookback(lookback: int) -> None:
    if not isinstance(lookback, int | np.integer) or lookback < 1:
        raise InputError(f"lookback must be a whole number of days, such as 250; got {lookback}.")


def series(
    values: Any,
    name: str,
    days: int | None = None,
    *,
    late: bool = False,
    gaps: bool = False,
    pending: bool = False,
) -> Array:
    """Check one value a day.

    NaN may lead if ``late``, stand anywhere if ``gaps``, and be the last value if ``pending``.
    """
    array = np.asarray(values, dtype=np.float64)
    if array.ndim != 1 or (days is not None and array.size != days):
        wanted = "" if days is None else f" for {days} days"
        raise InputError(f"{name} must hold one value a day{wanted}; got shape {array.shape}.")
    bad = np.isinf(array) if gaps else ~np.isfinite(array)
    if late:
        bad[: first_known(array)] = False
    if pending:
        bad[-1:] &= ~np.isnan(array[-1:])
    if bad.any():
        raise InputError(f"{name} is NaN or infinite at row {bad.argmax()}. Drop or fill that day.")
    return array


def first_known(values: Array) -> int:
    """Return the number of leading NaN."""
    known = ~np.isnan(values)
    return int(known.argmax()) if known.any() else values.size


def exceptions_of(returns: Array, var: Array) -> Mask:
    """Flag each loss above VaR and, as the Basel rules do, each day whose VaR is missing.

    Days before the first VaR, and a day whose return is still to come, are no exceptions.
    """
    begun = np.arange(var.size) >= first_known(var)
    return begun & ~np.isnan(returns) & ~(-returns <= var)


def carried_forward(values: Array) -> Array:
    """Fill each gap with the last value before it."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.size)))]


def pinball(returns: Array, var: Array, p: float) -> Array:
    """Return each day's quantile loss, whose expectation the true VaR minimises."""
    return (p - (-returns > var)) * (returns + var)


def realised_var(returns: Array, p: float) -> float:
    """Return the loss that only the share ``p`` of the days passed."""
    beyond = tail_count(returns.size, p)
    return -float(np.partition(returns, beyond)[beyond])


def simulate(draw: Callable[[int], Array], cells: int) -> Array:
    """Collect the replications of a statistic, in batches that bound the memory used."""
    batch = max(1, _CELLS_AT_ONCE // cells)
    return np.concatenate(
        [draw(min(batch, REPLICATIONS - done)) for done in range(0, REPLICATIONS, batch)]
    )


def share_at_least(observed: float, simulated: Array) -> float:
    """Return the Monte Carlo p-value. Ties count against rejection, so the size is never higher."""
    as_large = np.count_nonzero(simulated >= observed - 1e-7 * (1.0 + abs(observed)))
    return (int(as_large) + 1) / (simulated.size + 1)
