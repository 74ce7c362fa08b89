"""The FRTB desk test, and the rules for funds under UCITS and SEC rule 18f-4."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators import Array, Mask
from portopt.risk import FUND_DAYS, absolute_limit
from portopt.validation._base import is_level, series
from portopt.validation._capital import LONGEST_YEAR, YEAR, capital_obstacle, frtb_multiplier

_UCITS_EXCEPTIONS = 4
_SEC_YEARS = 3
#: The most exceptions that a desk may have in a year, by tail probability.
_DESK_LIMITS = {0.01: 12, 0.025: 30}
DESK_NEEDS_BOTH = (
    "The FRTB desk test needs VaR at both 99% and 97.5%. At one of them it can be failed, but "
    "not passed."
)


def supervisory_figures(
    hits: Mask, var: Array, p: float, lookback: int, daily: bool
) -> dict[str, Any]:
    reported, limit = daily and is_level(p, 0.01), absolute_limit(1 - p) if daily else None
    multiplier = float(frtb_multiplier(hits[-lookback:].sum()))
    breaches = None if limit is None else int(np.count_nonzero(math.sqrt(FUND_DAYS) * var > limit))
    return {
        "frtb_multiplier": None if capital_obstacle(p, daily, lookback) else multiplier,
        "frtb_desk_pass": desk_test({p: hits}) if daily else None,
        "ucits_report": int(hits[-YEAR:].sum()) > _UCITS_EXCEPTIONS if reported else None,
        "fund_limit_breaches": breaches,
    }


def is_desk_level(p: float) -> bool:
    return any(is_level(p, level) for level in _DESK_LIMITS)


def desk_test(hits: Mapping[float, Mask]) -> bool | None:
    """Judge a desk by its daily exceptions at each tail probability.

    It fails at either of the test's two levels, and passes only at both, over a whole year.
    None is undecided.
    """
    within = [
        int(flags[-YEAR:].sum()) <= most
        for level, most in _DESK_LIMITS.items()
        for p, flags in hits.items()
        if is_level(p, level)
    ]
    if not all(within):
        return False
    whole_year = all(flags.size >= YEAR for flags in hits.values())
    return True if whole_year and len(within) == len(_DESK_LIMITS) else None


def relative_limit_breaches(var: Any, reference_var: Any) -> int:
    """Count the days on which VaR is more than twice the reference portfolio's.

    This is the relative limit of UCITS and SEC rule 18f-4. Either series may start with NaN, and
    those days are not counted.
    """
    var = series(var, "var", late=True)
    reference = series(reference_var, "reference_var", var.size, late=True)
    # A forecast gain puts nothing at risk, whatever the reference does.
    return int(np.count_nonzero(var > 2.0 * np.maximum(reference, 0.0)))


def year_of(periods_per_year: float) -> int:
    """Return the daily rows that make the rules' year of history."""
    return YEAR if periods_per_year <= LONGEST_YEAR else round(periods_per_year)


def short_history(window: int, periods_per_year: float, lag: float | None = None) -> str | None:
    """Say which rules ask for more history than a daily VaR from ``window`` rows rests on.

    Under unequal weights, Basel and UCITS count the days that would have the same mean ``lag``
    under equal ones. It is NaN where the weights are fitted.
    """
    year, rules = year_of(periods_per_year), []
    basis = f"as few as {window:,} days of history"
    a_year = f"Basel capital and the UCITS limits ask for a year ({year} days)"
    if window < year:
        rules.append(a_year)
    elif lag is not None and not 2 * lag >= year:
        rules.append(f"{a_year}, or a mean lag of half that")
        basis = (
            f"{window:,} days of history, with fitted weights that favour the latest"
            if math.isnan(lag)
            else f"as few as {2 * lag - 1:,.0f} days of history in effect: its volatility weighs "
            f"{window:,} days with a mean lag of {lag:,.0f}"
        )
    if window < _SEC_YEARS * year:
        rules.append(f"SEC rule 18f-4 asks for three years ({_SEC_YEARS * year:,} days)")
    return f"VaR rests on {basis}. {', and '.join(rules)}." if rules else None


def long_year(periods_per_year: float) -> str | None:
    """Say how the rules are read for a market that also trades at weekends."""
    if periods_per_year <= LONGEST_YEAR:
        return None
    return (
        f"The supervisory rules count {YEAR} business days to a year. They are applied to rows, "
        f"of which a year here has {periods_per_year:g}."
    )
