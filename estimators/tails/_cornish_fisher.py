"""Modified VaR: the normal quantile, corrected for skew and kurtosis."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from estimators._base import Array, FitError
from estimators.tails._base import Measure, Tail, TailEstimator, is_constant
from estimators.tails._fits import Fit

_LEAST_DAYS = 20
#: The polynomial must rise within so many normal deviations of the mean, or one beyond VaR if that
#: is further. Asking it of the whole line would bar any sample a little thinner than the normal.
_RANGE = 5.0
#: A least slope below this is at the edge of the region; the normal distribution's is 1.
_EDGE = 0.01

_NOT_MONOTONE = (
    "The portfolio's skew or kurtosis is outside the region where the Cornish-Fisher polynomial "
    "is monotone. It is then no quantile, and VaR and expected shortfall may be far off. Use "
    "cornish-fisher:filter=true, or evt-gpd."
)
_AT_THE_EDGE = (
    "The portfolio is at the edge of the region where the Cornish-Fisher polynomial is monotone. "
    "A search on VaR goes no further, so another model may find a safer portfolio."
)


class _Moments(NamedTuple):
    """Of losses, with divisor T. ``standard`` are the losses in deviations from their mean."""

    mean: float
    deviation: float
    skew: float
    kurtosis: float  # in excess of the normal's
    standard: Array

    @classmethod
    def of(cls, losses: Array) -> "_Moments":
        size, mean = losses.size, float(losses.mean())
        centred = losses - mean
        deviation = math.sqrt(centred.dot(centred) / size)
        standard = centred / deviation
        squares = standard * standard
        skew, fourth = float(squares.dot(standard)) / size, float(squares.dot(squares)) / size
        return cls(mean, deviation, skew, fourth - 3, standard)

    def expansion(self, terms: tuple[float, float, float, float]) -> tuple[float, Array]:
        """Return a + b S / 6 + c K / 24 - d S^2 / 36, and its gradient in the losses.

        The quantile, its mean over the tail and its slope all have this form.
        """
        (a, b, c, d), skew, kurtosis, u = terms, self.skew, self.kurtosis, self.standard
        by_skew = 3 * (u * (u - skew) - 1)
        by_kurtosis = 4 * (u * (u * u - kurtosis - 3) - skew)
        gradient = (b / 6 - d * skew / 18) * by_skew + c / 24 * by_kurtosis
        value = a + b * skew / 6 + c * kurtosis / 24 - d * skew**2 / 36
        return value, gradient / (u.size * self.deviation)


class CornishFisherTail(TailEstimator):
    """The Cornish-Fisher expansion of the losses' quantile, from their first four moments.

    With the losses' skew S and excess kurtosis K, and the normal quantile z, VaR is
    mean + sigma (z + (z^2 - 1) S / 6 + (z^3 - 3z) K / 24 - (2z^3 - 5z) S^2 / 36). Expected
    shortfall is its mean over all levels beyond. The polynomial is a quantile function only where
    it is monotone, which without skew is up to K = 8.

    Attributes
    ----------
    location_, scale_ : float
        The losses' mean and standard deviation, with divisor T.
    xi_, k_, threshold_, notes_
        As in `TailEstimator`. ``xi_`` is 0, since every moment exists, and ``k_`` is T.
    """

    def __init__(self) -> None:
        """There are no settings."""

    def _count(self, days: int) -> int:
        if days < _LEAST_DAYS:
            raise FitError(
                f"Skew and kurtosis need at least {_LEAST_DAYS} days; got {days}. Use more history."
            )
        return days

    def _tail(self, losses: Array, count: int) -> Tail:
        moments = _Moments.of(losses)
        jacobian = np.array([np.ones(count), moments.standard, np.zeros(count)]) / count
        return Tail(Fit(moments.mean, moments.deviation, 0.0, jacobian), np.arange(count))

    def _measure(self, losses: Array, count: int, p: float, shortfall: bool) -> Measure:
        z, moments = -float(ndtri(p)), _Moments.of(losses)
        terms = z, z * z - 1, z**3 - 3 * z, 2 * z**3 - 5 * z
        if shortfall:  # each term's mean over the normal tail beyond z
            mean = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / p
            terms = mean, mean * z, mean * (z * z - 1), mean * (2 * z * z - 1)
        factor, slope = moments.expansion(terms)
        gradient = (1 + factor * moments.standard) / count + moments.deviation * slope
        return Measure(moments.mean + moments.deviation * factor, gradient, 0.0)

    def _least_slope(self, losses: Array, p: float) -> tuple[float, Array]:
        """Return the polynomial's least slope, positive where it is monotone, and its gradient."""
        if is_constant(losses):
            return 1.0, np.zeros(losses.size)
        moments, end = _Moments.of(losses), max(_RANGE, 1 - float(ndtri(p)))
        # The slope is a parabola in z, so it is least at its vertex or at the end that it falls to.
        curvature, tilt = moments.kurtosis / 8 - moments.skew**2 / 6, moments.skew / 3
        inside = abs(tilt) < 2 * curvature * end
        z = -tilt / (2 * curvature) if inside else -math.copysign(end, tilt)
        return moments.expansion((1.0, 2 * z, 3 * z * z - 3, 6 * z * z - 5))

    def _cautions(self, losses: Array, p: float) -> tuple[str, ...]:
        least = self._least_slope(losses, p)[0]
        return (_NOT_MONOTONE,) if least < 0 else (_AT_THE_EDGE,) if least < _EDGE else ()
