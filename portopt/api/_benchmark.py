"""How a portfolio stands against its benchmark."""

import math
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt.engine import BENCHMARK_COLUMN, AdjustedForecast, Forecaster, blame_input


def covering_benchmark(adjusted: AdjustedForecast) -> AdjustedForecast:
    """Return the day's forecast, from a second fit if the first left out the benchmark's assets.

    A benchmark that is only compared with must not sway the choice, so the first never adds them.
    """
    plan = adjusted.plan
    assert plan.benchmark is not None
    wanted = adjusted.universe.mask | (plan.benchmark > 0)
    if np.array_equal(wanted, adjusted.universe.mask):
        return adjusted
    forecaster = Forecaster(plan.panel, plan.model, strict=False)
    with blame_input():
        forecast = forecaster.forecast(adjusted.row, wanted)
    mean = forecast.mean.copy()
    mean[adjusted.universe.mask[wanted]] = adjusted.mean_before_views
    return adjusted.with_forecast(forecast.with_mean(mean), forecaster.universe)


def active_figures(
    adjusted: AdjustedForecast, weights: Array, labels: tuple[Any, ...]
) -> dict[str, Any]:
    """Return the active weights, and the yearly active return and tracking error expected."""
    plan, adjusted = adjusted.plan, covering_benchmark(adjusted)
    assert plan.benchmark is not None
    active, year = weights - plan.benchmark, plan.panel.periods_per_year
    forecast = adjusted.forecast_of(active != 0, None)
    bets = active[active != 0]
    variance = float(forecast.covariance_with(bets[None])[0] @ bets) if len(bets) else 0.0
    is_series = plan.panel.assets[-1] == BENCHMARK_COLUMN
    return {
        "name": plan.benchmark_name,
        "active_return": year * float(forecast.mean @ bets),
        "tracking_error": math.sqrt(year * max(variance, 0.0)),
        "active_weights": None
        if is_series
        else pd.Series(active, pd.Index(labels, name="asset"), name="active_weight"),
    }
