"""Each asset's share of the risk that is budgeted."""

import numpy as np

from estimators import Array
from estimators.covariance import demean
from portopt.risk import Empirical, Forecast, ParametricForecast


def risk_shares(forecast: Forecast, weights: Array, confidence: float, budgets: Array) -> Array:
    """Return shares of the VaR from the mean or, for scenarios, of the shortfall from the mean.

    Where several scenarios tie at the VaR, as they do at an optimum, any split of the tail's last
    places among them is a valid gradient. That nearest to ``budgets`` is taken.
    """
    if isinstance(forecast, ParametricForecast):
        parts = weights * forecast.matrix.product(weights)
        return parts / (parts.sum() or 1.0) + 0.0
    each, p = -demean(forecast.scenarios)[1] * weights, 1 - confidence
    losses = each.sum(axis=1)
    shortfall, shares = Empirical()._shortfall(losses, p)
    each /= shortfall or 1.0
    tied = np.abs(losses - Empirical()._var(losses, p)[0]) < 1e-6 * shortfall
    if tied.sum() > 1:
        from scipy.optimize import lsq_linear

        # The last equation, which keeps the tail's size, counts far more than the others.
        system = np.vstack((each[tied].T, np.full(tied.sum(), 1e4)))
        wanted = np.append(budgets - shares[~tied].dot(each[~tied]), 1e4 * shares[tied].sum())
        shares[tied] = lsq_linear(system, wanted, (0, 1 / (p * len(losses))), "bvls", 1e-14).x
    return shares.dot(each) + 0.0
