"""What must be checked before anyone trades on an allocation."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.api._options import whole
from portopt.api._study import Study
from portopt.book._records import Entry
from portopt.data import parse_day
from portopt.engine._panel import Panel
from portopt.engine._strategy import HELD
from portopt.results._allocation import Allocation

_STALE_DAYS = 5  # a long weekend is not stale
_RECENT_ROWS = 250


def check_last_row(study: Study, as_of: Any, max_age: int | None) -> None:
    """Question a last row that is old, in the future, or unlike any before it."""
    panel = study.panel
    if panel.dates is None:
        if max_age is not None:
            raise InputError("--max-age needs dates, and the data has none. Add a date column.")
        return
    study.warnings += _extreme_moves(panel)
    last, period = panel.label(panel.rows - 1), 365 // panel.periods_per_year
    age = (
        (date.today() if as_of is None else parse_day(as_of).date()) - panel.index[-1].date()
    ).days
    if age < -period:  # another time zone can be a day ahead, and a period is dated at its end
        said = f"The last row of the data, {last}, is in the future"
        # A book could never go back from a mistyped date.
        if max_age is not None or (panel.index[-1] - panel.index[-2]).days > 14 + period:
            raise InputError(f"{said}. Correct the date, or give --as-of.")
        study.warnings.append(f"{said}.")
    said = f"The data is stale: its last row, {last}, is {age} days old"
    if max_age is not None:
        if age > whole("max_age", max_age, 0):
            raise InputError(f"{said}, and --max-age is {max_age}. Update the file.")
    elif age >= _STALE_DAYS + period:
        study.warnings.append(f"{said}. --max-age DAYS makes this an error.")


def _extreme_moves(panel: Panel) -> list[str]:
    """A bad tick gives itself away by reverting, which the last row has had no time to do."""
    last, before = panel.returns[-1], np.abs(panel.returns[-_RECENT_ROWS - 1 : -1])
    extreme = (np.abs(last) > np.maximum(4 * before.max(axis=0), 0.01)) & before.any(axis=0)
    return [
        f"{panel.assets[at]} on {panel.label(panel.rows - 1)}: a move of {last[at]:+.1%} is over "
        "four times its largest in a year; check the price."
        for at in np.flatnonzero(extreme)
    ]


def check_holdings(study: Study, entry: Entry) -> None:
    """A stored portfolio may have been chosen from other holdings than today's orders start at."""
    if study.account is None:
        return
    current = pd.Series(study.account.weights, study.account.assets)

    def distance(weights: Any) -> float:
        return float(current.sub(pd.Series(weights, entry.assets), fill_value=0).abs().sum())

    if entry.held is not None and distance(entry.held) < 1e-9:
        return
    turnover, cap = (
        distance(entry.day.weights),
        (entry.settings["mandate"] or {}).get("max_turnover"),
    )
    said = (
        f"The portfolio of {entry.as_of} is already stored, and was chosen from other holdings. "
        f"Reaching it from these turns over {turnover:.1%}"
    )
    if cap is not None and turnover > cap + 1e-8:
        raise InputError(
            f"{said}, above the cap of {cap:.1%}. For orders from these, run without --book."
        )
    study.warnings.append(f"{said}.")


def with_trading_warnings(study: Study, allocation: Allocation) -> Allocation:
    """Raise to warnings, which a scheduled run mails out, the notes that call for a person."""
    warnings = [note for note in allocation.notes if note.startswith(HELD)]
    panel = study.panel
    if allocation._assets == panel.assets:
        unpriced = (panel.silence[-1] > 0) & (allocation._weights > 0)
        if unpriced.any():
            warnings.append(f"The portfolio holds {panel.named(unpriced)} without a latest price.")
    context = replace(allocation.context, warnings=(*allocation.context.warnings, *warnings))
    return replace(allocation, context=context)
