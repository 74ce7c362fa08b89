"""Efficient frontiers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from portopt._vocabulary import Status
from portopt.api._calls import Call, public_call
from portopt.api._delivered import with_delivered
from portopt.api._frontier_points import Traced, cross_measure, trace_plans
from portopt.api._labelling import alerts, label_day
from portopt.api._next_day import attributed
from portopt.api._settings import shared_context
from portopt.api._tasks import for_each_plan, is_searched
from portopt.engine import Outcomes, Rebalance
from portopt.results import Allocation, Frontier, Frontiers
from portopt.solvers import MaxRatio
from portopt.strategy import Request
from portopt.study import Reader, Study, study_of


@public_call("frontier")
def efficient_frontier(data: Any, call: Call) -> Frontiers:
    """Trace the least VaR for each expected return, for each model or strategy and confidence.

    ``model`` may be a list, or a mapping from label to model, and ``confidence`` a list. A
    frontier is in sample, and is calibrated only under a cap on the calibrated VaR. A strategy of
    given weights is a single point. ``delivered`` adds what the frontiers earned out of sample.
    """
    reader = Reader(data, call.request)
    studies = [study_of(reader, call.request, *labelled) for labelled in call.strategies]
    result = frontiers_of(studies, call.request, {})
    return with_delivered(result, reader, call) if call.request.delivered else result


def frontiers_of(
    studies: Sequence[Study], request: Request, records: Mapping[tuple[str, float], Outcomes]
) -> Frontiers:
    plans, points = [study.plan for study in studies], request.points
    slow = sum(is_searched(plan) or plan.calibrated_cap is not None for plan in plans)
    traced, failures = for_each_plan(
        plans,
        partial(trace_plans, points=points, records=records),
        request,
        steps=1,
        light=max(len(plan.panel.assets) for plan in plans) <= 50 and slow <= 1,
        description="Tracing frontiers",
    )
    context = shared_context([study.context for study in studies], points=points)
    assets = {x: y for s in studies for x, y in zip(s.plan.panel.assets, s.labels, strict=True)}
    notes = list(dict.fromkeys(note for study in studies for note in study.notes))
    frontiers, short, warnings = [], [], []
    for at, result in traced.items():
        study, name, level = studies[at], plans[at].label, plans[at].goal.confidence
        study = replace(study, context=context)
        label = partial(_labelled, study, assets, request.horizon)
        best = attributed(label(result.best, (*_outdone(result), *study.notes)), result.best)
        frontiers.append(Frontier(name, level, best, partial(_points, result, label)))
        warnings += [f"{name}: {x}" for x in alerts(study, result.best)]
        said = sorted(result.cautions() - set(best.notes))
        notes += [f"{name} at {100 * level:g}%, on part of its frontier: {x}" for x in said]
        if (
            len(result.points) < points
            and study.plan.objective.optimises
            and len(study.offered) > 1
        ):
            short.append(f"{name} at {100 * level:g}% has {len(result.points)}")
    if short:
        notes.append(
            f"Fewer than {points} portfolios were found that no other beats: {'; '.join(short)}."
        )
    holdings = plans[0].fund
    return Frontiers(
        as_of=frontiers[0].best.as_of,
        frontiers=tuple(frontiers),
        failures=failures,
        notes=tuple(notes),
        context=replace(context, warnings=(*context.warnings, *dict.fromkeys(warnings))),
        _measure=partial(cross_measure, list(traced.values()), request.horizon),
        _holdings=None if holdings is None else holdings.weights,
    )


def _labelled(
    study: Study, assets: dict[str, Any], horizon: int, point: Rebalance, notes: Sequence[str] = ()
) -> Allocation:
    """Label a portfolio over the ``assets`` of all the strategies, which map to their labels."""
    allocation = label_day(study, point, horizon, notes)
    if allocation._assets == tuple(assets):
        return allocation

    def widened(values: Any) -> Any:
        return pd.DataFrame(values, allocation._assets).reindex(list(assets), fill_value=0.0)

    return replace(
        allocation,
        _assets=tuple(assets),
        _labels=tuple(assets.values()),
        _weights=widened(allocation._weights).to_numpy()[:, 0],
        _contributions=widened(allocation._contributions).to_numpy(),
    )


def _outdone(traced: Traced) -> tuple[str, ...]:
    """Own up if a point beats the chosen portfolio, which stays that of `allocate`."""
    best, goal = traced.best.day, traced.best.problem.goal
    if not isinstance(goal.objective, MaxRatio) or best.status != Status.BEST_FOUND:
        return ()
    days = [best, *(traced.point(at).day for at in range(len(traced.points)))]
    chosen, *others = ((x.target.net_expected_return - x.hurdle, x.target.risk.var) for x in days)
    if not any(excess * chosen[1] > (1 + 1e-6) * chosen[0] * var for excess, var in others):
        return ()
    return ("A point on the frontier has a higher ratio, as reported, than the chosen portfolio.",)


def _points(traced: Traced, label: Callable[..., Allocation]) -> tuple[Allocation, ...]:
    return tuple(label(traced.point(at)) for at in range(len(traced.points)))
