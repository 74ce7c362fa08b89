"""Picks the solver for a forecast."""

from functools import partial

from estimators import Array
from portopt._errors import InputError
from portopt.mandate import DISCRETE, Kind, Rulebook
from portopt.risk import Empirical, Forecast, ParametricForecast
from portopt.solvers._solver import Goal, OnlyAsset, Solver
from portopt.solvers.parametric._solver import ParametricSolver


def solver_for(
    forecast: Forecast,
    goal: Goal,
    seed: list[int],
    start: Array | None,
    rulebook: Rulebook | None = None,
) -> Solver:
    """``start``, yesterday's weights, makes a search brief."""
    kinds = frozenset() if rulebook is None else rulebook.kinds
    alone = len(forecast.mean) == 1 and Kind.CONCENTRATION not in kinds
    if alone and not isinstance(forecast, ParametricForecast):
        return OnlyAsset(forecast, goal)
    if kinds.isdisjoint(DISCRETE):
        return _ordinary(goal, seed, forecast, start, hurried=False)
    from portopt.solvers.holdings._solver import HoldingsSolver

    return HoldingsSolver(forecast, goal, seed, start, partial(_ordinary, goal, seed))


def _ordinary(
    goal: Goal, seed: list[int], forecast: Forecast, start: Array | None, hurried: bool
) -> Solver:
    if isinstance(forecast, ParametricForecast):
        return ParametricSolver(forecast, goal, start, warm=hurried)
    if isinstance(forecast.rule, Empirical) and forecast.rule.quantile != "order":
        raise InputError(
            f"quantile={forecast.rule.quantile} only measures given weights. Drop it to optimise."
        )
    # Imported here because they load numba, which a parametric run does without.
    if forecast.bandwidth is None and isinstance(forecast.rule, Empirical):
        from portopt.solvers.scenario._solver import ScenarioSolver

        return ScenarioSolver(forecast, goal, seed, start, hurried)
    from portopt.solvers.scenario._smooth import SmoothSolver

    return SmoothSolver(forecast, goal, seed, start, hurried or forecast.rough)
