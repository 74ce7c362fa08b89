"""Put assets on one calendar. Whether a row is kept depends on that row and earlier ones only."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import counted, listed
from portopt.data.market._market import DataWarning, MarketData, is_daily, label
from portopt.data.tables._options import check_periods


class Frequency(NamedTuple):
    """A usual spacing of rows: the days between two of them, and the span that one stamps."""

    name: str
    shortest: int
    longest: int
    period: str


#: By the periods in a year.
FREQUENCIES = {
    252: Frequency("daily", 1, 4, "D"),
    52: Frequency("weekly", 5, 9, "W"),
    26: Frequency("fortnightly", 12, 14, "W"),
    24: Frequency("half-monthly", 15, 17, "W"),
    12: Frequency("monthly", 26, 35, "M"),
    4: Frequency("quarterly", 85, 97, "Q"),
    2: Frequency("half-yearly", 175, 190, "Q"),
    1: Frequency("yearly", 355, 375, "Y"),
}
#: The kind of the warnings that a stated number of periods settles.
YEAR_LENGTH = "periods-per-year"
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
    if step in (14, 15):
        # Holidays and month ends move single steps either way, but not their mean.
        step = 14 if steps[steps < 21].mean() < 14.8 else 15
    return next((n for n, f in FREQUENCIES.items() if f.shortest <= step <= f.longest), None)


def nearest_frequency(periods: int) -> Frequency:
    """Return the usual spacing that is nearest to so many rows a year."""
    return FREQUENCIES[min(FREQUENCIES, key=lambda usual: abs(np.log(usual / periods)))]


def periods_per_year(
    frame: pd.DataFrame, stated: int | None = None
) -> tuple[int, list[DataWarning]]:
    """Return the rows in a year of the finest series, and warnings where rows do not fit that.

    A ``stated`` number is checked against the dates, and then returned.
    """
    check_periods(stated)
    if not isinstance(frame.index, pd.DatetimeIndex):
        return int(stated or 252), []
    days, priced = day_numbers(frame.index), frame.notna().to_numpy()
    whole = frequency(days)
    own = {
        name: whole if column.all() else frequency(days[column])
        for name, column in zip(frame.columns, priced.T, strict=True)
        if column.sum() > 2
    }
    found = max(filter(None, own.values()), default=whole)
    periods = stated or found
    if periods is None:
        raise InputError(
            f"The dates are typically {np.median(np.diff(days)):g} days apart, which is no usual "
            "spacing. Check --dayfirst, or give the rows in a year with --periods-per-year."
        )
    if stated is not None and len(days) > 1:
        _check_stated(stated, found, days)
    message = (
        f"it is priced less often than the {nearest_frequency(periods).name} rows, which distorts "
        "its risk and its correlations; resample all assets to one frequency"
    )
    return int(periods), [
        DataWarning("frequency", asset, None, message) for asset in own if own[asset] != found
    ]


def _check_stated(stated: int, found: int | None, days: np.ndarray) -> None:
    counted_rows = 365.25 * (len(days) - 1) / (days[-1] - days[0])
    if not any(rows and 2 / 3 <= stated / rows <= 1.5 for rows in (found, counted_rows)):
        raise InputError(
            f"--periods-per-year is {stated}, but the dates make about "
            f"{found or counted_rows:.0f} rows a year. It does not resample; correct it or leave "
            "it out."
        )


def calendar_warnings(index: pd.Index, periods: int, *, stated: bool) -> list[DataWarning]:
    """Warn of a year of the wrong length, and of a last period that has only begun."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 7:
        return []
    if is_daily(periods):
        weekends = np.mean(index.day_of_week >= 5)
        if weekends > 0.25 and not stated:
            message = (
                "the rows include weekends, but annual figures and the risk-free rate count 252 "
                "rows a year; give --periods-per-year 365 for a market that never closes"
            )
        elif weekends == 0 and periods > 300:
            message = (
                f"the rows have no weekends, so --periods-per-year {periods} overstates a year"
            )
        else:
            return []
        return [DataWarning(YEAR_LENGTH, None, None, message)]
    steps = np.diff(day_numbers(index))
    usual = np.median(steps)
    if steps[-1] >= min(0.8 * usual, usual - 1) or steps[-1] >= np.quantile(steps[:-1], 0.1):
        return []
    message = (
        f"the last row covers {counted(int(steps[-1]), 'day')} of the usual {usual:g}, but counts "
        f"as a whole period; leave it out with --as-of {label(index[-2])}"
    )
    return [DataWarning("short-period", None, label(index[-1]), message)]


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
    if is_daily(periods):
        keep = ~_odd_weekends(priced, index)
        _note_folded(index[~keep], "weekend row", "on which only some assets trade", notes)
        rows = np.flatnonzero(keep)
        thin = rows[_thin(priced[rows])]
        _note_folded(index[thin], "row", "on which under a quarter of live assets trade", notes)
        keep[thin] = False
    else:
        # Vendors stamp a month by its first day, its last day or its last trading day.
        period = index.to_period(nearest_frequency(periods).period).asi8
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


def on_calendar(other: MarketData, market: MarketData, notes: list[str] | None = None) -> pd.Series:
    """Return the returns of ``other``'s one asset on ``market``'s rows, with the moves between."""
    index, returns = market.returns.index, other.returns.iloc[:, 0]
    dated = isinstance(index, pd.DatetimeIndex)
    if dated != isinstance(returns.index, pd.DatetimeIndex):
        raise InputError(f"{returns.name} and the data cannot be matched: give both with dates.")

    def between(closes: pd.Index) -> pd.Series:
        rows = closes.searchsorted(returns.index) - 1
        inside = (rows >= 0) & (rows < len(index))
        grown = (1 + returns[inside]).groupby(index[rows[inside]]).prod(min_count=1)
        return (grown - 1).reindex(index)

    day = pd.Timedelta(days=1) if dated else 1
    if market.daily or not dated:
        return between(index.insert(0, index[0] - day))
    # Vendors stamp a week or a month by its first day, its last day or its last trading day.
    period = nearest_frequency(market.periods_per_year).period
    before = index[0].to_period(period).start_time - day
    stamps = index.insert(0, before) if market.prices is None else market.prices.index
    ends = stamps.to_period(period).end_time.normalize()
    last = stamps[-1:] + 6 * day if period == "W" else ends[-1:]
    readings = {
        "on its date": between(stamps),
        "with its calendar period": between(ends.where(~ends.duplicated("last"), stamps)),
        "just before the next row's date": between((stamps[1:] - day).append(last)),
    }
    usual = list(readings)[other.periods_per_year == market.periods_per_year]
    fit = {key: _best_correlation(market.returns, found) for key, found in readings.items()}
    fit[usual] += 3 / np.sqrt(len(index))  # another reading must beat it by more than chance
    chosen = max(fit, key=fit.__getitem__)
    if notes is not None and not readings[chosen].equals(readings["on its date"]):
        notes.append(f"To match {returns.name}, each row of the data is taken to end {chosen}.")
    return readings[chosen]


def _best_correlation(returns: pd.DataFrame, other: pd.Series) -> float:
    """Return Fisher's z of the strongest correlation that any asset has with ``other``."""
    assets, series = (np.nan_to_num((x - x.mean()).to_numpy()) for x in (returns, other))
    sizes = np.linalg.norm(assets, axis=0) * np.linalg.norm(series)
    strongest = (np.abs(series @ assets) / np.maximum(sizes, 1e-12)).max()
    return float(np.arctanh(min(strongest, 0.9999)))
