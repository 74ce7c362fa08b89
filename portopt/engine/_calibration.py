"""The calibrated VaR and expected shortfall, learnt from a strategy's own out-of-sample days.

Each day's loss is divided by the scale that was forecast for that day's portfolio. Today's VaR is
today's scale times a quantile of those ratios, adjusted for what the latest ones have shown.
docs/reference/calibration.md states the formula.
"""

import math
from bisect import bisect_left, insort
from collections import deque
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from estimators import Array

TURNED_OFF = "There is no calibrated VaR: --no-calibrate is set."
#: The days of outcomes whose quantile is taken.
MEMORY = 1000
#: The days of a portfolio's returns that its scale rests on.
SCALE_DAYS = 500
_LEAST_DAYS = 250
#: The quantile is the mean of those at these multiples of the tail probability, which is steadier
#: than any one of them. It is unbiased where the tail is exponential, as it roughly is.
_TAIL_MULTIPLES = (0.5, 0.7, 1.0, 1.4, 2.0)
#: Keeps a portfolio that has stood still, and then moves, from leaving a ratio without limit.
_LARGEST_RATIO = 50.0
#: The mean absolute ratio of a loss to its scale in ordinary times.
_USUAL_SIZE = 0.75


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


def scale(returns: Array, weights: Array) -> float:
    """Return the scale of ``weights`` from the past ``returns`` (T, N), oldest first."""
    past = returns[-SCALE_DAYS:]
    if len(weights) > 100 and 8 * len(held := weights.nonzero()[0]) < len(weights):
        return scale_of(past[:, held].dot(weights[held]))
    return scale_of(past.dot(weights))


def scale_of(past: Array) -> float:
    """Return the scale of a portfolio from its own past returns, oldest first.

    It is a norm of the returns' sizes and losses, so it is convex and positively homogeneous in
    the weights. It is not demeaned, so a near-cash fund's steady gain keeps it above zero.
    """
    if len(past) > SCALE_DAYS:
        past = past[-SCALE_DAYS:]
    of_size, of_square, of_sign = _day_weights(len(past))
    sizes = np.abs(past)
    size = float(sizes.dot(of_size))
    # So a loss's square has the weight of_square + of_sign, and a gain's has their difference.
    return math.sqrt(size * size + float(sizes.dot(sizes * of_square - past * of_sign)))


@cache
def _day_weights(days: int) -> tuple[Array, Array, Array]:
    """Return each day's weight in the scale: for its size, and the two for its square."""

    def decaying(rate: float) -> Array:
        weights = rate ** np.arange(days - 1.0, -1.0, -1.0)
        return weights / weights.sum()

    # The long mean of sizes holds the scale up in calm times; unlike one of squares, it is hardly
    # moved by a bad tick. Losses count for more than gains, and count at once.
    of_gain = 0.15 * decaying(0.97)
    of_loss = of_gain + 0.4 * (decaying(0.7) + decaying(0.9) + decaying(0.97))
    return 0.65 * decaying(1.0), (of_loss + of_gain) / 2, (of_loss - of_gain) / 2


class Figures(NamedTuple):
    """One day's calibrated figures, for a portfolio of any scale."""

    var_multiple: float
    shortfall_multiple: float
    #: The return that a near-cash fund can count on; zero for any other.
    steady_gain: float

    def var(self, scale: float) -> float:
        return scale * self.var_multiple - _credit(self.steady_gain, scale)

    def shortfall(self, scale: float) -> float:
        return scale * self.shortfall_multiple - _credit(self.steady_gain, scale)


