"""A portfolio's exposures to a forecast's factors, and their shares of its VaR."""

from typing import NamedTuple

import numpy as np

from estimators import Array
from estimators.covariance import FactorMatrix
from portopt.risk._forecast import Forecast, ParametricForecast
from portopt.risk._horizon import over_horizon


class FactorRisk(NamedTuple):
    """``var`` (K,) and ``specific`` add up to the portfolio's VaR."""

    names: tuple[str, ...]
    exposures: Array
    var: Array
    specific: float


def factors_of(forecast: Forecast) -> FactorMatrix | None:
    """Return the names, betas and variances behind a forecast, if it comes from a factor model."""
    matrix = forecast.matrix if isinstance(forecast, ParametricForecast) else None
    return matrix if isinstance(matrix, FactorMatrix) else None


def factor_risk(
    forecast: Forecast, weights: Array, confidence: float, from_mean: bool, horizon: int = 1
) -> FactorRisk | None:
    """Split VaR by Euler's rule: a factor's share is its exposure times its marginal VaR.

    The model forecasts no returns for factors, so the expected return goes to the specific part.
    """
    if (model := factors_of(forecast)) is None:
        return None
    assert isinstance(forecast, ParametricForecast)
    exposures, variance = weights @ model.betas, float(weights @ model.product(weights))
    q, gain = forecast.multipliers(confidence)[0], 0.0 if from_mean else forecast.mean @ weights
    per_variance = q / np.sqrt(variance) if variance > 0 else 0.0
    shares = per_variance * exposures * (model.factor_covariance @ exposures)
    specific = per_variance * variance - shares.sum() - gain
    return FactorRisk(
        model.names,
        exposures,
        over_horizon(shares, 0.0, horizon),
        float(over_horizon(specific, gain, horizon)),
    )
