"""Tests of how often, and how soon, VaR is exceeded."""

from bisect import bisect_left

import numpy as np

from estimators import Array, Mask
from portopt.validation._base import Outcome, unavailable

_ONE_DAY = "The test needs at least 2 days."


def as_series(hits: Mask) -> tuple[Array, Array]:
    """Return made-up returns and VaR whose exceptions are ``hits``, as the tests below need."""
    return np.where(hits, -1.0, 0.0), np.full(hits.size, 0.5)


def kupiec(returns: Array, var: Array, p: float) -> Outcome:
    """Kupiec's likelihood ratio for the exception rate; two-sided, chi-squared with 1 degree."""
    from arch.univariate.backtest import kupiec_pof

    result = kupiec_pof(returns, var, p)
    return Outcome(float(result.stat), float(result.pval))


def independence(returns: Array, var: Array) -> Outcome:
    """Christoffersen's likelihood ratio against a Markov chain; chi-squared with 1 degree."""
    from arch.univariate.backtest import christoffersen_independence

    if returns.size < 2:
        return unavailable(_ONE_DAY)
    result = christoffersen_independence(returns, var)
    return Outcome(float(result.stat), float(result.pval))


def conditional_coverage(returns: Array, var: Array, p: float) -> Outcome:
    """The sum of the Kupiec and independence statistics; chi-squared with 2 degrees."""
    from arch.univariate.backtest import christoffersen_conditional_coverage

    if returns.size < 2:
        return unavailable(_ONE_DAY)
    result = christoffersen_conditional_coverage(returns, var, p)
    return Outcome(float(result.stat), float(result.pval))


def binomial(hits: Mask, p: float) -> Outcome:
    """The number of exceptions, with the exact probability of a count that is no more likely."""
    from scipy.stats import binomtest

    count = int(hits.sum())
    return Outcome(float(count), float(binomtest(count, hits.size, p).pvalue))


def too_many_p(hits: Mask, p: float) -> float:
    """Return the probability that a right VaR has at least so many exceptions."""
    from scipy.special import bdtrc

    return float(bdtrc(int(hits.sum()) - 1, hits.size, p))


def time_until_first_failure(hits: Mask, p: float) -> Outcome:
    """Kupiec's likelihood ratio for the day of the first exception.

    The p-value is exact, from the geometric distribution: the usual chi-squared limit cannot
    hold for what is always a single observation.
    """
    from scipy.special import xlog1py

    if not hits.any():
        return unavailable("There is no exception, so no first one to time.")

    def ratio(day: int) -> float:
        best = xlog1py(day - 1, -1.0 / day) - np.log(day)
        return max(2.0 * float(best - xlog1py(day - 1, -p) - np.log(p)), 0.0)

    statistic = ratio(int(hits.argmax()) + 1)
    # The ratio falls until day 1 / p and then rises, so the days as extreme form two runs.
    turn = int(1.0 / p)
    early = bisect_left(range(1, turn + 1), True, key=lambda day: ratio(day) < statistic)
    later = range(turn + 1, hits.size + 1000 * turn)
    late = turn + bisect_left(later, True, key=lambda day: ratio(day) >= statistic)
    return Outcome(statistic, min(1.0 - (1.0 - p) ** early + (1.0 - p) ** late, 1.0))
