"""Find the days on which a trading halt makes an asset look safer than it is."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Funds that move less than this often do not move at all.
CASH_MOVE = 5e-4
_SHORTEST_HALT = 10
_RECENT_ROWS = 60
_LARGEST_SHARE = 0.2  # of zeros in a sample, which understate volatility by a tenth
_FEWEST_MOVES = 10


def halted(returns: ArrayLike, window: int | None = None) -> NDArray[np.bool_]:
    """Mark where an asset's recent returns hide its risk, because it did not trade.

    A halt is 10 or more rows without a move, in an asset that otherwise rises and falls from row
    to row. Cash, pegs and funds with a stable price never do, and are never marked. An asset is
    marked during a halt, and after it while halts fill over a fifth of the last 60 rows or of
    the window.

    Parameters
    ----------
    returns
        Shape (T, N), NaN without a price. A gap after an asset's first return counts as no move.
    window
        The number of rows that a model is fitted on; by default all.

    Returns
    -------
    numpy.ndarray
        Shape (T + 1, N). Row t depends on the rows before t alone.
    """
    values = np.asarray(returns, dtype=float)
    marked = np.zeros((len(values) + 1, values.shape[1]), dtype=bool)
    # Any halt covers a whole block of half its length, and those are quick to find.
    block = _SHORTEST_HALT // 2
    still = np.ones((len(values) // block, values.shape[1]), dtype=bool)
    for offset in range(block):
        still &= ~(np.abs(values[offset : len(still) * block : block]) > 0)
        if not still.any():
            return marked
    for at in np.flatnonzero(still.any(axis=0)):
        first = int(np.isnan(values[:, at]).argmin())
        marked[first + 1 :, at] = _distorted(np.nan_to_num(values[first:, at]), window)
    return marked


def _distorted(moves: np.ndarray, window: int | None) -> np.ndarray:
    """Say for each row whether the history that ends with it is distorted."""
    flat, seen = moves == 0, np.arange(1, len(moves) + 1)
    run = seen - np.maximum.accumulate(np.where(flat, 0, seen))
    found = run >= _SHORTEST_HALT
    if not found.any():
        return found
    # A halt's first rows count only from the row on which it is known to be one.
    known = np.cumsum(found + (_SHORTEST_HALT - 1) * (run == _SHORTEST_HALT))
    inside = np.convolve(found, np.ones(_SHORTEST_HALT))[_SHORTEST_HALT - 1 :] > 0
    before = np.append(0, np.cumsum(inside))
    for span in (_RECENT_ROWS, max(window or len(moves), _SHORTEST_HALT)):
        start = np.maximum(seen - span, 0)
        found = found | (known - before[start] > _LARGEST_SHARE * (seen - start))
    return found & _trades(moves)


def _trades(moves: np.ndarray) -> np.ndarray:
    """Say for each row whether the asset has so far moved as a risky, traded one does."""
    moving = moves != 0
    count = np.cumsum(moving)
    in_a_row = np.cumsum(moving & np.append(False, moving[:-1]))
    return (
        (in_a_row >= np.maximum(_FEWEST_MOVES, count / 2))
        & (np.cumsum(moves < 0) >= count / 5)
        & (np.cumsum(np.abs(moves)) > CASH_MOVE * count)
    )
