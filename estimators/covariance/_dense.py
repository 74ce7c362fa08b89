"""Arithmetic on (N, N) matrices in one pass over memory, which is what a day costs at large N."""

from functools import cache

import numpy as np

from estimators._base import Array

# So many numbers, and a temporary or two of their size, stay in a core's own cache.
_BLOCK_SIZE = 32_768


@cache
def row_blocks(n: int) -> tuple[slice, ...]:
    """Consecutive slices of an (n, n) matrix's rows, each small enough for the cache."""
    rows = max(1, _BLOCK_SIZE // n)
    return tuple(slice(first, first + rows) for first in range(0, n, rows))


def outer(vector: Array) -> Array:
    """The exactly symmetric outer product, at a third of the call overhead of ``np.outer``."""
    return vector[:, None].dot(vector[None, :])


def add_products(matrix: Array, left: Array, right: Array, keep: float = 1.0) -> None:
    """Change ``matrix`` to ``keep * matrix + left.T @ right``, for a few rows (K, N) of each."""
    for rows in row_blocks(len(matrix)):
        block = matrix[rows]
        if keep != 1:
            block *= keep
        block += left.T[rows].dot(right)


def scaled_plus_outer(matrix: Array, scale: float, vector: Array) -> Array:
    """Return ``scale * matrix + outer(vector)`` as a new matrix."""
    result = np.empty_like(matrix)
    for rows in row_blocks(len(matrix)):
        block = np.multiply(matrix[rows], scale, out=result[rows])
        block += vector[rows, None].dot(vector[None])
    return result
