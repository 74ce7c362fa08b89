"""Read the risk-free rate: a constant, or a dated series of annual rates."""

import os
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt._errors import InputError, suggest
from portopt._wording import listed
from portopt.data.market._calendar import day_numbers
from portopt.data.market._days import by_day
from portopt.data.market._market import DataWarning, MarketData, label
from portopt.data.market._panel import Columns, drop_empty, read_panels
from portopt.data.market._rate_units import SPANS, UNITS, detect_unit, typical_step
from portopt.data.tables._cells import to_number
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import as_pandas, open_table
from portopt.data.tables._table import Table
from portopt.data.tables._words import squash

_DAILY_SIZE = 0.0005  # 12.6% a year, spread over 252 days
_LARGE_STEP = 0.00035  # the federal funds rate has seldom moved so much a day since 2002


@dataclass(frozen=True, eq=False)
class RiskFree:
    """The risk-free rate on each row of some market data.

    Attributes
    ----------
    rates
        Shape (T,), fractions per period: the last annual rate known on the row's date, divided
        by the periods in a year.
    description
        The source and how it was read.
    warnings
        Stretches of the market data that the series does not cover, and doubts about its unit.
    notes
        The unit that a series was read in.
    """

    rates: np.ndarray
    description: str
    warnings: tuple[DataWarning, ...] = ()
    notes: tuple[str, ...] = ()


def read_risk_free(spec: float | Source | None, market: MarketData) -> RiskFree:
    """Read an annual risk-free rate and spread it over the rows of ``market``.

    Parameters
    ----------
    spec
        None for zero; a constant such as ``"4%"`` or ``0.04``; or a dated series of annual
        rates. A path may be followed by ``:COLUMN``, and then by a unit such as ``:percent``,
        ``:fraction`` or ``:daily-percent``. A Series or DataFrame may have it in ``attrs["unit"]``.
    market
        The data whose rows need a rate.
    """
    rows, spec = len(market.returns), as_pandas(spec)
    if spec is None:
        return RiskFree(np.zeros(rows), "0 (none given)")
    if isinstance(spec, pd.Series | pd.DataFrame):
        return _read_series(spec, None, spec.attrs.get("unit"), market)
    annual = None if isinstance(spec, os.PathLike) else _constant(spec)
    if annual is not None:
        return RiskFree(
            np.full(rows, annual / market.periods_per_year), f"{100 * annual:g}% a year"
        )
    return _read_series(*_split_path(str(spec)), market)


def _split_path(spec: str) -> tuple[str, str | None, str | None]:
    """Take apart FILE[:COLUMN][:UNIT]. Both a path and a column's name may have colons."""
    path, _, unit = spec.rpartition(":")
    path, stated = (path, unit) if unit in UNITS else (spec, None)
    for end in (len(path), *(colon.start() for colon in re.finditer(":", path))):
        if os.path.isfile(os.path.expanduser(path[:end])):
            return path[:end], path[end + 1 :].strip() or None, stated
    return path, None, stated


def _constant(spec: object) -> float | None:
    """Return the annual fraction that ``spec`` gives, or None if it names a file."""
    text = str(spec).strip()
    value = to_number(text, "," if "," in text and "." not in text else ".")
    if value is None:
        if isinstance(spec, str) and (os.path.exists(spec) or re.search(r"[/\\:]|\.[^\W\d]", spec)):
            return None
        raise InputError(
            f"--risk-free {text[:40]!r} is neither a rate nor a file. Write an annual rate as "
            "4% or 0.04, or name a file of dated rates."
        )
    if "%" in text:
        if not -20 <= value <= 200:
            raise InputError(f"--risk-free {text} is not a plausible annual rate. Check it.")
        return value / 100
    if not -0.02 <= value <= 0.15:
        raise InputError(
            f"--risk-free {text} could mean {value:g}% or {100 * value:g}% a year. "
            f"Write it with a percent sign, as in --risk-free {value:g}%."
        )
    if 0 < abs(value) < _DAILY_SIZE:
        raise InputError(
            f"--risk-free {text} looks like a daily rate, but the rate is annual. Write "
            f"{25200 * value:.3g}% if it is daily, or {100 * value:g}% if it is annual."
        )
    return value


