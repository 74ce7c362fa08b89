"""Efficient frontiers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from estimators._base import Array, FitError
from portopt.api import _options as check
from portopt.api._options import Options, with_mandate_defaults
from portopt.api._portfolio import label_day, over_horizon
from portopt.api._study import Study
from portopt.api._tasks import all_parametric, for_each_model
from portopt.backtesting._forecaster import Forecaster
from portopt.backtesting._panel import Mask, Panel
from portopt.backtesting._strategy import Day, Plan
from portopt.backtesting._walk import blame_input
from portopt.results._frontiers import Frontier, Frontiers
from portopt.risk._forecast import Forecast, contributions, measure
from portopt.risk._model import RiskModel
from portopt.risk._names import COMPARED_MODELS
from portopt.solvers._choice import Choice, solver_for
from portopt.solvers._frontier import trace
from portopt.solvers._rulebook import Rulebook


@with_mandate_defaults
def efficient_frontier(
    data: Any,
    *,
    model: Any = COMPARED_MODELS,
    confidence: Any = 0.99,
    points: int = 50,
    objective: str = "max-ratio",
    min_return: float | str | None = None,
    max_var: float | str | None = None,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    window: int | None = None,
    min_history: int = 500,
    as_of: Any = None,
    mandate: Any = None,
    holdings: Any = None,
    value: float | None = None,
    horizon: int = 1,
    exact: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    input: str | None = None,
    percent: bool | None = None,
    assets: Any = None,
    reading: dict[str, Any] | None = None,
    progress: bool | None = None,
) -> Frontiers:
    """Trace the least VaR for each expected return, for each model and confidence.

    Parameters
    ----------
    model : str, model, list, or mapping from label to either
    confidence : float, str or list
    points : int
        Portfolios on each frontier, from the least VaR to the highest feasible return.
    exact : float, optional
        Seconds for each proof: of the minimum-VaR portfolio, and of the chosen one.
    jobs : int, optional
        Processes to use. By default, all cores where the work is worth starting them.
    scheduler : str, optional
        The address of a Dask scheduler to send the work to.

    The other parameters are those of `allocate`.
    """
    study = Study(data, Options.among(locals()))
    return frontiers_of(study, check.whole("points", points, 1, 10_000), jobs, scheduler, progress)


@dataclass(frozen=True)
class _Traced:
    """The chosen portfolio, then the points; each with its contributions."""

    portfolios: list[tuple[Day, Array]]
    forecast: Forecast
    covered: Mask


def _trace(
    model: RiskModel,
    *,
    panel: Panel,
    plan: Plan,
    points: int,
    confidences: Sequence[float],
    tick: Callable[[int], None] | None,
) -> list[_Traced]:
    forecaster, traced = Forecaster(panel, model, strict=True), []
    with blame_input():
        forecast = forecaster.forecast(panel.rows, None)
        universe = forecaster.universe
        book = Rulebook.compile(plan.mandate, universe.names)
        for level in confidences:
            notes = forecast.cautions(level) + forecaster.notes + universe.notes(panel.rows)
            goal = replace(plan.goal, confidence=level, risk_free=float(panel.rates[-1]))
            solver = solver_for(forecast, goal, [plan.seed], None)
            choice = Choice(solver, book, *universe.split(plan.holdings))
            best = choice.solve()
            solutions = [replace(best, notes=best.notes + notes), *trace(choice, points, best.weights)]
            chosen = np.array([solution.weights for solution in solutions])
            shares = contributions(forecast, chosen, level, goal.from_mean)
            portfolios = []
            for solution, share, figures in zip(
                solutions, shares, shares.sum(axis=1).tolist(), strict=True
            ):
                weights, (var, shortfall, gain) = universe.widen(solution.weights), figures
                traded = 0.0 if plan.holdings is None else np.abs(weights - plan.holdings).sum()
                risk = gain, var, shortfall, np.nan, traded, book.cost * traded
                bound = solution.bound
                if portfolios and bound is None and solution.status == "optimal":
                    bound = var  # nothing with this point's return has less
                day = Day(weights, *risk, solution.status, bound, None, solution.notes, "")
                portfolios.append((day, universe.widen(share)))
            traced.append(_Traced(portfolios, forecast, universe.mask))
            if tick is not None:
                tick(1)
    return traced


def frontiers_of(
    study: Study, points: int, jobs: int | None, scheduler: str | None, progress: bool | None
) -> Frontiers:
    panel, context, notes = study.panel, study.context(points=points), list(study.notes)
    traced, failures = for_each_model(
        study,
        partial(_trace, panel=panel, plan=study.plan, points=points),
        steps=1,
        light=len(panel.assets) <= 50 and (all_parametric(study) or len(study.confidences) == 1),
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
        description="Tracing frontiers",
    )
    as_of, frontiers = panel.label(panel.rows - 1), []
    for (label, level), result in traced.items():
        best, *line = (
            label_day(
                day,
                shares,
                panel.assets,
                context,
                as_of=as_of,
                model=label,
                confidence=level,
                risk_free=float(panel.rates[-1]),
                horizon=study.horizon,
                notes=() if at else study.notes,
                value=study.value,
            )
            for at, (day, shares) in enumerate(result.portfolios)
        )
        frontiers.append(Frontier(label, level, tuple(line), best))
        if len(line) < points:
            notes.append(
                f"{label} at {100 * level:g}% has {len(line)} of {points} points: no other "
                "portfolio was found that none of them beats."
            )
    return Frontiers(
        as_of=as_of,
        frontiers=tuple(frontiers),
        failures=failures,
        notes=tuple(notes),
        context=context,
        _measure=partial(_cross_measure, traced, study.plan, study.horizon),
        _holdings=study.plan.holdings,
    )


def _cross_measure(
    traced: dict[tuple[str, float], _Traced], plan: Plan, horizon: int, kind: str
) -> list[tuple[Any, ...]]:
    """Return (model, confidence, judge, position, return, VaR) for each portfolio of a kind."""
    rows = []
    for (judge, level), judging in traced.items():
        portfolios: dict[str, Any] = {}
        if kind in ("best", "points"):
            part = slice(1) if kind == "best" else slice(1, None)
            portfolios = {
                owner: [(day.weights, day.cost) for day, _ in result.portfolios[part]]
                for (owner, at), result in traced.items()
                if at == level
            }
        elif kind == "assets":
            portfolios = {"": [(weights, 0.0) for weights in np.eye(len(judging.covered))]}
        elif plan.holdings is not None:
            portfolios = {"": [(plan.holdings, 0.0)]}
        for owner, held in portfolios.items():
            for at, (weights, cost) in enumerate(held):
                var, gain = _seen_by(judging, weights, level, plan.goal.from_mean)
                var = over_horizon(var, 0.0 if plan.goal.from_mean else gain, horizon)
                rows.append((owner, level, judge, at, horizon * gain - cost, var))
    return rows


def _seen_by(judge: _Traced, weights: Array, level: float, from_mean: bool) -> tuple[float, float]:
    """Return VaR and expected return, or NaN where the model cannot measure the portfolio."""
    if weights[~judge.covered].any():
        return np.nan, np.nan
    try:
        var, _, gain = measure(judge.forecast, weights[judge.covered], level, from_mean)
    except FitError:
        return np.nan, np.nan
    return var, gain
