"""Look for faults in returns: splits, bad ticks, stale prices and holes. Nothing is changed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portopt.data._calendar import FREQUENCIES, LONGEST_GAP, day_numbers
from portopt.data._market import DataWarning, counted, label

Finding = tuple[str, int, str]

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_NEIGHBOURS = 20
_SMALLEST_SPIKE = 0.05  # below this a bad tick barely moves a VaR, and cash funds trip the test
_SPIKE_SIZES = 20  # times the median move nearby, about 13 standard deviations
_REVERTS_WITHIN = 3
_STALE_RUN = 5


def check_returns(returns: pd.DataFrame, periods: int) -> list[DataWarning]:
    """Return the warnings for a panel of simple returns."""
    index, values = returns.index, returns.to_numpy()
    warnings = _holes(index, periods)
    for at, name in enumerate(returns.columns):
        rows = np.flatnonzero(~np.isnan(values[:, at]))
        if not len(rows):
            continue
        moves = np.log1p(np.maximum(values[rows, at], -1 + 1e-12))
        findings = [*_jumps(moves, rows, values, at), *_stale(moves), *_gaps(rows, len(index))]
        warnings += [
            DataWarning(kind, name, label(index[rows[k]]), message)
            for kind, k, message in sorted(findings, key=lambda finding: finding[1])
        ]
    return warnings


def _jumps(moves: np.ndarray, rows: np.ndarray, panel: np.ndarray, at: int) -> Iterator[Finding]:
    sizes, done = np.abs(moves), -1
    large = np.flatnonzero(sizes > _SMALLEST_SPIKE)
    if not len(large):
        return
    # The calmest stretch of a series is seldom under a third of its average.
    for k in large[sizes[large] > min(_SPIKE_SIZES * np.mean(sizes) / 3, 0.35)]:
        if k <= done:
            continue
        near = np.delete(sizes[max(k - _NEIGHBOURS, 0) : k + _NEIGHBOURS + 1], min(k, _NEIGHBOURS))
        usual = float(np.median(near[near > 0])) if near.any() else 0.0
        others = np.abs(np.delete(panel[rows[k]], at))
        others = others[~np.isnan(others)]
        alone = not len(others) or np.median(others) < sizes[k] / 5
        left = np.abs(np.cumsum(moves[k : k + _REVERTS_WITHIN + 1]))[1:]
        undone = np.flatnonzero(left < 0.25 * sizes[k])
        move = f"{np.expm1(moves[k]):+.1%}"
        # The way back must be a jump too; a crash that recovers by steps is not a bad tick.
        if len(undone) and sizes[k + undone[0] + 1] > 0.7 * sizes[k]:
            if sizes[k] > _SPIKE_SIZES * usual and (alone or sizes[k] > 0.3):
                done = k + undone[0] + 1
                later = counted(int(undone[0]) + 1, "row")
                yield "spike", k, f"a move of {move} is undone {later} later, like a bad tick"
        elif sizes[k] > _SPIKE_SIZES / 2 * usual:
            if split := _split_ratio(moves[k], usual):
                yield "split", k, f"a move of {move} looks like an unadjusted {split} split"
            elif sizes[k] > 1:
                yield "jump", k, f"a move of {move} may be a bad price or a change of units"


def _split_ratio(move: float, usual: float) -> str | None:
    """Name the split that would leave an ordinary day's move, if there is one."""
    misses = np.abs(abs(move) - np.log(_SPLITS))
    ratio, miss = _SPLITS[misses.argmin()], misses.min()
    # Stocks do lose a third or a half in a day, so small ratios must fit closely.
    if ratio == 1.5:
        fits = move < 0 and miss < min(2 * usual, 0.015) and abs(move) > 30 * usual
    else:
        fits = miss < (min(max(4 * usual, 0.01), 0.06) if ratio == 2 else 0.15)
    if not fits:
        return None
    if ratio == 1.5:
        return "3-for-2"
    return f"{ratio:g}-for-1" if move < 0 else f"1-for-{ratio:g}"


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _stale(moves: np.ndarray) -> Iterator[Finding]:
    """Report runs of unchanged prices that the asset's own tick size does not explain."""
    flat = moves == 0
    if flat.sum() < _STALE_RUN or np.abs(moves).mean() < 5e-4:
        return
    starts, lengths = _runs(flat)
    stale = []
    for start, length in zip(
        starts[lengths >= _STALE_RUN], lengths[lengths >= _STALE_RUN], strict=True
    ):
        near = np.r_[flat[max(start - 60, 0) : start], flat[start + length : start + length + 60]]
        if length >= 20 or near.mean() ** length * len(moves) < 0.01:
            stale.append((int(length), int(start)))
    if stale:
        length, start = max(stale)
        more = f", the longest of {len(stale)} such runs" if len(stale) > 1 else ""
        yield "stale", start, f"the price stays the same for {length} rows{more}, which hides risk"


def _gaps(rows: np.ndarray, total: int) -> Iterator[Finding]:
    missing = np.diff(rows) - 1
    if len(long := np.flatnonzero(missing > LONGEST_GAP)):
        k = int(missing.argmax())
        more = f", the longest of {len(long)} such gaps" if len(long) > 1 else ""
        yield "gap", k + 1, f"this return spans {missing[k]} rows without a price{more}"
    if total - 1 - rows[-1] > LONGEST_GAP:
        yield "ends-early", len(rows) - 1, "its prices end here, before the other assets' do"


def _holes(index: pd.Index, periods: int) -> list[DataWarning]:
    if not isinstance(index, pd.DatetimeIndex):
        return []
    steps = np.diff(day_numbers(index))
    long = np.flatnonzero(steps > max(14, 1.8 * FREQUENCIES[periods][2]))
    if not len(long):
        return []
    more = f", the longest of {len(long)} such holes" if len(long) > 1 else ""
    message = f"this row comes {steps.max()} days after the one before{more}"
    return [DataWarning("gap", None, label(index[steps.argmax() + 1]), message)]
