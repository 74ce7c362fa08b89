"""One plan's frontier as arrays: the task that traces it, and its view of other portfolios."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators import Array, FitError
from portopt._notes import remarks
from portopt._vocabulary import Status
from portopt.api._benchmark import covering_benchmark
from portopt.engine import (
    AdjustedForecast,
    Day,
    Outcomes,
    Plan,
    Rebalance,
    Risk,
    Tick,
    blame_input,
    today,
    walk,
    warm_up,
)
from portopt.risk import ScenarioForecast, over_horizon
from portopt.solvers import Solution


@dataclass(frozen=True)
class Traced:
    """The ``best`` day and the frontier's ``points``. Arrays have a row for it, then for each."""

    best: Rebalance
    points: list[Solution]
    weights: Array
    shares: Array

    def cautions(self) -> set[str]:
        """Return what scenarios have to say of any of the points."""
        forecast, level = self.best.problem.scope.forecast, self.best.problem.goal.confidence
        points = self.points if isinstance(forecast, ScenarioForecast) else ()
        return {text for point in points for text in forecast.cautions(level, point.weights)}

    def point(self, at: int) -> Rebalance:
        """Return a point, counted from 0."""
        adjusted, solution, weights = self.best.adjusted, self.points[at], self.weights[at + 1]
        var, shortfall, gain = self.shares[at + 1].sum(axis=0).tolist()
        risk = Risk(gain + adjusted.offset, var, shortfall, np.nan)
        if adjusted.plan.calibrated_cap is not None:
            risk = adjusted.risk(weights)
        bound = solution.bound
        if solution.status == Status.OPTIMAL and bound is None:
            bound = var  # nothing with this point's return has less
        turnover, cost = adjusted.plan.trading(adjusted.position, weights)
        daily_cost = adjusted.plan.rules.costs.daily(cost)
        figures = turnover, cost, daily_cost, solution.status, bound, adjusted.hurdle
        level, forecast = adjusted.plan.goal.confidence, self.best.problem.scope.forecast
        notes = solution.notes + remarks(*forecast.cautions(level, solution.weights))
        day = Day(weights, risk, *figures, notes=notes)
        return Rebalance(self.best.problem, day).completed(self.shares[at + 1])


def trace_plans(
    plans: Sequence[Plan],
    *,
    points: int,
    records: Mapping[tuple[str, float], Outcomes],
    tick: Tick | None,
) -> list[Traced]:
    """A cap on calibrated VaR needs a record: the plan's among ``records``, or else a warm-up."""
    end = plans[0].panel.rows
    plans = [_unbanded(plan) for plan in plans]
    plain = [plan for plan in plans if plan.calibrated_cap is None]
    runs = iter(walk(plain, range(end, end + 1), strict=True) if plain else ())
    traced = []
    for plan in plans:
        if plan.calibrated_cap is None:
            run = next(runs)
        else:
            record = records.get((plan.label, plan.goal.confidence))
            run = today(plan, warm_up(plan, None)[0] if record is None else record)
        with blame_input():
            traced.append(_trace(run.last, points))
        if tick is not None:
            tick(1)
    return traced


def _unbanded(plan: Plan) -> Plan:
    """A drift band would keep the holdings, and leave no frontier to trace."""
    if plan.strategy.drift_band is None:
        return plan
    return replace(plan, strategy=replace(plan.strategy, drift_band=None))


def _trace(best: Rebalance, count: int) -> Traced:
    points = best.frontier(count)
    chosen = np.array([point.weights for point in (best.solution, *points)])
    weights = best.problem.scope.assets.widen(chosen.T).T
    shares = best.adjusted.shares(weights)
    # A copy has no solver, which need not travel between processes.
    best = best.completed(shares[0])._replace(problem=replace(best.problem), choice=None)
    return Traced(best, points, weights, shares)


def cross_measure(traced: Sequence[Traced], horizon: int, kind: str) -> list[tuple[Any, ...]]:
    """Return (label, confidence, judge, position, return, VaR) for each portfolio of a kind."""
    rows = []
    for judging in traced:
        adjusted = judging.best.adjusted
        plan, level = adjusted.plan, adjusted.plan.goal.confidence
        if kind == "benchmark" and plan.benchmark is not None:
            adjusted = covering_benchmark(adjusted)
        for owner, at, weights, cost in _portfolios(traced, plan, kind, horizon):
            var, gain = _judged(adjusted, weights, horizon, kind in ("holdings", "benchmark"))
            rows.append((owner, level, plan.label, at, gain - cost, var))
    return rows


def _portfolios(
    traced: Sequence[Traced], judge: Plan, kind: str, horizon: int
) -> Iterator[tuple[Any, ...]]:
    """Yield owner, position, weights over the judge's assets, and the cost over the horizon."""
    assets = judge.panel.assets
    if kind == "assets":
        for at, name in enumerate(assets[judge.shown]):
            yield "", name, np.eye(1, len(assets), at)[0], 0.0
    elif kind == "holdings" and judge.position is not None:
        yield "", 0, judge.position.weights, 0.0
    elif kind == "benchmark" and judge.benchmark is not None:
        yield "", 0, judge.benchmark, 0.0
    for owner in traced if kind in ("best", "points") else ():
        plan, held = owner.best.adjusted.plan, owner.best.adjusted.position
        if plan.goal.confidence != judge.goal.confidence:
            continue
        for at, weights in enumerate(owner.weights[:1] if kind == "best" else owner.weights[1:]):
            cost = plan.trading(held, weights)[1]
            cost = min(horizon * plan.rules.costs.daily(cost), cost)
            yield plan.label, at, judge.panel.aligned(plan.panel.by_name(weights)), cost


def _judged(
    adjusted: AdjustedForecast, weights: Array | None, horizon: int, anything: bool
) -> tuple[float, float]:
    """Return VaR and expected return, or NaN where the model does not cover the portfolio."""
    covered = adjusted.plan.offered[adjusted.row]
    if adjusted.position is not None:
        covered = covered | (adjusted.position.weights > 0)
    if weights is None or (not anything and weights[~covered].any()):
        return np.nan, np.nan
    try:
        risk = adjusted.risk(weights)
    except FitError:
        return np.nan, np.nan
    counted = 0.0 if adjusted.plan.goal.from_mean else risk.expected_return - adjusted.offset
    return over_horizon(risk.var, counted, horizon), horizon * risk.expected_return
