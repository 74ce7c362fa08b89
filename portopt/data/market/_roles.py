"""Tell which columns of a table hold times, labels and series."""

import re
from datetime import time

import numpy as np
import pandas as pd

from portopt.data.tables._cells import is_gap, is_number
from portopt.data.tables._numbers import glance, holds_numbers
from portopt.data.tables._table import Table
from portopt.data.tables._words import SERIES, clean_name, meaning, squash

_ROUNDED = re.compile(r"[\d.,]+ ?[KMBT]")  # a volume such as 1.5M


def clock_column(table: Table, dates: list[int]) -> int | None:
    """Find the time of day, where it has a column of its own."""
    for column, cells in enumerate(table.columns if dates else []):
        if column in dates:
            continue
        if meaning(table.name(column)) == "time" and not _is_asset(table, column, dates[0]):
            return column
        first = cells[0] if cells.dtype == object else None
        if isinstance(first, time) or re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?", str(first)):
            return column
    return None


def _is_asset(table: Table, column: int, key: int | None) -> bool:
    """Whether a column that is named like a date or a time holds a ticker, as DAY and ORA may."""
    values = glance(table, column, np.arange(len(table.lines))[:: len(table.lines) // 500 + 1])
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if (values % 1).any():
        varied = 2 * len(set(values)) > min(len(values), 20)  # unlike closing times such as 17.30
        return varied or meaning(table.name(column)) == "date"
    # Whole prices rise and fall. Parts of a date run one way, or start again within a year.
    if not len(steps) or not steps.min() < 0 < steps.max() or values.max() <= 366:
        return False
    if key is not None and 2 * len(pd.unique(table.columns[key])) <= len(table.lines):
        return False
    clocks = (re.fullmatch(r"([01]?\d|2[0-3])([0-5]\d){1,2}", f"{x:.0f}") for x in values)
    return meaning(table.name(column)) == "date" or not all(clocks)


def _whole_numbers(table: Table, column: int) -> bool:
    return all(clean_name(cell).isdigit() for cell in table.sample(column))


def _is_code(table: Table, column: int) -> bool:
    """Whether a column has identifiers that start like numbers, as 0700.HK and 11.000/0001 do."""
    if table.columns[column].dtype != object:
        return False
    sample = table.sample(column)
    if any(map(is_number, sample)) or all(is_gap(c) or _ROUNDED.fullmatch(str(c)) for c in sample):
        return False
    if meaning(table.name(column)) in ("ticker", "name"):
        return len(pd.unique(table.columns[column])) < len(table.lines)
    return len(pd.unique(table.columns[column])) <= len(table.lines) / 2


def is_series(table: Table, column: int, key: int | None) -> bool:
    """Whether a column of numbers is data, and not a row count or a part of the date."""
    name = table.name(column)
    if not holds_numbers(table, column) or not (name or table.sample(column, 1)):
        return False
    if meaning(name) == "date" and not _is_asset(table, column, key):
        return False
    unnamed = re.fullmatch(r"|Unnamed: \d+|[Ii]ndex|[Rr]ow|[Nn][or]\.?|#|[Ii]d|t|[Oo]bs", name)
    leading = column == 0 and key is None and len(table.lines) >= 10
    if len(table.columns) == 1 or len(table.lines) < 2 or not (unnamed or leading):
        return True
    counts = pd.to_numeric(table.columns[column][:50], errors="coerce")
    return not ((np.abs(np.diff(counts)) == 1).all() and (unnamed or counts[0] in (0, 1)))


def label_column(table: Table, columns: list[int], key: int) -> int | None:
    """Find the column that names each row's asset, if the table has one."""
    text = [c for c in columns if not holds_numbers(table, c) or _is_code(table, c)]
    named = [c for c in table.find("ticker", "name") if c in columns and table.sample(c, 1)]
    named = [c for c in named if c in text or _whole_numbers(table, c)]
    if not text and not named:
        return None
    dates = pd.factorize(table.columns[key], use_na_sentinel=False)[0]
    repeats = len(dates) - dates.max() - 1
    if not repeats:
        # "Stock" or "Fund" over numbers is an asset, unless it stands beside a field.
        words = [meaning(table.name(c)) for c in columns if c not in text and c not in named]
        fields = any(word in SERIES for word in words)
        named = [c for c in named if c in text or (fields and len(set(table.sample(c))) == 1)]
        return named[0] if named and (fields or len(words) == 1) else None
    for column in named + text:
        labels = pd.factorize(table.columns[column], use_na_sentinel=False)[0]
        pairs = len(pd.unique(dates * (labels.max() + 1) + labels))
        if 2 * (len(dates) - pairs) < repeats and (column in text or 10 * repeats > len(dates)):
            return column
    return next((column for column in named if column in text), None)


def paired_dates(table: Table, dates: list[int], values: list[int]) -> list[int]:
    """Return the date columns if each heads its own block of values, as Bloomberg lays out."""
    ends = [*dates[1:], len(table.columns)]
    if len(dates) < 2 or min(values) < dates[0]:
        return []
    if not all(any(at < c < end for c in values) for at, end in zip(dates, ends, strict=True)):
        return []
    words = {
        re.sub(r"\d+$", "", squash(table.header[-1][c])) if table.header else "" for c in dates
    }
    return dates if len(words) == 1 or all("date" in word for word in words) else []
