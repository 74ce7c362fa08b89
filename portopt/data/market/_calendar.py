"""Put assets on one calendar. Whether a row is kept depends on that row and earlier ones only."""

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import counted, listed
from portopt.data.market._market import DataWarning, label

# Periods a year: the name, the usual days between rows, and the pandas period.
FREQUENCIES = {
    252: ("daily", 1, 4, "D"),
    52: ("weekly", 5, 9, "W"),
    12: ("monthly", 26, 35, "M"),
    4: ("quarterly", 85, 97, "Q"),
    1: ("yearly", 355, 375, "Y"),
}
LONGEST_GAP = 5
_LIVE_DAYS = 14
_THIN_SHARE = 0.25


def day_numbers(index: pd.Index | np.ndarray) -> np.ndarray:
    """Count each date's days since 1970."""
    return np.asarray(index).astype("datetime64[D]").astype(np.int64)


def frequency(days: np.ndarray) -> int | None:
    """Return the periods a year of these sorted days, or None if their spacing is no usual one."""
    if len(days) < 2:
        return 252
    steps = np.sort(np.diff(days))
    step = steps[(len(steps) - 1) // 2]
    return next((n for n, (_, low, high, _) in FREQUENCIES.items() if low <= step <= high), None)


def periods_per_year(frame: pd.DataFrame) -> tuple[int, list[DataWarning]]:
    """Return the frequency of the finest series, and a warning for each one that is coarser."""
    days, priced = day_numbers(frame.index), frame.notna().to_numpy()
    whole = frequency(days)
    own = {
        name: whole if column.all() else frequency(days[column])
        for name, column in zip(frame.columns, priced.T, strict=True)
        if column.sum() > 2
    }
    periods = max(filter(None, own.values()), default=whole)
    if periods is None:
        raise InputError(
            f"The dates are typically {np.median(np.diff(days)):g} days apart, which is not daily, "
            "weekly, monthly, quarterly or yearly. Resample the data, or check --dayfirst."
        )
    message = (
        f"it is priced less often than the {FREQUENCIES[periods][0]} rows, which distorts its "
        "risk and its correlations; resample all assets to one frequency"
    )
    return periods, [DataWarning("frequency", a, None, message) for a in own if own[a] != periods]


def last_priced(priced: np.ndarray) -> np.ndarray:
    """For each cell, the latest row up to it on which the asset was priced, or -1."""
    rows = np.arange(len(priced), dtype=np.int32)[:, None]
    return np.maximum.accumulate(np.where(priced, rows, np.int32(-1)), axis=0)


def simple_returns(prices: np.ndarray) -> np.ndarray:
    """Return each price's move from the asset's previous price. The first row is NaN."""
    gaps = np.isnan(prices)
    earlier = prices
    if gaps.any():
        earlier = np.take_along_axis(prices, np.maximum(last_priced(~gaps), 0), axis=0)
    returns = np.full_like(prices, np.nan)
    np.divide(prices[1:], earlier[:-1], out=returns[1:])
    returns -= 1
    return returns


def rows_to_keep(frame: pd.DataFrame, periods: int, notes: list[str]) -> np.ndarray:
    """Mark the rows of the common calendar. The others fold into the next one that is marked."""
    priced, index = frame.notna().to_numpy(), frame.index
    keep = np.ones(len(frame), dtype=bool)
    if priced.all():
        return keep
    if periods == 252:
        keep = ~_odd_weekends(priced, index)
        _note_folded(index[~keep], "weekend row", "on which only some assets trade", notes)
        rows = np.flatnonzero(keep)
        thin = rows[_thin(priced[rows])]
        _note_folded(index[thin], "row", "on which under a quarter of live assets trade", notes)
        keep[thin] = False
    else:
        # Vendors stamp a month by its first day, its last day or its last trading day.
        period = index.to_period(FREQUENCIES[periods][3]).asi8
        seen = pd.DataFrame(priced).groupby(period).cumsum().to_numpy() > 0
        keep[:-1] = (period[1:] != period[:-1]) | (seen[:-1] & priced[1:]).any(axis=1)
        _note_folded(index[~keep], "row", "dated earlier in the same period", notes)
    if not keep[-1]:
        notes.append(
            f"The rows after {label(index[keep][-1])} are not used: they will count towards "
            "the next common trading day."
        )
    return keep


def _odd_weekends(priced: np.ndarray, index: pd.Index) -> np.ndarray:
    """Mark weekend rows while some live asset has never traded on that day of the week."""
    odd, days = np.zeros(len(index), dtype=bool), day_numbers(index)
    if not (index.day_of_week >= 5).any():
        return odd
    last = last_priced(priced)
    for weekday in (5, 6):
        rows = np.flatnonzero(index.day_of_week == weekday)
        live = (last[rows] >= 0) & (days[rows, None] - days[last[rows]] <= _LIVE_DAYS)
        odd[rows] = (live & ~np.logical_or.accumulate(priced[rows], axis=0)).any(axis=1)
    return odd


def _thin(priced: np.ndarray) -> np.ndarray:
    live = priced.copy()
    for lag in range(1, LONGEST_GAP + 1):
        live[lag:] |= priced[:-lag]
    return priced.sum(axis=1) < _THIN_SHARE * live.sum(axis=1)


def _note_folded(dates: pd.Index, noun: str, reason: str, notes: list[str]) -> None:
    if len(dates):
        notes.append(
            f"Folded {counted(len(dates), noun)} {reason} into the next row, keeping the moves: "
            f"{listed(map(label, dates), 3)}."
        )


def fold(values: np.ndarray, keep: np.ndarray, how: str) -> np.ndarray:
    """Merge each unmarked row into the next marked one, by "compound", "sum" or "last"."""
    if keep.all():
        return values
    values = values.copy()
    for row in np.flatnonzero(~keep[:-1]):
        early, late = values[row], values[row + 1]
        merged = (
            late if how == "last" else early + late + (early * late if how == "compound" else 0)
        )
        values[row + 1] = np.where(np.isnan(early), late, np.where(np.isnan(late), early, merged))
    return values[keep]
