"""The walk-forward comparison of models and strategies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt._errors import InputError, PortoptError
from portopt._notes import remarks
from portopt.api import _return_attribution
from portopt.api._calls import Call, public_call
from portopt.api._frontier import frontiers_of
from portopt.api._records import daily_costs, record_of, walk_notes, yearly_costs
from portopt.api._settings import shared_context
from portopt.api._span import on_common_days, rows_from
from portopt.api._tasks import for_each_plan, is_light
from portopt.engine import Day, Plan, Tick, equal_weight, outcomes_of, walk
from portopt.results import Backtest, Frontiers
from portopt.risk import ParametricModel
from portopt.strategy import Request
from portopt.study import Reader, Study
from portopt.validation import daily_table, evaluate


@public_call("backtest")
def run_backtest(data: Any, call: Call) -> Backtest:
    """Each day, choose a portfolio and forecast its one-day VaR from earlier data alone.

    ``model`` may be a list, or a mapping from label to model, and ``confidence`` a list. Every
    run covers the same days.
    """
    request = call.request
    studies, first_day = on_common_days(Reader(data, request), call)
    plans = [study.plan for study in studies]
    if request.two_sided:
        _check_two_sided(plans)
    length = len(rows_from(plans[0], first_day))
    runs, failures = for_each_plan(
        plans,
        partial(_walked, first_day=first_day),
        request,
        steps=length,
        light=is_light(plans, length),
        description="Walking forward",
    )
    done = [(studies[at], days) for at, (days, _) in runs.items()]
    records = [record_of(study, rows_from(study.plan, first_day), days) for study, days in done]
    year = plans[0].panel.periods_per_year
    tables = [daily_table(x, request.lookback, year, two_sided=request.two_sided) for x in records]
    daily = pd.concat(tables, ignore_index=True).astype({"exception": np.int64})
    daily = daily.join(daily_costs([day.costs for _, days in done for day in days]))
    held = [pd.DataFrame(record.weights, None, record.assets) for record in records]
    weights = pd.concat(held, ignore_index=True).fillna(0.0)
    # Equal weight is over the widest choice of assets, at the costs of the first plan that has it.
    widest = max(studies, key=lambda study: len(study.offered)).plan
    rows, notes = records[0].rows, walk_notes(done)
    timing = attrgetter("rebalance", "drift_band", "lag")
    costs = {
        (timing(x.strategy), x.inputs.rules.costs.terms) for x in plans if x.objective.optimises
    }
    if len(costs) > 1:
        whose = f"Equal weight has the costs and the rebalancing of {widest.label}."
        notes += remarks(whose, routine=True)
    if any(x.plan.inputs.rules.min_trade and x.plan.value is None for x in studies):
        notes += remarks("Without --value, orders of any size are made, whatever min_trade says.")
    notes += [note for study in studies for note in study.notes]
    optimised = [(study, days) for study, days in done if study.plan.objective.optimises]
    held_by = [(study.plan, record) for (study, _), record in zip(done, records, strict=True)]
    return Backtest(
        daily=daily,
        weights=pd.concat([daily[["date", "model", "confidence"]], weights], axis=1),
        equal_weight=partial(equal_weight, widest, rows_from(widest, first_day)),
        contributions=_contributions(studies, runs),
        attribution=partial(_return_attribution.by_asset, held_by),
        group_attribution=partial(_return_attribution.by_group, held_by),
        failures=failures,
        context=shared_context(
            [study.context for study in studies],
            start=done[0][0].plan.panel.label(rows[0]),
            end=done[0][0].plan.panel.label(rows[-1]),
            lookback=request.lookback,
            value=request.value,
            two_sided=request.two_sided,
        ),
        _notes=tuple(dict.fromkeys(notes)),
        _evaluate=partial(
            evaluate,
            records,
            periods_per_year=year,
            lookback=request.lookback,
            seed=plans[0].strategy.seed,
            value=request.value,
            two_sided=request.two_sided,
        ),
        _costs=partial(yearly_costs, year=year),
        _trace=_last_frontiers(optimised, request) if optimised else None,
    )


def _check_two_sided(plans: Sequence[Plan]) -> None:
    for plan in plans:
        if not isinstance(plan.model, ParametricModel):
            raise InputError(
                f"--two-sided mirrors a symmetric distribution, and {plan.label} is a scenario "
                "model. Choose parametric ones with --model, such as ewma-t."
            )


def _walked(
    plans: Sequence[Plan], *, first_day: Any, tick: Tick | None
) -> list[tuple[list[Day], Array]]:
    """Return each plan's days, and each asset's shares of the last one's risk."""
    runs = walk(plans, rows_from(plans[0], first_day), tick=tick)
    return [
        (run.days, run.last.adjusted.shares(run.days[-1].held.weights[None])[0]) for run in runs
    ]


def _contributions(studies: list[Study], runs: dict[int, tuple[list[Day], Array]]) -> pd.DataFrame:
    rows = [
        (plan.label, plan.goal.confidence, asset, days[-1].held.weights[at], *shares[at, :2])
        for plan, (days, shares) in ((studies[at].plan, run) for at, run in runs.items())
        for at, asset in enumerate(plan.panel.assets)
    ]
    return pd.DataFrame(
        rows, columns=["model", "confidence", "asset", "weight", "var", "expected_shortfall"]
    )


def _last_frontiers(runs: list[tuple[Study, list[Day]]], request: Request) -> Any:
    """Return a function that traces the frontiers after the last day, when they are asked for."""
    records = {
        (study.plan.label, study.plan.goal.confidence): outcomes_of(days)
        for study, days in runs
        if study.plan.calibrated_cap is not None
    }
    here = replace(request, scheduler=None, progress=False, strategies=None)
    return partial(_frontiers_or_why, [study for study, _ in runs], here, records)


def _frontiers_or_why(*arguments: Any) -> Frontiers | str:
    try:
        return frontiers_of(*arguments)
    except PortoptError as error:
        return f"There are no frontiers for the last day: {error}"
