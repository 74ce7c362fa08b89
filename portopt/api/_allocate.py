"""The next day's portfolio."""

from typing import Any

from portopt._errors import InputError
from portopt.api._calls import Call, public_call
from portopt.api._guards import last_row_warnings
from portopt.api._next_day import next_day
from portopt.api._reader import Reader
from portopt.api._study import study_of
from portopt.api._trading import account_for, orders_for, with_orders
from portopt.results._allocation import Allocation


@public_call("allocate")
def allocate(data: Any, call: Call) -> Allocation:
    """Choose the long-only, fully invested portfolio for the day after the data ends.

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
        from portopt.api._booked import allocate_in_book

        return allocate_in_book(reader, request, label, strategy)
    if request.start is not None:
        raise InputError("--start says where a book begins. Add --book, or use `portopt backtest`.")
    if request.restate:
        raise InputError("--restate redoes a book's latest day. Add --book, or leave it out.")
    study = study_of(reader, request, label, strategy)
    study = study.warned(*last_row_warnings(study.plan.panel, request))
    account = account_for(study, request, None)
    allocation, adjusted = next_day(study, request.horizon, request.progress)
    if account is None:
        return allocation
    orders = orders_for(allocation, study, adjusted, account)
    return with_orders(allocation, study, adjusted, account, orders)
