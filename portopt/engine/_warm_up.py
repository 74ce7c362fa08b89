"""The next day's portfolio from cold, and the recent walk-forward that calibrates its VaR."""

from dataclasses import replace

from portopt._errors import PortoptError
from portopt._notes import Note, NoteKind, note, remarks
from portopt._wording import counted
from portopt.account import after_costs
from portopt.engine._calibration import MEMORY, TURNED_OFF, days_needed, why_missing
from portopt.engine._day import Day, outcomes_of
from portopt.engine._plan import Plan
from portopt.engine._walk import Outcomes, Past, Run, Tick, walk
from portopt.risk import ParametricModel, surrogate


def warm_up(plan: Plan, tick: Tick | None) -> tuple[Outcomes, tuple[Note, ...]]:
    """Return what calibration learns from the recent past, and notes. A failure leaves a note."""
    level, end = plan.goal.confidence, plan.panel.rows
    if not plan.strategy.calibrate:
        return (), remarks(TURNED_OFF)
    brief, notes = _quicker(plan)
    rows = range(max(brief.inputs.first_row(), end - MEMORY), end)
    if len(rows) < days_needed(level):
        return (), remarks(why_missing(level, len(rows)))
    try:
        (run,) = walk([brief], rows, tick=tick)
    except PortoptError as error:
        return (), remarks(f"There is no calibrated VaR, as its walk-forward failed: {error}")
    outcomes = outcomes_of(run.days)
    if not Past(outcomes=outcomes).calibration(level).ready:
        return outcomes, remarks(why_missing(level, len(rows)))
    account = remarks(*_account_of(brief, run.days), *notes, routine=True)
    return outcomes, (*account, _delivery(brief, run.days)) if plan.objective.optimises else account


def _quicker(plan: Plan) -> tuple[Plan, tuple[str, ...]]:
    """Return a plan that leaves much the same record in less time, and notes on what differs."""
    strategy, inputs = replace(plan.strategy, exact=None), replace(plan.inputs, reference=None)
    if not plan.objective.optimises:  # what fixed weights earn depends on no model and no rule
        inputs = replace(inputs, mandate=None, limits={}, volumes=None)
        return replace(plan, strategy=strategy, inputs=inputs, model=ParametricModel()), ()
    if inputs.mandate is not None and plan.inputs.rules.costs.min_fees is None:
        # Small orders hardly move a portfolio, so they count only through their fees.
        inputs = replace(inputs, mandate=inputs.mandate.model_copy(update={"min_trade": 0.0}))
    model, notes = surrogate(plan.model, plan.goal.confidence, len(plan.panel.assets))
    return replace(plan, strategy=strategy, inputs=inputs, model=model), notes


def _delivery(plan: Plan, days: list[Day]) -> Note:
    year = plan.panel.periods_per_year / len(days)
    promised = sum(day.held.net_expected_return for day in days)
    delivered = sum(after_costs(day.earned, day.held.cost) for day in days)
    return note(
        NoteKind.PROMISE,
        len(days),
        year * promised,
        year * delivered,
    )


def _account_of(plan: Plan, days: list[Day]) -> tuple[str, ...]:
    text = f"Calibrated on the last {len(days):,} days out of sample"
    if plan.objective.optimises:
        exceptions = sum(-day.outcome > day.held.risk.var for day in days)
        text += f", where the model's VaR had {counted(exceptions, 'exception')}"
        text += f" against {(1 - plan.goal.confidence) * len(days):.3g} expected"
    if eventful := [day for day in days if day.events]:
        first = eventful[0].events_text
        return f"{text}.", f"Days among those with a note: {len(eventful)}. The first: {first}"
    return (f"{text}.",)


def today(plan: Plan, outcomes: Outcomes) -> Run:
    """Choose the portfolio for the day after the data. A failure raises."""
    end = plan.panel.rows
    return walk([plan], range(end, end + 1), Past(outcomes=outcomes), strict=True)[0]
