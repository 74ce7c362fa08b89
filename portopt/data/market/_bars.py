"""Recognise one asset's open, high, low and close by their values, whatever they are called."""

from itertools import permutations

import numpy as np

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.tables._dates import read_dates
from portopt.data.tables._numbers import glance
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._table import Table
from portopt.data.tables._words import SERIES, meaning

_ROWS = 120
_FEWEST_ROWS = 10
_MOST_FIELDS = 12
_WIDEST_RANGE = 10  # times a usual move; real bars span about two


def close_of_bars(table: Table, columns: list[int], key: int, options: ReadOptions) -> int | None:
    """Return the column of closes if ``columns`` are the fields of bars, and None if they are not.

    Bars whose close cannot be told from their open are refused, as are those of several assets.
    """
    if len(columns) < 4 or len(table.lines) < _FEWEST_ROWS:
        return None
    if options.assets and not set(options.assets).isdisjoint(map(table.name, columns)):
        return None
    rows = np.arange(len(table.lines))[-_ROWS:]
    values = {column: glance(table, column, rows) for column in columns[:_MOST_FIELDS]}
    letters = {table.name(column).casefold() for column in values} >= set("ohlc")
    found = _bracket(values, proof=not letters)
    if found is None:
        return None
    high, low, inner = found
    rest = {c: cells for c, cells in values.items() if c not in (high, low, *inner)}
    close = None
    if len(columns) <= _MOST_FIELDS and _bracket(rest, proof=True) is None:
        days = read_dates(table, key, options.dayfirst).local[rows]
        order = slice(None, None, -1 if days[0] > days[-1] else 1)
        in_time = {column: cells[order] for column, cells in values.items()}
        close = _by_name(table, inner) or _by_change(in_time, inner) or _by_opening(in_time, inner)
        if close is None and not table.header and inner[0] < high < low < inner[1]:
            close = inner[1]  # open, high, low, close is the order of every file without a header
    if close is None:
        raise InputError(
            f"{table.origin} seems to hold bars, with a high in {_called(table, high)} and a low "
            f"in {_called(table, low)}. Say which of {listed(_called(table, c) for c in inner)} "
            "is the close, with --field and its name in the header. If they are assets, name them "
            "with --assets."
        )
    table.note(
        f"{_called(table, high)} and {_called(table, low)} are the high and low of one asset, so "
        f"{_called(table, close)} was taken as its close; --field chooses another."
    )
    return close


def _called(table: Table, column: int) -> str:
    return repr(table.name(column)) if table.name(column) else f"column {column + 1}"


def _bracket(values: dict[int, np.ndarray], *, proof: bool) -> tuple[int, int, list[int]] | None:
    """Find a high and a low, and two or more columns that lie close between them.

    Without ``proof`` that is enough, as the names point to bars already.
    """
    columns = [c for c, cells in values.items() if np.mean(cells > 0) > 0.8]
    if len(columns) < 4:
        return None
    prices = np.column_stack([values[column] for column in columns])
    logs = np.log(prices[(prices > 0).all(axis=1)])
    if len(logs) < _FEWEST_ROWS:
        return None
    gaps = logs[:, :, None] - logs[:, None, :]
    above = (gaps >= 0).mean(axis=0) >= 0.95
    above &= ~above.T
    moves = np.abs(np.diff(logs, axis=0)).mean(axis=0)
    for high, low in np.argwhere(above & (gaps.mean(axis=0) < _WIDEST_RANGE * moves)):
        inner = np.flatnonzero(above[high] & above[:, low])
        if len(inner) >= 2 and (not proof or _move_as_bars(logs[:, [high, low]], logs[:, inner])):
            return columns[high], columns[low], [columns[at] for at in inner]
    return None


def _move_as_bars(outer: np.ndarray, inner: np.ndarray) -> bool:
    """Tell the log prices of bars from those of assets that happen to lie between each other.

    A high and a low move together, and never drift away from the prices between them. An open
    and a close differ by a good part of a move, unlike funds on one index. And they change places
    on every other row, where two assets do so about sqrt(rows) times.
    """
    highs, lows = np.diff(outer, axis=0).T
    if len(outer) < 2 * _FEWEST_ROWS or highs @ lows <= 0.3 * np.sqrt(
        (highs @ highs) * (lows @ lows)
    ):
        return False
    wicks = outer - np.column_stack([inner.max(axis=1), inner.min(axis=1)])
    jitter = 1.2 * np.diff(wicks, axis=0).std(axis=0) + 0.15 * np.abs(wicks).mean(axis=0)
    if (wicks.std(axis=0) > jitter).any():
        return False
    gaps = inner[:, :, None] - inner[:, None, :]
    swaps = (gaps[1:] * gaps[:-1] < 0).sum(axis=0)
    wide = np.abs(gaps).mean(axis=0) > 0.1 * np.abs(highs).mean()
    return bool((wide & (swaps > 2 * np.sqrt(len(gaps)))).any())


def _by_name(table: Table, inner: list[int]) -> int | None:
    named = (c for c in inner if table.name(c) in ("c", "C") or meaning(table.name(c)) in SERIES)
    return next(named, None)


def _by_change(values: dict[int, np.ndarray], inner: list[int]) -> int | None:
    """Find the column whose move from row to row another column states."""
    for close in inner:
        step = np.diff(values[close])
        with np.errstate(divide="ignore", invalid="ignore"):
            moves = (step, 100 * step / values[close][:-1])
        for cells in values.values():
            for move in moves:
                error = np.abs(cells[1:] - move)[np.abs(move) > 0]
                if len(error) and np.mean(error < 0.1 * np.nanmean(np.abs(move))) > 0.9:
                    return close
    return None


def _by_opening(values: dict[int, np.ndarray], inner: list[int]) -> int | None:
    """Find the column from which another one, the open, carries on in the next row."""
    jump = {
        (close, opening): np.nanmean(np.abs(values[opening][1:] - values[close][:-1]))
        for close, opening in permutations(inner, 2)
    }
    close, opening = min(jump, key=jump.__getitem__)
    return close if jump[close, opening] < 0.6 * jump[opening, close] else None
