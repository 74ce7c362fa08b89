"""The calibrated VaR, learnt from a strategy's own earlier out-of-sample days.

Each day's loss is divided by the volatility forecast for that day's portfolio. The calibrated VaR
is today's volatility times the quantile of those ratios, widened after each exception and
narrowed a little after each day without one.
"""

import math
from bisect import bisect_left, insort
from collections import deque
from functools import cache

import numpy as np

from estimators._base import Array

TURNED_OFF = "There is no calibrated VaR: --no-calibrate is set."
MEMORY = 1000
SCALE_DAYS = 500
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


def scale(returns: Array, row: int, weights: Array) -> float:
    """Return the scale of ``weights`` from the rows of ``returns`` (T, N) before ``row``."""
    past = returns[max(row - SCALE_DAYS, 0) : row]
    if len(weights) > 100 and 8 * len(held := weights.nonzero()[0]) < len(weights):
        return scale_of(past[:, held].dot(weights[held]))
    return scale_of(past.dot(weights))


def scale_of(past: Array) -> float:
    """Return the scale of a portfolio from its own past returns, oldest first.

    It is convex and positively homogeneous in the returns, and so in the weights. It is not
    demeaned, so it stays on the scale of a near-cash fund's steady gain.
    """
    past = past[-SCALE_DAYS:]
    of_all, of_losses = _day_weights(len(past))
    losses = np.minimum(past, 0.0)
    return math.sqrt((past * past).dot(of_all) + (losses * losses).dot(of_losses))


@cache
def _day_weights(days: int) -> tuple[Array, Array]:
    """Return each day's weight in the squared scale: that of any return, and a loss's extra."""

    def decaying(rate: float) -> Array:
        weights = rate ** np.arange(days - 1.0, -1.0, -1.0)
        return weights / weights.sum()

    return 0.1 * decaying(1.0) + 0.3 * decaying(0.96), 0.6 * decaying(0.7) + 0.6 * decaying(0.9)


class Calibration:
    """What a strategy has learnt about its losses, as multiples of their scale.

    All of it follows from the pairs given to `learn`, so replaying them restores it.

    Attributes
    ----------
    days : int
        The days on record, at most `MEMORY`. Those on which the scale was zero do not count.
    ready : bool
        Whether the record is long enough.
    multiple : float
        Today's calibrated VaR for each unit of scale, or a cautious prior until ``ready``. It can
        be zero or negative for a fund that nearly always gains.
    """

    def __init__(self, confidence: float) -> None:
        self._confidence, self._needed = confidence, days_needed(confidence)
        self._recent: deque[float] = deque()
        self._ranked: list[float] = []
        self._steer = 0.0
        self.days, self.ready = 0, False
        self.multiple = 2.8 * math.log(confidence / (1 - confidence)) / math.log(99)

    def learn(self, loss: float, scale: float) -> None:
        """Take in a day's loss and the scale that was forecast for it."""
        if math.isnan(loss) or not scale >= 1e-12:
            return
        if self.ready:
            surprise = (loss > scale * self.multiple) - (1 - self._confidence)
            self._steer = min(max(self._steer + _STEP * surprise, -1.0), 2.0)
        self._recent.append(min(max(loss / scale, -_LARGEST_RATIO), _LARGEST_RATIO))
        insort(self._ranked, self._recent[-1])
        if len(self._recent) > MEMORY:
            del self._ranked[bisect_left(self._ranked, self._recent.popleft())]
        self.days = len(self._ranked)
        self.ready = self.days >= self._needed
        if self.ready:
            q = self._ranked[self._rank()]
            self.multiple = q + max(q, 1.0) * math.expm1(self._steer)

    def var(self, scale: float) -> float | None:
        """Return today's calibrated VaR, or None while the record is too short."""
        return scale * self.multiple if self.ready else None

    def shortfall(self, scale: float) -> float | None:
        """Return today's calibrated expected shortfall, or None while the record is too short."""
        if not self.ready:
            return None
        edge, *beyond = self._ranked[self._rank() - 1 :]
        return scale * (self.multiple + sum(beyond) / len(beyond) - edge)

    def _rank(self) -> int:
        return min(math.ceil(self._confidence * (self.days + 1) - 1e-9), self.days) - 1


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
