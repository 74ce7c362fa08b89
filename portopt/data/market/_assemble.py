"""Join the series of one or more sources into aligned, checked market data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import counted, listed
from portopt.data.market import _calendar as calendar
from portopt.data.market._checks import check_returns
from portopt.data.market._intraday import daily_from_bars, exchange_stamps, in_zone, is_intraday
from portopt.data.market._kind import interpret
from portopt.data.market._market import DataWarning, MarketData, label
from portopt.data.market._panel import Columns, in_order
from portopt.data.market._provenance import provenance
from portopt.data.tables._limits import check_size
from portopt.data.tables._options import ReadOptions


@dataclass(frozen=True)
class _Part:
    """One panel as prices or simple returns. ``days`` gives the day of each intraday bar."""

    origin: str
    frame: pd.DataFrame
    prices: bool
    warnings: list[DataWarning]
    days: pd.Series | None = None
    zoned: bool = False
    aligned: bool = False


def assemble(panels: list[Columns], options: ReadOptions) -> MarketData:
    """Interpret each panel, put all on one calendar, and check the result."""
    parts = [_bars(p, options) if is_intraday(p) else _rows(p, options) for p in panels]
    notes = list(dict.fromkeys(note for panel in panels for note in panel.table.notes))
    notes = _merge_notes(notes, {panel.table.origin for panel in panels})
    warnings = [warning for part in parts for warning in part.warnings]
    frame, realized = _join(parts), None
    if options.assets is not None:
        frame = frame[list(options.assets)]
    empty = frame.isna().to_numpy().all(axis=1)
    if empty.any():
        dates = listed(map(label, frame.index[empty]), 3)
        notes.append(f"Dropped {counted(int(empty.sum()), 'row')} without any value: {dates}.")
        frame = frame[~empty]
    if parts[0].days is not None:
        days = pd.concat([part.days for part in parts]).groupby(level=0).first()[frame.index]
        ordered = np.maximum.accumulate(days.to_numpy())
        frame, realized, found = daily_from_bars(frame, ordered, options.bar_minutes, notes)
        warnings += found

    periods, keep = 252, np.ones(len(frame), dtype=bool)
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(index="date")
        periods, found = calendar.periods_per_year(frame)
        warnings += found
        if not (len(parts) == 1 and parts[0].aligned):
            keep = calendar.rows_to_keep(frame, periods, notes)
    returns, prices, realized = _fold(frame, realized, keep, prices=parts[0].prices)
    notes += _describe(returns, periods)
    known = {(w.kind, w.asset, w.date): w for w in check_returns(returns, periods)}
    warnings = [w for w in dict.fromkeys(warnings) if (w.kind, w.asset, w.date) not in known]
    return MarketData(
        returns, prices, realized, periods, tuple(notes), (*warnings, *known.values())
    )


def daily_stamps(panel: Columns, timezone: str | None = None) -> np.ndarray:
    """Return the calendar date of each row of a dated panel."""
    assert panel.stamps is not None
    local, utc = panel.stamps.local, panel.stamps.utc
    # Midnight in Frankfurt, stored in UTC, is 23:00 on the day before.
    if utc is not None and (local == utc).all() and (local != local.astype("M8[D]")).any():
        if timezone is not None:
            local = in_zone(utc, timezone)
        panel.table.note(f"took the date in {timezone or 'UTC'} of each time; see --timezone.")
    return local.astype("datetime64[D]").astype("datetime64[us]")


def _rows(panel: Columns, options: ReadOptions) -> _Part:
    table, periods = panel.table, 252
    if panel.stamps is None:
        index = pd.RangeIndex(len(panel.values))
        index = index if table.row_numbers is None else table.row_numbers.rename(None)
        table.note("there are no dates, so the rows are taken as daily and oldest first.")
    else:
        dates, panel = in_order(panel, daily_stamps(panel, options.timezone))
        index = pd.DatetimeIndex(dates)
        periods = calendar.frequency(calendar.day_numbers(dates)) or 252
    frame = pd.DataFrame(panel.values, index=index, columns=panel.names, copy=False)
    if table.attrs.get("simulated"):
        table.note("these data are simulated, not a real market.")
    known = provenance(table.attrs, frame)
    if known and known.proven:
        same_kind = options.input in (None, "returns", known.input)
        if same_kind and options.percent in (None, False, known.percent):
            table.note("already read by portopt, so taken as simple returns in fractions.")
            return _Part(table.origin, frame, False, known.warnings, aligned=True)
    if known and options.input is None and np.nanmin(panel.values) < 0.05:
        options = replace(options, input="returns")
    kind, panel, warnings = interpret(panel, options, periods)
    frame = pd.DataFrame(panel.values, index=index, columns=panel.names, copy=False)
    return _Part(
        table.origin, frame, kind == "prices", warnings + (known.warnings if known else [])
    )


def _bars(panel: Columns, options: ReadOptions) -> _Part:
    stamps, warnings = exchange_stamps(panel, options.timezone)
    moments, panel = in_order(replace(panel, stamps=stamps), stamps.moments)
    kind, panel, _ = interpret(panel, options, 252)
    if kind != "prices":
        raise InputError(
            f"{panel.table.origin} holds intraday returns. Give intraday bars as prices, so that "
            "overnight moves and missing bars can be told apart."
        )
    assert panel.stamps is not None
    index, zoned = pd.DatetimeIndex(moments), stamps.utc is not None
    if not zoned and options.timezone is not None:
        standard = np.zeros(len(index), dtype=bool)
        local = index.tz_localize(options.timezone, ambiguous=standard, nonexistent="NaT")
        if not local.hasnans:
            index, zoned = local.tz_convert(None), True
    frame = pd.DataFrame(panel.values, index=index, columns=panel.names, copy=False)
    days = pd.Series(calendar.day_numbers(panel.stamps.local), index=index)
    return _Part(panel.table.origin, frame, True, warnings, days, zoned)


def _join(parts: list[_Part]) -> pd.DataFrame:
    first = parts[0]
    if len(parts) == 1:
        return first.frame
    for part in parts[1:]:
        _check_alike(first, part)
    index = (
        first.frame.index.append([part.frame.index for part in parts[1:]]).unique().sort_values()
    )
    names = pd.Index(list(dict.fromkeys(name for part in parts for name in part.frame.columns)))
    check_size(len(index), len(names), "The data")
    values = np.full((len(index), len(names)), np.nan)
    for part in parts:
        cells = np.ix_(index.get_indexer(part.frame.index), names.get_indexer(part.frame.columns))
        old, new = values[cells], part.frame.to_numpy()
        if (clash := np.abs(old - new) > 1e-9 * np.abs(new)).any():
            row, at = np.argwhere(clash)[0]
            raise InputError(
                f"{part.origin} gives {part.frame.columns[at]} the value {new[row, at]:.10g} on "
                f"{label(part.frame.index[row])}, and an earlier source {old[row, at]:.10g}. "
                "Remove one, or give different assets different names."
            )
        values[cells] = np.where(np.isnan(new), old, new)
    return pd.DataFrame(values, index=index, columns=names, copy=False)


def _check_alike(first: _Part, second: _Part) -> None:
    def traits(part: _Part) -> tuple[str, ...]:
        dated = isinstance(part.frame.index, pd.DatetimeIndex)
        return (
            "dates" if dated else f"{len(part.frame)} rows without dates",
            "prices" if part.prices else "returns",
            "at most one row a day" if part.days is None else "intraday bars",
            "times with a zone" if part.zoned else "times without a zone (see --timezone)",
        )

    for one, other in zip(traits(first), traits(second), strict=True):
        if one != other:
            raise InputError(
                f"{first.origin} has {one} and {second.origin} has {other}. "
                "Sources that are read together must be alike in this."
            )


def _fold(
    frame: pd.DataFrame, realized: np.ndarray | None, keep: np.ndarray, *, prices: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None, np.ndarray | None]:
    """Return the returns, prices and realised covariances on the rows to keep."""
    values, index, first = frame.to_numpy(), frame.index[keep], int(prices)
    moves = calendar.fold(calendar.simple_returns(values) if prices else values, keep, "compound")
    if np.isnan(moves[first:]).all():
        raise InputError(
            "There is too little history: a return needs prices on two dates. Give more rows."
        )
    returns = pd.DataFrame(moves[first:], index=index[first:], columns=frame.columns, copy=True)
    if realized is not None:
        realized = calendar.fold(realized, keep, "sum")[first:]
    if not prices:
        return returns, None, realized
    levels = calendar.fold(values, keep, "last")
    return returns, pd.DataFrame(levels, index=index, columns=frame.columns, copy=True), realized


def _describe(returns: pd.DataFrame, periods: int) -> list[str]:
    notes, index = [], returns.index
    if periods != 252:
        name = calendar.FREQUENCIES[periods][0]
        notes.append(f"The data are {name}: a row is one period, and a year has {periods}.")
    elif isinstance(index, pd.DatetimeIndex) and np.mean(index.day_of_week >= 5) > 0.25:
        notes.append("The rows include weekends; annual figures still count 252 rows a year.")
    priced = returns.notna().to_numpy()
    starts = priced.argmax(axis=0)
    late = [f"{returns.columns[at]} ({label(index[starts[at]])})" for at in np.flatnonzero(starts)]
    if late:
        notes.append(f"Returns start late for {listed(late)}.")
    if not (some := priced.any(axis=0)).all():
        notes.append(f"There is one price and so no return for {listed(returns.columns[~some])}.")
    inside = np.logical_or.accumulate(priced) & np.logical_or.accumulate(priced[::-1])[::-1]
    if (gaps := (inside & ~priced).sum(axis=0)).any():
        notes.append(
            f"Values are missing in {counted(int(gaps.sum()), 'cell')} of "
            f"{listed(returns.columns[gaps > 0])}; a move across a gap counts on the next row "
            "with a price."
        )
    return notes


def _merge_notes(notes: list[str], origins: set[str]) -> list[str]:
    """Say once what holds for several files."""
    groups: dict[str, list[str]] = {}
    for note in notes:
        origin, _, text = note.partition(": ")
        if origin in origins:
            groups.setdefault(text, []).append(origin)
        else:
            groups[note] = []
    return [f"{listed(files, 3)}: {text}" if files else text for text, files in groups.items()]
