"""The next day's portfolio from cold, with the recent walk-forward that calibrates its VaR."""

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
    brief = replace(plan, strategy=replace(plan.strategy, exact=None), reference=None)
    model, notes = surrogate(plan.model, level, len(plan.panel.assets))
    # What given weights earn depends on neither the model nor the fund's size.
    if plan.given is not None and not plan.rules.needs_betas:
        model, notes = ParametricModel(), ()
    brief = replace(brief, model=model)
    if plan.given is not None:
        brief = replace(brief, size=1.0, volumes=None)
    rows = range(max(brief.first_row(), end - MEMORY), end)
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
    return outcomes, (*account, _promise(brief, run.days)) if plan.given is None else account


def _promise(plan: Plan, days: list[Day]) -> Note:
    year = plan.panel.periods_per_year / len(days)
    delivered = sum(after_costs(day.earned, day.cost) for day in days)
    return note(
        NoteKind.PROMISE,
        len(days),
        year * sum(x.net_expected_return for x in days),
        year * delivered,
    )


def _account_of(plan: Plan, days: list[Day]) -> tuple[str, ...]:
    text = f"Calibrated on the last {len(days):,} days out of sample"
    if plan.given is None:
        exceptions = sum(-day.outcome > day.risk.var for day in days)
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
