"""The test of expected shortfall."""

import numpy as np

from estimators import Array
from portopt.validation._base import Outcome, share_at_least, simulate, unavailable

# The tail of Student's t with 5 degrees of freedom, which is typical of daily returns.
_XI = 0.2


def acerbi_szekely(
    returns: Array, var: Array, shortfall: Array, p: float, generator: np.random.Generator
) -> Outcome:
    """Acerbi and Szekely's second statistic, 1 - mean(loss / ES on exceptions, else 0) / p.

    It is zero on average if the forecasts are right, and negative if they understate the number
    or the size of tail losses; the p-value is one-sided against that. Days whose expected
    shortfall is not a loss, or that lack either forecast, are left out.

    The authors simulate from each day's whole forecast distribution, which VaR and expected
    shortfall do not determine. Here a day is an exception with probability ``p``, and its excess
    over VaR is generalised Pareto with shape 0.2 and the forecast mean, ES - VaR. The shape
    matters little, because the number of exceptions causes most of the variance.
    """
    used = (shortfall > 0.0) & ~np.isnan(var)
    if not used.any():
        return unavailable("The test needs an expected shortfall above zero, and no day has one.")
    losses, var, shortfall = -returns[used], var[used], shortfall[used]
    floor, days = var / shortfall, losses.size
    if (floor > 1.0 + 1e-9).any():
        return unavailable(
            "Expected shortfall is below VaR on some days, which no distribution allows. "
            "Check that both are at the same confidence."
        )

    def draw(size: int) -> Array:
        cells = size * days
        row, day = np.divmod(
            generator.choice(cells, generator.binomial(cells, p), replace=False, shuffle=False),
            days,
        )
        excess = generator.pareto(1.0 / _XI, day.size) * (1.0 / _XI - 1.0)
        return np.bincount(row, floor[day] + (1.0 - floor[day]) * excess, size) / (days * p)

    observed = float((losses / shortfall)[losses > var].sum() / (days * p))
    return Outcome(1.0 - observed, share_at_least(observed, simulate(draw, days)))
