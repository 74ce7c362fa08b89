"""Join the series of one or more sources into aligned, checked market data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._notes import NoteKind, note, prefixed
from portopt._wording import counted, listed
from portopt.data.market import _calendar as calendar
from portopt.data.market._checks import check_returns, currency_warnings
from portopt.data.market._days import by_trading_day
from portopt.data.market._intraday import daily_from_bars, exchange_stamps, is_intraday
from portopt.data.market._kind import interpret
from portopt.data.market._market import DataWarning, MarketData, Units, is_daily, label
from portopt.data.market._panel import Columns, in_order
from portopt.data.market._provenance import provenance
from portopt.data.market._traded import with_traded
from portopt.data.tables._limits import check_size
from portopt.data.tables._options import ReadOptions


@dataclass(frozen=True)
class _Part:
    """One panel as prices or simple returns.

    ``days`` gives the day of each intraday bar, and ``early`` names assets whose dates may be a
    day early. A frame that portopt has read before is ``aligned``, and may know its ``periods``.
    """

    origin: str
    frame: pd.DataFrame
    units: Units
    warnings: list[DataWarning]
    days: pd.Series | None = None
    zoned: bool = False
    aligned: bool = False
    periods: int | None = None
    early: tuple[str, ...] = ()

    @property
    def prices(self) -> bool:
        return self.units.input == "prices"


def assemble(panels: list[Columns], options: ReadOptions) -> MarketData:
    """Interpret each panel, put all on one calendar, and check the result."""
    parts = [_bars(p, options) if is_intraday(p) else _rows(p, options) for p in panels]
    notes = _source_notes(panels)
    warnings = [warning for part in parts for warning in part.warnings]
    frame, realized = _join(parts), None
    warnings += _zone_warnings(parts, frame.shape[1], options.timezone)
    warnings += currency_warnings(panels)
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

    stated = options.periods_per_year or parts[0].periods
    periods, found = calendar.periods_per_year(frame, stated)
    warnings += found
    keep = np.ones(len(frame), dtype=bool)
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(index="date")
        if not (len(parts) == 1 and parts[0].aligned):
            keep = calendar.rows_to_keep(frame, periods, notes)
    returns, prices, realized = _fold(frame, realized, keep, prices=parts[0].prices)
    notes += _describe(returns, periods)
    warnings = [warning for warning in warnings if warning.kind != calendar.YEAR_LENGTH]
    warnings += calendar.calendar_warnings(returns.index, periods, stated=stated is not None)
    known = {(w.kind, w.asset, w.date): w for w in check_returns(returns, periods)}
    warnings = [w for w in dict.fromkeys(warnings) if (w.kind, w.asset, w.date) not in known]
    units = parts[0].units if len({part.units for part in parts}) == 1 else None
    market = MarketData(
        returns, prices, realized, periods, tuple(notes), (*warnings, *known.values()), units
    )
    return with_traded(market, panels, options.timezone)


def _rows(panel: Columns, options: ReadOptions) -> _Part:
    table, periods, early = panel.table, options.periods_per_year, list[str]()
    if panel.stamps is None:
        index = pd.RangeIndex(len(panel.values))
        index = index if table.row_numbers is None else table.row_numbers.rename(None)
        spacing = "" if periods else "daily and "
        table.note(f"there are no dates, so the rows are taken as {spacing}oldest first.")
    else:
        index, panel, early = by_trading_day(panel, options.timezone)
        periods = periods or calendar.frequency(calendar.day_numbers(index))
    frame = pd.DataFrame(panel.values, index=index, columns=panel.names, copy=False)
    if table.attrs.get("simulated"):
        table.note(note(NoteKind.SIMULATED))
    known = provenance(table.attrs, frame)
    if known and known.proven:
        same_kind = options.input in (None, "returns", known.input)
        if same_kind and options.percent in (None, False, known.percent):
            table.note("already read by portopt, so taken as simple returns in fractions.")
            stated = known.periods_per_year
            return _Part(
                table.origin,
                frame,
                Units("returns", False),
                known.warnings,
                aligned=True,
                periods=stated,
            )
    if known and options.input is None and np.nanmin(panel.values) < 0.05:
        options = replace(options, input="returns")
    units, panel, warnings = interpret(panel, options, periods or 252)
    frame = pd.DataFrame(panel.values, index=index, columns=panel.names, copy=False)
    warnings += known.warnings if known else []
    return _Part(table.origin, frame, units, warnings, early=tuple(early))


def _zone_warnings(parts: list[_Part], assets: int, timezone: str | None) -> list[DataWarning]:
    """Question dates that may be a day early. Beside other assets, that would hide correlation."""
    early = list(dict.fromkeys(name for part in parts for name in part.early))
    if not early:
        return []
    doubt = (
        f"the times of {listed(early)} fall on the last hours before a week or a month begins, as "
        "midnights in Asia do in UTC, so their dates may be a day early"
    )
    remedy = "give the zone of the exchange furthest east with --timezone, or write plain dates"
    if timezone is None and len(early) < assets:
        raise InputError(f"Beside the other assets', {doubt}. {remedy[0].upper()}{remedy[1:]}.")
    return [DataWarning("timezone", None, None, f"{doubt}; {remedy}")]


def _bars(panel: Columns, options: ReadOptions) -> _Part:
    stamps, warnings = exchange_stamps(panel, options.timezone)
    moments, panel = in_order(replace(panel, stamps=stamps), stamps.moments)
    units, panel, _ = interpret(panel, options, 252)
    if units.input != "prices":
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
    return _Part(panel.table.origin, frame, units, warnings, days, zoned)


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
    if is_daily(periods) and periods != 252:
        notes.append(f"Annual figures count {periods} rows a year.")
    elif periods != 252:
        name = (
            calendar.FREQUENCIES[periods].name if periods in calendar.FREQUENCIES else "not daily"
        )
        notes.append(f"The data are {name}: a row is one period, and a year has {periods}.")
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


def _source_notes(panels: list[Columns]) -> list[str]:
    """Say once what holds for several files."""
    sources: dict[str, dict[str, None]] = {}
    for panel in panels:
        for text in panel.table.decisions:
            sources.setdefault(text, {})[panel.table.subject] = None
    return [prefixed(listed(names, 3), text) for text, names in sources.items()]
