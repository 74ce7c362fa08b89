"""The tail implied by the largest loss in each block of days."""

import math

import numpy as np

from estimators._base import Array, FitError, Refusal
from estimators.tails._base import Measure, Tail, TailEstimator, growth, whole_number
from estimators.tails._fits import extreme_value, is_flat, point_mass

_LEAST_BLOCKS = 10


class GEVTail(TailEstimator):
    """A generalised extreme-value distribution, fitted to the maxima of blocks of n days.

    One-day VaR is mu + sigma ((-n ln(1 - p))^-xi - 1) / xi at every level, and expected shortfall
    is its mean over all levels beyond p. Both take days to be independent: where large losses
    cluster, a block hides all but one, and VaR is understated. Levels with n p well above 1 are
    read from the few smallest maxima, so use shorter blocks for them.

    Parameters
    ----------
    block : int
        Days in a block. At least 10 blocks are needed. The oldest days that do not fill a block
        are left out.
    method : {"likelihood", "regression"}
        Maximum likelihood, or Gumbel's regression: least squares between -ln(-ln F) at the i-th
        smallest of g maxima and its value at the plotting position i / (g + 1).

    Attributes
    ----------
    xi_, k_, threshold_, location_, scale_, notes_
        As in `TailEstimator`. ``location_`` (mu) and ``scale_`` (sigma) describe a block's
        maximum, in the unit of the losses, and ``k_`` counts the blocks. SciPy's shape is -xi.
    """

    def __init__(self, block: int = 21, method: str = "likelihood") -> None:
        self.block = block
        self.method = method

    def _count(self, days: int) -> int:
        block = whole_number(self.block, 2)
        if block is None:
            raise Refusal(f"block must be a whole number of at least 2; got {self.block!r}.")
        if self.method not in ("likelihood", "regression"):
            raise Refusal(f"method must be 'likelihood' or 'regression'; got {self.method!r}.")
        if days < _LEAST_BLOCKS * block:
            raise FitError(
                f"An extreme-value fit needs {_LEAST_BLOCKS} blocks of {block} days, and {days} "
                f"days make {days // block}. Use more history or shorter blocks."
            )
        return days // block

    def _tail(self, losses: Array, count: int) -> Tail:
        block = int(self.block)
        first = losses.size - count * block
        rows = losses[first:].reshape(count, block).argmax(axis=1)
        rows += np.arange(first, losses.size, block)
        rows = rows[losses[rows].argsort()]
        maxima = losses[rows]
        if is_flat(maxima[0], maxima[-1]):
            return Tail(point_mass(maxima), rows)
        return Tail(extreme_value(maxima, self.method == "regression"), rows)

    def _measure(self, losses: Array, count: int, p: float, shortfall: bool) -> Measure:
        tail = self._tail(losses, count)
        hazard = -math.log1p(-p)
        factor, slope = growth(tail.fit.xi, -math.log(self.block * hazard))
        if shortfall:
            factor, slope = _integral_beyond(tail.fit.xi, factor, slope, hazard)
            factor, slope = factor / p, slope / p
        return tail.measure(factor, slope, losses.size)


def _integral_beyond(xi: float, factor: float, slope: float, hazard: float) -> tuple[float, float]:
    """Integrate the standard quantile over the levels beyond p, with the derivative in xi.

    This is an incomplete gamma function. Its series, unlike the library function, gives the
    derivative and holds at xi = 0; 18 terms reach rounding for any p up to a half.
    """
    total = total_slope = 0.0
    weight = -1.0
    for n in range(1, 19):
        weight *= -hazard / n
        term = (n * factor + 1.0) / (n - xi)
        total += weight * term
        total_slope += weight * (n * slope + term) / (n - xi)
    return total, total_slope
