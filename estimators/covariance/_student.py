"""Degrees of freedom of the unit-variance multivariate Student t, by maximum likelihood."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from estimators._base import Array, Refusal
from estimators.covariance._sample import RECENT_ROWS, demean, standardize, to_correlation

# Towards 2 all the variance moves into ever rarer events and the quantiles collapse to zero.
# At 2.5 the 99% quantile is still above the normal's.
DOF_BOUNDS = (2.5, 200.0)

DofFit = tuple[float, tuple[str, ...]]

MARGINAL_NOTE = (
    "There are too many assets for the days that the covariance rests on, so the degrees of "
    "freedom come from the composite likelihood of the single assets."
)
REDUCED_NOTE = (
    "Some assets are constant or combinations of others, so the degrees of freedom come from "
    "the likelihood of the rest."
)
NO_RISK: DofFit = (DOF_BOUNDS[1], ("No asset moves, so the degrees of freedom have no effect.",))
_DAYS_PER_ASSET = 5
# So many distances fit in the processor's cache. It is a multiple of 8.
_PIECE = 8 * 1536


def check_dof(dof: Any) -> float:
    """Return given degrees of freedom, refusing those for which there is no variance."""
    if not isinstance(dof, Real) or not 2 < float(dof) < math.inf:
        raise Refusal(f"dof must be a finite number above 2, or left to be fitted; got {dof!r}.")
    return float(dof)


def choose_dof(
    student: bool, dof: float | None, fit: Callable[[], DofFit]
) -> tuple[float | None, tuple[str, ...]]:
    """No degrees of freedom, the given ones or the fitted ones, with the notes on them."""
    if not student:
        return None, ()
    return fit() if dof is None else (check_dof(dof), ())


def bound_notes(dof: float) -> tuple[str, ...]:
    """A note if fitted degrees of freedom lie on a bound."""
    low, high = DOF_BOUNDS
    if dof < low * 1.001:
        return (
            f"The degrees of freedom reached their lower bound of {low:g}: the tails are too "
            "heavy for this model, or prices are stale.",
        )
    if dof > high * 0.999:
        return (
            f"The degrees of freedom reached their upper bound of {high:g}: the tails are no "
            "heavier than normal.",
        )
    return ()


def log_constant(dof: float, dimension: int) -> float:
    """The log density at zero of the t distribution with identity covariance."""
    gammas = math.lgamma((dof + dimension) / 2) - math.lgamma(dof / 2)
    return gammas - dimension / 2 * math.log(math.pi * (dof - 2))


def maximize_dof(loglikelihood: Callable[[float], float]) -> DofFit:
    """The degrees of freedom within their bounds at which ``loglikelihood`` is highest."""
    from scipy.optimize import minimize_scalar

    # A likelihood is nearly quadratic in 1 / dof, and nearly flat in dof.
    best = minimize_scalar(
        lambda inverse: -loglikelihood(1 / inverse),
        bounds=(1 / DOF_BOUNDS[1], 1 / DOF_BOUNDS[0]),
        method="bounded",
        options={"xatol": 1e-6},
    )
    return float(1 / best.x), bound_notes(1 / best.x)


def fit_dof(distances: Array, dimension: int, notes: tuple[str, ...] = ()) -> DofFit:
    """Fit to squared Mahalanobis distances in ``dimension`` dimensions; extend ``notes``."""
    # Logarithms take most of the time, so one is taken of each product of eight terms.
    padded = np.append(distances.ravel("K"), np.zeros(-distances.size % 8))
    pieces = [padded[at : at + _PIECE].reshape(8, -1) for at in range(0, len(padded), _PIECE)]

    def loglikelihood(dof: float) -> float:
        logs = (np.log((x * (1 / (dof - 2)) + 1).prod(axis=0)).sum() for x in pieces)
        kernel = float(sum(logs)) / distances.size
        return log_constant(dof, dimension) - (dof + dimension) / 2 * kernel

    dof, bounds = maximize_dof(loglikelihood)
    return dof, notes + bounds


def static_dof(returns: Array, estimate: Callable[[], Array] | None = None) -> DofFit:
    """Fit to the recent returns under their own covariance, or the one that ``estimate`` makes."""
    columns, scale, z = standardize(demean(returns[-RECENT_ROWS:])[1])
    if not len(columns):
        return NO_RISK
    if len(z) < _DAYS_PER_ASSET * len(columns):
        # In-sample distances are all but equal here, whatever the tails are like.
        return fit_dof(z**2, 1, (MARGINAL_NOTE,))
    if estimate is None:
        covariance = z.T @ z
    else:
        covariance = estimate()[np.ix_(columns, columns)] / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(to_correlation(covariance))
    kept = values > 1e-10 * values[-1]
    rank = int(kept.sum())
    if not rank:
        return NO_RISK
    used = np.flatnonzero(covariance.diagonal() > 0)
    z[:, used] /= np.sqrt(covariance.diagonal()[used])
    distances = (z @ vectors[:, kept]) ** 2 @ (1 / values[kept])
    # Otherwise the degrees of freedom would absorb a structured covariance's error of scale.
    distances *= rank / distances.mean()
    return fit_dof(distances, rank, (REDUCED_NOTE,) if rank < returns.shape[1] else ())
