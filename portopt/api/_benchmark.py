"""How a portfolio stands against its benchmark."""

import math
from typing import Any

import numpy as np

from estimators import Array
from portopt.engine import AdjustedForecast, Forecaster, blame_input
from portopt.risk import RiskModel, measure
from portopt.solvers import Goal
from portopt.study import Study


def covering_benchmark(adjusted: AdjustedForecast, model: RiskModel) -> AdjustedForecast:
    """Return the day's forecast, from a second fit if the first left out the benchmark's members.

    A benchmark that is only compared with must not sway the choice, so the first never adds them.
    """
    benchmark = adjusted.day.benchmark
    assert benchmark is not None
    wanted = adjusted.universe.mask | (benchmark.weights > 0)
    if np.array_equal(wanted, adjusted.universe.mask):
        return adjusted
    forecaster = Forecaster(model, strict=False)
    with blame_input():
        forecast = forecaster.forecast(adjusted.day, wanted)
    mean = forecast.mean.copy()
    mean[adjusted.universe.mask[wanted]] = adjusted.mean_before_views
    return adjusted.with_forecast(forecast.with_mean(mean), forecaster.universe)


def active_figures(study: Study, adjusted: AdjustedForecast, weights: Array) -> dict[str, Any]:
    """Return the active weights, and the yearly active return and tracking error expected."""
    day, adjusted = adjusted.day, covering_benchmark(adjusted, study.plan.model)
    assert day.benchmark is not None
    active, year = day.over_series(weights) - day.benchmark.weights, day.periods_per_year
    forecast, bets = adjusted.forecast_of(active != 0), active[active != 0]
    variance = float(forecast.covariance_with(bets[None])[0] @ bets) if len(bets) else 0.0
    has_weights = study.plan.inputs.benchmark_weights is not None
    return {
        "name": day.benchmark.name,
        "active_return": year * float(forecast.mean @ bets),
        "tracking_error": math.sqrt(year * max(variance, 0.0)),
        "active_weights": study.by_asset(active, "active_weight") if has_weights else None,
    }


def benchmark_figures(adjusted: AdjustedForecast, goal: Goal) -> tuple[float, float, float]:
    """Return the benchmark's VaR, the mean that is part of it, and its expected return.

    The model must be `covering_benchmark`.
    """
    benchmark = adjusted.day.benchmark
    assert benchmark is not None
    members = benchmark.weights > 0
    forecast, weights = adjusted.forecast_of(members), benchmark.weights[members]
    if benchmark.is_origin:
        return 0.0, 0.0, float(forecast.mean.dot(weights))
    var, _, gain = measure(forecast, weights, goal.confidence, goal.from_mean)
    return var, 0.0 if goal.from_mean else gain, gain
