"""What every tail estimator shares: VaR and expected shortfall, and their gradients."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from estimators._base import Array, Estimator, FitError, Refusal
from estimators.tails._fits import MIN_XI, Fit, as_sample, is_flat, point_mass


class Measure(NamedTuple):
    """VaR or expected shortfall, its gradient in the losses, and the shape that it rests on."""

    value: float
    gradient: Array
    xi: float


class Tail(NamedTuple):
    """A fit, and the rows of the losses that the columns of its Jacobian belong to."""

    fit: Fit
    rows: NDArray[np.intp]

    def measure(self, factor: float, slope: float, days: int) -> Measure:
        """Return location + scale * factor and its gradient; ``slope`` is d factor / d xi."""
        fit = self.fit
        gradient = np.zeros(days)
        gradient[self.rows] = np.dot((1.0, factor, fit.scale * slope), fit.jacobian)
        return Measure(fit.location + fit.scale * factor, gradient, fit.xi)


def growth(xi: float, log_rarity: float) -> tuple[float, float]:
    """Return (exp(xi log_rarity) - 1) / xi, the standard quantile, and its derivative in xi."""
    u = xi * log_rarity
    if abs(u) < 1e-3:
        return (
            log_rarity * (1 + u / 2 * (1 + u / 3 * (1 + u / 4 * (1 + u / 5)))),
            log_rarity**2 * (1 / 2 + u * (1 / 3 + u * (1 / 8 + u / 30))),
        )
    value = math.expm1(u) / xi
    return value, (log_rarity * math.exp(u) - value) / xi


def whole_number(value: object, least: int) -> int | None:
    """Return a setting as an int if it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer):
        return None
    return int(value) if value >= least and float(value).is_integer() else None


class TailEstimator(Estimator, ABC):
    """Base class of the models of the tail of one series of losses.

    Losses are positive numbers and gains negative, in any unit; VaR, expected shortfall,
    ``threshold_``, ``location_`` and ``scale_`` are in that unit. Days are taken to be
    independent, so VaR is unconditional unless the losses were standardised by volatility.

    Attributes
    ----------
    xi_ : float
        The shape, in [-0.5, 1): positive for a power tail, with moments up to 1 / xi. A shorter
        tail than -0.5 is held there, with a note.
    location_, scale_ : float
        The other parameters. Losses that do not vary have ``xi_`` and ``scale_`` of zero.
    k_ : int
        The number of exceedances, or of block maxima.
    threshold_ : float or None
        The (k + 1)-th largest loss; None for block maxima.
    notes_ : tuple of str
        What a user should know of the fit.
    """

    xi_: float
    location_: float
    scale_: float
    k_: int
    threshold_: float | None
    notes_: tuple[str, ...]

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the tail to the losses ``X``, of shape (T,) and oldest first.

        Raises
        ------
        FitError
            If the sample is too short or too tied, or its tail has an infinite mean.
        """
        losses = as_sample(X).copy()
        resolved, notes = self._resolve(losses)
        count = resolved._count(losses.size)
        fit = point_mass(losses) if is_constant(losses) else resolved._tail(losses, count).fit
        if fit.scale == 0.0:
            notes += ("The largest losses are all equal, so VaR never exceeds them.",)
        if fit.xi == MIN_XI:
            notes += (
                f"The tail is short: xi is held at its bound of {MIN_XI}, below which the "
                "likelihood is irregular. VaR beyond the sample stays near the worst loss seen.",
            )
        self.location_, self.scale_, self.xi_ = fit.location, fit.scale, fit.xi
        self.k_, self.threshold_, self.notes_ = count, self._threshold(fit), notes
        # A copy, so that changing a setting afterwards leaves this fit as it is.
        self._fitted = type(resolved)(**resolved.get_params(deep=False)), losses
        return self

    def var(self, confidence: float) -> float:
        """Return the one-period loss that is exceeded with probability 1 - ``confidence``."""
        estimator, losses = self._require_fit()
        return estimator._var(losses, 1.0 - confidence)[0]

    def expected_shortfall(self, confidence: float) -> float:
        """Return the mean loss in the worst fraction 1 - ``confidence`` of periods."""
        estimator, losses = self._require_fit()
        return estimator._shortfall(losses, 1.0 - confidence)[0]

    def _resolve(self, losses: Array) -> tuple["TailEstimator", tuple[str, ...]]:
        """Return an estimator whose data-driven settings are fixed on ``losses``, and notes."""
        return self, ()

    def _var(self, losses: Array, p: float) -> tuple[float, Array]:
        """Return VaR at tail probability ``p`` and its gradient in the losses. Stores nothing."""
        return self._evaluate(losses, p, shortfall=False)[:2]

    def _shortfall(self, losses: Array, p: float) -> tuple[float, Array]:
        """Return expected shortfall and its gradient. It fails exactly where ``_var`` does."""
        return self._evaluate(losses, p, shortfall=True)[:2]

    def _evaluate(self, losses: Array, p: float, shortfall: bool) -> Measure:
        if not 0.0 < p <= 0.5:
            raise Refusal(
                f"Confidence must be at least 0.5 and below 1, such as 0.99; got {1.0 - p:g}."
            )
        resolved = self._resolve(losses)[0]
        count = resolved._count(losses.size)
        if is_constant(losses):
            fit = point_mass(losses)
            return Measure(fit.location, fit.jacobian[0], fit.xi)
        return resolved._measure(losses, count, p, shortfall)

    def _require_fit(self) -> tuple["TailEstimator", Array]:
        if not hasattr(self, "_fitted"):
            raise Refusal(f"This {type(self).__name__} is not fitted. Call fit(losses) first.")
        return self._fitted

    @abstractmethod
    def _count(self, days: int) -> int:
        """Check the settings; return the number of exceedances or blocks in so many days."""

    @abstractmethod
    def _tail(self, losses: Array, count: int) -> Tail:
        """Fit losses that vary."""

    @abstractmethod
    def _measure(self, losses: Array, count: int, p: float, shortfall: bool) -> Measure:
        """Return VaR or expected shortfall of losses that vary, and its gradient."""

    def _threshold(self, fit: Fit) -> float | None:
        return None


def is_constant(losses: Array) -> bool:
    low, high = float(losses.min()), float(losses.max())
    if not math.isfinite(high - low):
        raise FitError("The losses hold NaN or infinity. Check the returns and the weights.")
    return is_flat(low, high)
