"""Questions a portfolio that promises more return for its risk than markets pay."""

import math
from collections.abc import Sequence

from scipy.special import ndtri

from portopt._vocabulary import Origin
from portopt._wording import percent
from portopt.engine import Day, Plan, as_rows

#: Markets have paid a yearly Sharpe ratio of about 0.4, and few funds have kept up 2.
_HIGHEST_SHARPE = 3.0
#: Bills can beat a stated rate by this much a year with next to no risk, and no fault of a model's.
_LEAST_EXCESS = 0.02


def implausible_return(plan: Plan, days: Sequence[Day]) -> list[str]:
    """Return a warning if the mean forecast of ``days`` implies too high a Sharpe ratio."""
    # VaR is measured from the mean and turned into a deviation as if returns were normal.
    figures = [
        (
            held.net_expected_return - x.hurdle,
            held.risk.var + (x.origin != Origin.MEAN) * held.centre,
        )
        for x, held in ((day, day.held) for day in days)
    ]
    (excess, var), year = as_rows(figures, 2).mean(axis=0), plan.panel.periods_per_year
    deviation = var / max(float(ndtri(plan.goal.confidence)), 1e-3) * math.sqrt(year)
    if excess * year <= max(_HIGHEST_SHARPE * deviation, _LEAST_EXCESS):
        return []
    hurdle = "benchmark" if plan.strategy.var_from == Origin.BENCHMARK else "risk-free rate"
    return [
        f"The expected return is implausible: {percent(round(excess * year, 3))} a year over the "
        f"{hurdle} at a volatility of {percent(round(max(deviation, 0.0), 3))}, a Sharpe ratio "
        f"above {_HIGHEST_SHARPE:g}. Check --risk-free, and look for hedged pairs, stale prices or "
        "too short a window."
    ]
