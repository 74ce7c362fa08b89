"""The next day's portfolio from cold, with the recent walk-forward that calibrates its VaR."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimators._base import Array
from portopt._errors import PortoptError
from portopt._wording import counted
from portopt.engine._calibration import MEMORY, TURNED_OFF, calibrate, days_needed, why_missing
from portopt.engine._panel import Panel
from portopt.engine._strategy import Plan
from portopt.engine._walk import Run, walk
from portopt.risk._model import RiskModel
from portopt.risk._parametric import ParametricModel


@dataclass(frozen=True)
class Today:
    """``record`` (days, 2) holds the losses and volatilities that calibration learnt from."""

    run: Run
    calibrated_var: float | None
    record: Array
    notes: tuple[str, ...]


def first_row(panel: Panel, plan: Plan) -> int:
    """Return where a walk-forward starts by default: once what it must hold has some history."""
    listed = 0 if plan.reference is None else int(panel.first[plan.reference > 0].max())
    if plan.given is not None and (plan.given == plan.given[-1]).all():
        listed = max(listed, int(panel.first[plan.given[-1] > 0].max()))
    start = listed + panel.default_start(panel.rows - listed)
    if plan.given is None:
        return start
    return max(start, int(np.isnan(plan.given[:, 0]).sum()))


def today(
    panel: Panel, model: RiskModel, plan: Plan, calibrated: bool, tick: Callable[[int], None] | None
) -> Today:
    level, end = plan.goal.confidence, panel.rows
    (run,) = walk(panel, model, plan, [level], range(end, end + 1), strict=True)
    nothing = np.empty((0, 2))
    if not calibrated:
        return Today(run, None, nothing, (TURNED_OFF,))
    brief = replace(plan, goal=replace(plan.goal, exact=None), reference=None)
    rows = range(max(first_row(panel, brief), end - MEMORY), end)
    if len(rows) < days_needed(level):
        return Today(run, None, nothing, (why_missing(level, len(rows)),))
    # What given weights earn does not depend on the model, so the quickest one will do.
    learner = model if plan.given is None else ParametricModel()
    try:
        (past,) = walk(panel, learner, brief, [level], rows, tick=tick)
    except PortoptError as error:
        note = f"There is no calibrated VaR, because its walk-forward failed: {error}"
        return Today(run, None, nothing, (note,))
    record = np.column_stack((-past.returns(panel), past.column("volatility")))
    losses, volatilities = np.vstack((record, (np.nan, run.days[0].volatility))).T
    var = calibrate(losses, volatilities, level)[-1]
    if math.isnan(var):
        return Today(run, None, record, (why_missing(level, len(rows)),))
    exceptions = int((record[:, 0] > past.column("var")).sum())
    note = f"Calibrated on the last {len(rows):,} days out of sample"
    if plan.given is None:
        note += f", where the model's VaR had {counted(exceptions, 'exception')}"
        note += f" against {(1 - level) * len(rows):.3g} expected"
    notes = [f"{note}."]
    if events := [day.event for day in past.days if day.event]:
        notes.append(f"{len(events)} of those days have a note. The first: {events[0]}")
    return Today(run, float(var), record, tuple(notes))
