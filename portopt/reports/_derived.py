"""What views and charts read off a result that it does not state itself."""

from typing import Any

import numpy as np
import pandas as pd

from portopt._vocabulary import Origin
from portopt.results import Allocation, Context

CASH = "(cash)"
#: What a solver leaves in an asset that it does not want.
DUST = 5e-7


def cash_of(weights: Any) -> Any:
    """Return what the weights leave uninvested: a number, or one for each row of a matrix."""
    rest = 1 - np.nansum(np.asarray(weights, dtype=np.float64), axis=-1)
    return rest * (rest > 2 * DUST)


def with_cash(weights: pd.Series) -> pd.Series:
    """Label the weights by text, and add a last one for any cash."""
    names, values = [str(name) for name in weights.index], list(weights)
    if cash := cash_of(weights):
        names, values = [*names, CASH], [*values, cash]
    return pd.Series(values, names, dtype=float, name="weight")


def yearly(value: Any, context: Context, periods: int = 1) -> Any:
    """Scale a mean return over ``periods`` rows to a year, without compounding."""
    return value * context.periods_per_year / periods


def yearly_return(portfolio: Allocation) -> float:
    return yearly(portfolio.expected_return, portfolio.context, portfolio.horizon)


def option(portfolio: Allocation, name: str) -> Any:
    """Return a setting of the portfolio's own strategy, where a result has several."""
    settings = portfolio.context.settings
    own = (settings.get("strategies") or {}).get(portfolio.model, {})
    return own.get(name, settings.get(name))


def origin(portfolio: Allocation) -> str:
    """Return what the portfolio's VaR is measured from."""
    return option(portfolio, "var_from") or Origin.ZERO
