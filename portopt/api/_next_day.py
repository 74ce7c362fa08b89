"""The day after the data as an `Allocation`, with all that there is to say of it."""

from dataclasses import replace

from portopt._notes import NoteKind, note, remarks
from portopt.api._budgets import against_budgets
from portopt.api._details import by_factor, with_details
from portopt.api._labelling import alerts, label_day, noted, with_trading
from portopt.api._tasks import progress_bar
from portopt.engine import MEMORY, Rebalance, one_thread, today, warm_up
from portopt.results import Allocation
from portopt.risk import mean_lag
from portopt.study import Study, Trading, trading_for
from portopt.validation import short_history


def next_day(study: Study, horizon: int, progress: bool | None, orders: bool = False) -> Allocation:
    """Forecast the day after the data from cold, without a book."""
    plan = study.plan
    with (
        one_thread(),
        progress_bar(plan.strategy.calibrate and progress, "Calibrating", MEMORY) as tick,
    ):
        outcomes, notes = warm_up(plan, tick)
        made = today(plan, outcomes).last.completed()
        capped = plan.calibrated_cap is not None and made.adjusted.is_calibrated
        if capped and not plan.objective.optimises:
            notes += (note(NoteKind.OWN_RECORD),)
        made = made.noted(*notes)
        return described(study, made, horizon, trading_for(made, study) if orders else None)


def described(
    study: Study, rebalance: Rebalance, horizon: int, trading: Trading | None
) -> Allocation:
    day, adjusted, panel = rebalance.day, rebalance.adjusted, study.plan.panel
    study = study.warned(*alerts(study, rebalance))
    allocation = label_day(study, rebalance, horizon, study.notes)
    window = len(adjusted.universe.window(adjusted.day).returns)
    short = short_history(window, panel.periods_per_year, mean_lag(study.plan.model, window))
    if allocation.fund_limit and short:
        allocation = noted(allocation, remarks(short, routine=True))
    allocation = attributed(allocation, rebalance)
    allocation = with_details(allocation, study, adjusted, day.target.weights)
    return with_trading(allocation, study, trading, adjusted.offset) if trading else allocation


def attributed(allocation: Allocation, rebalance: Rebalance) -> Allocation:
    factors = by_factor(rebalance, allocation.horizon)
    return replace(allocation, factors=factors, risk_budget=against_budgets(rebalance))
