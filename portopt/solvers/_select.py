"""Picks the solver for a forecast."""

from estimators._base import Array
from portopt._errors import InputError
from portopt.mandate._rulebook import Rulebook
from portopt.risk._forecast import Forecast, ParametricForecast
from portopt.risk._rules import Empirical
from portopt.solvers._problem import Goal, OnlyAsset, Solver
from portopt.solvers.parametric._solver import ParametricSolver


def solver_for(
    forecast: Forecast,
    goal: Goal,
    seed: list[int],
    start: Array | None,
    book: Rulebook | None = None,
) -> Solver:
    """``start``, yesterday's weights, makes a search brief. ``book`` holds the mandate's rules."""
    if isinstance(forecast, ParametricForecast):
        return ParametricSolver(forecast, goal, start)
    if len(forecast.mean) == 1:
        return OnlyAsset(forecast, goal)
    if isinstance(forecast.rule, Empirical) and forecast.rule.quantile != "order":
        raise InputError(
            f"quantile={forecast.rule.quantile} only measures given weights. Drop it to optimise."
        )
    # Imported here because they load numba, which a parametric run does without.
    if forecast.bandwidth is None and isinstance(forecast.rule, Empirical):
        from portopt.solvers.scenario._solver import ScenarioSolver

        return ScenarioSolver(forecast, goal, seed, start)
    from portopt.solvers.scenario._smooth import SmoothSolver

    return SmoothSolver(forecast, goal, seed, start)