def _read_series(
    source: Source, column: str | None, unit: str | None, market: MarketData
) -> RiskFree:
    if unit is not None and unit not in UNITS:
        raise InputError(f"The rate's unit must be one of {listed(UNITS, 8)}, not {unit!r}.")
    index = market.returns.index
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("The market data have no dates, so give --risk-free as a constant.")
    panel = _rate_panel(source, column)
    origin = panel.table.origin
    named = f"{origin}:{column}" if column else origin
    dates, panel = by_day(panel)
    known = ~np.isnan(panel.values[:, 0])
    dates, values = dates[known], panel.values[known, 0]
    if panel.percent_signs and str(unit).endswith("fraction"):
        raise InputError(f"{origin} has percent signs, so it is not in fractions.")
    detected, unit = unit is None, unit or detect_unit(panel, dates, values, named)
    span, _, scale = unit.rpartition("-")
    per, periods = SPANS.get(span, ("year", 1))
    if span == "daily" and np.mean(dates.day_of_week >= 5) > 0.25:
        periods = 365
    annual = values * periods / (100 if scale == "percent" else 1)
    if not -0.2 <= annual.min() <= annual.max() <= 2:
        worst = annual[np.abs(annual).argmax()]
        raise InputError(
            f"Read as {unit}, {origin} holds a rate of {worst:.0%} a year. Check its unit, and "
            "that it holds rates and not prices."
        )
    latest = dates.searchsorted(index, side="right") - 1
    if latest[-1] < 0:
        raise InputError(
            f"The rates in {origin} start on {label(dates[0])}, after the market data end on "
            f"{label(index[-1])}. Give a series that covers them, or a constant."
        )
    rates = np.where(latest >= 0, annual[latest], 0.0) / market.periods_per_year
    taken = column or (panel.field if len(panel.table.columns) > 2 else "")
    description = (
        f"{origin}{f' ({taken})' if taken else ''}, read as "
        f"{'percent' if scale == 'percent' else 'fractions'} a {per}"
    )
    last = f"{annual[latest[-1]]:.2%}{' a year' if span else ''}"
    note = f"Risk-free rate: {description}; the last used is {last}."
    warnings = _warnings(dates, annual, index, latest)
    if detected and unit == "fraction" and (step := typical_step(dates, values)) > _LARGE_STEP:
        message = (
            f"read as fractions, the risk-free rate moves {1e4 * step:.0f} basis points from row "
            "to row; if it is a rate near zero in percent, give the unit percent"
        )
        warnings.append(DataWarning("rate-unit", None, None, message))
    return RiskFree(rates, description, tuple(warnings), (note,))


def _rate_panel(source: Source, column: str | None) -> Columns:
    table = open_table(source, ReadOptions())
    try:
        panels = [drop_empty(panel) for panel in read_panels(table, _choosing(table, column))]
    except InputError as error:
        raise InputError(
            f"{error} Reading options describe the market data only: write the rates with a "
            "decimal point beside YYYY-MM-DD dates, and name one of several columns as FILE:COLUMN."
        ) from None
    names = [name for panel in panels for name in panel.names]
    if column is not None and not names:
        offered = [name for panel in panels for name in panel.offered]
        raise InputError(f"{table.origin} has no rates in {column!r}. {suggest(column, offered)}")
    if len(names) != 1:
        remedy = "Keep one column of annual rates."
        if names and table.stem:
            remedy = f'Name one, as in --risk-free "{table.origin}:{names[0]}".'
        raise InputError(
            f"The risk-free rate must be one series, but {table.origin} holds {len(names)}"
            f"{': ' if names else ''}{listed(names, 20)}. {remedy}"
        )
    panels = [panel for panel in panels if panel.names]
    if panels[0].stamps is None:
        raise InputError(
            f"The rates in {table.origin} have no dates. Add them, or give a constant."
        )
    return panels[0]


def _choosing(table: Table, column: str | None) -> ReadOptions:
    """Return the options that select a column by its header, or a series of a long table."""
    if column is None:
        return ReadOptions()
    if any(squash(column) in map(squash, row) for row in table.header):
        return ReadOptions(field=column)
    return ReadOptions(assets=(column,))


def _warnings(
    dates: pd.DatetimeIndex, annual: np.ndarray, index: pd.DatetimeIndex, latest: np.ndarray
) -> list[DataWarning]:
    found = []
    if latest[0] < 0:
        message = f"the risk-free series starts only here, so rows from {label(index[0])} use 0"
        found.append(DataWarning("rate-starts-late", None, label(dates[0]), message))
    days = day_numbers(dates)
    patience = max(10, 2 * np.median(np.diff(days))) if len(days) > 1 else 10
    if day_numbers(index)[-1] - days[-1] > patience:
        message = (
            f"the risk-free series ends, and its last rate of {annual[-1]:.2%} is carried "
            f"forward to {label(index[-1])}"
        )
        found.append(DataWarning("rate-ends-early", None, label(dates[-1]), message))
    if 0 < (top := np.abs(annual).max()) < _DAILY_SIZE:
        message = (
            f"the risk-free series never passes {top:.4%} a year; if these are daily rates, "
            "give the unit daily-fraction or daily-percent"
        )
        found.append(DataWarning("rate-unit", None, None, message))
    return found
