"""Recognise one asset's open, high, low and close by their values, whatever they are called."""

from collections.abc import Collection, Iterator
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
_ROWS_FOR_PROOF = 30
_MOST_FIELDS = 12
_WIDEST_RANGE = 10  # times a usual move; real bars span about two


def close_of_bars(table: Table, columns: list[int], key: int, options: ReadOptions) -> int | None:
    """Return the column of closes if ``columns`` are the fields of bars, and None if they are not.

    Bars whose close cannot be told from their open are refused, as are those of several assets.
    """
    if len(columns) < 3 or len(table.lines) < _FEWEST_ROWS:
        return None
    if options.assets and not set(options.assets).isdisjoint(map(table.name, columns)):
        return None
    rows = np.arange(len(table.lines))[-_ROWS:]
    values = {column: glance(table, column, rows) for column in columns[:_MOST_FIELDS]}
    names = {table.name(column) for column in values}
    # H, L and C are tickers too, so in capitals it takes all four to point to bars.
    letters = names >= set("hlc") or names >= set("OHLC")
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
        close = next(_clues(table, in_time, high, low, inner), None)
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
    """Find a high and a low, and the columns that lie close between them.

    Without ``proof`` that is enough, as the names point to bars already.
    """
    columns = [c for c, cells in values.items() if np.mean(cells > 0) > 0.8]
    if len(columns) < 3:
        return None
    prices = np.column_stack([values[column] for column in columns])
    logs = np.log(prices[((prices > 0) & np.isfinite(prices)).all(axis=1)])
    if len(logs) < _FEWEST_ROWS:
        return None
    gaps = logs[:, :, None] - logs[:, None, :]
    above = (gaps >= 0).mean(axis=0) >= 0.95
    above &= ~above.T
    moves = np.abs(np.diff(logs, axis=0)).mean(axis=0)
    for high, low in np.argwhere(above & (gaps.mean(axis=0) < _WIDEST_RANGE * moves)):
        inner = np.flatnonzero(above[high] & above[:, low])
        if len(inner) and (not proof or _move_as_bars(logs[:, [high, low]], logs[:, inner])):
            return columns[high], columns[low], [columns[at] for at in inner]
    return None


def _move_as_bars(outer: np.ndarray, inner: np.ndarray) -> bool:
    """Tell the log prices of bars from those of assets that happen to lie between each other.

    A high and a low move together, and never drift away from the prices between them. An open
    and a close differ by a good part of a move, unlike funds on one index. And they change places
    on every other row, where two assets do so about sqrt(rows) times.
    """
    highs, lows = np.diff(outer, axis=0).T
    if len(outer) < _ROWS_FOR_PROOF or highs @ lows <= 0.3 * np.sqrt(
        (highs @ highs) * (lows @ lows)
    ):
        return False
    wicks = outer - np.column_stack([inner.max(axis=1), inner.min(axis=1)])
    jitter, move = np.diff(wicks, axis=0).std(axis=0), np.abs(highs).mean()
    if (wicks.std(axis=0) > 1.2 * jitter + 0.15 * np.abs(wicks).mean(axis=0)).any():
        return False
    if inner.shape[1] == 1:
        # Without an open, the close must wander all the way between the high and the low, and
        # stop there. Noise around a fund's level either keeps clear of its neighbours, or crosses.
        wanders = (jitter > 0.3 * move) & (jitter > wicks.std(axis=0))
        reaches = wicks.std(axis=0) > 0.5 * np.abs(wicks.mean(axis=0))
        stops = np.mean((wicks[:, 0] >= 0) & (wicks[:, 1] <= 0)) > 0.99
        return len(inner) >= 2 * _ROWS_FOR_PROOF and bool(stops and (wanders & reaches).all())
    gaps = inner[:, :, None] - inner[:, None, :]
    swaps = (gaps[1:] * gaps[:-1] < 0).sum(axis=0)
    wide = np.abs(gaps).mean(axis=0) > 0.1 * move
    return bool((wide & (swaps > 2 * np.sqrt(len(gaps)))).any())


def _clues(
    table: Table, values: dict[int, np.ndarray], high: int, low: int, inner: list[int]
) -> Iterator[int]:
    """Yield the column that each clue points to as the close, the surest first."""
    yield from (c for c in inner if table.name(c) in ("c", "C") or meaning(table.name(c)) in SERIES)
    if len(inner) == 1:
        yield from (c for c in inner if table.name(c) not in ("o", "O"))
        return
    yield from (c for c in inner if _change_is_stated(values[c], values.values()))
    # The next open carries on from the close, and not the other way round.
    jump = {
        (close, opening): np.nanmean(np.abs(values[opening][1:] - values[close][:-1]))
        for close, opening in permutations(inner, 2)
    }
    close, opening = min(jump, key=jump.__getitem__)
    if jump[close, opening] < 0.6 * jump[opening, close]:
        yield close
    if not table.header and inner[0] < high < low < inner[1]:
        yield inner[1]  # open, high, low, close is the usual order without a header


def _change_is_stated(prices: np.ndarray, columns: Collection[np.ndarray]) -> bool:
    """Whether some column gives the move of these prices from row to row, or that in percent."""
    step = np.diff(prices)
    moved = (np.abs(step) > 0) & (prices[:-1] > 0)
    return bool(moved.any()) and any(
        np.mean(np.abs(cells[1:][moved] - move) < 0.1 * np.abs(move).mean()) > 0.9
        for move in (step[moved], 100 * step[moved] / prices[:-1][moved])
        for cells in columns
    )
