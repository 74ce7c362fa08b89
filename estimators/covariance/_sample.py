"""The structure of a sample: which columns move, and which repeat others."""

import numpy as np
from numpy.typing import NDArray

from estimators._base import Array, FitError, Index

# Fits that would otherwise slow down as a window expands see only this many rows.
RECENT_ROWS = 2500
# Returns computed from the prices of an accruing account are constant only up to rounding.
_ROUNDING = 1e-9
# The share of its variance that a column must have of its own to count as distinct.
COLLINEAR = 1e-8
# A correlation matrix with an eigenvalue below this counts as singular.
SINGULAR = 1e-7
_CORNER = 1200
_PAIR_BUDGET = 500


def require_rows(returns: Array, rows: int, model: str) -> None:
    """Raise FitError unless there are ``rows`` days."""
    if len(returns) < rows:
        raise FitError(f"{model} needs at least {rows} days of returns. Use a longer window.")


def deviations(returns: Array, center: Array) -> Array:
    """``returns - center``, with differences that are only rounding set to exactly zero."""
    difference = returns - center
    difference[np.abs(difference) <= _ROUNDING * np.abs(center)] = 0.0
    return difference


def moving(returns: Array) -> NDArray[np.bool_]:
    """Which columns are not constant, shape (N,)."""
    moves = deviations(returns[-1], returns[0]) != 0
    # The two ends settle nearly every column, which spares a pass over the whole window.
    if not moves.all():
        moves[~moves] = deviations(returns[:, ~moves], returns[0, ~moves]).any(axis=0)
    return moves


def demean(returns: Array) -> tuple[Array, Array]:
    """The mean (N,) and the residuals (T, N); those of a constant column are exactly zero."""
    moves = moving(returns)
    mean = np.where(moves, returns.mean(axis=0), returns[0])
    residuals = returns - mean
    residuals[:, ~moves] = 0.0
    return mean, residuals


def standardize(residuals: Array) -> tuple[Index, Array, Array]:
    """The non-zero columns, their root mean squares, and those columns divided by them.

    Columns come by falling variance, so that nothing chosen from them afterwards depends on
    the order in which they were given.
    """
    scale = np.sqrt(np.einsum("ti,ti->i", residuals, residuals) / len(residuals))
    columns = np.argsort(-scale, kind="stable")[: np.count_nonzero(scale)]
    return columns, scale[columns], residuals[:, columns] / scale[columns]


def independent(correlation: Array) -> Index:
    """The columns of a correlation matrix that are not combinations of earlier ones."""
    factor = np.zeros_like(correlation)
    for j in range(len(correlation)):
        own = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if own[0] > COLLINEAR:
            factor[j:, j] = own / np.sqrt(own[0])
    return np.flatnonzero(factor.diagonal())


def is_singular(covariance: Array) -> bool:
    """Whether risky assets can be combined into one with next to no variance."""
    variances = covariance.diagonal()
    risky = np.flatnonzero(variances > 1e-20 * variances.max())
    # A singular corner settles it, and spares factorising thousands of assets.
    for size in (_CORNER, len(risky)) if len(risky) > _CORNER else (len(risky),):
        corner = covariance.take(risky[:size], axis=0).take(risky[:size], axis=1)
        np.fill_diagonal(corner, (1 - SINGULAR) * corner.diagonal())
        try:
            np.linalg.cholesky(corner)
        except np.linalg.LinAlgError:
            return True
    return False


def pairs(correlation: Array) -> Index:
    """Pairs of distinct columns for a composite likelihood, shape (P, 2).

    All pairs if there are about 500 or fewer; otherwise each column with those a few evenly
    spread steps further round a ring, so that every column counts equally.
    """
    n = len(correlation)
    first, second = np.triu_indices(n, 1)
    if len(first) > _PAIR_BUDGET:
        steps = np.linspace(1, (n - 1) // 2, max(1, _PAIR_BUDGET // n)).astype(np.intp)
        first = np.tile(np.arange(n), len(steps))
        second = (first + np.repeat(steps, n)) % n
    distinct = 1 - correlation[first, second] ** 2 > COLLINEAR
    return np.column_stack([first, second])[distinct]


def reciprocal(values: Array) -> Array:
    """One over each positive value, and zero for the others."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)


def to_correlation(covariance: Array) -> Array:
    """Scale matrices (..., N, N) to a unit diagonal; a row without variance stays zero."""
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))
    inverse = reciprocal(scale)
    return covariance * (inverse[..., :, None] * inverse[..., None, :])


def pack(matrix: Array) -> Array:
    """The lower triangle of a symmetric matrix, row by row."""
    return matrix[np.tril_indices(len(matrix))]


def unpack(triangle: Array, n: int) -> Array:
    """The symmetric (n, n) matrix that ``pack`` flattened."""
    matrix = np.empty((n, n))
    rows, columns = np.tril_indices(n)
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix
