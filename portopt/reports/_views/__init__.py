"""What to say about each type of result."""

from portopt.reports._document import Summary, View
from portopt.reports._views import (
    _allocation,
    _backtest,
    _frontiers,
    _history,
    _inspection,
    _stress,
    _validation,
)
from portopt.reports._views._remarks import with_remarks
from portopt.results import (
    Allocation,
    Backtest,
    Frontiers,
    History,
    Inspection,
    Result,
    Stress,
    Validation,
)

_MODULES = {
    Allocation: _allocation,
    Backtest: _backtest,
    Frontiers: _frontiers,
    History: _history,
    Inspection: _inspection,
    Stress: _stress,
    Validation: _validation,
}


def view_of(result: Result) -> View:
    for kind, module in _MODULES.items():
        if isinstance(result, kind):
            return View(module.summary, module.body, module.chart)
    raise TypeError(f"There is no report for {type(result).__name__}.")


def summary_of(result: Result) -> Summary:
    return with_remarks(view_of(result).summary(result), result)
