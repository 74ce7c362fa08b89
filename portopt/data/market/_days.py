"""Give each value of a daily or slower series its calendar day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from portopt._wording import listed
from portopt.data.market._intraday import in_zone
from portopt.data.market._panel import Columns, in_order
from portopt.data.tables._dates import Stamps

_DAY = np.timedelta64(1, "D")
_HOUR = np.timedelta64(1, "h")
_FRIDAY, _SUNDAY = 4, 6
_FIRST_MIDNIGHT = 10  # the hour, in UTC, at which the next day begins in the far east
# The hours from which a time is no exchange's close: on a Sunday, and on any day.
_LATE_ON_SUNDAY, _LATE = 20, 22


def by_day(panel: Columns, timezone: str | None = None) -> tuple[pd.DatetimeIndex, Columns]:
    """Return the days of a dated panel, oldest first, and the panel with one row for each."""
    local = _clock(panel, timezone)
    days, panel = in_order(panel, local.astype("M8[D]").astype("M8[us]"))
    return pd.DatetimeIndex(days, name="date"), panel


def by_trading_day(
    panel: Columns, timezone: str | None
) -> tuple[pd.DatetimeIndex, Columns, list[str]]:
    """Like `by_day`, but mend series whose midnights were converted to a clock further west.

    Monday in Frankfurt, stored in UTC, is Sunday at 23:00. Joined by that date, Frankfurt would
    seem to move a day before London. Also returns the assets that may be a day early like this,
    but could as well trade on Sundays.
    """
    local = _clock(panel, timezone)
    days = local.astype("M8[D]")
    hours = (local - days) / _HOUR
    spilt = (hours >= _FIRST_MIDNIGHT) & (hours % 0.25 == 0)
    doubtful: list[str] = []
    if spilt.any():
        priced = ~np.isnan(panel.values)
        early, certain = _day_early(priced, days, hours, spilt)
        names = np.array(panel.names, dtype=object)
        doubtful = names[early & ~certain].tolist()
        if certain.any():
            panel.table.note(
                f"the late evening times of {listed(names[certain])} are midnights of a zone "
                "further east, and were dated the next day."
            )
            panel, local = _move_to_next_day(panel, local, spilt[:, None] & certain & priced)
    return *by_day(replace(panel, stamps=Stamps(local))), doubtful


def _day_early(
    priced: np.ndarray, days: np.ndarray, hours: np.ndarray, spilt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the assets whose ``spilt`` rows seem a day early, and those for which that is sure."""

    def count(rows: np.ndarray) -> np.ndarray:
        return priced[spilt & rows].sum(axis=0)

    # A week that is a day early has Sundays and lacks Fridays, but for a rare special session.
    weekday = pd.DatetimeIndex(days).day_of_week.to_numpy()
    sundays, fridays = count(weekday == _SUNDAY), count(weekday == _FRIDAY)
    weeks = (sundays > 0.02 * priced.sum(axis=0)) & (4 * fridays < sundays)
    # Months that are stamped by their first day show it without any weekday.
    month_end = (days + _DAY).astype("M8[M]") != days.astype("M8[M]")
    months = (count(month_end) >= 6) & (count(~month_end) == 0)
    closing = np.where(months, count(hours < _LATE), count(hours < _LATE_ON_SUNDAY)) > 0
    return weeks | months, (weeks | months) & ~closing


def _clock(panel: Columns, timezone: str | None) -> np.ndarray:
    """Return the stamps as written, or on the clock of ``timezone`` if they are times in UTC."""
    assert panel.stamps is not None
    local, utc = panel.stamps.local, panel.stamps.utc
    if utc is not None and (local == utc).all() and (local != local.astype("M8[D]")).any():
        if timezone is not None:
            local = in_zone(utc, timezone)
        panel.table.note(f"took the date in {timezone or 'UTC'} of each time; see --timezone.")
    return local


def _move_to_next_day(
    panel: Columns, local: np.ndarray, moved: np.ndarray
) -> tuple[Columns, np.ndarray]:
    """Give the ``moved`` cells rows of their own, a day later. Return the new stamps too."""
    values = np.vstack(
        [np.where(moved, np.nan, panel.values), np.where(moved, panel.values, np.nan)]
    )
    stamps = np.concatenate([local, local + _DAY])
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    rows = rows[np.argsort(stamps[rows], kind="stable")]
    source = rows % len(local)
    split = replace(panel, values=values[rows], place=lambda row, at: panel.place(source[row], at))
    return split, stamps[rows]
