"""What a day's portfolio earned."""

from collections.abc import Callable

import numpy as np

from estimators._base import Array
from portopt.engine._panel import GRACE, Panel


def earned(panel: Panel, row: int, weights_on: Callable[[int], Array | None]) -> float:
    """Return the return on ``row`` before costs; NaN for a day to come.

    ``weights_on`` gives the weights held on that row and on earlier ones, if any. An asset that
    left the universe for want of a price could not really be sold until it had one again, so its
    move across the gap then counts, on the weight that was last held.
    """
    if row == panel.rows:
        return np.nan
    weights, returns = weights_on(row), panel.returns[row]
    assert weights is not None
    total = float(weights.dot(returns))
    if not panel.complete:
        silence = panel.silence[row]
        for asset in np.flatnonzero((silence > GRACE) & (returns != 0) & (weights == 0)):
            if (before := weights_on(row - int(silence[asset]) + GRACE)) is not None:
                total += float(before[asset] * returns[asset])
    return total
