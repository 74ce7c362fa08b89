"""Questions the data's last row, before anyone trades on it."""

from datetime import date

import numpy as np

from portopt._errors import InputError
from portopt.data import parse_day
from portopt.inputs import Panel
from portopt.strategy import Request

_STALE_DAYS = 5  # a long weekend is not stale
_RECENT_ROWS = 250


def last_row_warnings(panel: Panel, request: Request) -> list[str]:
    """Question a last row that is old, in the future, or unlike any before it."""
    as_of, max_age = request.as_of, request.max_age
    if panel.dates is None:
        if max_age is not None:
            raise InputError("--max-age needs dates, and the data has none. Add a date column.")
        return []
    warnings = _extreme_moves(panel)
    last, period = panel.label(panel.rows - 1), max(365 // panel.periods_per_year, 1)
    age = (
        (date.today() if as_of is None else parse_day(as_of).date()) - panel.index[-1].date()
    ).days
    if age < -period:  # another time zone can be a day ahead, and a period is dated at its end
        doubt = f"The last row of the data, {last}, is in the future"
        # A book could never go back from a mistyped date.
        if max_age is not None or (panel.index[-1] - panel.index[-2]).days > 14 + period:
            raise InputError(f"{doubt}. Correct the date, or give --as-of.")
        warnings.append(f"{doubt}.")
    doubt = f"The data is stale: its last row, {last}, is {age} days old"
    if max_age is not None:
        if age > max_age:
            raise InputError(f"{doubt}, and --max-age is {max_age}. Update the file.")
    elif age >= _STALE_DAYS + period:
        warnings.append(f"{doubt}. --max-age DAYS makes this an error.")
    return warnings


def _extreme_moves(panel: Panel) -> list[str]:
    """A bad tick gives itself away by reverting, which the last row has had no time to do."""
    last, before = panel.returns[-1], np.abs(panel.returns[-_RECENT_ROWS - 1 : -1])
    extreme = (np.abs(last) > np.maximum(4 * before.max(axis=0), 0.01)) & before.any(axis=0)
    return [
        f"{panel.assets[at]} on {panel.label(panel.rows - 1)}: a move of {last[at]:+.1%} is over "
        "four times its largest in a year; check the price."
        for at in np.flatnonzero(extreme)
    ]
