"""Tails fitted to the k largest losses: Hill's power law and the generalised Pareto."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from estimators._base import Array, FitError, Refusal, tail_count
from estimators.tails._base import Measure, Tail, TailEstimator, growth, whole_number
from estimators.tails._choice import choose, log_rule
from estimators.tails._fits import MIN_EXCESSES, Fit, infinite_mean, is_flat, pareto, point_mass


class _ThresholdTail(TailEstimator):
    """The sample's own distribution up to the threshold L(k+1), and a fitted one beyond it."""

    _least_k: ClassVar[int]

    def __init__(self, k: int | str = "log", seed: int = 0) -> None:
        self.k = k
        self.seed = seed

    @abstractmethod
    def _fit_largest(self, largest: Array) -> Fit:
        """Fit the k + 1 largest losses, in falling order; the last is the threshold."""

    def _resolve(self, losses: Array) -> tuple[TailEstimator, tuple[str, ...]]:
        if self.k not in ("plateau", "bootstrap"):
            return self, ()
        seed = whole_number(self.seed, 0)
        if seed is None:
            raise Refusal(f"seed must be a whole number of at least 0; got {self.seed!r}.")
        k, note = choose(str(self.k), losses, seed)
        return type(self)(k=k, seed=self.seed), (note,)

    def _count(self, days: int) -> int:
        if self.k == "log":
            return log_rule(days)
        k = whole_number(self.k, self._least_k)
        if k is None:
            raise Refusal(
                f"k must be 'log', 'plateau', 'bootstrap' or a whole number of at least "
                f"{self._least_k}; got {self.k!r}."
            )
        if k >= days:
            raise FitError(
                f"k = {k} needs more than {k} days; got {days}. Use more history or a smaller k."
            )
        return k

    def _threshold(self, fit: Fit) -> float:
        return fit.location

    def _tail(self, losses: Array, count: int) -> Tail:
        rows = _worst(losses, count + 1)
        return Tail(self._fit_largest(losses[rows]), rows)

    def _measure(self, losses: Array, count: int, p: float, shortfall: bool) -> Measure:
        days = losses.size
        expected = p * days
        beyond = tail_count(days, p)
        rows = _worst(losses, max(count, beyond) + 1)
        # Fitted even where VaR is the sample's, so that any VaR has an expected shortfall.
        tail = Tail(self._fit_largest(losses[rows[: count + 1]]), rows[: count + 1])
        xi = tail.fit.xi
        factor, slope = growth(xi, math.log(count / expected) if beyond < count else 0.0)
        if shortfall:
            factor = (factor + 1.0) / (1.0 - xi)
            slope = (slope + factor) / (1.0 - xi)
        if beyond < count:
            return tail.measure(factor, slope, days)
        quantile = float(losses[rows[-1]])
        if not shortfall:
            gradient = np.zeros(days)
            gradient[rows[-1]] = 1.0
            return Measure(quantile, gradient, xi)
        # VaR averaged over all levels beyond p: the fitted tail, then the sample's own losses.
        fitted, gradient, _ = tail.measure(factor, slope, days)
        between = rows[count:beyond]
        excess = count * (fitted - quantile) + float((losses[between] - quantile).sum())
        gradient *= count / expected
        gradient[between] += 1.0 / expected
        gradient[rows[-1]] += 1.0 - beyond / expected
        return Measure(quantile + max(excess, 0.0) / expected, gradient, xi)


class HillTail(_ThresholdTail):
    """A power tail, with Hill's estimate of its shape.

    With u the (k + 1)-th largest loss, VaR is u (k / (T p))^xi for p < k / T and the sample's
    quantile otherwise. Expected shortfall is the mean of VaR over all levels beyond p, which is
    VaR / (1 - xi) in the fitted part. The threshold must be a loss, and xi is overstated as it
    nears zero, so prefer `GPDTail` for portfolios that are close to cash.

    Parameters
    ----------
    k : int or {"log", "plateau", "bootstrap"}
        The number of largest losses in the tail. ``"log"`` is 40 ln T / ln 560, at most T / 10
        and at least 10. ``"plateau"`` is the middle of the flattest stretch from k to 2k of the
        Hill plot. ``"bootstrap"`` minimises the squared error of xi by the double bootstrap of
        Danielsson, de Haan, Peng and de Vries, and varies much between samples. These two stay
        between 10 and half the days with a loss; with under 100 such days they use ``"log"``.
    seed : int
        Seeds the bootstrap.

    Attributes
    ----------
    xi_, k_, threshold_, location_, scale_, notes_
        As in `TailEstimator`, in the unit of the losses. ``location_`` is u and ``scale_`` is
        xi u: the generalised Pareto distribution that is this power law.
    """

    _least_k = 2

    def _fit_largest(self, largest: Array) -> Fit:
        k, threshold = largest.size - 1, float(largest[-1])
        if threshold <= 0.0:
            raise FitError(
                f"Hill's estimate at k = {k} needs {k + 1} days with a loss; there are "
                f"{np.count_nonzero(largest > 0.0)}. Use a smaller k or a generalised Pareto tail."
            )
        xi = float(np.log(largest / threshold).sum()) / k
        if xi >= 1.0:
            raise infinite_mean("a smaller k")
        jacobian = np.zeros((3, k + 1))
        jacobian[0, k] = 1.0
        jacobian[2] = 1.0 / (k * largest)
        jacobian[2, k] = -1.0 / threshold
        jacobian[1] = threshold * jacobian[2]
        jacobian[1, k] += xi
        return Fit(threshold, xi * threshold, xi, jacobian)


class GPDTail(_ThresholdTail):
    """A generalised Pareto tail, fitted by maximum likelihood to the peaks over a threshold.

    With u the (k + 1)-th largest loss, VaR is u + beta ((T p / k)^-xi - 1) / xi for p < k / T
    and the sample's quantile otherwise. Expected shortfall is the mean of VaR over all levels
    beyond p. The tail may be short, and the threshold may have either sign.

    Parameters
    ----------
    k : int or {"log", "plateau", "bootstrap"}
        The number of exceedances, at least 5, or a rule as in `HillTail`.
    seed : int
        Seeds the bootstrap.

    Attributes
    ----------
    xi_, k_, threshold_, location_, scale_, notes_
        As in `TailEstimator`, in the unit of the losses. ``location_`` is u and ``scale_`` beta.
    """

    _least_k = MIN_EXCESSES

    def _fit_largest(self, largest: Array) -> Fit:
        k, threshold = largest.size - 1, float(largest[-1])
        if is_flat(threshold, largest[0]):
            return point_mass(largest)
        fit = pareto(largest[:k] - threshold)
        jacobian = np.empty((3, k + 1))
        jacobian[:, :k] = fit.jacobian
        # Raising the threshold lowers every excess.
        jacobian[:, k] = -fit.jacobian.sum(axis=1)
        jacobian[0, k] = 1.0
        return Fit(threshold, fit.scale, fit.xi, jacobian)


def _worst(losses: Array, count: int) -> NDArray[np.intp]:
    """Return the rows of the ``count`` largest losses, largest first."""
    rows = losses.argpartition(-count)[-count:]
    return rows[losses[rows].argsort()[::-1]]
