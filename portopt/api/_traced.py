"""One model's frontier as arrays: the task that traces it, and its view of other portfolios."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators._base import Array, FitError
from portopt.api._portfolio import over_horizon
from portopt.engine._forecaster import Forecaster
from portopt.engine._panel import Mask, Panel
from portopt.engine._strategy import Day, Plan
from portopt.engine._walk import blame_input
from portopt.mandate._rulebook import Rulebook
from portopt.risk._forecast import Forecast, contributions, measure
from portopt.risk._model import RiskModel
from portopt.solvers._choice import Choice
from portopt.solvers._frontier import trace
from portopt.solvers._problem import Solution
from portopt.solvers._select import solver_for


@dataclass(frozen=True)
class Traced:
    """The chosen portfolio, then the points. Arrays have a row for each, over all the assets."""

    solutions: list[Solution]
    weights: Array
    shares: Array
    turnover: Array
    cost: float
    forecast: Forecast
    covered: Mask

    def day(self, at: int) -> Day:
        solution, traded = self.solutions[at], float(self.turnover[at])
        var, shortfall, gain = self.shares[at].sum(axis=0).tolist()
        bound = solution.bound
        if at and solution.status == "optimal" and bound is None:
            bound = var  # nothing with this point's return has less
        figures = gain, var, shortfall, np.nan, traded, self.cost * traded
        return Day(self.weights[at], *figures, solution.status, bound, None, solution.notes, "")

    def judge(self, weights: Array, confidence: float, from_mean: bool) -> tuple[float, float]:
        """Return VaR and expected return, or NaN where this model cannot measure the portfolio."""
        if weights[~self.covered].any():
            return np.nan, np.nan
        try:
            var, _, gain = measure(self.forecast, weights[self.covered], confidence, from_mean)
        except FitError:
            return np.nan, np.nan
        return var, gain


def trace_model(
    model: RiskModel,
    *,
    panel: Panel,
    plan: Plan,
    points: int,
    confidences: Sequence[float],
    tick: Callable[[int], None] | None,
) -> list[Traced]:
    forecaster, traced = Forecaster(panel, model, strict=True), []
    with blame_input():
        forecast = forecaster.forecast(panel.rows, panel.eligible[-1])
        universe = forecaster.universe
        book = Rulebook.compile(plan.mandate, universe.names)
        book.refuse_waivers()
        for level in confidences:
            notes = forecast.cautions(level) + forecaster.notes + universe.notes(panel.rows)
            goal = replace(plan.goal, confidence=level, risk_free=float(panel.rates[-1]))
            solver = solver_for(forecast, goal, [plan.seed], None)
            choice = Choice(solver, book, *universe.split(plan.holdings))
            best = choice.solve()
            found = [replace(best, notes=best.notes + notes), *trace(choice, points, best.weights)]
            chosen = np.array([solution.weights for solution in found])
            shares = contributions(forecast, chosen, level, goal.from_mean)
            weights, shares = (
                universe.widen(values.swapaxes(0, 1)).swapaxes(0, 1) for values in (chosen, shares)
            )
            traded = np.abs(weights - (weights if plan.holdings is None else plan.holdings))
            traced.append(
                Traced(
                    found, weights, shares, traded.sum(axis=1), plan.cost, forecast, universe.mask
                )
            )
            if tick is not None:
                tick(1)
    return traced


def cross_measure(
    traced: dict[tuple[str, float], Traced], plan: Plan, horizon: int, kind: str
) -> list[tuple[Any, ...]]:
    """Return (model, confidence, judge, position, return, VaR) for each portfolio of a kind."""
    rows, from_mean = [], plan.goal.from_mean
    for (judge, level), judging in traced.items():
        portfolios: dict[str, Any] = {}
        if kind in ("best", "points"):
            part = slice(1) if kind == "best" else slice(1, None)
            portfolios = {
                owner: zip(result.weights[part], result.cost * result.turnover[part], strict=True)
                for (owner, at), result in traced.items()
                if at == level
            }
        elif kind == "assets":
            portfolios = {"": [(weights, 0.0) for weights in np.eye(len(judging.covered))]}
        elif plan.holdings is not None:
            portfolios = {"": [(plan.holdings, 0.0)]}
        for owner, held in portfolios.items():
            for at, (weights, cost) in enumerate(held):
                var, gain = judging.judge(weights, level, from_mean)
                var = over_horizon(var, 0.0 if from_mean else gain, horizon)
                rows.append((owner, level, judge, at, horizon * gain - cost, var))
    return rows
