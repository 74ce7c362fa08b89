"""Arithmetic on (N, N) matrices in one pass over memory, which is what a day costs at large N."""

from functools import cache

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
    if matrix.size > _BLOCK_SIZE and len(matrix) > 1:
        for rows in row_blocks(matrix.shape[1]):
            add_products(matrix[rows], left[:, rows], right, keep)
        return
    if keep != 1:
        matrix *= keep
    matrix += left.T.dot(right)
