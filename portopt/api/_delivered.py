"""Walks the points of each frontier forward, as strategies that share each day's forecast."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from portopt._errors import InputError
from portopt._vocabulary import Origin
from portopt.account import after_costs
from portopt.api._calls import Call
from portopt.api._records import event_notes
from portopt.api._span import on_common_days, rows_from
from portopt.api._tasks import for_each_plan, is_light
from portopt.engine import Day, Plan, Tick, equal_weight, walk
from portopt.results import Frontiers
from portopt.study import Reader
from portopt.validation import BENCHMARK, EQUAL_WEIGHT, Delivery, Walked

POINTS = (0.0, 0.25, 0.5, 0.75, 1.0)
#: The bootstrap needs a record of more than two of its blocks.
_FEWEST_DAYS = 20


def with_delivered(result: Frontiers, reader: Reader, call: Call) -> Frontiers:
    studies, first_day = on_common_days(reader, call)
    rows = rows_from(studies[0].plan, first_day)
    if len(rows) < _FEWEST_DAYS:
        raise InputError(
            f"--delivered needs {_FEWEST_DAYS} days out of sample, and there are {len(rows)}. "
            "Give more history, or an earlier --start."
        )
    owners = [
        (study.plan, point)
        for study in studies
        for point in (*(POINTS if study.plan.objective.optimises else ()), None)
    ]
    plans = [plan if point is None else _at(plan, point) for plan, point in owners]
    runs, failures = for_each_plan(
        plans,
        partial(_walked, first_day=first_day),
        call.request,
        steps=len(rows),
        light=is_light(plans, len(rows)),
        description="Walking the frontiers forward",
    )
    failed = {_key(plan) for at, (plan, _) in enumerate(owners) if at not in runs}
    # A frontier that lacks a point cannot be compared with the others.
    kept = {at: owner for at, owner in enumerate(owners) if _key(owner[0]) not in failed}
    if not kept:
        raise InputError(" ".join(f"{run}: {why}" for run, why in failures.items()))
    walks = [runs[at][0]._replace(model=plan.label, point=x) for at, (plan, x) in kept.items()]
    # A frontier's points tend to have the same to say, so the first with notes speaks for all.
    notes = {
        (_key(x), p is None): runs[at][1] for at, (x, p) in reversed(kept.items()) if runs[at][1]
    }
    widest = max(studies, key=lambda study: len(study.offered)).plan
    panel, levels = widest.panel, dict.fromkeys(walk.confidence for walk in walks)
    delivery = Delivery(len(rows), panel.periods_per_year, widest.strategy.seed)
    yardsticks = _yardsticks(widest, rows_from(widest, first_day))
    beside = delivery.table([x._replace(confidence=level) for level in levels for x in yardsticks])
    span = {"start": studies[0].plan.panel.label(rows[0]), "end": panel.label(panel.rows - 1)}
    return replace(
        result,
        delivered=delivery.table(walks),
        delivered_summary=delivery.summary(walks),
        delivered_yardsticks=beside.drop(columns=["point", "promised_return", "promised_var"]),
        failures={**result.failures, **{f"{x}, walked forward": y for x, y in failures.items()}},
        notes=(*result.notes, *(note for own in reversed(notes.values()) for note in own)),
        context=replace(result.context, settings={**result.context.settings, **span}),
    )


def _key(plan: Plan) -> tuple[str, float]:
    return plan.label, plan.goal.confidence


def _at(plan: Plan, point: float) -> Plan:
    capped = plan.calibrated_cap is not None  # otherwise calibration changes no figure here
    strategy = replace(plan.strategy, frontier_point=point, calibrate=capped)
    return replace(plan, label=f"Point {point:g} of {plan.label}", strategy=strategy)


def _walked(
    plans: Sequence[Plan], *, first_day: Any, tick: Tick | None
) -> list[tuple[Walked, list[str]]]:
    """Return each plan's figures and notes, which travel between processes better than its days."""
    runs = zip(plans, walk(plans, rows_from(plans[0], first_day), tick=tick), strict=True)
    return [(_figures(plan, run.days), event_notes(plan, run.days)) for plan, run in runs]


def _figures(plan: Plan, days: list[Day]) -> Walked:
    expected, var, earned, outcome, cost, turnover = np.array(
        [
            (
                x.held.net_expected_return,
                x.held.risk.var,
                x.earned,
                x.outcome,
                x.held.cost,
                x.held.turnover,
            )
            for x in days
        ]
    ).T
    relative, origin = plan.strategy.var_from == Origin.BENCHMARK, earned - outcome
    hurdles = np.array([day.hurdle for day in days])
    figures = expected, var, after_costs(earned, cost), turnover, origin
    return Walked(*_key(plan), None, *figures, hurdles, origin if relative else hurdles)


def _yardsticks(plan: Plan, rows: range) -> list[Walked]:
    """Return equal weight and any benchmark. Their VaR is relative where the plan's is."""
    even = equal_weight(plan, rows)
    none, unknown = np.zeros(len(rows)), np.full(len(rows), np.nan)
    found, origin = {EQUAL_WEIGHT: even[["net_return", "turnover"]].to_numpy().T}, none
    if (benchmark := plan.inputs.benchmark) is not None:
        found[BENCHMARK] = np.array([[plan.inputs.benchmark_return(row) for row in rows], none])
        origin = found[BENCHMARK][0] if benchmark.is_origin else none
    return [
        Walked(name, np.nan, None, unknown, unknown, net, turnover, origin, unknown, unknown)
        for name, (net, turnover) in found.items()
    ]
