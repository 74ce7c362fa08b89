"""The day after the data as an `Allocation`, with all that there is to say of it."""

from collections.abc import Sequence
from dataclasses import replace

from estimators._base import Array
from portopt.api._details import with_details
from portopt.api._labelling import alerts, label_day
from portopt.api._progress import progress_bar
from portopt.api._study import Study
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._calibration import MEMORY
from portopt.engine._cap import BINDS
from portopt.engine._day import Day
from portopt.engine._limits import priced_limits
from portopt.engine._parallel import one_thread
from portopt.engine._today import today, warm_up
from portopt.mandate._limits import Limit
from portopt.results._allocation import Allocation
from portopt.validation import short_history

_OWN_RECORD = (
    "max_calibrated_var is judged here on the record of these weights, held throughout. allocate "
    "judges it on the strategy's record, which can give the same weights a higher figure."
)


def next_day(
    study: Study, horizon: int, progress: bool | None
) -> tuple[Allocation, AdjustedForecast]:
    """Forecast the day after the data from cold, without a book."""
    plan = study.plan
    with (
        one_thread(),
        progress_bar(plan.strategy.calibrate and progress, "Calibrating", MEMORY) as tick,
    ):
        learnt = warm_up(plan, tick)
        run = today(plan, learnt.outcomes)
        day, adjusted = run.days[0], run.decision.adjusted
        notes = day.notes + learnt.notes
        if plan.given is not None and plan.calibrated_cap is not None and adjusted.is_calibrated:
            notes += (_OWN_RECORD,)
        day = day._replace(notes=notes)
        routine = run.fit_notes + (learnt.notes if adjusted.is_calibrated else ())
        limits = priced_limits(run.decision, day)
        return described(study, adjusted, day, run.shares(), limits, horizon, routine), adjusted


def described(
    study: Study,
    adjusted: AdjustedForecast,
    day: Day,
    shares: Array,
    limits: Sequence[Limit],
    horizon: int,
    routine: Sequence[str],
) -> Allocation:
    """``routine`` are those of the day's notes that ask nothing of the reader."""
    study = study.warned(*alerts(study, day, limits))
    allocation = label_day(study, day, shares, limits, horizon, study.notes)
    panel = study.plan.panel
    window = len(adjusted.universe.window(panel.rows).returns)
    if allocation.fund_limit and (short := short_history(window, panel.periods_per_year)):
        allocation, routine = (
            replace(allocation, notes=(*allocation.notes, short)),
            (*routine, short),
        )
    routine = (*routine, BINDS, *map(str, day.events))  # the warnings have the events
    about_data = tuple(map(str, study.market.warnings))
    allocation = replace(allocation, _routine=tuple(routine), _data_warnings=about_data)
    return with_details(allocation, study, adjusted, day.weights)
