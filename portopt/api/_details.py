"""What an allocation says beyond its own figures: where its risk lies, and what moves it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array, FitError
from portopt.api._benchmark import active_figures
from portopt.data import major_unit
from portopt.engine import AdjustedForecast, Rebalance
from portopt.inputs import Subset
from portopt.mandate import with_rest
from portopt.results import Allocation
from portopt.risk import ParametricForecast, factor_risk, measure, over_horizon
from portopt.study import Study


def with_details(
    allocation: Allocation, study: Study, adjusted: AdjustedForecast, weights: Array
) -> Allocation:
    """``weights`` cover the panel's assets."""
    from portopt.api._stress import history_of

    plan, benchmark = study.plan, None
    if plan.inputs.benchmark is not None:
        benchmark = active_figures(study, adjusted, weights)
    return replace(
        allocation,
        marginal=_marginal(study, adjusted, weights, allocation.horizon),
        groups=_groups(study, allocation),
        currencies=_currencies(study, allocation),
        means=_means(study, adjusted) if plan.strategy.views else None,
        benchmark=benchmark,
        stress=history_of(study, weights),
    )


def _marginal(
    study: Study, adjusted: AdjustedForecast, weights: Array, horizon: int
) -> pd.DataFrame | None:
    """Return VaR's slope in each weight, and how much VaR falls if a holding is sold for cash."""
    (assets, risks), goal = adjusted.covering(weights), study.plan.goal
    forecast = risks.forecast
    held, gains = assets.narrow(weights), 0 * forecast.mean if goal.from_mean else forecast.mean
    try:
        slopes = risks.var(horizon).gradient(held)
        var = measure(forecast, held, goal.confidence, goal.from_mean)[0]
        falls = np.zeros(len(held))
        falls[held > 0] = var - _without_each(forecast, held, goal.confidence, goal.from_mean)
    except FitError:  # what is left has no fitted tail
        return None
    falls = over_horizon(falls, gains * held, horizon)
    return _by_asset(study, assets, marginal_var=slopes, incremental_var=falls)


def _by_asset(study: Study, assets: Subset, **columns: Array) -> pd.DataFrame:
    """Label columns that cover ``assets``. A universe's other series, at the end, are dropped."""
    index = pd.Index(study.labels, name="asset")[assets.mask[: len(study.labels)]]
    return pd.DataFrame({name: x[: len(index)] for name, x in columns.items()}, index)


def _without_each(forecast: Any, held: Array, confidence: float, from_mean: bool) -> Array:
    """Return the VaR that is left without each asset that is held."""
    at = np.flatnonzero(held)
    if len(at) == 1:
        return np.zeros(1)
    if not isinstance(forecast, ParametricForecast):
        rests = (np.where(np.arange(len(held)) == asset, 0.0, held) for asset in at)
        return np.array([measure(forecast, rest, confidence, from_mean)[0] for rest in rests])
    exposure, own = forecast.matrix.product(held), held[at]
    variance = held @ exposure - 2 * own * exposure[at] + own**2 * forecast.matrix.diagonal()[at]
    gain = 0.0 if from_mean else forecast.mean @ held - own * forecast.mean[at]
    return forecast.multipliers(confidence)[0] * np.sqrt(np.maximum(variance, 0.0)) - gain


def _groups(study: Study, allocation: Allocation) -> pd.DataFrame | None:
    if not (groups := study.plan.inputs.rules.groups):
        return None
    parts = np.column_stack((allocation._weights, allocation._contributions))
    members = with_rest({group.name: group.members for group in groups})
    return pd.DataFrame(
        [parts[member].sum(axis=0) for member in members.values()],
        pd.Index(list(members), name="group"),
        ["weight", "var", "expected_shortfall"],
    )


def _currencies(study: Study, allocation: Allocation) -> pd.DataFrame | None:
    """Add up the assets by the currency in which they are quoted. Other cash is in the base."""
    if (base := study.market.base_currency) is None:
        return None
    codes = [major_unit(study.market.quotation(x).currency or base)[0] for x in allocation._assets]
    if set(codes) == {base}:
        return None
    parts = np.column_stack((allocation._weights, allocation._contributions))
    parts = np.vstack((parts, [round(1 - allocation._weights.sum(), 9), 0, 0]))
    index = pd.Index([*codes, base], name="currency")
    table = pd.DataFrame(parts, index, ["weight", "var", "expected_shortfall"])
    return table.groupby("currency").sum().sort_values("weight", ascending=False, kind="stable")


def _means(study: Study, adjusted: AdjustedForecast) -> pd.DataFrame:
    before, after = adjusted.mean_before_views, adjusted.forecast.mean
    return _by_asset(study, adjusted.universe, before=before, after=after)


def by_factor(rebalance: Rebalance, horizon: int) -> pd.DataFrame | None:
    """Return the exposures and parts of VaR under a factor model, ending with the specific part."""
    weights, goal = rebalance.day.target.weights, rebalance.problem.goal
    assets, risks = rebalance.adjusted.covering(weights)
    found = factor_risk(
        risks.forecast, assets.narrow(weights), goal.confidence, goal.from_mean, horizon
    )
    if found is None:
        return None
    return pd.DataFrame(
        {
            "factor": [*found.names, "specific"],
            "exposure": [*found.exposures, np.nan],
            "var": [*found.var, found.specific],
        }
    )
