"""The next day's portfolio."""

from dataclasses import replace
from typing import Any

from portopt._errors import InputError
from portopt.api._calls import Call, public_call
from portopt.api._next_day import described, next_day
from portopt.api._tasks import progress_bar
from portopt.data import Holdings
from portopt.engine import MEMORY, one_thread
from portopt.results import Allocation
from portopt.strategy import Request, Strategy
from portopt.study import (
    Reader,
    Study,
    last_row_warnings,
    study_for_orders,
)


@public_call("allocate")
def allocate(data: Any, call: Call) -> Allocation:
    """Choose the long-only, fully invested portfolio for the day after the data ends.

    With ``weights`` nothing is optimised: the orders lead to those, and the mandate is checked.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.
    InfeasibleError, NotFoundError
        If no portfolio meets the rules, or the search found none that does.
    """
    request, (label, strategy) = call.request, call.only
    reader = Reader(data, request)
    if request.book is not None:
        return _in_book(reader, request, label, strategy)
    if request.start is not None:
        raise InputError("--start says where a book begins. Add --book, or use `portopt backtest`.")
    if request.restate:
        raise InputError("--restate redoes a book's latest day. Add --book, or leave it out.")
    study = study_for_orders(reader, request, label, strategy)
    _check_no_open_orders(study, reader.holdings(request.holdings))
    study = study.warned(*last_row_warnings(study.plan.inputs.series, request))
    return next_day(study, request.horizon, request.progress, orders=True)


def _check_no_open_orders(study: Study, holdings: Holdings | None) -> None:
    """Without a book, nothing tells of earlier orders that the holdings cannot show yet."""
    lag, panel = study.plan.strategy.lag, study.plan.panel
    if holdings is None or not lag:
        return
    if lag > 1:
        raise InputError(
            f"With --lag {lag}, --holdings cannot show the orders that are still open, and today's "
            "could repeat them. Add --book, which keeps them."
        )
    date = holdings.statement and holdings.statement.date
    if date is not None and panel.dates is not None and date < panel.index[-1].normalize():
        raise InputError(
            f"The holdings are of {date:%Y-%m-%d}. With --lag 1 they cannot show the fills of "
            f"{panel.label(panel.rows - 1)}, and today's orders could repeat those. Give that "
            f"day's holdings, or add --book. For an earlier day, add --as-of {date:%Y-%m-%d}."
        )


def _in_book(reader: Reader, request: Request, label: str, strategy: Strategy) -> Allocation:
    from portopt.book import Keeper, history_of

    with one_thread(), progress_bar(request.progress, "Catching up", MEMORY) as tick:
        booked = Keeper(reader, request, label, strategy, tick).keep(request.book)
        allocation = described(booked.study, booked.rebalance, request.horizon, booked.trading)
    entry = booked.contents.entries[-1]
    return replace(
        allocation,
        model=entry.snapshot.label,
        risk_free=entry.risk_free,
        history=history_of(booked.contents, request.lookback),
        _outdated=booked.outdated,
    )
