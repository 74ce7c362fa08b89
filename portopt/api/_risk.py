"""The risk of given weights, and what a change to them would do."""

from dataclasses import replace
from typing import Any

from portopt.api._calls import Call, public_call
from portopt.api._next_day import next_day
from portopt.results import Allocation
from portopt.strategy import Request, Strategy
from portopt.study import Reader, measured, study_of


@public_call("risk", "weights")
def measure_risk(data: Any, call: Call) -> Allocation:
    """Measure the VaR and expected shortfall of a portfolio, for the day after the data ends.

    Give it as ``weights`` or as ``holdings``; data of one asset needs neither. With both, the
    result is that of the weights, and its ``before`` is that of the holdings. The model covers
    the assets that a portfolio names, and the mandate's rules are checked but not enforced.
    """
    request, (label, strategy) = call.request, call.only
    reader = Reader(data, request)

    def measure(request: Request, strategy: Strategy) -> Allocation:
        request, strategy = measured(reader, request, strategy)
        return next_day(study_of(reader, request, label, strategy), request.horizon, False)

    after = measure(request, strategy)
    if request.holdings is None or strategy.weights is None:
        return after
    return replace(after, before=measure(request, replace(strategy, weights=None)))
