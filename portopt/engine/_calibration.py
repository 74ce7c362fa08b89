"""The calibrated VaR, learnt from a strategy's own earlier out-of-sample days.

Each day's loss is divided by the volatility forecast for that day's portfolio. The calibrated VaR
is today's volatility times the quantile of those ratios, widened after each exception and
narrowed a little after each day without one.
"""

import math
from bisect import bisect_left, insort
from collections import deque

import numpy as np

from estimators._base import Array

TURNED_OFF = "There is no calibrated VaR: --no-calibrate is set."
MEMORY = 1000
_LEAST_DAYS = 250
_STEP = 0.02
_DECAY_WEIGHTS = 0.94 ** np.arange(249, -1, -1)
_DECAY_TOTALS = np.cumsum(_DECAY_WEIGHTS[::-1]).tolist()
#: Keeps a portfolio that has stood still, and then moves, from leaving a ratio without limit.
_LARGEST_RATIO = 50.0


def days_needed(confidence: float) -> int:
    return max(_LEAST_DAYS, math.ceil(1 / (1 - confidence) - 1e-6))


def why_missing(confidence: float, days: int) -> str:
    """Explain an empty calibrated VaR after ``days`` out-of-sample days."""
    needed = days_needed(confidence)
    if needed > MEMORY:
        return f"There is no calibrated VaR above 99.9%: it learns from {MEMORY:,} days at most."
    if days >= needed:
        return "There is no calibrated VaR: the portfolio has not moved on enough days."
    return f"There is no calibrated VaR: it needs {needed:,} out-of-sample days and has {days:,}."


def volatility(returns: Array, row: int, weights: Array) -> float:
    """Return the exponentially weighted root mean square of the portfolio's returns before ``row``.

    It is not demeaned, so it stays on the scale of a near-cash fund's steady gain.
    """
    past = returns[max(row - len(_DECAY_WEIGHTS), 0) : row].dot(weights)
    days = len(past)
    return math.sqrt((past * past).dot(_DECAY_WEIGHTS[-days:]) / _DECAY_TOTALS[days - 1])


def calibrate(losses: Array, volatilities: Array, confidence: float) -> Array:
    """Return each day's calibrated VaR, NaN until the record is long enough.

    Day t's figure uses the losses before t only, so the last loss may be NaN.
    """
    p, needed = 1 - confidence, days_needed(confidence)
    recent: deque[float] = deque()
    ranked: list[float] = []
    calibrated, theta = [], 0.0
    for loss, scale in zip(losses.tolist(), volatilities.tolist(), strict=True):
        var, count = math.nan, len(ranked)
        if count >= needed:
            q = ranked[min(math.ceil(confidence * (count + 1) - 1e-9), count) - 1]
            # For q >= 1 this is q exp(theta). Near cash q can be zero or negative, and
            # multiplying it would steer nowhere or the wrong way.
            var = scale * (q + max(q, 1.0) * math.expm1(theta))
        calibrated.append(var)
        if math.isnan(loss) or scale < 1e-12:
            continue
        if count >= needed:
            theta = min(max(theta + _STEP * ((loss > var) - p), -1.0), 2.0)
        recent.append(min(max(loss / scale, -_LARGEST_RATIO), _LARGEST_RATIO))
        insort(ranked, recent[-1])
        if len(recent) > MEMORY:
            del ranked[bisect_left(ranked, recent.popleft())]
    return np.array(calibrated)
