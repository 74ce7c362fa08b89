"""Investment results before and after trading costs."""

import math
from typing import Any

import numpy as np

from estimators import Array
from portopt._errors import InputError
from portopt.account import after_costs
from portopt.validation._base import realised_var, series

#: A risk this small is rounding, and nothing is divided by it.
LEAST_RISK = 1e-12


def performance(
    returns: Any, costs: Any, turnover: Any, risk_free: Any, periods_per_year: float
) -> dict[str, float | None]:
    """Summarise a strategy's returns, gross and net of costs.

    Parameters
    ----------
    returns, costs, turnover, risk_free : array_like, shape (T,)
        Fractions of value for each period, not annualised. Returns are before costs.
    periods_per_year : float
        252 for daily data.

    Returns
    -------
    dict
        ``annual_return`` (compounded), ``annual_volatility``, ``sharpe`` (the mean excess return
        over its standard deviation, annualised) and ``max_drawdown`` (positive, from the highest
        earlier value, the start included); the same with the prefix ``net_``; and
        ``annual_turnover`` and ``annual_cost``. Volatility is None for one period, the Sharpe
        ratio for excess returns that do not vary, and the return if compounding it overflows.
    """
    returns = series(returns, "returns")
    if returns.size == 0:
        raise InputError("There are no returns to summarise.")
    if not 0 < periods_per_year < math.inf:
        raise InputError(f"periods_per_year must be positive, such as 252; got {periods_per_year}.")
    costs = series(costs, "costs", returns.size)
    turnover = series(turnover, "turnover", returns.size)
    risk_free = series(risk_free, "risk_free", returns.size)
    net = _results(after_costs(returns, costs), risk_free, periods_per_year)
    return {
        **_results(returns, risk_free, periods_per_year),
        **{f"net_{name}": value for name, value in net.items()},
        "annual_turnover": float(turnover.mean() * periods_per_year),
        "annual_cost": float(costs.mean() * periods_per_year),
    }


def return_for_var(net: Array, risk_free: Array, p: float) -> dict[str, float | None]:
    """Return what the optimiser aims at, as it turned out, for one period and after costs."""
    var = realised_var(net, p)
    ratio = float(np.mean(net - risk_free)) / var if var > LEAST_RISK else None
    return {"realised_var": var, "return_per_var": ratio}


def active_results(net: Array, benchmark: Array, periods: float) -> dict[str, float | None]:
    """Return the yearly mean and deviation of the return over a benchmark's, and their ratio."""
    active = net - benchmark
    mean = float(active.mean() * periods)
    error = float(active.std(ddof=1) * math.sqrt(periods)) if active.size > 1 else None
    # A portfolio that is the benchmark but for a solver's tolerance has no ratio to speak of.
    tracks = error is None or error <= 1e-5 * benchmark.std() * math.sqrt(periods) + LEAST_RISK
    return {
        "active_return": mean,
        "tracking_error": error,
        "information_ratio": None if tracks or error is None else mean / error,
    }


def _results(returns: Array, risk_free: Array, periods: float) -> dict[str, float | None]:
    # In logs, so that no record is too long; a total loss is minus infinity from then on.
    with np.errstate(divide="ignore", over="ignore"):
        wealth = np.cumsum(np.log1p(np.maximum(returns, -1.0)))
        annual = float(np.expm1(wealth[-1] * periods / returns.size))
    peak = np.maximum.accumulate(np.maximum(wealth, 0.0))
    excess, root = returns - risk_free, math.sqrt(periods)
    # Cash computed from prices varies by rounding, which is no risk to divide by.
    risky = np.ptp(excess) > 1e-9 * np.abs(returns).max() + 1e-15
    return {
        "annual_return": annual if math.isfinite(annual) else None,
        "annual_volatility": float(returns.std(ddof=1) * root) if returns.size > 1 else None,
        "sharpe": float(excess.mean() / excess.std(ddof=1) * root) if risky else None,
        "max_drawdown": abs(float(np.expm1((wealth - peak).min()))),
    }
