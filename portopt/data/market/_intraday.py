"""From intraday bars to daily closes and realised covariances."""

from itertools import pairwise

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.data.market._calendar import day_numbers, simple_returns
from portopt.data.market._market import DataWarning, label
from portopt.data.market._panel import Columns
from portopt.data.tables._dates import Stamps
from portopt.data.tables._limits import MAX_CELLS

_MINUTE = np.timedelta64(1, "m")
_SESSION_BREAK = 360  # minutes; longer than any lunch break


def is_intraday(panel: Columns) -> bool:
    """Whether some asset usually has several values a day, at different times."""
    if panel.stamps is None:
        return False
    local = panel.stamps.local
    days = day_numbers(local)
    if len(np.unique(local)) == len(np.unique(days)):
        return False
    return any(
        len(np.unique(local[priced])) >= 1.5 * len(np.unique(days[priced]))
        for priced in ~np.isnan(panel.values.T)
    )


def in_zone(utc: np.ndarray, timezone: str) -> np.ndarray:
    """Return the clock times in ``timezone`` of these moments."""
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(timezone).tz_localize(None).to_numpy()


def exchange_stamps(panel: Columns, timezone: str | None) -> tuple[Stamps, list[DataWarning]]:
    """Return a panel's stamps on the clock by which its days are cut."""
    assert panel.stamps is not None
    stamps, table = panel.stamps, panel.table
    if timezone is None:
        clock = "the clock as written" if stamps.utc is None else "the stamps' own time zone"
        table.note(f"days are cut at midnight on {clock}; --timezone names the exchange's zone.")
    elif stamps.utc is not None:
        stamps = Stamps(in_zone(stamps.utc, timezone), stamps.utc)
        table.note(f"days are cut at midnight in {timezone}.")
    elif _splits_sessions(stamps.local) and not _splits_sessions(in_zone(stamps.local, timezone)):
        stamps = Stamps(in_zone(stamps.local, timezone), stamps.local)
        table.note(f"took the times as UTC, since only then do sessions fit days in {timezone}.")
    else:
        table.note(f"the times name no zone, and were taken as the clock in {timezone}.")
    if not _splits_sessions(stamps.local):
        return stamps, []
    message = (
        f"trading sessions in {table.origin} run across midnight, so each day joins parts of two; "
        "give the exchange's zone with --timezone"
    )
    return stamps, [DataWarning("timezone", None, None, message)]


def _splits_sessions(local: np.ndarray) -> bool:
    """Whether the long daily break usually falls inside a day instead of between days."""
    times = np.unique(local)
    steps, overnight = np.diff(times) / _MINUTE, np.diff(day_numbers(times)) > 0
    breaks = steps > _SESSION_BREAK
    crossing = (overnight & ~breaks).any()
    return bool(crossing and (breaks & ~overnight).sum() > (breaks & overnight).sum())


def daily_from_bars(
    bars: pd.DataFrame, days: np.ndarray, bar_minutes: int, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray, list[DataWarning]]:
    """Return each day's last prices and realised covariance. ``days`` gives each bar's day.

    The grid starts at a day's first bar, so it follows short days and changes of the clock.
    """
    dates, starts = np.unique(days, return_index=True)
    assets = bars.shape[1]
    if len(dates) * assets**2 > MAX_CELLS:
        raise InputError(
            f"Realised covariances of {assets:,} assets over {len(dates):,} days pass the limit "
            f"of {MAX_CELLS:,} numbers. Choose fewer assets with --assets, or use daily prices."
        )
    moments, prices = bars.index.to_numpy(), bars.to_numpy()
    moves = simple_returns(prices)
    closes = np.full((len(dates), assets), np.nan)
    realized = np.zeros((len(dates), assets, assets))
    growth, columns = np.log1p(np.nan_to_num(moves)), np.arange(assets)
    edges = [*starts, len(bars)]
    for day, (start, stop) in enumerate(pairwise(edges)):
        priced = ~np.isnan(prices[start:stop])
        first = start + priced.argmax(axis=0)
        closes[day] = prices[stop - 1 - priced[::-1].argmax(axis=0), columns]
        # An asset whose first bar is late still made its overnight move with the others.
        overnight = np.nan_to_num(moves[first, columns])
        growth[first, columns] = 0
        slots = np.ceil((moments[start:stop] - moments[start]) / (bar_minutes * _MINUTE))
        cuts = np.flatnonzero(np.diff(slots, prepend=-1))
        steps = np.expm1(np.add.reduceat(growth[start:stop], cuts, axis=0))
        steps[:, np.isnan(moves[first, columns])] = 0
        realized[day] = steps.T @ steps + np.outer(overnight, overnight)

    spacing = float(np.median(np.diff(moments) / _MINUTE))
    notes.append(
        f"Read {len(bars):,} bars, {spacing:g} minutes apart. Daily returns run from last bar to "
        f"last bar; realised covariances use a grid of {max(spacing, bar_minutes):g} minutes "
        "and the overnight move."
    )
    index = pd.DatetimeIndex(dates.astype("datetime64[D]").astype("datetime64[us]"))
    counts, warnings = np.diff(edges), []
    if counts[-1] < 0.9 * np.median(counts):
        message = (
            f"the last day has {counts[-1]} of the usual {np.median(counts):g} bars, so its "
            "last price may not be a close"
        )
        warnings.append(DataWarning("short-day", None, label(index[-1]), message))
    return pd.DataFrame(closes, index=index, columns=bars.columns), realized, warnings
