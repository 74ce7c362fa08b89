"""The days over which several strategies are walked forward together."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.api._calls import Call
from portopt.engine import Plan
from portopt.strategy import Request
from portopt.study import Reader, Study, check_benchmark_start, study_of, without_delisted


def on_common_days(reader: Reader, call: Call) -> tuple[list[Study], Any]:
    """Return the studies, with their data cut at the last day forecast, and the first such day."""
    request = call.request

    def read(until: Any = None) -> list[Study]:
        return [study_of(reader, request, *x, until=until) for x in call.strategies]

    studies = read()
    calendars = [study.plan.panel.index for study in studies]
    if not all(calendar.equals(calendars[0]) for calendar in calendars):
        reader.calendar = reduce(pd.Index.union, calendars)
        studies = read()
    spans = [_span(study, request) for study in studies]
    first, last = max(span[0] for span in spans), min(span[1] for span in spans)
    if first > last:
        raise InputError("The strategies have no day to forecast in common. Check their assets.")
    if any(study.plan.panel.index[-1] != last for study in studies):
        studies = read(until=last)
    return [without_delisted(study) for study in studies], first


def _span(study: Study, request: Request) -> tuple[Any, Any]:
    """Return the first and last day that the study would forecast alone."""
    plan, panel = study.plan, study.plan.panel
    stop = panel.rows if request.end is None else study.row(request.end, "right")
    if request.start is None:
        first = plan.inputs.first_row()
        if first >= stop and plan.objective.optimises:
            first = panel.default_start(stop)
    else:
        first = study.first_forecast(request.start)
    if first >= stop:
        cause = "From --start on" if request.start is not None else "Too little history:"
        raise InputError(
            f"{cause} there is no day to forecast. The returns run from {panel.label(0)} to "
            f"{panel.label(panel.rows - 1)}. Check --start and --end."
        )
    if (fixed := plan.inputs.on(first).fixed_weights) is not None and np.isnan(fixed[0]):
        begin = plan.strategy.weights.index[0]
        raise InputError(f"The weights begin on {begin:%Y-%m-%d}, after --start. Start then.")
    check_benchmark_start(plan, first)
    return panel.index[first], panel.index[stop - 1]


def rows_from(plan: Plan, first_day: Any) -> range:
    return range(int(plan.panel.index.searchsorted(first_day)), plan.panel.rows)
