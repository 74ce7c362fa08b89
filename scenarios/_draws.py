"""Quasi-random draws from normal and Student t distributions."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np

from estimators import Array, Refusal
from estimators.covariance import to_correlation

# One matrix of this many numbers takes 200 MB, and a day holds four or five.
MAX_NUMBERS = 25_000_000
_MIN_DRAWS = 100
_BITS = 30


def check_draws(draws: Any, seed: Any, assets: int) -> None:
    """Refuse a count or a seed that cannot be used, before any work is done."""
    if not isinstance(draws, Integral) or int(draws) < _MIN_DRAWS:
        raise Refusal(f"draws must be a whole number of at least {_MIN_DRAWS}; got {draws!r}.")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise Refusal(f"seed must be a whole number of at least 0; got {seed!r}.")
    if int(draws) * assets > MAX_NUMBERS:
        raise Refusal(
            f"{draws:,} draws of {assets:,} assets exceed the limit of {MAX_NUMBERS:,} numbers. "
            f"Set draws to at most {MAX_NUMBERS // assets:,}."
        )


def spherical(
    draws: int, assets: tuple[str, ...], dof: float | None, seed: int, *, fresh: bool
) -> Array:
    """Uncorrelated draws (S, N) of zero mean and unit variance; normal if ``dof`` is None.

    ``fresh`` selects a second scrambling of the Sobol points, independent of the first.
    """
    from scipy.special import chdtri, ndtri
    from scipy.stats import qmc

    rng = np.random.default_rng([seed, int(fresh)])
    with warnings.catch_warnings():
        # Other counts lose a little of the balance, and are still far better than random draws.
        warnings.filterwarnings("ignore", "The balance properties of Sobol")
        points = qmc.Sobol(len(assets) + 1, bits=_BITS, rng=rng).random(draws)
    # The middle of each cell, because a point can be exactly zero.
    points += 2.0 ** -(_BITS + 1)
    # Dimensions go to assets by name, so that reordering the columns changes nothing.
    shocks = ndtri(points.take(1 + np.argsort(np.argsort(assets)), axis=1))
    if dof is not None:
        shocks *= np.sqrt((dof - 2) / chdtri(dof, points[:, :1]))
    shocks -= shocks.mean(axis=0)
    return shocks


def square_root(covariance: Array) -> Array:
    """A matrix R (N, N) with R'R equal to the covariance, which may be singular.

    It is the symmetric root of the correlations. Unlike a Cholesky factor it treats all assets
    alike, and unlike eigenvectors it changes little from day to day, so it causes no trades.
    """
    values, vectors = np.linalg.eigh(to_correlation(covariance))
    # The root of a rounding error is large enough to tell duplicate assets apart.
    roots = np.sqrt(np.where(values > 1e-13 * values[-1], values, 0.0))
    return (vectors * roots) @ vectors.T * np.sqrt(np.maximum(covariance.diagonal(), 0.0))
