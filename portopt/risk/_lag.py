"""The mean age of the days behind a model's volatility, by which supervisors judge its history."""

import math
from typing import Any

import numpy as np

from estimators import Estimator
from estimators.covariance import MEMORIES, BEKKCovariance, DCCCovariance, RealizedCovariance
from portopt.risk._model import RiskModel
from scenarios import FilteredScenarios, MonteCarloScenarios


def mean_lag(model: RiskModel, window: int) -> float | None:
    """Return the weighted mean lag in rows, counting the last row as 1.

    It is NaN where the weights are fitted, and None where they are equal or are the user's own.
    """
    part: Any = getattr(model, "covariance", getattr(model, "scenarios", None))
    if isinstance(part, MonteCarloScenarios):
        part = part.covariance
    if not (decays := _decays(part)):
        return None
    lags = np.arange(1.0, window + 1)
    return float(np.mean([np.average(lags, weights=decay ** (lags - 1)) for decay in decays]))


def _decays(part: Any) -> list[float]:
    """Return the daily decay of each exponential average in the variance."""
    if not isinstance(part, Estimator):
        return []
    settings = part.get_params(deep=False)
    if isinstance(part, FilteredScenarios):
        used = {"ewma": "decay", "robust": "half_life"}.get(part.volatility)
        settings = {"decay": "fit"} if used is None else {used: settings[used]}
    fitted = isinstance(part, BEKKCovariance | DCCCovariance | RealizedCovariance)
    if fitted or settings.get("decay") == "fit":
        return [math.nan]
    if "half_life" in settings:
        return list(0.5 ** (1 / (settings["half_life"] * MEMORIES)))
    return [settings["decay"]] if "decay" in settings else []
