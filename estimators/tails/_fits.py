"""Generalised Pareto and extreme-value fits, with their derivatives in the data."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators._base import Array, FitError, Refusal

# Below this shape the likelihood is irregular, and below -1 it has no maximum.
MIN_XI = -0.5
MIN_EXCESSES = 5


class Fit(NamedTuple):
    """A tail's parameters, and their (3, n) derivatives in the n values that were fitted."""

    location: float
    scale: float
    xi: float
    jacobian: Array


def as_sample(values: Any, name: str = "Losses") -> Array:
    """Return one finite series as a float array, or raise Refusal."""
    sample = np.asarray(values, dtype=np.float64)
    if sample.ndim == 2 and sample.shape[1] == 1:
        sample = sample[:, 0]
    if sample.ndim != 1:
        raise Refusal(f"{name} must be one series; got shape {sample.shape}.")
    if not np.isfinite(sample).all():
        row = np.flatnonzero(~np.isfinite(sample))[0]
        raise Refusal(f"{name} are NaN or infinite at row {row}. Drop or fill it first.")
    return sample


def is_flat(low: float, high: float) -> bool:
    """Say whether a range is no more than the rounding in returns computed from prices."""
    return high - low <= 1e-9 * max(abs(low), abs(high))


def point_mass(values: Array) -> Fit:
    """Return the degenerate tail of values that are all the same."""
    jacobian = np.zeros((3, values.size))
    jacobian[0] = 1.0 / values.size
    return Fit(float(values[0] + (values - values[0]).mean()), 0.0, 0.0, jacobian)


def fit_gpd(excesses: Any) -> tuple[float, float]:
    """Fit the generalised Pareto distribution by maximum likelihood.

    Parameters
    ----------
    excesses : array_like, shape (k,)
        At least 5 amounts by which losses exceed a threshold, in any unit. Some may be zero.

    Returns
    -------
    xi : float
        The shape, in [-0.5, 1). A shorter tail gets exactly -0.5 and the best scale for that.
    beta : float
        The scale, in the unit of ``excesses``.

    Raises
    ------
    FitError
        If the excesses are too few, mostly zero, or imply an infinite mean (xi >= 1).
    """
    sample = as_sample(excesses, "Excesses")
    if (sample < 0.0).any():
        raise Refusal("Excesses cannot be negative. Pass loss - threshold for losses above it.")
    fit = pareto(sample)
    return fit.xi, fit.scale


def pareto(excesses: Array) -> Fit:
    """Fit the generalised Pareto distribution, whose location is zero, to checked excesses."""
    from estimators.tails import _kernels

    count = excesses.size
    if count < MIN_EXCESSES:
        raise FitError(
            f"A generalised Pareto tail needs at least {MIN_EXCESSES} exceedances; got {count}. "
            "Use more history or a larger k."
        )
    ties = count - np.count_nonzero(excesses)
    # From this share on, the likelihood rises without limit as the scale falls to zero.
    if 2 * ties >= count:
        raise FitError(
            f"{ties} of the {count} largest losses equal the threshold, which leaves no tail to "
            "fit. Use another k, or check the prices for stale values."
        )
    return _fit(_kernels.PARETO, excesses, 0.0, excesses.sum() / count, "a larger k")


def extreme_value(maxima: Array, regression: bool) -> Fit:
    """Fit the generalised extreme-value distribution to block maxima in rising order."""
    from estimators.tails import _kernels

    if maxima[0] == maxima[(maxima.size - 1) // 2]:
        raise FitError(
            f"At least half of the {maxima.size} blocks have the same largest loss, which leaves "
            "no tail to fit. Use longer blocks, or check the prices for stale values."
        )
    # Start at the Gumbel distribution with the same moments: its support holds any sample.
    mean = maxima.sum() / maxima.size
    deviations = maxima - mean
    scale = math.sqrt(6.0 * (deviations @ deviations) / maxima.size) / math.pi
    kind = _kernels.REGRESSION if regression else _kernels.MAXIMA
    return _fit(kind, maxima, mean - np.euler_gamma * scale, scale, "shorter blocks")


def _fit(kind: int, values: Array, location: float, scale: float, remedy: str) -> Fit:
    """Run Newton's method in units of the starting scale, so that the data's unit is immaterial."""
    from estimators.tails import _kernels

    count = values.size
    standard = target = (values - location) / scale
    if kind == _kernels.REGRESSION:
        target = -np.log(-np.log(np.arange(1, count + 1) / (count + 1)))
    theta, jacobian = np.zeros(3), np.empty((3, count))
    converged = _kernels.newton(kind, standard, target, theta, MIN_XI, 1.0, jacobian)
    shift, log_scale, xi = theta.tolist()
    if xi >= 1.0:
        raise infinite_mean(remedy)
    if not converged:
        raise FitError(
            f"The tail fit to {count} values did not converge, as happens when many are tied. "
            f"Use more history or {remedy}, or check the prices for stale values."
        )
    growth = math.exp(log_scale)
    jacobian[1] *= growth
    jacobian[2] /= scale
    return Fit(float(location + scale * shift), float(scale * growth), xi, jacobian)


def infinite_mean(remedy: str) -> FitError:
    """Return the error for a fitted shape of 1 or more."""
    return FitError(
        "The fitted tail has xi >= 1, so its mean and its expected shortfall are infinite. "
        f"Check the largest losses for bad prices, or use more history or {remedy}."
    )
