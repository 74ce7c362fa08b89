"""One plan's frontier as arrays: the task that traces it, and its view of other portfolios."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators import Array, FitError
from portopt._notes import remarks
from portopt._vocabulary import Status
from portopt.api._benchmark import benchmark_figures, covering_benchmark
from portopt.engine import (
    Day,
    Outcomes,
    Plan,
    PortfolioRecord,
    Rebalance,
    Risk,
    Tick,
    blame_input,
    status_given,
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
        plan, problem, adjusted = self.best.plan, self.best.problem, self.best.adjusted
        solution, weights = self.points[at], self.weights[at + 1]
        var, shortfall, gain = self.shares[at + 1].sum(axis=0).tolist()
        risk = Risk(gain + adjusted.offset, var, shortfall, np.nan)
        if plan.calibrated_cap is not None:
            risk = adjusted.risk(weights)
        turnover, cost = problem.trading(problem.order_for(weights))
        record = PortfolioRecord(weights, risk, turnover, cost, problem.rules.costs.daily(cost))
        cautions = problem.scope.forecast.cautions(plan.goal.confidence, solution.weights)
        notes = solution.notes + remarks(*cautions)
        day = Day(record, record, solution.status, solution.bound, adjusted.hurdle, notes=notes)
        point = Rebalance(plan, problem, day).completed(self.shares[at + 1])
        status = status_given(day.status, any(limit.breached for limit in point.limits))
        bound = None if status == Status.BREACH else day.bound
        if status == Status.OPTIMAL and bound is None:
            bound = var  # nothing with this point's return has less
        return point._replace(day=day._replace(status=status, bound=bound))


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
    best = best.completed(shares[0])._replace(problem=replace(best.problem), optimiser=None)
    return Traced(best, points, weights, shares)


def cross_measure(traced: Sequence[Traced], horizon: int, kind: str) -> list[tuple[Any, ...]]:
    """Return (label, confidence, judge, position, return, VaR) for each portfolio of a kind."""
    rows = []
    for judging in traced:
        plan, adjusted = judging.best.plan, judging.best.adjusted
        level = plan.goal.confidence
        if kind == "benchmark" and plan.inputs.benchmark is not None:
            var, gain = _judged_benchmark(judging.best, horizon)
            rows.append(("", level, plan.label, 0, gain, var))
        start = judging.best.problem.start
        covered = adjusted.day.offered | (False if start is None else start.position.weights > 0)
        for owner, at, weights, cost in _portfolios(traced, plan, kind, horizon):
            var = gain = np.nan
            if weights is not None and not weights[~covered].any():
                var, gain = _judged(judging.best, weights, horizon)
            rows.append((owner, level, plan.label, at, gain - cost, var))
    return rows


def _portfolios(
    traced: Sequence[Traced], judge: Plan, kind: str, horizon: int
) -> Iterator[tuple[Any, ...]]:
    """Yield owner, position, weights over the judge's assets, and the cost over the horizon."""
    assets = judge.panel.assets
    if kind == "assets":
        for at, name in enumerate(assets):
            yield "", name, np.eye(1, len(assets), at)[0], 0.0
    elif kind == "holdings" and judge.fund is not None:
        yield "", 0, judge.fund.weights, 0.0
    for owner in traced if kind in ("best", "points") else ():
        plan, problem = owner.best.plan, owner.best.problem
        if plan.goal.confidence != judge.goal.confidence:
            continue
        for at, weights in enumerate(owner.weights[:1] if kind == "best" else owner.weights[1:]):
            cost = problem.trading(problem.order_for(weights))[1]
            cost = min(horizon * problem.rules.costs.daily(cost), cost)
            yield plan.label, at, judge.panel.aligned(plan.panel.by_name(weights)), cost


def _judged(judge: Rebalance, weights: Array, horizon: int) -> tuple[float, float]:
    """Return VaR and expected return over the horizon, or NaN where the tail has no fit."""
    try:
        risk = judge.adjusted.risk(weights)
    except FitError:
        return np.nan, np.nan
    counted = 0.0 if judge.plan.goal.from_mean else risk.expected_return - judge.adjusted.offset
    return over_horizon(risk.var, counted, horizon), horizon * risk.expected_return


def _judged_benchmark(judge: Rebalance, horizon: int) -> tuple[float, float]:
    adjusted = covering_benchmark(judge.adjusted, judge.plan.model)
    try:
        var, counted, gain = benchmark_figures(adjusted, judge.plan.goal)
    except FitError:
        return np.nan, np.nan
    return over_horizon(var, counted, horizon), horizon * gain