class Calibration:
    """What a strategy has learnt about its losses, as multiples of their scale.

    All of it follows from the pairs given to `learn`, so replaying them restores it. With a
    ``lag``, each loss comes with the scale that was forecast that many days earlier, when its
    portfolio was ordered, and is judged by what was known then.

    Attributes
    ----------
    days : int
        The days on record, at most `MEMORY`. Those on which the scale was zero do not count.
    figures : Figures or None
        Today's, or None while the record is too short.
    multiple : float
        What a cap takes calibrated VaR to be for each unit of scale; a cautious prior until
        there are figures. After days in cash it is more cautious than they are.
    """

    def __init__(self, confidence: float, lag: int = 0) -> None:
        self._tail, self._needed = 1 - confidence, days_needed(confidence)
        # Where exceptions are frequent, the quantile itself soon corrects their number.
        self._step = min(0.0002 / self._tail, 0.02)
        # The logistic distribution's tail is exponential, like that of the ratios.
        self._prior = 2.8 * math.log(confidence / self._tail) / math.log(99)
        self._drift, self._regime = _Drift(), _VolatilityRegime()
        self._recent: deque[float] = deque()
        self._ranked: list[float] = []
        self._coverage_correction = 0.0
        self._earlier: deque[tuple[Figures | None, float]] = deque([(None, 1.0)] * lag)
        self.days = 0
        self.figures: Figures | None = None
        self.multiple = self._prior

    @property
    def ready(self) -> bool:
        return self.figures is not None

    def learn(self, loss: float, scale: float) -> None:
        """Take in a day's loss and the scale that was forecast for it."""
        figures, factor = self.figures, self._regime.factor
        if self._earlier:
            self._earlier.append((figures, factor))
            figures, factor = self._earlier.popleft()
        if math.isnan(loss) or not scale >= 1e-12:
            return
        loss, scale = float(loss), float(scale)  # NumPy's scalars are several times slower
        if figures is not None:
            surprise = (loss > figures.var(scale)) - self._tail
            self._coverage_correction = _clip(
                self._coverage_correction + self._step * surprise, -1.0, 2.0
            )
        ratio = (loss + _credit(self._drift.steady_gain, scale)) / scale
        self._remember(_clip(ratio / factor, -_LARGEST_RATIO, _LARGEST_RATIO))
        self._drift.learn(loss, scale)
        self._regime.learn(ratio)
        if self.days >= self._needed:
            self.figures = self._figures()
            # A record made in cash says little of the risky portfolio that a cap may allow next.
            self.multiple = max(self.figures.var_multiple, self._prior * self._drift.share)

    def _remember(self, ratio: float) -> None:
        self._recent.append(ratio)
        insort(self._ranked, ratio)
        if len(self._recent) > MEMORY:
            del self._ranked[bisect_left(self._ranked, self._recent.popleft())]
        self.days = len(self._ranked)

    def _figures(self) -> Figures:
        ranked, factor = self._ranked, self._regime.factor
        ranks, in_tail, in_tenth = _ranks(self.days, self._tail)
        quantile = sum([ranked[rank] for rank in ranks]) / len(ranks)
        # For a quantile of 1 or more this multiplies by exp(correction). Near cash it can be zero
        # or negative, and multiplying would correct nothing, or the wrong way.
        var = quantile + max(quantile, 1.0) * math.expm1(self._coverage_correction)
        # The tail has few days, so it gets ten more with the mean excess of the worst tenth.
        excess = (self._excess(in_tail) + 10 * self._excess(in_tenth) / in_tenth) / (in_tail + 10)
        return Figures(factor * var, factor * (var + excess), self._drift.steady_gain)

    def _excess(self, count: int) -> float:
        """Return by how much, in total, the largest ``count`` ratios exceed the next."""
        return max(sum(self._ranked[-count:]) - count * self._ranked[-count - 1], 0.0)


@lru_cache(maxsize=64)
def _ranks(days: int, tail: float) -> tuple[list[int], int, int]:
    """Return the quantiles' places in a sorted record, and its days in the tail and worst tenth."""
    beyond = [math.floor(multiple * tail * (days + 1) + 1e-9) for multiple in _TAIL_MULTIPLES]
    return [-min(max(count, 1), days) for count in beyond], max(round(tail * days), 1), days // 10


class _Drift:
    """Finds a gain that stands out from the noise, as interest on a near-cash fund does.

    It is kept as a return, and not as a share of the scale, so that it does not grow when the
    fund moves from cash into something risky.
    """

    def __init__(self) -> None:
        self._weighted_gain = self._weight = self.steady_gain = 0.0
        #: The steady gain as a share of the scale: 1 in cash, and 0 for a risky portfolio.
        self.share = 0.0

    def learn(self, loss: float, scale: float) -> None:
        self._weighted_gain += 0.01 * (
            _clip(-loss / scale, -5.0, 5.0) / scale - self._weighted_gain
        )
        self._weight += 0.01 * (1 / (scale * scale) - self._weight)
        # A quarter of the scale is 3.5 standard errors of this mean. Less is taken for chance.
        mean, noise = self._weighted_gain / self._weight, 0.25 / math.sqrt(self._weight)
        self.steady_gain = mean - noise * noise / mean if mean > noise else 0.0
        self.share = min(self.steady_gain * math.sqrt(self._weight), 1.0)


class _VolatilityRegime:
    """Forecasts the size of tomorrow's ratio, as a ``factor`` around 1, from the latest ratios.

    The scale looks back at today's weights, which an optimiser has picked for their quiet past,
    and it takes losses to foretell more risk than gains, which holds for stocks and not for
    bonds. The strategy's own ratios correct both.
    """

    def __init__(self) -> None:
        self.factor = 1.0
        self._size = _USUAL_SIZE
        #: The mean ratio of the last week or so: positive after losses.
        self._trend = 0.0
        # The sums of a regression of the surprise in size on the trend.
        self._products = self._squares = 0.0

    def learn(self, ratio: float) -> None:
        ratio = _clip(ratio, -5.0, 5.0)
        size, trend = abs(ratio), self._trend
        self._products = 0.999 * self._products + trend * (size / self._size - 1)
        self._squares = 0.999 * self._squares + trend * trend
        self._size = max(self._size + 0.08 * (size - self._size), 0.4)
        self._trend += 0.2 * (ratio - trend)
        # The slope starts at 0.1, with the weight of some 70 days.
        slope = (self._products + 0.8) / (self._squares + 8.0)
        lean = _clip(slope * self._trend, -0.5, 0.5)
        self.factor = (self._size / _USUAL_SIZE) ** 0.25 * math.exp(lean)


def _credit(steady_gain: float, scale: float) -> float:
    """Limit the gain to what a portfolio of this scale can have had: one that stood still, none."""
    return steady_gain if steady_gain < 2 * scale else 2 * scale


def _clip(value: float, lowest: float, highest: float) -> float:
    return lowest if value < lowest else highest if value > highest else value
