"""Look for faults in returns: splits, bad ticks, stale prices and holes. Nothing is changed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portopt._wording import counted, listed
from portopt.data.market._calendar import LONGEST_GAP, day_numbers, nearest_frequency
from portopt.data.market._halts import CASH_MOVE
from portopt.data.market._market import DataWarning, label
from portopt.data.market._panel import Columns
from portopt.data.money._currencies import possible_codes

Finding = tuple[str, int, str]

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
# The log moves, and multiples of the median move nearby, that a company's news seldom reaches.
_STEPS = ((0.1, 80), (0.22, 32))
_SMALLEST_SPLIT = 0.38  # a log move, just short of 3-for-2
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


def currency_warnings(panels: list[Columns]) -> list[DataWarning]:
    """Warn if the sources mark their prices with different currencies."""
    marked: dict[str, tuple[str, str]] = {}
    for panel in panels:
        for name, mark in (panel.currencies or {}).items():
            marked.setdefault(possible_codes(mark)[0], (name, mark))
    if len(marked) < 2:
        return []
    examples = listed(f"{name} in {mark}" for name, mark in marked.values())
    message = (
        f"the prices are in different currencies ({examples}) and are not converted, so risk "
        "leaves out exchange rates and orders count units wrongly; convert them to one currency"
    )
    return [DataWarning("currency", None, None, message)]


def _jumps(moves: np.ndarray, rows: np.ndarray, panel: np.ndarray, at: int) -> Iterator[Finding]:
    sizes, done = np.abs(moves), -1
    large = np.flatnonzero(sizes > min(max(_SMALLEST_SPIKE, 4 * sizes.mean()), _SMALLEST_SPLIT))
    if not len(large):
        return
    lags = _rows_to_revert(moves, large)
    # Most large moves are followed by others, which rules out a splice at little cost.
    after = np.append(sizes, np.zeros(3))[large[:, None] + np.arange(1, 4)].sum(axis=1)
    step = (sizes[large] > _STEPS[0][0]) & (after < 6 * sizes[large] / _STEPS[1][1])
    suspect = (sizes[large] > _SMALLEST_SPLIT) | (lags > 0) | step
    for k, lag in zip(large[suspect], lags[suspect], strict=True):
        if k <= done:
            continue
        near = np.append(sizes[max(k - _NEIGHBOURS, 0) : k], sizes[k + lag + 1 : k + _NEIGHBOURS])
        size, usual = sizes[k], _typical(near)
        if size <= min(_SPIKE_SIZES / 2 * usual, 1):
            continue
        market = _typical(np.abs(np.delete(panel[rows[k]], at)))
        alone, move = market < size / 5, f"{np.expm1(moves[k]):+.1%}"
        if lag:
            times = _SPIKE_SIZES if size < 0.2 else _SPIKE_SIZES / 2
            if size > 1 or (size > times * usual and (alone or size > 0.3)):
                done, later = k + lag, counted(int(lag), "row")
                yield "spike", k, f"a move of {move} is undone {later} later, like a bad tick"
        else:
            # News leaves a stock volatile for days, and a split does not.
            calm = alone and sizes[k + 1 : k + 4].sum() <= 3 * 2 * usual
            if split := _split_ratio(moves[k], usual, calm=calm, rout=0.05 < market < size / 2):
                yield "split", k, f"a move of {move} looks like an unadjusted {split} split"
            elif not -1 < moves[k] < np.log(2):
                yield "jump", k, f"a move of {move} may be a bad price or a change of units"
            elif calm and any(size > max(least, n * usual) for least, n in _STEPS if usual):
                seen = f"a lasting move of {move}, {size / usual:.0f} times the usual and alone"
                yield "jump", k, f"{seen}, may be a splice of two series or a corporate action"


def _typical(sizes: np.ndarray) -> float:
    """Return the median of the sizes above zero; np.median costs ten times as much on a few."""
    moving = sizes[sizes > 0]
    moving.sort()
    half = len(moving) // 2
    return float(moving[half] + moving[~half]) / 2 if len(moving) else 0.0


def _rows_to_revert(moves: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return how many rows later each of these moves is undone, or 0 if it stands."""
    ahead = np.append(moves, np.zeros(_REVERTS_WITHIN))[
        starts[:, None] + np.arange(_REVERTS_WITHIN + 1)
    ]
    size = np.abs(ahead[:, :1])
    # The way back must be a jump too; a crash that recovers by steps is not a bad tick.
    undone = (np.abs(ahead.cumsum(axis=1)) < 0.25 * size) & (np.abs(ahead) > 0.7 * size)
    return undone.argmax(axis=1)


def _split_ratio(move: float, usual: float, *, calm: bool, rout: bool) -> str | None:
    """Name the splits that would leave an ordinary day's move, if there are any."""
    # Stocks do lose a third or a half in a day, so small ratios must fit closely.
    slack = np.full(len(_SPLITS), 0.15)
    slack[0] = min(2 * usual, 0.02) if calm and -move > 30 * usual else 0
    slack[1] = 0 if rout else 0.08 if calm else 0.03
    ratios = _SPLITS[np.abs(abs(move) - np.log(_SPLITS)) < slack]
    names = [f"{ratio:g}-for-1" if move < 0 else f"1-for-{ratio:g}" for ratio in ratios]
    return " or ".join(names).replace("1.5-for-1", "3-for-2") or None


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _stale(moves: np.ndarray) -> Iterator[Finding]:
    """Report runs of unchanged prices that the asset's own tick size does not explain."""
    flat = moves == 0
    if b"\x01" * _STALE_RUN not in flat.tobytes():  # far quicker than finding the runs
        return
    if np.abs(moves[~flat]).sum() <= CASH_MOVE * (~flat).sum():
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
    long = np.flatnonzero(steps > max(14, 1.8 * nearest_frequency(periods).longest))
    if not len(long):
        return []
    more = f", the longest of {len(long)} such holes" if len(long) > 1 else ""
    message = f"this row comes {steps.max()} days after the one before{more}"
    return [DataWarning("gap", None, label(index[steps.argmax() + 1]), message)]
